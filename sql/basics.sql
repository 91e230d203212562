\pset format unaligned
\pset tuples_only on
CREATE SCHEMA basics;
SET search_path = basics, public;
CREATE TABLE a (id int, label varchar(10) COLLATE "C");
CREATE TABLE b (id bigint, price numeric(6, 2), unused int);
INSERT INTO a VALUES (1, 'one'), (2, 'two'), (NULL, 'none');
INSERT INTO b VALUES (1, 1.5), (1, 1.5), (2, NULL), (NULL, 9);
SELECT rsjoin_create('q', 'SELECT label, price, price * 2 AS twice FROM a JOIN b USING (id)');

-- Nothing is scanned until the first read.
SELECT state, builds, sample_size, sample_rows, memory_bytes, query LIKE '%JOIN b USING (id)' FROM rsjoin_samples;
SELECT * FROM q ORDER BY 1;
SELECT * FROM rsjoin_sample('q') ORDER BY 1;
SELECT rsjoin_join_size('q'), rsjoin_weight('q');
SELECT state, error, build_progress, builds, built_at <= clock_timestamp(), sample_rows, join_size,
       indexed_rows, pending_rows, memory_bytes > 0 FROM rsjoin_samples;
SELECT attname, format_type(atttypid, atttypmod), attcollation::regcollation FROM pg_attribute
WHERE attrelid = 'q'::regclass ORDER BY attnum;

-- Every kind of write is applied without a rebuild, but for TRUNCATE.
INSERT INTO a VALUES (1, 'uno');
UPDATE a SET id = 2 WHERE label = 'none';
UPDATE b SET price = 3 WHERE id = 2;
DELETE FROM b WHERE ctid = (SELECT min(ctid) FROM b WHERE id = 1);
COPY b (id, price) FROM stdin;
2	4
\.
SELECT verdict('q');
TRUNCATE b;
SELECT verdict('q'), (SELECT count(*) FROM rsjoin_draw('q', 5));
SELECT rsjoin_refresh('q');
SELECT verdict('q');

-- A join that is larger than its sample.
INSERT INTO a SELECT 7, 'a' || i FROM generate_series(1, 100) i;
INSERT INTO b SELECT 7, i FROM generate_series(1, 1000) i;
SELECT count(*), count(DISTINCT q), abs(rsjoin_join_size('q') / 100000 - 1) < 0.05,
       abs(rsjoin_weight('q') * count(*) - rsjoin_join_size('q')) < 1e-6 FROM q;

-- The sample changes only as far as the join does.
CREATE TABLE before AS SELECT * FROM q;
CREATE VIEW kept AS SELECT count(*) FROM (TABLE q INTERSECT ALL TABLE before) same;
INSERT INTO a VALUES (8, 'no partner');
UPDATE b SET unused = 1;
BEGIN;
DELETE FROM a WHERE id = 7;
INSERT INTO a SELECT 7, 'a' || i FROM generate_series(1, 100) i;
COMMIT;
SELECT count(*), count(DISTINCT d) > 90 FROM rsjoin_draw('q', 100) d WHERE d ? 'twice';
TABLE kept;

-- An update of output columns keeps the members.
UPDATE a SET label = upper(label);
UPDATE before SET label = upper(label);
TABLE kept;

-- Resizing keeps them too, and is transactional.
SELECT rsjoin_resize('q', 100);
SELECT count(*), (TABLE kept) FROM q;
BEGIN;
SELECT rsjoin_resize('q', 5);
SELECT count(*) FROM q;
ROLLBACK;
SELECT count(*), (TABLE kept) FROM q;
SELECT rsjoin_resize('q', 200000);
SELECT verdict('q');

-- With a seed, builds repeat.
SELECT rsjoin_create(name, 'SELECT label, price FROM a JOIN b USING (id)', 1000, seed)
FROM (VALUES ('s1', -1), ('s2', -1), ('s3', 2)) v (name, seed);
SELECT ARRAY(SELECT s1::text FROM s1) = ARRAY(SELECT s2::text FROM s2), ARRAY(SELECT s1::text FROM s1) = ARRAY(SELECT s3::text FROM s3);

-- Tags: one row more than the sample, stable, uniform, and the largest gives the weight.
SELECT count(*), min(tag) > 0, abs(max(tag) * rsjoin_weight('s1') - 1) < 1e-12, abs(avg(tag) / max(tag) - 0.5) < 0.04
FROM rsjoin_tagged('s1');
SELECT count(*) FROM (SELECT * FROM rsjoin_sample('s1') INTERSECT (SELECT data FROM rsjoin_tagged('s1') ORDER BY tag LIMIT 1000)) same;
CREATE TABLE tags AS SELECT * FROM rsjoin_tagged('s1');
SELECT count(*) FROM (TABLE tags INTERSECT SELECT * FROM rsjoin_tagged('s1')) same;

-- LIMIT gives a uniform subsample, which the table's own order does not.
SELECT rsjoin_create('prices', 'SELECT price FROM b', 1000, 1);
SELECT abs(avg(price) - 500) < 90 FROM (SELECT price FROM prices LIMIT 100) first;
SELECT abs(avg(price) - 500) < 90 FROM (SELECT price FROM b LIMIT 100) first;

-- The planner knows the rows.
CREATE FUNCTION planned(query text) RETURNS text LANGUAGE plpgsql AS $$
DECLARE plan json;
BEGIN
    EXECUTE 'EXPLAIN (FORMAT JSON) ' || query INTO plan;
    RETURN plan -> 0 -> 'Plan' ->> 'Plan Rows';
END $$;
SELECT planned('TABLE q'), planned('TABLE s1'), planned($$SELECT * FROM rsjoin_sample('q')$$), planned($$SELECT * FROM rsjoin_draw('q', 7)$$);

-- Whole rows, rescans, scrolling and writes from a sample.
SELECT count(s1), count(*) FILTER (WHERE s1.price > 0) FROM s1;
SELECT n, (SELECT count(*) FROM prices WHERE price <= n) FROM generate_series(1, 3) n;
BEGIN;
DECLARE c SCROLL CURSOR FOR SELECT price FROM prices;
MOVE FORWARD ALL c;
MOVE BACKWARD ALL c;
\echo :ROW_COUNT
COMMIT;
DELETE FROM tags USING prices WHERE (data ->> 'price')::numeric = price;
\echo :ROW_COUNT
SELECT error_of('UPDATE q SET price = 1') LIKE '55000 cannot update view%';

-- Dropping leaves nothing.
DROP VIEW kept, s1, s2, s3, prices;
SELECT rsjoin_drop('q');
SELECT (SELECT count(*) FROM rsjoin_samples), (SELECT count(*) FROM pg_trigger WHERE tgname LIKE 'rsjoin%'),
       (SELECT count(*) FROM pg_constraint WHERE conname LIKE 'rsjoin%');
SET client_min_messages = warning;
DROP SCHEMA basics CASCADE;
