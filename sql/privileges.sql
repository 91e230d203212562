\pset format unaligned
\pset tuples_only on
CREATE SCHEMA privileges;
SET search_path = privileges, public;
CREATE ROLE regress_owner;
CREATE ROLE regress_writer;
CREATE ROLE regress_reader;
CREATE ROLE regress_stranger;
GRANT ALL ON SCHEMA privileges TO PUBLIC;
CREATE TABLE t (id int, secret text);
INSERT INTO t VALUES (1, 'a'), (2, 'b');
GRANT INSERT ON t TO regress_writer;
CREATE FUNCTION as_owner(int) RETURNS boolean IMMUTABLE LANGUAGE plpgsql AS $$ BEGIN
    IF current_user <> 'regress_owner' OR current_setting('search_path') <> 'pg_catalog, pg_temp' THEN
        RAISE 'ran as % with %', current_user, current_setting('search_path');
    END IF;
    RETURN true;
END $$;

-- An owner needs SELECT and TRIGGER.
\set create 'SELECT rsjoin_create(''q'', ''SELECT x.id, md5(x.secret) FROM t x, t y WHERE x.id = y.id AND as_owner(x.id) AND as_owner(x.id + y.id)'')'
SET ROLE regress_owner;
SELECT error_of(:'create');
RESET ROLE;
GRANT SELECT ON t TO regress_owner;
SET ROLE regress_owner;
SELECT error_of(:'create');
RESET ROLE;
GRANT TRIGGER ON t TO regress_owner;
SET ROLE regress_owner;
:create;
GRANT SELECT ON q TO regress_reader;

-- A reader needs SELECT on the view, and a writer nothing. Conditions only ever run as the owner.
SET ROLE regress_reader;
SELECT count(*) FROM q;
SET ROLE regress_writer;
INSERT INTO t VALUES (3, 'c');
SET ROLE regress_reader;
SELECT count(*), (SELECT count(*) FROM rsjoin_draw('q', 2)), (SELECT count(*) FROM rsjoin_samples) FROM q;
SELECT * FROM rsjoin_rows(NULL::q, 1, 1) ORDER BY 1;
BEGIN;
SET LOCAL ROLE regress_writer;
INSERT INTO t VALUES (4, 'd');
SET LOCAL ROLE regress_reader;
SELECT count(*) FROM q;
ROLLBACK;
SELECT error_of('SELECT ' || call) FROM (VALUES ($$rsjoin_refresh('q')$$), ($$rsjoin_resize('q', 1)$$), ($$rsjoin_drop('q')$$)) v (call);

SET ROLE regress_stranger;
CREATE VIEW mine AS SELECT * FROM rsjoin_rows(NULL::q, 10, NULL);
SELECT DISTINCT error_of('SELECT ' || call) FROM (VALUES ('id FROM q'), ('* FROM mine'),
    ('rsjoin_rows(NULL::q, 1, 1)'), ($$rsjoin_sample('q')$$), ($$rsjoin_join_size('q')$$), ($$rsjoin_weight('q')$$),
    ($$rsjoin_draw('q', 1)$$), ($$rsjoin_tagged('q')$$), ($$rsjoin_explain('q')$$), ($$rsjoin_count('q')$$),
    ($$rsjoin_count('q') WHERE false$$), ($$rsjoin_sum('q', 1)$$), ($$rsjoin_avg('q', 1.0)$$)) v (call);
SELECT error_of($$SELECT rsjoin_sample('mine')$$), (SELECT count(*) FROM rsjoin_samples), (SELECT count(*) FROM rsjoin_status());

-- The capture function on other tables, or a second time, has no effect.
CREATE TABLE theirs (id int, secret text);
CREATE TRIGGER plain BEFORE INSERT ON theirs FOR EACH ROW EXECUTE FUNCTION rsjoin_capture();
SELECT error_of('CREATE CONSTRAINT TRIGGER c AFTER INSERT ON theirs FROM q FOR EACH ROW EXECUTE FUNCTION rsjoin_capture()');
RESET ROLE;
CREATE CONSTRAINT TRIGGER c AFTER INSERT OR UPDATE OR DELETE ON theirs FROM q FOR EACH ROW EXECUTE FUNCTION rsjoin_capture();
CREATE CONSTRAINT TRIGGER c AFTER INSERT OR UPDATE OR DELETE ON t FROM q FOR EACH ROW EXECUTE FUNCTION rsjoin_capture();
INSERT INTO theirs VALUES (1, 'forged');
INSERT INTO t VALUES (5, 'e');
SELECT count(*), (SELECT count(*) FROM theirs), (SELECT builds FROM rsjoin_samples) FROM q;

-- Reads end when the owner may no longer run the query; writes do not.
REVOKE SELECT ON t FROM regress_owner;
INSERT INTO t VALUES (6, 'f');
SELECT error_of('TABLE q');
GRANT SELECT (id, secret) ON t TO regress_owner;
SELECT count(*) FROM q;
ALTER TABLE t ENABLE ROW LEVEL SECURITY;
SELECT error_of('TABLE q');
ALTER ROLE regress_owner BYPASSRLS;
SELECT count(*) FROM q;
ALTER VIEW q OWNER TO regress_reader;
SELECT error_of('TABLE q');
ALTER VIEW q OWNER TO regress_owner;

-- A table's owner can add partitions under someone else's sample.
SET ROLE regress_writer;
CREATE TABLE p (id int) PARTITION BY LIST (id);
CREATE TABLE p1 PARTITION OF p FOR VALUES IN (1);
GRANT SELECT, TRIGGER ON p TO regress_owner;
SET ROLE regress_owner;
SELECT rsjoin_create('parts', 'TABLE p');
SET ROLE regress_writer;
CREATE TABLE p2 PARTITION OF p FOR VALUES IN (2);
RESET ROLE;
ALTER TABLE p OWNER TO regress_stranger;
SET ROLE regress_stranger;
CREATE TABLE p3 PARTITION OF p FOR VALUES IN (3);
CREATE TABLE p4 (id int);
ALTER TABLE p ATTACH PARTITION p4 DEFAULT;
INSERT INTO p VALUES (1), (2), (3), (4);
SET ROLE regress_owner;
SELECT verdict('parts');
SELECT rsjoin_drop('parts');
RESET ROLE;
SET client_min_messages = warning;
DROP SCHEMA privileges CASCADE;
DROP ROLE regress_owner, regress_writer, regress_reader, regress_stranger;
