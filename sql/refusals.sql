\pset format unaligned
\pset tuples_only on
CREATE SCHEMA refusals;
SET search_path = refusals, public;
CREATE TABLE a (x int, t timestamptz);
CREATE TABLE keyed (x int PRIMARY KEY);
CREATE TEMP TABLE temporary (x int);
CREATE MATERIALIZED VIEW materialized AS TABLE a;
CREATE TABLE parent (x int);
CREATE TABLE child () INHERITS (parent);
CREATE FOREIGN DATA WRAPPER nothing;
CREATE SERVER nowhere FOREIGN DATA WRAPPER nothing;
CREATE FOREIGN TABLE remote (x int) SERVER nowhere;
CREATE VIEW grouped AS SELECT x FROM a GROUP BY x;
CREATE VIEW barrier WITH (security_barrier) AS SELECT x FROM a WHERE x > 0;
CREATE FUNCTION steady(int) RETURNS boolean STABLE LANGUAGE sql AS 'SELECT $1 > 0';
CREATE FUNCTION lately(timestamptz, timestamptz DEFAULT now()) RETURNS boolean IMMUTABLE LANGUAGE sql AS 'SELECT $1 > $2';
SELECT rsjoin_create('q', 'SELECT x FROM ONLY parent');

SELECT query || E'\n  ' || error_of(format('SELECT rsjoin_create(''no'', %L)', query)) FROM (VALUES
    ('SELECT * FROM a FULL JOIN child USING (x)'),
    ('SELECT * FROM a LEFT JOIN child c ON c.x < a.x'),
    ('SELECT * FROM a WHERE EXISTS (SELECT FROM child c WHERE c.x = a.x OR c.x = 1)'),
    ('SELECT * FROM a WHERE x > ALL (SELECT x FROM child)'),
    ('SELECT * FROM a WHERE EXISTS (SELECT FROM child c WHERE EXISTS (SELECT FROM child d WHERE d.x = a.x))'),
    ('SELECT * FROM a WHERE x NOT IN (SELECT x FROM child)'),
    ('SELECT * FROM a WHERE x IS NOT NULL AND x NOT IN (SELECT x FROM child)'),
    ('SELECT * FROM a WHERE x NOT IN (SELECT x FROM child WHERE x > 0)'),
    ('SELECT * FROM a WHERE x > 0 AND (x, x + 0) NOT IN (SELECT x, x FROM child) AND x + 0 > 0'),
    ('SELECT * FROM a WHERE x = 1 OR x IN (SELECT x FROM child)'),
    ('SELECT * FROM a WHERE x IN (SELECT x FROM child LIMIT 1)'),
    ('SELECT * FROM a WHERE EXISTS (SELECT FROM child LIMIT 0)'),
    ('SELECT (SELECT x FROM child) FROM a'),
    ('SELECT * FROM a LEFT JOIN (SELECT 1) one ON true'),
    ('SELECT * FROM (SELECT 1) one LEFT JOIN a ON true'),
    ('SELECT FROM (SELECT 1) one LEFT JOIN keyed ON x = 1'),
    ('SELECT one FROM a LEFT JOIN (SELECT 1 AS one WHERE EXISTS (TABLE child)) s ON true'),
    ('SELECT * FROM a LEFT JOIN child c ON c.x = (SELECT max(x) FROM a)'),
    ('SELECT * FROM a b WHERE NOT EXISTS (SELECT FROM a WHERE x = b.x AND t > now())'),
    ('SELECT * FROM a LEFT JOIN barrier b ON 1 / b.x = a.x'),
    ('SELECT * FROM a LEFT JOIN (SELECT x, count(*) FROM child GROUP BY x) c USING (x)'),
    ('SELECT sum(x) FROM a'),
    ('SELECT x FROM a GROUP BY x'),
    ('SELECT x FROM a LIMIT 1'),
    ('SELECT * FROM grouped'),
    ('SELECT rank() OVER () FROM a'),
    ('SELECT generate_series(1, x) FROM a'),
    ('SELECT DISTINCT x FROM a'),
    ('SELECT * FROM (SELECT x FROM a LIMIT 1) s'),
    ('SELECT x FROM a UNION SELECT x FROM a'),
    ('SELECT x FROM a UNION ALL SELECT a.x FROM a, child'),
    ('SELECT x FROM a UNION ALL SELECT 1'),
    ('SELECT * FROM child, (SELECT 1 WHERE EXISTS (TABLE child) UNION ALL SELECT x FROM a) u'),
    ('SELECT * FROM child WHERE x IN (SELECT x FROM a UNION ALL SELECT a.x FROM a, child)'),
    ('SELECT * FROM a WHERE EXISTS (SELECT FROM child WHERE x = a.x UNION ALL SELECT FROM keyed WHERE x = a.x)'),
    ('WITH RECURSIVE r AS (SELECT x FROM a UNION SELECT x FROM r) TABLE r'),
    ('WITH d AS (DELETE FROM a RETURNING x) TABLE d'),
    ('SELECT x FROM a FOR UPDATE'),
    ('SELECT x FROM a TABLESAMPLE SYSTEM (1)'),
    ('SELECT x FROM a WHERE t > now() - interval ''1 day'''),
    ('SELECT x FROM a WHERE t > current_timestamp') ,
    ('SELECT x FROM a WHERE steady(x)'),
    ('SELECT x FROM a WHERE lately(t)'),
    ('SELECT x FROM a WHERE random() < 0.5'),
    ('SELECT random() FROM a'),
    ('SELECT ctid FROM a'),
    ('SELECT * FROM temporary'),
    ('SELECT * FROM remote'),
    ('SELECT * FROM materialized'),
    ('SELECT * FROM parent'),
    ('SELECT oid FROM pg_class'),
    ('SELECT * FROM q'),
    ('SELECT * FROM a, generate_series(1, 2)'),
    ('SELECT * FROM a, (VALUES (1), (2)) v'),
    ('SELECT * FROM barrier WHERE 1 / x > 0'),
    ('SELECT 1'),
    ('SELECT x INTO b FROM a'),
    ('DELETE FROM a'),
    ('SELECT x FROM a; DROP TABLE a'),
    (' -- nothing')) v (query);

