\pset format unaligned
\pset tuples_only on
CREATE SCHEMA conditions;
SET search_path = conditions, public;
CREATE EXTENSION citext;
CREATE TYPE mood AS ENUM ('sad', 'fine');
SET TimeZone = 'America/New_York';
SET DateStyle = 'German, DMY';
SET IntervalStyle = iso_8601;
CREATE TABLE orders (at timestamptz, ts timestamp, m mood, took interval);
CREATE TABLE days (day date);
INSERT INTO days SELECT date '2024-02-28' + i FROM generate_series(0, 14) i UNION ALL VALUES (date 'infinity'), ('5000000-01-01');
CREATE PROCEDURE sell(first timestamptz) LANGUAGE sql AS $$
    INSERT INTO orders SELECT t, t, (enum_range(NULL::mood))[1 + i % 2], i * interval '1 h'
    FROM generate_series(0, 80) i, LATERAL (SELECT first + i * interval '3 h') s (t) $$;
CALL sell('2024-03-01 00:00');
INSERT INTO orders VALUES ('infinity', 'infinity');
CREATE FUNCTION day_of(timestamptz) RETURNS date IMMUTABLE LANGUAGE sql AS 'SELECT $1::date';

-- A sample keeps its time settings, whoever builds it and applies its changes.
CREATE TABLE cases (id serial, condition text);
INSERT INTO cases (condition) VALUES
    ('day_of(at) = day'), ('at::date = day'), ('at = day'), ('day = ts'), ($$date_trunc('day', ts) = day$$),
    ($$date_trunc('day', at) = day$$), ('at = day::timestamp AND day < ''2025-01-01'''), ($$at >= date '2024-03-05' AND ts::date = day$$),
    ($$extract(dow FROM at) = 1 AND date_part('hour', at) > 12 AND ts::date = day$$),
    ($$at BETWEEN day - interval '30 s' AND day + interval '1 day' AND (at - interval '1 day')::date = day - 1 AND day < '2025-01-01'$$),
    ($$m::text = 'sad' AND at::text LIKE day::text || '%' AND at::date = day$$), ($$'it is ' || m = 'it is sad' AND took::text LIKE 'PT1%' AND at::date = day$$),
    ($$to_char(at, 'YYYYMMDD') = to_char(day, 'YYYYMMDD') AND day < '2025-01-01'$$);
UPDATE cases SET condition = 'SELECT at, day FROM orders, days WHERE ' || condition;
SELECT count(rsjoin_create('q' || id, condition)) FROM cases;
SET TimeZone = 'Asia/Tokyo';
RESET DateStyle;
RESET IntervalStyle;
SELECT sum(rsjoin_join_size(name)) > 0 FROM rsjoin_samples;
CALL sell('2024-03-01 21:00-05');
SELECT sum(rsjoin_join_size(name)) > 0 FROM rsjoin_samples;
SET TimeZone = 'America/New_York';
SET DateStyle = 'German, DMY';
SET IntervalStyle = iso_8601;
SELECT id, verdict(('q' || id)::regclass, condition) FROM cases;
SELECT DISTINCT day FROM q1 WHERE at = '2024-03-01 21:00';

-- Equalities across the types of time are keys.
SELECT regexp_replace(line, '  \(rows.*', '') FROM unnest('{q3, q5}'::regclass[]) q, rsjoin_explain(q) line WHERE line !~ 'Reservoir';

-- An enum's labels are followed.
CREATE FUNCTION first_label(mood[]) RETURNS text IMMUTABLE LANGUAGE sql AS 'SELECT $1[1]::text';
SELECT verdict(rsjoin_create('listed', $$SELECT at FROM orders WHERE first_label(ARRAY[m]) = 'sad'$$));
SELECT count(*) FROM listed;
ALTER TYPE mood RENAME VALUE 'sad' TO 'blue';
ALTER TYPE mood RENAME VALUE 'fine' TO 'sad';
SELECT id, verdict(('q' || id)::regclass, condition) FROM cases WHERE id IN (2, 11, 12);
SELECT verdict('listed');
RESET TimeZone;
RESET DateStyle;
RESET IntervalStyle;

-- Whatever can read the clock or the locale stays refused.
SELECT error_of(format('SELECT rsjoin_create(''no'', %L)', 'SELECT FROM orders WHERE ' || condition)) FROM (VALUES
    ($$at::date = current_date$$), ($$age(at) < '1 day'$$), ($$m::text::date = '2024-01-01'$$), ($$m::text::timestamptz < at$$),
    ($$ts::time::timetz > '01:00Z'$$), ($$to_char(at, 'TMDay') = 'Monday'$$), ($$date_trunc('day', now()) < at$$)) v (condition);

