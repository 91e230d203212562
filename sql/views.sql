\pset format unaligned
\pset tuples_only on
CREATE SCHEMA views;
SET search_path = views, public;
CREATE TABLE a (id int, tags int[], spare int, n int);
CREATE TABLE b (id int, tag int);
INSERT INTO a VALUES (1, '{1}', 0, 0), (2, '{2}', 0, 5);
INSERT INTO b VALUES (1, 10), (2, 20);

-- A value that an expression made can be used twice.
SELECT rsjoin_create('q', 'SELECT a.tags || b.tag AS tags, n, 10 / n AS tenth FROM a JOIN b USING (id)');
CREATE FUNCTION longer(list int[]) RETURNS int[] IMMUTABLE LANGUAGE plpgsql AS 'BEGIN list[3] := 7; RETURN list; END';
SELECT tags, tags || 9 FROM q ORDER BY 1;
SELECT longer(tags), longer(tags), tags FROM q ORDER BY 1;

-- A row that a condition turns away has its other columns left alone.
SELECT tenth FROM q WHERE n > 0 AND tenth + 1 > 0;
DO $$ DECLARE plan jsonb; BEGIN
    EXECUTE 'EXPLAIN (ANALYZE, FORMAT JSON) SELECT tenth FROM q WHERE n + 1 > 1' INTO plan;
    RAISE NOTICE '% removed %', plan #>> '{0, Plan, Filter}', plan #>> '{0, Plan, Rows Removed by Filter}';
END $$;

-- A join's record loses a dropped column.
SELECT rsjoin_create('records', 'SELECT to_jsonb(j) FROM (a JOIN b USING (id)) j');
CREATE VIEW plain AS SELECT to_jsonb(j) FROM (a JOIN b USING (id)) j;
ALTER TABLE a DROP spare;
SELECT verdict('records', 'TABLE plain');
DROP VIEW records, plain;

-- The view's text loads again.
DO $$ BEGIN
    EXECUTE 'CREATE VIEW copy AS ' || pg_get_viewdef('q');
    EXECUTE 'CREATE OR REPLACE VIEW q AS ' || pg_get_viewdef('q');
END $$;
SELECT error_of('TABLE copy'), (SELECT count(*) FROM q), (SELECT count(*) FROM rsjoin_samples);
DROP VIEW copy, q;

-- A name can be used again while the sample that had it is still there.
SELECT rsjoin_create('q', 'SELECT id FROM a');
ALTER VIEW q RENAME TO old;
SELECT rsjoin_create('q', 'SELECT tag FROM b');
SELECT sum(id), sum(tag) FROM old, q;
DROP VIEW old;

-- rsjoin_replace keeps what hangs on the view, and the triggers follow.
CREATE TABLE p (id int, tag int) PARTITION BY LIST (id);
CREATE TABLE p1 PARTITION OF p DEFAULT;
INSERT INTO p VALUES (1, 100);
CREATE VIEW triggers AS SELECT string_agg(tgname || ' on ' || tgrelid::regclass, ', ' ORDER BY tgrelid::regclass::text)
FROM pg_trigger WHERE tgconstrrelid = (SELECT to_regclass('q'));
CREATE VIEW above AS SELECT sum(tag) FROM q;
GRANT SELECT ON q TO pg_monitor;
ALTER VIEW q SET (security_barrier);
SELECT rsjoin_resize('q', 77);
PREPARE total AS SELECT sum(tag) FROM q;
EXECUTE total;
SELECT rsjoin_replace('q', 'SELECT b.tag + p.tag AS tag, b.id FROM b JOIN p USING (id)');
INSERT INTO p VALUES (2, 200);
EXECUTE total;
SELECT verdict('q'), (TABLE above), (TABLE triggers), has_table_privilege('pg_monitor', 'q', 'SELECT'), reloptions,
       (SELECT sample_size FROM rsjoin_samples) FROM pg_class WHERE oid = 'q'::regclass;
BEGIN;
SELECT rsjoin_replace('q', 'SELECT tag, id FROM p1');
SELECT (TABLE above), (TABLE triggers);
ROLLBACK;
INSERT INTO b VALUES (1, 30);
SELECT verdict('q'), (TABLE triggers);
SELECT error_of(format('SELECT rsjoin_replace(%L, %L)', sample, query)) FROM (VALUES
    ('q', 'SELECT tag FROM b'), ('q', 'SELECT tag AS other, id FROM b'), ('q', 'SELECT tag::text, id FROM b'),
    ('q', 'SELECT DISTINCT tag, id FROM b'), ('q', 'TABLE q'), ('q', NULL), ('above', 'TABLE b'), (NULL, 'TABLE b')) v (sample, query);

-- It also mends a sample that has lost its query.
DROP RULE rsjoin_query ON q;
SELECT error_of('TABLE q');
SELECT rsjoin_replace('q', 'SELECT tag, id FROM b');
SELECT verdict('q'), (TABLE triggers);

-- CREATE OR REPLACE VIEW leaves an ordinary view, and nothing else.
CREATE OR REPLACE VIEW q AS SELECT 1 AS tag, 2 AS id;
SELECT (TABLE triggers), (SELECT count(*) FROM pg_rewrite WHERE ev_class = 'q'::regclass), (SELECT count(*) FROM rsjoin_samples);
CREATE OR REPLACE VIEW q AS SELECT 2 AS tag, 2 AS id;
DROP TABLE b;
SET client_min_messages = warning;
DROP SCHEMA views CASCADE;
