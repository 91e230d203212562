\pset format unaligned
\pset tuples_only on
CREATE SCHEMA types;
SET search_path = types, public;
CREATE EXTENSION citext;
CREATE TYPE mood AS ENUM ('sad', 'fine', 'glad');
CREATE TYPE pair AS (x int, y text);
CREATE DOMAIN small AS int CHECK (VALUE < 10);
CREATE COLLATION caseless (provider = icu, locale = 'und-u-ks-level2', deterministic = false);

-- Keys: each pair of types is joined, changed and checked.
CREATE TABLE cases (id serial, left_type text, right_type text, left_values text[], right_values text[]);
INSERT INTO cases (left_type, right_type, left_values, right_values) VALUES
    ('int', 'bigint', '{-1, 1, 2}', '{-1, 4294967295, 4294967297, 2}'),
    ('smallint', 'small', '{-1, 1}', '{-1, 1, 1}'),
    ('int', 'numeric', '{1, 2}', '{1.0, 1.00, 2.5}'),
    ('numeric', 'numeric', '{1.0, NaN, 0}', '{1.00, NaN, -0.0}'),
    ('real', 'float8', '{0, NaN, 0.5, 0.1}', '{-0, NaN, 0.5, 0.1}'),
    ('varchar', 'text', '{a, "a ", ""}', '{a, "", A}'),
    ('char(3)', 'char(5)', '{a, "b "}', '{"a  ", b}'),
    ('char(3)', 'text', '{a, b}', '{"a  ", b}'),
    ('name', 'text', '{a, b}', '{a, B}'),
    ('citext', 'citext', '{a, B}', '{A, b, c}'),
    ('text COLLATE caseless', 'text', '{a, Straße}', '{A, STRASSE}'),
    ('mood', 'mood', '{sad, glad}', '{glad, fine}'),
    ('boolean', 'boolean', '{t, f}', '{t, t}'),
    ('"char"', '"char"', '{a, b}', '{b, c}'),
    ('date', 'date', '{1999-12-31, infinity}', '{1999-12-31, infinity, 2001-01-01}'),
    ('date', 'timestamp', '{2001-01-01}', '{2001-01-01, "2001-01-01 01:00"}'),
    ('timestamptz', 'timestamptz', '{"2001-01-01 01:00+01"}', '{"2001-01-01 00:00Z", "2001-01-01 01:00Z"}'),
    ('interval', 'interval', '{"1 day"}', '{"24 hours", "1 hour"}'),
    ('uuid', 'uuid', '{a0eebc999c0b4ef8bb6d6bb9bd380a11}', '{a0eebc999c0b4ef8bb6d6bb9bd380a11, b0eebc999c0b4ef8bb6d6bb9bd380a11}'),
    ('bytea', 'bytea', '{a, b}', '{a, c}'),
    ('inet', 'cidr', '{10.0.0.1, 10.0.0.2}', '{10.0.0.1/32}'),
    ('jsonb', 'jsonb', '{"[1.0]", null}', '{[1], "\"a\""}'),
    ('int[]', 'int[]', '{"{1,NULL}", "{}"}', '{"{1,NULL}", "{1}", "{}"}'),
    ('int4range', 'int4range', '{"[1,2]"}', '{"[1,3)", empty}'),
    ('pair', 'pair', '{"(1,a)", "(1,)"}', '{"(1,a)", "(1,)", "(2,a)"}'),
    ('money', 'money', '{1, 2}', '{2, 3}'),
    -- These two have the same hash.
    ('text', 'text', '{133665}', '{27472}');
SELECT hashtext(left_values[1]) = hashtext(right_values[1]) FROM cases ORDER BY id DESC LIMIT 1;
CREATE PROCEDURE for_each_case(command text) LANGUAGE plpgsql AS $$
DECLARE c cases;
BEGIN
    FOR c IN TABLE cases LOOP
        EXECUTE format(command, c.id, c.left_type, c.right_type, c.left_values, c.right_values);
    END LOOP;
END $$;
CALL for_each_case($$CREATE TABLE l%1$s (k %2$s); CREATE TABLE r%1$s (k %3$s);
    SELECT rsjoin_create('q%1$s', 'SELECT * FROM l%1$s l JOIN r%1$s r ON l.k = r.k')$$);
SELECT sum(rsjoin_join_size(name)) FROM rsjoin_samples;
CALL for_each_case($$INSERT INTO l%1$s SELECT v::%2$s FROM unnest(%4$L::text[] || %4$L::text[] || NULL::text) v;
    INSERT INTO r%1$s SELECT v::%3$s FROM unnest(%5$L::text[] || NULL::text) v$$);
SELECT sum(rsjoin_join_size(name)) FROM rsjoin_samples;
CALL for_each_case($$DELETE FROM l%1$s WHERE ctid = '(0,1)'$$);
SELECT left_type, right_type, verdict(('q' || id)::regclass) FROM cases;

-- Spellings whose operator cannot be qualified.
SELECT rsjoin_create('implicit', $$SELECT nullif(k, 'A') FROM l10 JOIN r10 USING (k) WHERE k IS DISTINCT FROM 'b'$$);
SELECT verdict('implicit', $$SELECT nullif(k, 'A') FROM l10 JOIN r10 USING (k) WHERE k IS DISTINCT FROM 'b'$$);

-- Equality is not transitive across these.
CREATE TABLE padded (c char(3), v varchar, t text);
INSERT INTO padded VALUES ('a', 'a ', 'a '), ('a', 'a', 'a');
SELECT verdict(rsjoin_create('chain', 'SELECT x.c, y.v, z.t FROM padded x, padded y, padded z WHERE x.c = y.v AND y.v = z.t'));

-- Values: any type, with or without equality, TOASTed, selected or not.
CREATE TABLE things (id int, j json, x xml, p point, list int[], n name, v tsquery, o int2vector, big text, other text);
CREATE TABLE partners (id int);
ALTER TABLE things ALTER other SET STORAGE EXTERNAL;
SELECT rsjoin_create('everything', 'SELECT * FROM things JOIN partners USING (id)'),
       rsjoin_create('digests', 'SELECT md5(big), p[0] FROM things JOIN partners USING (id)');
SELECT verdict('everything'), verdict('digests');
INSERT INTO partners VALUES (1), (1), (2), (3);
INSERT INTO things SELECT i, '{"a":  1}', '<a/>', point(i, 2), ARRAY[i, NULL], 'n', 'a & b', '1 2',
       (SELECT string_agg(md5((i * k)::text), '') FROM generate_series(1, 32768) k), repeat('x', 126 + i) FROM generate_series(1, 2) i;
INSERT INTO things (id, big) VALUES (3, repeat('compressed', 100000)), (3, NULL), (3, repeat('y', 126)), (3, repeat('y', 127));
SELECT verdict('everything'), verdict('digests');
UPDATE things SET other = repeat('z', 10000) WHERE id = 1;
UPDATE things SET big = big || '' WHERE id = 3;
DELETE FROM things WHERE id = 2 OR length(big) < 200;
SELECT verdict('everything'), verdict('digests');

-- Conditions do not follow the settings of whoever applies them.
CREATE TABLE bytes (b bytea);
SELECT rsjoin_create('hex', $$SELECT length(b) FROM bytes WHERE b::text = '\x61'$$);
SELECT count(*) FROM hex;
SET bytea_output = escape;
INSERT INTO bytes VALUES ('a');
SELECT count(*) FROM hex;
SET client_min_messages = warning;
DROP SCHEMA types CASCADE;
