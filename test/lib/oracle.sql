-- The oracle: a sample with room for its whole join equals its query, as a multiset.
CREATE FUNCTION differences(sample regclass, query text DEFAULT NULL, OUT wrong bigint, OUT total bigint)
LANGUAGE plpgsql AS $$
BEGIN
    IF query IS NULL THEN
        SELECT s.query INTO STRICT query FROM rsjoin_samples s WHERE s.name = sample;
    END IF;
    EXECUTE format(
        'SELECT coalesce(sum(abs(surplus)), 0), coalesce(sum(expected), 0)
         FROM (SELECT sum(side) AS surplus, count(*) FILTER (WHERE side < 0) AS expected
               FROM (SELECT ROW(r.*)::text COLLATE "C" AS line, 1 AS side FROM %s r
                     UNION ALL SELECT ROW(r.*)::text COLLATE "C", -1 FROM (%s) r) sides
               GROUP BY line) lines', sample, query) INTO wrong, total;
END $$;

-- The number of builds shows whether a change was applied, or forced a rebuild.
CREATE FUNCTION verdict(sample regclass, query text DEFAULT NULL) RETURNS text
LANGUAGE plpgsql AS $$
DECLARE
    result record := differences(sample, query);
BEGIN
    RETURN format('%s, rows %s, builds %s', CASE WHEN result.wrong = 0 THEN 'right' ELSE 'WRONG' END,
                  result.total, (SELECT builds FROM rsjoin_samples WHERE name = sample));
END $$;

-- What a statement raises, on one line.
CREATE FUNCTION error_of(statement text) RETURNS text LANGUAGE plpgsql AS $$
DECLARE
    hint text;
BEGIN
    EXECUTE statement;
    RETURN 'NO ERROR';
EXCEPTION WHEN OTHERS THEN
    GET STACKED DIAGNOSTICS hint = PG_EXCEPTION_HINT;
    RETURN SQLSTATE || ' ' || SQLERRM || coalesce(' | ' || nullif(hint, ''), '');
END $$;

-- The oracle for a sample that may be smaller than its join: it is full, and has no row more often than
-- the query has.
CREATE FUNCTION is_part(sample regclass, query text DEFAULT NULL) RETURNS boolean LANGUAGE plpgsql AS $$
DECLARE
    result record := differences(sample, query);
    rows bigint;
BEGIN
    EXECUTE format('SELECT count(*) FROM %s', sample) INTO rows;
    RETURN result.wrong = result.total - rows
       AND rows = least(result.total, (SELECT sample_size FROM rsjoin_samples WHERE name = sample));
END $$;
