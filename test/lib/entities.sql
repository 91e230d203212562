-- The oracle for entities: of each one that is held, the rows equal those of the query, as a multiset.
-- `estimate` is the estimated number of entities, as a share of the true one.
CREATE FUNCTION entity_differences(
    sample regclass, entity name, query text DEFAULT NULL,
    OUT wrong bigint, OUT rows bigint, OUT weight double precision, OUT estimate double precision)
LANGUAGE plpgsql AS $$
BEGIN
    IF query IS NULL THEN
        SELECT s.query INTO STRICT query FROM rsjoin_samples s WHERE s.name = sample;
    END IF;
    EXECUTE format(
        'WITH held AS (SELECT weight, data::text, r.%2$I AS entity
                       FROM rsjoin_entities(%1$L, %2$L), jsonb_populate_record(NULL::%1$s, data) r),
              truth AS (SELECT r.* FROM (SELECT * FROM %1$s WHERE false UNION ALL (%3$s)) r),
              wanted AS (SELECT to_jsonb(truth)::text AS data FROM truth WHERE %2$I IN (SELECT entity FROM held))
         SELECT (SELECT count(*) FROM ((TABLE wanted EXCEPT ALL SELECT data FROM held)
                                       UNION ALL (SELECT data FROM held EXCEPT ALL TABLE wanted)) surplus),
                count(*), max(weight), max(weight) * count(DISTINCT entity) / (SELECT count(DISTINCT %2$I) FROM truth)
         FROM held', sample, entity, query) INTO wrong, rows, weight, estimate;
END $$;
