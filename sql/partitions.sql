\pset format unaligned
\pset tuples_only on
CREATE SCHEMA partitions;
SET search_path = partitions, public;
CREATE TABLE p (id int, k int, note text) PARTITION BY RANGE (id);
CREATE TABLE d (k int PRIMARY KEY, name text);
INSERT INTO d VALUES (0, 'even'), (1, 'odd');
SELECT rsjoin_create('q', 'SELECT id, note, name FROM p JOIN d USING (k)');
SELECT verdict('q');
CREATE TABLE p1 PARTITION OF p FOR VALUES FROM (0) TO (10);
CREATE TABLE p2 (gone int, note text, k int, id int);
ALTER TABLE p2 DROP gone;
INSERT INTO p2 VALUES ('attached', 1, 11);
ALTER TABLE p ATTACH PARTITION p2 FOR VALUES FROM (10) TO (20);
CREATE TABLE p3 PARTITION OF p FOR VALUES FROM (20) TO (30) PARTITION BY LIST (k);
CREATE TABLE p3a PARTITION OF p3 DEFAULT;
SELECT rsjoin_create('leaf', 'SELECT * FROM p2'), rsjoin_create('twice', 'SELECT p.id, p2.note FROM p2 JOIN p USING (k)'),
       rsjoin_create('nothing', 'SELECT * FROM ONLY p');
CREATE VIEW verdicts AS SELECT verdict('q') q, verdict('leaf') leaf, verdict('twice') twice, verdict('nothing') nothing;
TABLE verdicts;

-- Through the parent and the leaf, and rows that move.
INSERT INTO p SELECT i, i % 2, 'parent' FROM generate_series(0, 29, 3) i;
INSERT INTO p2 VALUES ('leaf', 0, 13);
UPDATE p SET id = (id + 10) % 30 WHERE k = 1;
UPDATE p2 SET note = 'changed';
DELETE FROM p3a WHERE k = 0;
TABLE verdicts;

-- Under a foreign key, the partitioned table hears of a row that moves, and so do its partitions.
CREATE TABLE parent (id int PRIMARY KEY, note text) PARTITION BY RANGE (id);
CREATE TABLE low PARTITION OF parent FOR VALUES FROM (0) TO (10);
CREATE TABLE high PARTITION OF parent DEFAULT;
CREATE TABLE child (id int REFERENCES parent ON UPDATE CASCADE);
SELECT rsjoin_create('family', 'SELECT * FROM child JOIN parent USING (id)');
SELECT verdict('family');
INSERT INTO parent VALUES (1, 'moves'), (2, 'stays');
INSERT INTO child VALUES (1), (1), (2);
UPDATE parent SET id = 11 WHERE id = 1;
SELECT verdict('family');

-- A routed row's text has a longer header than it has when stored. That alone is no change, so the
-- writer still reads the shared sample.
CREATE TABLE coded (id int PRIMARY KEY, code text, unused int) PARTITION BY RANGE (id);
CREATE TABLE coded_all PARTITION OF coded DEFAULT;
INSERT INTO coded SELECT i, 'code ' || i FROM generate_series(1, 200) i;
SELECT rsjoin_create('steady', 'SELECT a.id FROM coded a JOIN coded b USING (code)', 10);
CREATE TABLE held AS TABLE steady;
BEGIN;
INSERT INTO coded SELECT i, 'code ' || i, 1 FROM generate_series(1, 200) i
    ON CONFLICT (id) DO UPDATE SET code = excluded.code, unused = excluded.unused;
SELECT verdict('steady', 'TABLE held');
COMMIT;
INSERT INTO coded SELECT i, 'cone ' || i % 100 FROM generate_series(1, 200) i ON CONFLICT (id) DO UPDATE SET code = excluded.code;
SELECT rsjoin_resize('steady', 1000);
SELECT verdict('steady');

TRUNCATE p1;
TABLE verdicts;
ALTER TABLE p DETACH PARTITION p2;
SELECT verdict('q');
SELECT rsjoin_refresh('twice');
INSERT INTO p2 VALUES ('detached', 1, 14);
TABLE verdicts;
ALTER TABLE p ATTACH PARTITION p2 FOR VALUES FROM (10) TO (20);
TABLE verdicts;
ALTER TABLE p DETACH PARTITION p3 CONCURRENTLY;
INSERT INTO p VALUES (1, 1, 'to be dropped');
SELECT verdict('q');
BEGIN;
DROP TABLE p1;
SELECT verdict('q');
COMMIT;
SELECT verdict('q');

ALTER TABLE p DISABLE TRIGGER ALL;
INSERT INTO p VALUES (15, 1, 'unseen');
ALTER TABLE p ENABLE TRIGGER ALL;
TABLE verdicts;
SELECT DISTINCT state FROM rsjoin_samples;
SELECT count(*) FROM pg_trigger WHERE tgrelid IN ('p3'::regclass, 'p3a'::regclass);
ALTER TABLE p ATTACH PARTITION p3 FOR VALUES FROM (20) TO (30);
SELECT verdict('q');
SET client_min_messages = warning;
DROP SCHEMA partitions CASCADE;
