-- Conditions with ANY, ALL and IN lists.
CREATE SCHEMA lists;
SET search_path = lists, public;

-- NULL = ANY of an empty list is false, so these conditions keep the rows without a partner.
CREATE TABLE a (id int, list int[]);
CREATE TABLE b (id int, x int);
INSERT INTO a SELECT i, CASE WHEN i % 4 < 2 THEN '{}' ELSE ARRAY[i] END FROM generate_series(1, 20) i;
INSERT INTO b SELECT i, 2 FROM generate_series(2, 20, 2) i;
SELECT name, verdict(rsjoin_create(name, 'SELECT a.id, b.x FROM a LEFT JOIN b USING (id) WHERE ' || condition))
FROM (VALUES ('negated', 'NOT (b.x = ANY (a.list))'),
             ('negated_or', 'NOT (b.x = ANY (a.list) OR a.id = 1)'),
             ('constant', $$NOT (b.x = ANY ('{}'::int[]))$$),
             ('equals_false', '(b.x = ANY (a.list)) = false'),
             ('differs', 'b.x <> ALL (a.list)'),
             ('plain', 'b.x = ANY (a.list)')) cases (name, condition);

-- A long list is hashed, so a row takes about one comparison and not one for each element.
CREATE SEQUENCE calls;
CREATE FUNCTION same(int, int) RETURNS boolean IMMUTABLE STRICT LANGUAGE plpgsql
    AS $$BEGIN RETURN nextval('lists.calls') > 0 AND $1 = $2; END$$;
CREATE OPERATOR === (FUNCTION = same, LEFTARG = int, RIGHTARG = int, COMMUTATOR = ===, HASHES);
CREATE OPERATOR CLASS same_ops FOR TYPE int USING hash AS OPERATOR 1 ===, FUNCTION 1 hashint4(int);
CREATE TABLE numbers AS SELECT generate_series(1, 200) AS n;
SELECT rsjoin_create('listed', format('SELECT n FROM numbers WHERE n === ANY (%L::int[])', array_agg(2 * i)))
FROM generate_series(1, 100) i;
SELECT count(*) FROM listed;
SELECT last_value BETWEEN 100 AND 1000 AS is_hashed FROM calls;

SET client_min_messages = warning;
DROP SCHEMA lists CASCADE;
