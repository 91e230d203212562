\pset format unaligned
\pset tuples_only on
CREATE SCHEMA filters;
SET search_path = filters, public;
SET TimeZone = 'Europe/Berlin';
SET DateStyle = ISO;

-- Each type's awkward values. Types of one family are compared with each other.
CREATE TABLE edges (family text, type text, list text[]);
INSERT INTO edges VALUES
    ('bool', 'bool', '{t, f}'),
    ('number', 'int2', '{-32768, -1, 0, 1, 32767}'),
    ('number', 'int4', '{-2147483648, 0, 1, 32768, 16777217, 2147483647}'),
    ('number', 'int8', '{-9223372036854775808, 1, 2147483648, 9007199254740993, 9223372036854775807}'),
    ('number', 'float4', '{NaN, -Infinity, -1, -1e-45, -0, 0, 1e-45, 0.1, 16777216, Infinity}'),
    ('number', 'float8', '{NaN, -NaN, -Infinity, -0, 0, 0.1, 1, 1e300, Infinity}'),
    ('number', 'numeric', '{NaN, -Infinity, 0.1, 1, 1.00}'),
    ('time', 'date', '{-infinity, 4713-01-01 BC, 2025-03-30, 5874897-12-31, infinity}'),
    ('time', 'timestamp', '{-infinity, 2025-03-30, 2025-03-30 02:30, 2025-03-30 03:10, 2025-10-26 02:30, 294276-12-31, infinity}'),
    ('time', 'timestamptz', '{-infinity, 2025-03-30, 2025-03-30 01:20Z, 2025-10-26 00:30Z, 2025-10-26 01:30Z, infinity}'),
    ('clock', 'time', '{00:00, 12:00, 24:00}'),
    ('text', 'text', '{"", a, A, "a ", ä}'),
    ('text', 'varchar', '{a, b}'),
    ('text', 'bpchar', '{a, "a ", B}');
SELECT format('CREATE TABLE t AS SELECT i, %s FROM generate_series(0, 1099) i',
              string_agg(format('(%L::%s[])[i %% %s] AS %2$I', list, type, cardinality(list) + 1), ', '))
FROM edges \gset
:format;
SELECT rsjoin_create('q', 'TABLE t');

-- Whether the sample and its table give the same rows, and the sample tests them early.
CREATE FUNCTION try(condition text, OUT same boolean, OUT early boolean) LANGUAGE plpgsql AS $$
DECLARE plan jsonb;
BEGIN
    EXECUTE format('SELECT ARRAY(SELECT i FROM q WHERE %s ORDER BY i) = ARRAY(SELECT i FROM t WHERE %1$s ORDER BY i)', condition) INTO same;
    EXECUTE 'EXPLAIN (FORMAT JSON) SELECT i FROM q WHERE ' || condition INTO plan;
    early := plan #> '{0, Plan}' ? 'Early Filter';
END $$;

SELECT a.type, count(*) FILTER (WHERE early) || ' of ' || count(*) || ' early', string_agg(condition, '; ') FILTER (WHERE same IS NOT TRUE)
FROM edges a JOIN edges b USING (family), LATERAL (
    SELECT format(CASE WHEN op IN ('<', '=') THEN '%3$L::%4$s %2$s %1$I' ELSE '%I %s %L::%s' END, a.type, op, value, b.type)
    FROM unnest('{<, <=, =, <>, >=, >}'::text[]) op, unnest(b.list) value
    UNION ALL
    SELECT format('%I %s (%L::%s[])', a.type, op, items, b.type)
    FROM unnest('{= ANY, <> ALL, = ALL, < ANY}'::text[]) op, (VALUES (b.list[1:3]), (b.list[2:] || NULL::text), ('{}'), (NULL)) v (items)
) c (condition), try(condition)
GROUP BY 1 ORDER BY 1;

SELECT condition, try(condition) FROM (VALUES
    ('i BETWEEN 500 AND 520 AND int2 >= 0 AND text = ''a'''),
    ('i IN (' || (SELECT string_agg((n * n)::text, ',') FROM generate_series(1, 18) n) || ')'),
    ('i NOT IN (' || (SELECT string_agg((n * n)::text, ',') FROM generate_series(1, 18) n) || ')'),
    ('"timestamptz" > now() - interval ''7 days'''), ('"date" < current_date'), ('i < (SELECT 7)'), ('i = (SELECT NULL::int)'),
    ('text IS NULL'), ('text < ''a'' COLLATE "C"'), ('text IN (''a'', ''ä'') OR text IS NULL'),
    ('i < 2000 + random()'), ('i < int2')) v (condition);

-- A collation under which unequal bytes are equal, where the server has ICU.
DO $$ BEGIN
    CREATE COLLATION loose (provider = icu, locale = 'und-u-ks-level1', deterministic = false);
EXCEPTION WHEN feature_not_supported THEN
    CREATE COLLATION loose FROM "C";
END $$;
SELECT (try('text = ''a'' COLLATE loose')).same, (try('text COLLATE loose IN (''A'', ''b'')')).same;

-- Parameters, and values that change between rescans.
SET plan_cache_mode = force_generic_plan;
PREPARE below (int, text) AS SELECT (SELECT count(*) FROM q WHERE i < $1 AND text = $2), (SELECT count(*) FROM t WHERE i < $1 AND text = $2);
EXECUTE below (600, 'a');
EXECUTE below (60, 'A');
EXECUTE below (NULL, 'a');
SELECT n, (SELECT count(*) FROM q WHERE i < n AND text = word), (SELECT count(*) FROM t WHERE i < n AND text = word)
FROM (VALUES (700, 'a'), (NULL, 'a'), (70, 'ä'), (700, 'b')) v (n, word);

EXPLAIN (COSTS OFF) SELECT i FROM q WHERE int2 = 1 AND text = 'a' AND i % 2 = 0;

-- A condition that can raise an error is not tested before those of a security barrier.
CREATE VIEW shown WITH (security_barrier) AS SELECT i, text, "numeric" FROM q WHERE i % 6 <> 1;
CREATE FUNCTION peek(word text) RETURNS boolean IMMUTABLE COST 0.001 LANGUAGE plpgsql AS $$
BEGIN IF word = '' THEN RAISE 'saw a hidden row'; END IF; RETURN true; END $$;
SELECT count(*) FROM shown WHERE peek(text) AND i < 60 AND "numeric" > 0;
SELECT count(*) FROM t WHERE i % 6 <> 1 AND i < 60 AND "numeric" > 0;

SET client_min_messages = warning;
DROP SCHEMA filters CASCADE;
