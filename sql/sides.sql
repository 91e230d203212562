\pset format unaligned
\pset tuples_only on
CREATE SCHEMA sides;
SET search_path = sides, public;
CREATE EXTENSION citext;
CREATE TABLE people (id int PRIMARY KEY, city int, name citext, worth numeric, born date);
CREATE TABLE cities (id int PRIMARY KEY, land int, name text);
CREATE TABLE lands (id int PRIMARY KEY, name text);
CREATE TABLE posts (id int NOT NULL, author int NOT NULL, tag citext, score numeric, at timestamp) PARTITION BY HASH (id);
CREATE TABLE posts_0 PARTITION OF posts FOR VALUES WITH (MODULUS 2, REMAINDER 0);
CREATE TABLE posts_1 PARTITION OF posts FOR VALUES WITH (MODULUS 2, REMAINDER 1);
CREATE TABLE comments (id bigint, author smallint, post int);
CREATE TABLE knows (a int, b int);
CREATE VIEW messages AS SELECT id, author, 'post' AS kind, score FROM posts WHERE id <> 3
    UNION ALL SELECT id, author, 'comment', NULL FROM comments;
CREATE VIEW places WITH (security_barrier) AS SELECT id FROM cities UNION ALL SELECT id FROM lands UNION ALL SELECT author FROM posts;
CREATE TABLE queries (name text, query text);
INSERT INTO queries VALUES
    ('chained_left_joins', 'SELECT p.id, c.name, l.name FROM people p LEFT JOIN cities c ON c.id = p.city LEFT JOIN lands l ON l.id = c.land'),
    ('right_join_with_conditions', 'SELECT p.id, o.id FROM posts o RIGHT JOIN people p ON o.author = p.id AND o.score > 0 AND p.city = 1'),
    ('not_exists', 'SELECT p.id FROM people p WHERE NOT EXISTS (SELECT * FROM posts WHERE author = p.id LIMIT 1)'),
    ('left_join_is_null', 'SELECT p.id, o.score FROM people p LEFT JOIN posts o ON o.score = p.worth WHERE o.id IS NULL'),
    ('in_distinct_union', 'SELECT p.id FROM people p WHERE p.id IN (SELECT DISTINCT author FROM messages WHERE kind = ''comment'')'),
    ('unused_left_joins', 'SELECT p.id FROM people p LEFT JOIN cities c ON c.id = p.city LEFT JOIN lands l ON l.id = c.land'),
    ('left_join_made_inner', 'SELECT p.id FROM people p LEFT JOIN cities c ON c.id = p.city WHERE c.name <> ''c1'''),
    ('side_with_predicate', 'SELECT p.id, c.id FROM people p LEFT JOIN (posts o JOIN comments c ON c.post = o.id AND c.author < o.author) ON o.author = p.id'),
    ('not_in', 'SELECT p.id FROM people p WHERE p.id NOT IN (SELECT author FROM posts) AND p.id <> ALL (SELECT b FROM knows WHERE b IS NOT NULL)'),
    ('citext_and_time_keys', 'SELECT p.id, o.tag FROM people p LEFT JOIN posts o ON o.tag = p.name AND o.at = p.born'),
    ('constants_in_side', 'SELECT p.id, s.*, to_jsonb(s), to_jsonb(c) FROM people p LEFT JOIN (SELECT id, 1 AS one, coalesce(land, 9) AS land FROM cities) s ON s.id = p.city LEFT JOIN cities c ON c.id = s.land'),
    ('using_with_coalesce', 'SELECT * FROM people LEFT JOIN cities USING (id) WHERE coalesce(land, 0) = 0'),
    ('side_on_cycle', 'SELECT x.a, y.a, z.a, p.name FROM knows x JOIN knows y ON y.a = x.b JOIN knows z ON z.a = y.b AND z.b = x.a LEFT JOIN people p ON p.id = y.a'),
    ('side_on_two_tables', 'SELECT x.a, y.b FROM knows x JOIN knows y ON y.a = x.b WHERE NOT EXISTS (SELECT FROM knows z WHERE z.a = x.a AND z.b = y.b)'),
    ('lateral_side', 'SELECT p.id, l.* FROM people p LEFT JOIN LATERAL (SELECT p.id * 2 AS twice, score FROM posts WHERE author = p.id) l ON true'),
    ('not_exists_on_side', 'SELECT p.id FROM people p LEFT JOIN cities c ON c.id = p.city WHERE NOT EXISTS (SELECT FROM lands WHERE id = c.land)'),
    ('union_all', 'TABLE messages'),
    ('union_all_self_join', 'SELECT m.kind, n.kind, p.name FROM messages m LEFT JOIN messages n ON n.id = m.author JOIN people p ON p.id = m.author'),
    ('row_in_and_uncorrelated_exists', 'SELECT p.id FROM people p WHERE (p.id, p.city) IN (TABLE knows) AND EXISTS (SELECT FROM lands)'),
    ('whole_row_of_side', 'SELECT p.id, to_jsonb(j) FROM people p LEFT JOIN (cities JOIN posts USING (id)) j ON j.id = p.city'),
    ('barrier_union', 'SELECT * FROM places WHERE id <> 1'),
    ('not_in_union', 'SELECT p.id FROM people p WHERE p.id NOT IN (SELECT id FROM cities UNION ALL SELECT id FROM lands UNION ALL SELECT 5 FROM knows)'),
    ('constant_is_null', 'SELECT p.id FROM people p LEFT JOIN (SELECT a, 1 AS one FROM knows) k ON k.a = p.id WHERE one IS NULL'),
    ('nullable_is_null', 'SELECT p.id FROM people p LEFT JOIN (SELECT id, id AS x FROM lands UNION ALL SELECT id, land FROM cities) u USING (id) WHERE x IS NULL');