-- Errors point into the query.
SELECT rsjoin_create('no', E'SELECT x\r\nFROM a\r\nWHERE AND');
SELECT rsjoin_create('no', 'SELECT x, y FROM a');

-- Arguments.
SELECT call || E'\n  ' || error_of('SELECT ' || call) FROM (VALUES
    ($$rsjoin_create(NULL, 'TABLE a')$$), ($$rsjoin_create('no', NULL)$$), ($$rsjoin_create('no', 'TABLE a', NULL)$$),
    ($$rsjoin_create('no', 'TABLE a', 0)$$), ($$rsjoin_create('no', 'TABLE a', 10000001)$$), ($$rsjoin_resize('q', -1)$$),
    ($$rsjoin_create('', 'TABLE a')$$), ($$rsjoin_create('a', 'TABLE a')$$), ($$rsjoin_create('pg_temp.no', 'TABLE a')$$),
    ($$rsjoin_create('missing.no', 'TABLE a')$$), ($$rsjoin_sample('a')$$), ($$rsjoin_join_size('grouped')$$),
    ($$rsjoin_weight(0)$$), ($$rsjoin_drop('grouped')$$), ($$rsjoin_refresh(NULL)$$), ($$rsjoin_draw('q', -1)$$),
    ($$rsjoin_rows(1, 1, 1)$$), ($$rsjoin_capture()$$), ($$rsjoin_on_ddl()$$)) v (call);

-- Limits.
CREATE FUNCTION star(rays int) RETURNS text LANGUAGE sql AS $$
    SELECT 'SELECT FROM a a1' || string_agg(format(' JOIN a a%s ON a%1$s.x = a1.x', i), '') FROM generate_series(2, rays) i $$;
INSERT INTO a VALUES (1);
SELECT verdict(rsjoin_create('most', star(32)), 'SELECT');
SELECT error_of($$SELECT rsjoin_create('no', star(33))$$);
SELECT error_of(format('SELECT rsjoin_create(''no'', %L)', query)) ~ '^(42601 memory exhausted|54001 stack depth)' FROM (VALUES
    (repeat('SELECT * FROM (', 10000) || 'TABLE a' || repeat(') s', 10000)),
    ('SELECT x FROM a WHERE ' || repeat('(NOT ', 10000) || 'x = 1' || repeat(')', 10000)),
    ('SELECT x' || repeat(' + x', 100000) || ' FROM a')) v (query);
SELECT rsjoin_create('huge', star(10), 10000, 1);
INSERT INTO a SELECT 1 FROM generate_series(2, 1024);
SELECT abs(rsjoin_join_size('huge') / 2 ^ 100 - 1) < 0.05;
SELECT error_of('TABLE most');
SELECT state, error FROM rsjoin_samples WHERE name = 'most'::regclass;
SELECT count(*) FROM pg_class WHERE relname = 'no';
SET client_min_messages = warning;
DROP FOREIGN DATA WRAPPER nothing CASCADE;
DROP SCHEMA refusals CASCADE;