-- One table's conditions run in PostgreSQL's order.
CREATE TABLE mixed (kind text, v text, n numeric);
INSERT INTO mixed VALUES ('num', '7', 1), ('num', '3', 1), ('text', 'seven', 0);
CREATE FUNCTION is_num(v text) RETURNS boolean IMMUTABLE LANGUAGE sql AS $$ SELECT v ~ '^\d+$' $$;
CREATE FUNCTION cheap_is_num(v text) RETURNS boolean IMMUTABLE COST 1 LANGUAGE plpgsql AS $$ BEGIN RETURN v ~ '^\d+$'; END $$;
TRUNCATE cases RESTART IDENTITY;
INSERT INTO cases (condition) SELECT format('SELECT m.v FROM %s WHERE %s', tables, condition)
FROM unnest(ARRAY['mixed m', 'mixed m, days']) tables, (VALUES ('is_num(v) AND v::int > 5'), ($$v::int > 5 AND kind = 'num'$$),
    ('v::int > 5 AND cheap_is_num(v)'), ('v::int > 5 AND n > 0'), ('1 / n = 1 AND abs(n) > 0')) v (condition);
SELECT count(rsjoin_create('m' || id, condition)) FROM cases;
SELECT id, verdict(('m' || id)::regclass, condition) FROM cases;

-- A function whose body means something else under pg_catalog alone is named at creation.
CREATE TABLE people (name citext, nick citext, age int);
INSERT INTO people VALUES ('Ann', 'ANN', 1);
CREATE FUNCTION same(a citext, b citext) RETURNS boolean IMMUTABLE LANGUAGE sql AS 'SELECT a = b';
CREATE FUNCTION within(p people) RETURNS boolean IMMUTABLE LANGUAGE plpgsql AS 'BEGIN RETURN strpos(p.name, p.nick) IS NOT NULL; END';
CREATE FUNCTION qualified(a citext, b citext) RETURNS boolean IMMUTABLE LANGUAGE sql AS 'SELECT a OPERATOR(conditions.=) b';
CREATE FUNCTION standard(a citext, b citext) RETURNS boolean IMMUTABLE RETURN a = b;
CREATE FUNCTION newborn(age int) RETURNS boolean IMMUTABLE LANGUAGE sql AS 'SELECT age = 1';
SELECT rsjoin_create('p1', 'SELECT age FROM people WHERE same(name, nick)');
SELECT rsjoin_create('p2', 'SELECT age FROM people WHERE within(people)');
CREATE FUNCTION as_citext(a text) RETURNS boolean IMMUTABLE LANGUAGE sql AS $$ SELECT a::conditions.citext = 'ann' $$;
SELECT rsjoin_create('p4', 'SELECT age FROM people WHERE as_citext(name)');
ALTER FUNCTION same(citext, citext) SET search_path = conditions;
SELECT verdict('p1');
SELECT verdict(rsjoin_create('p3', 'SELECT age FROM people WHERE same(name, nick) AND qualified(name, nick) AND standard(name, nick) AND newborn(age)'));

-- So is a cross product that only a predicate thins out.
CREATE TABLE bands (span int4range, k int);
SELECT rsjoin_create('b1', 'SELECT age FROM people p JOIN bands band ON band.span @> p.age');
SELECT rsjoin_create('b2', 'SELECT age FROM people p, bands b, bands c WHERE b.k = c.k AND c.k = p.age AND b.span @> p.age');
SELECT rsjoin_create('b3', 'SELECT age FROM people, bands');

-- The select list finds its names as the reader does.
CREATE FUNCTION band_count(int) RETURNS bigint STABLE LANGUAGE sql AS 'SELECT $1::bigint';
SELECT rsjoin_create('s1', 'SELECT band_count(age) FROM people');
CREATE OR REPLACE FUNCTION band_count(int) RETURNS bigint STABLE LANGUAGE sql AS 'SELECT count(*) + newborn($1)::int FROM bands';
SELECT rsjoin_create('s2', 'SELECT band_count(age) FROM people');
SELECT * FROM s1, s2;
CREATE FUNCTION noisy(x int, noise float DEFAULT random()) RETURNS float IMMUTABLE RETURN x + noise;
SELECT error_of($$SELECT rsjoin_create('no', 'SELECT noisy(age) FROM people')$$);

-- Tables whose rows are elsewhere, by stand-ins for the catalogs of Citus and TimescaleDB.
SET allow_system_table_mods = on;
CREATE TABLE pg_catalog.pg_dist_partition (logicalrelid regclass, partmethod "char");
CREATE SCHEMA _timescaledb_catalog CREATE TABLE chunk (id int, schema_name name, table_name name);
INSERT INTO pg_dist_partition VALUES ('bands', 'h');
INSERT INTO _timescaledb_catalog.chunk VALUES (1, 'conditions', 'mixed');
SELECT error_of(format('SELECT rsjoin_create(''no'', %L)', query)) FROM (VALUES ('TABLE bands'), ('TABLE mixed')) v (query);
ALTER TABLE bands SET (fillfactor = 90);  -- Citus announces a table that it distributes, as this does
SELECT error_of('TABLE b3'), verdict('p1');
DROP TABLE pg_dist_partition;
SET client_min_messages = warning;
DROP SCHEMA conditions, _timescaledb_catalog CASCADE;
