\pset format unaligned
\pset tuples_only on
CREATE SCHEMA transactions;
SET search_path = transactions, public;
CREATE TABLE a (id int PRIMARY KEY, note text);
CREATE TABLE b (id int REFERENCES a ON DELETE CASCADE ON UPDATE CASCADE DEFERRABLE, n int);
INSERT INTO a SELECT i, 'a' FROM generate_series(1, 5) i;
INSERT INTO b SELECT id, id FROM a;
SELECT rsjoin_create('q', 'SELECT * FROM a JOIN b USING (id)');
SELECT verdict('q');

-- Nothing that was rolled back is in the sample, and a transaction sees its own writes.
BEGIN;
DELETE FROM b;
SELECT verdict('q');
SET LOCAL rsjoin.own_writes = off;
SELECT count(*) FROM q;
ROLLBACK;
SELECT verdict('q');
BEGIN;
INSERT INTO b VALUES (1, 10);
SAVEPOINT outer_point;
INSERT INTO b VALUES (1, 11);
SAVEPOINT inner_point;
DELETE FROM a WHERE id = 2;
RELEASE inner_point;
SELECT verdict('q');
ROLLBACK TO outer_point;
SAVEPOINT kept;
INSERT INTO b VALUES (1, 12);
RELEASE kept;
COMMIT;
SELECT verdict('q');
DO $$ BEGIN
    FOR i IN 1..10 LOOP
        BEGIN
            INSERT INTO b VALUES (3, i);
            PERFORM 1 / (i % 2);
        EXCEPTION WHEN division_by_zero THEN
        END;
    END LOOP;
END $$;
SELECT verdict('q');

-- Deferred constraints: the child first, a failure at commit, and a key that is briefly not unique.
BEGIN;
SET CONSTRAINTS ALL DEFERRED;
INSERT INTO b VALUES (6, 6);
INSERT INTO a VALUES (6, 'late');
COMMIT;
\set VERBOSITY sqlstate
BEGIN;
SET CONSTRAINTS ALL DEFERRED;
INSERT INTO b VALUES (1, 13), (99, 99);
COMMIT;
\set VERBOSITY default
SELECT verdict('q');
CREATE TABLE keys (id int CONSTRAINT one UNIQUE DEFERRABLE INITIALLY DEFERRED, v int);
INSERT INTO keys VALUES (1, 1), (2, 2);
SELECT rsjoin_create('looked_up', 'SELECT * FROM b JOIN keys USING (id)');
SELECT verdict('looked_up');
BEGIN;
INSERT INTO keys VALUES (1, 3);
SELECT verdict('looked_up');
DELETE FROM keys WHERE v = 1;
COMMIT;
ALTER TABLE keys DROP CONSTRAINT one;
INSERT INTO keys VALUES (1, 4);
SELECT verdict('looked_up');

-- Other ways to write.
UPDATE a SET id = 7 WHERE id = 3;
DELETE FROM a WHERE id = 4;
INSERT INTO a VALUES (1, 'again'), (8, 'new') ON CONFLICT (id) DO UPDATE SET note = excluded.note;
MERGE INTO b USING (VALUES (5), (6), (8)) v (id) ON b.id = v.id
WHEN MATCHED AND b.id = 5 THEN DELETE WHEN MATCHED THEN UPDATE SET n = 0 WHEN NOT MATCHED THEN INSERT VALUES (v.id, 8);
WITH added AS (INSERT INTO a VALUES (9, 'cte') RETURNING id) INSERT INTO b SELECT id, 9 FROM added;
SELECT verdict('q');

-- A row is captured from the executor's slot, but a DELETE names it as it is stored. Its values may be
-- expanded, not yet compressed or another row's, and it may be in another table's layout.
CREATE FUNCTION noise(n int) RETURNS text LANGUAGE sql AS $$
    SELECT string_agg(md5(n || ' ' || i), '') FROM generate_series(1, 300) i $$;
CREATE FUNCTION grown(n int) RETURNS int[] LANGUAGE plpgsql AS $$
    DECLARE result int[] := '{}'; BEGIN FOR i IN 1..n LOOP result[i] := nullif(i, 3); END LOOP; RETURN result; END $$;
CREATE TABLE wide (id int PRIMARY KEY, body text, list int[] DEFAULT grown(5)) PARTITION BY RANGE (id);
CREATE TABLE wide_low PARTITION OF wide FOR VALUES FROM (0) TO (1000);
CREATE TABLE wide_high (list int[], body text, id int NOT NULL);
ALTER TABLE wide ATTACH PARTITION wide_high DEFAULT;
INSERT INTO wide VALUES (0);
SELECT rsjoin_create('stored', 'TABLE wide');
SELECT verdict('stored');
INSERT INTO wide SELECT i, repeat('x', i) FROM generate_series(1, 300) i;
INSERT INTO wide SELECT i, CASE i % 2 WHEN 0 THEN noise(i) ELSE repeat('x', 9000) END, grown(i) FROM generate_series(995, 1004) i;
INSERT INTO wide SELECT id + 100, body, list FROM wide WHERE id > 990;
COPY wide (id, body) FROM STDIN;
400	low
2000	high
401	low again
\.
INSERT INTO wide SELECT i, noise(i) FROM generate_series(990, 1010, 5) i ON CONFLICT (id) DO UPDATE SET body = wide.body || excluded.body;
CREATE FUNCTION count_rows() RETURNS trigger LANGUAGE plpgsql AS $$
    BEGIN RAISE NOTICE '% to %', (SELECT count(*) FROM before), (SELECT count(*) FROM after); RETURN NULL; END $$;