CREATE PROCEDURE fill(step int) LANGUAGE sql AS $$
    INSERT INTO people SELECT 10 * step + i - 10, nullif(i % 5, 4), 'N' || i % 3, i % 3 - 1, date '2024-01-01' + i % 2 FROM generate_series(0, 7) i;
    INSERT INTO cities SELECT i + 2 * step - 2, nullif(i + step, 2), 'c' || i FROM generate_series(0, 1) i;
    INSERT INTO lands VALUES (2 * step - 1, 'land');
    INSERT INTO posts SELECT i, i * step % 4, 'n' || i % 2, round((step - 1) * 2 - 1, i % 2), timestamp '2024-01-01' + i % 3 * interval '12 h' FROM generate_series(1, 6) i;
    INSERT INTO comments SELECT i, i % 3, i + step FROM generate_series(1, 4) i;
    INSERT INTO knows SELECT i % 4, (i + step) % 3 FROM generate_series(1, 6) i;
$$;
CALL fill(1);
SELECT count(rsjoin_create(name, query)) FROM queries;
SELECT name, verdict(name::regclass, query) FROM queries;
CALL fill(2);
DELETE FROM posts WHERE author = 1;
UPDATE cities SET name = upper(name), land = 3 WHERE id = 1;
UPDATE comments SET id = id + 1;
INSERT INTO knows VALUES (1, NULL), (NULL, 1);
SELECT name, verdict(name::regclass, query) FROM queries;

-- The trees show the sides, and which joins became simpler ones.
SELECT name, regexp_replace(line, ' bytes=\d+', '')
FROM unnest('{chained_left_joins, right_join_with_conditions, not_exists, left_join_is_null, in_distinct_union,
              unused_left_joins, left_join_made_inner, side_with_predicate}'::regclass[]) name, rsjoin_explain(name) line;

-- The other functions.
SELECT 'draws with pads', count(*), bool_and(d IN (SELECT * FROM rsjoin_sample('chained_left_joins'))) FROM rsjoin_draw('chained_left_joins', 50) d;
SELECT rsjoin_resize('union_all_self_join', 5);
CREATE TABLE whole AS SELECT to_jsonb(r) AS data FROM (SELECT m.kind AS m_kind, n.kind AS n_kind, p.name FROM messages m
    LEFT JOIN messages n ON n.id = m.author JOIN people p ON p.id = m.author) r;
SELECT 'tagged rows of a union', count(*), bool_and(data IN (TABLE whole)) FROM rsjoin_tagged('union_all_self_join');
SELECT 'draws of a union', count(*), bool_and(d IN (TABLE whole)) FROM rsjoin_draw('union_all_self_join', 50) d;

-- What rests on a unique index or on NOT NULL follows them.
ALTER TABLE cities DROP CONSTRAINT cities_pkey;
INSERT INTO cities VALUES (1, 1, 'twin');
ALTER TABLE posts ALTER id DROP NOT NULL, ALTER author DROP NOT NULL;
INSERT INTO posts VALUES (NULL, NULL, NULL, 0);
SELECT name, verdict(name::regclass, query) FROM queries WHERE name IN ('chained_left_joins', 'left_join_is_null', 'unused_left_joins');
SELECT 'not_in', error_of('TABLE not_in');
SET client_min_messages = warning;
DROP SCHEMA sides CASCADE;
