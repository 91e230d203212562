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
CREATE TABLE queries (id serial, query text);
INSERT INTO queries (query) VALUES
    ('SELECT p.id, c.name, l.name FROM people p LEFT JOIN cities c ON c.id = p.city LEFT JOIN lands l ON l.id = c.land'),
    ('SELECT p.id, o.id FROM posts o RIGHT JOIN people p ON o.author = p.id AND o.score > 0 AND p.city = 1'),
    ('SELECT p.id FROM people p WHERE NOT EXISTS (SELECT * FROM posts WHERE author = p.id LIMIT 1)'),
    ('SELECT p.id, o.score FROM people p LEFT JOIN posts o ON o.score = p.worth WHERE o.id IS NULL'),
    ('SELECT p.id FROM people p WHERE p.id IN (SELECT DISTINCT author FROM messages WHERE kind = ''comment'')'),
    ('SELECT p.id FROM people p LEFT JOIN cities c ON c.id = p.city LEFT JOIN lands l ON l.id = c.land'),
    ('SELECT p.id FROM people p LEFT JOIN cities c ON c.id = p.city WHERE c.name <> ''c1'''),
    ('SELECT p.id, c.id FROM people p LEFT JOIN (posts o JOIN comments c ON c.post = o.id AND c.author < o.author) ON o.author = p.id'),
    ('SELECT p.id FROM people p WHERE p.id NOT IN (SELECT author FROM posts) AND p.id <> ALL (SELECT b FROM knows WHERE b IS NOT NULL)'),
    ('SELECT p.id, o.tag FROM people p LEFT JOIN posts o ON o.tag = p.name AND o.at = p.born'),
    ('SELECT p.id, s.*, to_jsonb(s), to_jsonb(c) FROM people p LEFT JOIN (SELECT id, 1 AS one, coalesce(land, 9) AS land FROM cities) s ON s.id = p.city LEFT JOIN cities c ON c.id = s.land'),
    ('SELECT * FROM people LEFT JOIN cities USING (id) WHERE coalesce(land, 0) = 0'),
    ('SELECT x.a, y.a, z.a, p.name FROM knows x JOIN knows y ON y.a = x.b JOIN knows z ON z.a = y.b AND z.b = x.a LEFT JOIN people p ON p.id = y.a'),
    ('SELECT x.a, y.b FROM knows x JOIN knows y ON y.a = x.b WHERE NOT EXISTS (SELECT FROM knows z WHERE z.a = x.a AND z.b = y.b)'),
    ('SELECT p.id, l.* FROM people p LEFT JOIN LATERAL (SELECT p.id * 2 AS twice, score FROM posts WHERE author = p.id) l ON true'),
    ('SELECT p.id FROM people p LEFT JOIN cities c ON c.id = p.city WHERE NOT EXISTS (SELECT FROM lands WHERE id = c.land)'),
    ('TABLE messages'),
    ('SELECT m.kind, n.kind, p.name FROM messages m LEFT JOIN messages n ON n.id = m.author JOIN people p ON p.id = m.author'),
    ('SELECT p.id FROM people p WHERE (p.id, p.city) IN (TABLE knows) AND EXISTS (SELECT FROM lands)'),
    ('SELECT p.id, to_jsonb(j) FROM people p LEFT JOIN (cities JOIN posts USING (id)) j ON j.id = p.city'),
    ('SELECT * FROM places WHERE id <> 1'),
    ('SELECT p.id FROM people p WHERE p.id NOT IN (SELECT id FROM cities UNION ALL SELECT id FROM lands UNION ALL SELECT 5 FROM knows)'),
    ('SELECT p.id FROM people p LEFT JOIN (SELECT a, 1 AS one FROM knows) k ON k.a = p.id WHERE one IS NULL'),
    ('SELECT p.id FROM people p LEFT JOIN (SELECT id, id AS x FROM lands UNION ALL SELECT id, land FROM cities) u USING (id) WHERE x IS NULL');
CREATE PROCEDURE fill(step int) LANGUAGE sql AS $$
    INSERT INTO people SELECT 10 * step + i - 10, nullif(i % 5, 4), 'N' || i % 3, i % 3 - 1, date '2024-01-01' + i % 2 FROM generate_series(0, 7) i;
    INSERT INTO cities SELECT i + 2 * step - 2, nullif(i + step, 2), 'c' || i FROM generate_series(0, 1) i;
    INSERT INTO lands VALUES (2 * step - 1, 'land');
    INSERT INTO posts SELECT i, i * step % 4, 'n' || i % 2, round((step - 1) * 2 - 1, i % 2), timestamp '2024-01-01' + i % 3 * interval '12 h' FROM generate_series(1, 6) i;
    INSERT INTO comments SELECT i, i % 3, i + step FROM generate_series(1, 4) i;
    INSERT INTO knows SELECT i % 4, nullif((i + step) % 3, 5) FROM generate_series(1, 6) i;
$$;
CALL fill(1);
SELECT count(rsjoin_create('q' || id, query)) FROM queries;
SELECT id, verdict(('q' || id)::regclass, query) FROM queries;
CALL fill(2);
DELETE FROM posts WHERE author = 1;
UPDATE cities SET name = upper(name), land = 3 WHERE id = 1;
UPDATE comments SET id = id + 1;
SELECT id, verdict(('q' || id)::regclass, query) FROM queries;

-- The trees show the sides, and which joins became simpler ones.
SELECT regexp_replace(line, ' bytes=\d+', '') FROM generate_series(1, 8) i, rsjoin_explain(('q' || i)::regclass) line;

-- The other functions.
SELECT count(*), bool_and(d IN (SELECT * FROM rsjoin_sample('q1'))) FROM rsjoin_draw('q1', 50) d;
SELECT rsjoin_resize('q18', 5);
CREATE TABLE whole AS SELECT to_jsonb(r) AS data FROM (SELECT m.kind AS m_kind, n.kind AS n_kind, p.name FROM messages m
    LEFT JOIN messages n ON n.id = m.author JOIN people p ON p.id = m.author) r;
SELECT count(*), bool_and(data IN (TABLE whole)) FROM rsjoin_tagged('q18');
SELECT count(*), bool_and(d IN (TABLE whole)) FROM rsjoin_draw('q18', 50) d;

-- What rests on a unique index or on NOT NULL follows them.
ALTER TABLE cities DROP CONSTRAINT cities_pkey;
INSERT INTO cities VALUES (1, 1, 'twin');
ALTER TABLE posts ALTER id DROP NOT NULL, ALTER author DROP NOT NULL;
INSERT INTO posts VALUES (NULL, NULL, NULL, 0);
SELECT id, verdict(('q' || id)::regclass, query) FROM queries WHERE id IN (1, 4, 6);
SELECT error_of('TABLE q9');
SET client_min_messages = warning;
DROP SCHEMA sides CASCADE;