CREATE TRIGGER count_rows AFTER UPDATE ON wide REFERENCING OLD TABLE before NEW TABLE after EXECUTE FUNCTION count_rows();
UPDATE wide SET id = id + 5000 WHERE id % 3 = 0;
SELECT verdict('stored');
-- Long values are read in a subtransaction, which must not show a statement its own rows.
CREATE FUNCTION latest() RETURNS int STABLE LANGUAGE sql AS 'SELECT max(id) FROM wide';
INSERT INTO wide SELECT id + 10000, body FROM wide WHERE id > 5990 RETURNING latest();
DELETE FROM wide WHERE id % 2 = 0;
SELECT verdict('stored');
DELETE FROM wide;
SELECT verdict('stored');

-- A user's trigger fires first, so the sample hears of an update or a delete before the insert.
CREATE FUNCTION meddle() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
    RAISE NOTICE 'seen by the trigger: %', (SELECT count(*) FROM q WHERE n = NEW.n);
    UPDATE b SET n = n + 1 WHERE n = NEW.n;
    UPDATE b SET id = 2 WHERE n = NEW.n + 1;
    DELETE FROM b WHERE n = 201;
    RETURN NULL;
END $$;
CREATE TRIGGER a_meddle AFTER INSERT ON b FOR EACH ROW EXECUTE FUNCTION meddle();
INSERT INTO b VALUES (1, 100), (1, 200);
DROP TRIGGER a_meddle ON b;
SELECT verdict('q');

-- Each statement of a procedure sees what has committed before it.
DO $$ DECLARE sizes float[]; BEGIN
    FOR i IN 1..3 LOOP
        sizes := sizes || rsjoin_join_size('q');
        INSERT INTO b VALUES (1, i);
        sizes := sizes || rsjoin_join_size('q');
        COMMIT;
    END LOOP;
    RAISE NOTICE '%', sizes;
END $$;

BEGIN READ ONLY;
SELECT verdict('q');
ROLLBACK;

-- TRUNCATE in a transaction.
BEGIN;
TRUNCATE b;
INSERT INTO b VALUES (1, 1);
SELECT verdict('q');
SET LOCAL rsjoin.own_writes = off;
SELECT count(*) FROM q;
ROLLBACK;
SELECT verdict('q');
BEGIN;
INSERT INTO b VALUES (1, 1);
TRUNCATE b;
INSERT INTO b VALUES (2, 2);
COMMIT;
SELECT verdict('q');

-- Create, insert, read, and roll back or commit.
BEGIN;
SELECT rsjoin_create('brief', 'TABLE b');
INSERT INTO b VALUES (1, 1);
SELECT verdict('brief');
ROLLBACK;
SELECT to_regclass('brief') IS NULL, (SELECT count(*) FROM pg_trigger WHERE tgname LIKE '%brief%');
BEGIN;
INSERT INTO b VALUES (1, 1);
SELECT rsjoin_create('lasting', 'TABLE b');
INSERT INTO b VALUES (1, 2);
COMMIT;
SELECT verdict('lasting');

-- A filter that raises on one row.
SELECT rsjoin_create('fragile', 'SELECT n FROM b WHERE 10 / n > 0');
SELECT verdict('fragile');
INSERT INTO b VALUES (1, 0);
SELECT error_of('TABLE fragile');
SELECT state, error, memory_bytes FROM rsjoin_samples WHERE name = 'fragile'::regclass;
DELETE FROM b WHERE n = 0;
SELECT verdict('fragile');

-- A commit's changes may fit beside their chunk, fill one piece, or take several.
CREATE TABLE sized (note text);
SELECT rsjoin_create('sizes', 'TABLE sized');
SELECT verdict('sizes');
DO $$
DECLARE size int;
BEGIN
    FOR size IN SELECT base + generate_series(-40, 0) FROM unnest('{1024, 8184, 16368}'::int[]) base LOOP
        INSERT INTO sized VALUES (lpad('', size, md5(size::text)));
        COMMIT;
    END LOOP;
END $$;
SELECT verdict('sizes');
DROP TABLE sized CASCADE;

-- Writes to a table that the same transaction drops.
SET client_min_messages = warning;
BEGIN;
INSERT INTO b VALUES (1, 1);
DROP SCHEMA transactions CASCADE;
COMMIT;
SELECT count(*) FROM rsjoin_samples;
