\pset format unaligned
\pset tuples_only on
CREATE SCHEMA queries;
SET search_path = queries, public;
CREATE TABLE r (a int, b int, t text);
CREATE TABLE s (b int, c int, t text);
CREATE TABLE u (c int PRIMARY KEY, a int);
CREATE VIEW rs AS SELECT a, b, c, r.t || s.t AS t FROM r JOIN s USING (b) WHERE c > 0 ORDER BY a;
CREATE VIEW hidden WITH (security_barrier) AS SELECT * FROM r WHERE t LIKE 'x%';
CREATE TABLE queries (name text, query text);
INSERT INTO queries VALUES
    ('one_table', 'SELECT * FROM r'),
    ('table_command', 'TABLE u'),
    ('no_columns', 'SELECT FROM r, s'),
    ('natural_join', 'SELECT * FROM r NATURAL JOIN s'),
    ('cross_join', 'SELECT * FROM r CROSS JOIN u'),
    ('join_and_cross_join', 'SELECT * FROM r, s, u WHERE r.b = s.b'),
    ('self_join', 'SELECT * FROM r x, r y WHERE x.b = y.a AND x.t = ''x1'' AND y.t <> ''x1'''),
    ('cycle', 'SELECT * FROM r, s, u WHERE r.b = s.b AND s.c = u.c AND u.a = r.a'),
    ('redundant_equalities', 'SELECT * FROM r, s, u WHERE r.b = s.b AND s.b = u.a AND r.b = u.a AND u.a = s.b'),
    ('two_columns_one_key', 'SELECT * FROM r, s WHERE r.a = s.b AND r.b = s.b'),
    ('row_equality', 'SELECT * FROM r JOIN s ON (r.b, r.t) = (s.b, s.t)'),
    ('expression_keys', 'SELECT * FROM r JOIN s ON r.a + r.b = s.c % 3 AND upper(r.t) = upper(s.t)'),
    ('concatenated_key', 'SELECT * FROM r JOIN s ON ''x'' || r.a = s.t'),
    ('key_and_predicate', 'SELECT * FROM r JOIN s ON r.b = s.b AND r.a < s.c'),
    ('or_predicate', 'SELECT * FROM r JOIN s ON r.b = s.b OR r.a IS NOT DISTINCT FROM s.c'),
    ('key_of_two_tables', 'SELECT * FROM r, s, u WHERE r.a + s.c = u.c AND r.b = s.b'),
    ('guarded_division', 'SELECT * FROM r JOIN s ON r.a <> 0 AND 6 / r.a = s.c'),
    ('where_false', 'SELECT * FROM r, u WHERE false'),
    ('through_view', 'SELECT * FROM rs JOIN u USING (c)'),
    ('barrier_view', 'SELECT * FROM hidden JOIN u USING (a) WHERE b > 0'),
    ('nested_subqueries', 'SELECT * FROM (SELECT a + 1 AS c, t FROM r WHERE b > 0) x JOIN (SELECT * FROM (TABLE u) z) y USING (c)'),
    ('ctes', 'WITH w AS (SELECT a, b FROM r), v AS MATERIALIZED (TABLE w) SELECT * FROM w old JOIN v new ON old.b = new.a'),
    ('lateral_subquery', 'SELECT * FROM r, LATERAL (SELECT c, r.a * c AS product FROM s WHERE s.b = r.b) l, (SELECT 1 AS one) k'),
    ('whole_rows', 'SELECT r, to_jsonb(j), to_jsonb(x) FROM r, (s JOIN u USING (c)) j, (SELECT a, t FROM r) x WHERE r.b = j.b AND x.a = j.a'),
    ('select_list', 'SELECT 1, ''text'', NULL, current_date, CASE WHEN a > 1 THEN t END, ARRAY[a, b], a, a FROM r');
CREATE PROCEDURE fill(step int) LANGUAGE sql AS $$
    INSERT INTO r SELECT nullif(i * step % 5, 4), i % 3, 'x' || i % 4 FROM generate_series(1, 12) i;
    INSERT INTO s SELECT nullif(i % 4, 3), i * step % 5, 'x' || i % 3 FROM generate_series(1, 12) i;
    INSERT INTO u SELECT i + step - 1, i % 3 FROM generate_series(0, 3) i ON CONFLICT DO NOTHING;
$$;
CALL fill(1);
SELECT count(rsjoin_create(name, query, 100000)) FROM queries;
SELECT name, verdict(name::regclass, query) FROM queries;
CALL fill(2);
DELETE FROM r WHERE a = 2 AND b = 1;
UPDATE s SET t = 'x2' WHERE c = 1;
UPDATE u SET c = c + 5 WHERE c = 0;
SELECT name, verdict(name::regclass, query) FROM queries;

-- Names that clash.
SELECT attrelid::regclass, string_agg(attname, ' ' ORDER BY attnum) FROM pg_attribute
WHERE attrelid IN ('self_join'::regclass, 'cycle'::regclass, 'select_list'::regclass) GROUP BY attrelid ORDER BY attrelid;

-- The spelling of a query does not matter.
SELECT rsjoin_create('plain', 'SELECT a, c FROM r JOIN s USING (b)', 5, 1),
       rsjoin_create('fancy', E'-- a comment\r\nsElEcT A, /* another; */ C\r\nFROM R join S using (B) -- the end\r\n ; \r\n', 5, 1),
       rsjoin_create('unended', 'SELECT a, c FROM r JOIN s USING (b) -- the end', 5, 1);
SELECT count(*) FROM (TABLE plain INTERSECT ALL TABLE fancy INTERSECT ALL TABLE unended) same;

-- How many rows a predicate has seen depends on which commits were applied together.
SELECT name, regexp_replace(line, ' bytes=\d+|(?<=Acceptance rate): [\d.]+% \(\d+ of \d+ rows\)', '')
FROM unnest('{join_and_cross_join, self_join, cycle, expression_keys, key_and_predicate, through_view}'::regclass[]) name,
     rsjoin_explain(name) line;

-- A costly condition on a single table is evaluated only where the reservoir stops (section 6.3 of the paper).
CREATE TABLE stream (x int);
CREATE FUNCTION costly(x int, percent int) RETURNS boolean IMMUTABLE LANGUAGE plpgsql AS 'BEGIN RETURN x * 37 % 100 < percent; END';
CREATE TABLE densities AS SELECT percent, rsjoin_create('d' || percent, format('SELECT x FROM stream WHERE costly(x, %s)', percent), 1000, 1) AS sample
FROM unnest('{0, 10, 50, 100}'::int[]) percent;
DO $$ BEGIN
    FOR i IN 0..199 LOOP
        PERFORM rsjoin_join_size(sample) FROM densities;
        INSERT INTO stream SELECT generate_series(i * 500, i * 500 + 499);
        COMMIT;
    END LOOP;
END $$;
SELECT percent, abs(substring(line FROM 'of (\d+) rows')::int
                    / coalesce(1e5 / nullif(percent, 0) * (1 + ln(greatest(percent, 1))), 1e5) - 1) < 0.1 AS as_in_the_paper,
       abs(substring(line FROM '([\d.]+)%')::float - percent) < 3 AS rate
FROM densities, rsjoin_explain(sample) line WHERE line LIKE '%Acceptance rate%';
SELECT count(*), bool_and(costly((d ->> 'x')::int, 10)) FROM rsjoin_draw('d10', 500) d;
SELECT count(*) FROM rsjoin_draw('d0', 500);
SET client_min_messages = warning;
DROP SCHEMA queries CASCADE;
