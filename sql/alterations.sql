\pset format unaligned
\pset tuples_only on
CREATE SCHEMA alterations;
SET search_path = alterations, public;
CREATE TABLE a (gone int, id int, x text, spare int);
CREATE TABLE b (id int, y int);
ALTER TABLE a DROP gone;
INSERT INTO a SELECT i, 'x' || i, nullif(i, 4) FROM generate_series(1, 4) i;
INSERT INTO b SELECT i % 5, i FROM generate_series(1, 10) i;
SELECT rsjoin_create('q', 'SELECT x, y FROM a JOIN b USING (id)'), rsjoin_create('whole', 'SELECT to_jsonb(a) FROM a WHERE a IS NOT NULL');
SELECT verdict('q'), verdict('whole');

-- Columns and names change under the sample.
ALTER TABLE a DROP spare, ADD added int DEFAULT 7;
ALTER TABLE a RENAME x TO "Ünï ""x""";
ALTER TABLE b RENAME TO "B's";
ALTER VIEW q RENAME y TO why;
ALTER VIEW q RENAME TO "Q ""1""";
CREATE SCHEMA "Other";
ALTER VIEW "Q ""1""" SET SCHEMA "Other";
ALTER SCHEMA "Other" RENAME TO "Öther";
INSERT INTO a VALUES (0, 'x0', 8);
DELETE FROM a WHERE id = 1;
SELECT verdict('"Öther"."Q ""1"""'), verdict('whole');
SET search_path = '';
SELECT * FROM public.rsjoin_sample('"Öther"."Q ""1"""') ORDER BY 1 LIMIT 1;
SELECT public.rsjoin_create('"Öther"."it''s"', 'SELECT y AS "Why ""so""" FROM alterations."B''s" WHERE y = 1');
SELECT public.rsjoin_resize('"Öther"."it''s"', 3);
SELECT * FROM public.rsjoin_sample('"Öther"."it''s"');
SET search_path = alterations, public;
DROP VIEW "Öther"."Q ""1""", "Öther"."it's", whole;
DROP SCHEMA "Öther";
ALTER TABLE a RENAME "Ünï ""x""" TO x;
ALTER TABLE "B's" RENAME TO b;
SELECT rsjoin_create('q', 'SELECT x, y FROM a JOIN b USING (id)');
SELECT verdict('q');

-- Rewrites.
VACUUM FULL a;
DELETE FROM a WHERE id = 2;
SELECT verdict('q');
CREATE INDEX b_y ON b (y);
CLUSTER b USING b_y;
ALTER TABLE b SET UNLOGGED;
ALTER TABLE a ALTER added TYPE bigint;
INSERT INTO b VALUES (3, 11);
SELECT verdict('q');
VACUUM (FREEZE, ANALYZE) a, b;
SELECT verdict('q');

-- Disabled triggers pause the sample.
ALTER TABLE b DISABLE TRIGGER ALL;
INSERT INTO b VALUES (3, 12);
SELECT verdict('q'), state FROM rsjoin_samples;
ALTER TABLE b ENABLE TRIGGER ALL;
SELECT verdict('q');
SET session_replication_role = replica;
INSERT INTO b VALUES (3, 13);
RESET session_replication_role;
SELECT verdict('q'), state FROM rsjoin_samples;
BEGIN;
ALTER TABLE b DISABLE TRIGGER USER;
INSERT INTO b VALUES (3, 14);
ALTER TABLE b ENABLE TRIGGER USER;
COMMIT;
SELECT verdict('q');
ALTER TABLE b ENABLE REPLICA TRIGGER rsjoin_q_b;
INSERT INTO b VALUES (3, 15);
SELECT verdict('q'), state FROM rsjoin_samples;
DROP TRIGGER rsjoin_q_b ON b;
SELECT error_of('TABLE q');
SELECT rsjoin_refresh('q');
SELECT verdict('q');

