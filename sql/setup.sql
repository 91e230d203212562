CREATE EXTENSION rsjoin;
\set ECHO none
\i test/lib/oracle.sql
\set ECHO all
-- The oracle can tell a wrong sample.
CREATE TABLE two AS SELECT generate_series(1, 2) AS x;
SELECT rsjoin_create('one_of_two', 'SELECT x FROM two', 1), rsjoin_create('two_of_two', 'SELECT x FROM two', 2);
SELECT verdict('one_of_two'), verdict('two_of_two'), verdict('two_of_two', 'SELECT x FROM two UNION ALL SELECT 1');
DROP VIEW one_of_two, two_of_two;
DROP TABLE two;