-- Replaced views and functions.
CREATE FUNCTION inner_test(y int) RETURNS boolean IMMUTABLE LANGUAGE plpgsql AS 'BEGIN RETURN y > 5; END';
CREATE FUNCTION outer_test(y int) RETURNS boolean IMMUTABLE LANGUAGE plpgsql AS 'BEGIN RETURN alterations.inner_test (y); END';
CREATE VIEW v AS SELECT id, y FROM b;
SELECT rsjoin_create('over', 'SELECT x, y FROM a JOIN v USING (id) WHERE outer_test(y)');
SELECT verdict('over');
CREATE OR REPLACE FUNCTION inner_test(y int) RETURNS boolean IMMUTABLE LANGUAGE plpgsql AS 'BEGIN RETURN y > 10; END';
SELECT verdict('over');
CREATE OR REPLACE FUNCTION outer_test(y int) RETURNS boolean IMMUTABLE LANGUAGE sql AS 'SELECT true';
SELECT verdict('over');
CREATE OR REPLACE VIEW v AS SELECT id, -y AS y FROM b WHERE y < 9;
SELECT verdict('over');
CREATE TABLE c AS SELECT * FROM b LIMIT 3;
CREATE OR REPLACE VIEW v AS TABLE c;
SELECT error_of('TABLE over');
SELECT rsjoin_refresh('over');
INSERT INTO c VALUES (3, 3);
SELECT verdict('over');
CREATE OR REPLACE VIEW v AS SELECT DISTINCT * FROM c;
INSERT INTO c VALUES (3, 4);
SELECT error_of('TABLE over');
SELECT state, error FROM rsjoin_samples WHERE name = 'over'::regclass;
CREATE OR REPLACE VIEW v AS TABLE c;
SELECT verdict('over');
CREATE TABLE heir () INHERITS (c);
SELECT error_of('TABLE over');
DROP TABLE heir;

CREATE FUNCTION bound() RETURNS int IMMUTABLE RETURN 2;
CREATE FUNCTION below(y int, top int DEFAULT bound()) RETURNS boolean IMMUTABLE RETURN y < top;
SELECT rsjoin_create('defaulted', 'SELECT y FROM b WHERE below(y)');
SELECT verdict('defaulted');
CREATE OR REPLACE FUNCTION bound() RETURNS int IMMUTABLE RETURN 4;
SELECT verdict('defaulted');
CREATE FUNCTION careless(y int) RETURNS boolean IMMUTABLE LANGUAGE plpgsql AS 'BEGIN RETURN below(y); END';
SELECT rsjoin_create('unqualified', 'SELECT y FROM b WHERE careless(y)');
SELECT error_of('TABLE unqualified');
ALTER FUNCTION careless SET search_path = alterations;
SELECT verdict('unqualified');
DROP VIEW defaulted, unqualified;

-- Types change under the sample.
CREATE TYPE pair AS (x int, y int);
CREATE TABLE pairs (p pair, n int);
INSERT INTO pairs VALUES ((1, 1), 1), ((1, 2), 2);
SELECT rsjoin_create('paired', 'SELECT l.p, r.n FROM pairs l JOIN pairs r USING (p)');
SELECT verdict('paired');
ALTER TYPE pair DROP ATTRIBUTE y;
SELECT verdict('paired');
DROP VIEW paired;

-- A sample may hide its own table.
CREATE SCHEMA front;
SET search_path = front, alterations, public;
SELECT rsjoin_create('pairs', 'TABLE pairs');
SELECT verdict('pairs');
DROP VIEW pairs;
DROP SCHEMA front;

-- Dependencies are those of any view.
SELECT left(error_of(command), 5) FROM (VALUES ('DROP TABLE b'), ('ALTER TABLE b ALTER y TYPE bigint'),
    ('ALTER TABLE a DROP x'), ('DROP FUNCTION outer_test'), ('DROP VIEW v')) v (command);
\set VERBOSITY terse
DROP FUNCTION outer_test CASCADE;
ALTER TABLE a DROP x CASCADE;
SELECT rsjoin_create('q', 'SELECT y FROM a JOIN b USING (id)');
CREATE VIEW above AS TABLE q;
DROP TABLE b CASCADE;
SELECT to_regclass('over'), to_regclass('q'), to_regclass('above'), (SELECT count(*) FROM pg_trigger WHERE tgname LIKE 'rsjoin%');

-- A view that is no longer a sample does not hinder writes.
SELECT rsjoin_create('q', 'SELECT id FROM a');
DROP RULE rsjoin_query ON q;
INSERT INTO a VALUES (1);
SELECT error_of('TABLE q');
CREATE OR REPLACE VIEW q AS SELECT 1 AS id;
INSERT INTO a VALUES (1);
SELECT error_of($$SELECT rsjoin_sample('q')$$);
SET client_min_messages = warning;
DROP SCHEMA alterations CASCADE;
