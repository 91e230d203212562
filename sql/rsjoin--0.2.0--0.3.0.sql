\echo Use "ALTER EXTENSION rsjoin UPDATE" to load this file. \quit

-- Internals

-- Almost any kind of DROP can cascade to a sample, so this no longer picks its commands by their tags.
DROP EVENT TRIGGER rsjoin_before_ddl;
CREATE EVENT TRIGGER rsjoin_before_ddl ON ddl_command_start EXECUTE FUNCTION rsjoin_on_ddl();
ALTER EVENT TRIGGER rsjoin_before_ddl ENABLE ALWAYS;
DROP EVENT TRIGGER rsjoin_after_alter;
CREATE EVENT TRIGGER rsjoin_after_alter ON ddl_command_end
    WHEN TAG IN ('CREATE TABLE', 'ALTER TABLE', 'CREATE VIEW', 'CREATE RULE', 'CREATE TRIGGER')
    EXECUTE FUNCTION rsjoin_on_ddl();
ALTER EVENT TRIGGER rsjoin_after_alter ENABLE ALWAYS;

-- Managing samples

-- Beside the earlier function, a call with four arguments would be ambiguous. That one stays under another
-- name for whatever depends on it, and the new one gets its privileges.
ALTER FUNCTION rsjoin_create RENAME TO rsjoin_create_1;
CREATE FUNCTION rsjoin_create(
    name text, query text, sample_size integer DEFAULT 10000, seed bigint DEFAULT NULL, entities name[] DEFAULT '{}'
) RETURNS regclass
    AS 'MODULE_PATHNAME' LANGUAGE C;
COMMENT ON FUNCTION rsjoin_create IS 'create a view that holds a live uniform sample of a join';
COMMENT ON FUNCTION rsjoin_create_1 IS NULL;
DO $$
DECLARE
    earlier aclitem[] := proacl FROM pg_proc WHERE oid = 'rsjoin_create_1'::regproc;
    item record;
BEGIN
    IF earlier IS NOT NULL THEN
        REVOKE ALL ON FUNCTION rsjoin_create FROM PUBLIC;
    END IF;
    FOR item IN SELECT * FROM aclexplode(earlier) LOOP
        EXECUTE format('GRANT EXECUTE ON FUNCTION rsjoin_create TO %s %s',
                       CASE item.grantee WHEN 0 THEN 'PUBLIC' ELSE item.grantee::regrole::text END,
                       CASE WHEN item.is_grantable THEN 'WITH GRANT OPTION' END);
    END LOOP;
END $$;

CREATE FUNCTION rsjoin_set_entities(sample regclass, entities name[]) RETURNS void
    AS 'MODULE_PATHNAME' LANGUAGE C;
COMMENT ON FUNCTION rsjoin_set_entities IS 'choose the columns by which a sample also holds whole entities';

CREATE FUNCTION rsjoin_entities(sample regclass, entity name) RETURNS TABLE (weight double precision, data jsonb)
    AS 'MODULE_PATHNAME' LANGUAGE C STABLE STRICT ROWS 10000;
COMMENT ON FUNCTION rsjoin_entities IS 'every join row of the sampled entities';

CREATE FUNCTION rsjoin_prewarm(sample regclass) RETURNS void
    AS 'MODULE_PATHNAME' LANGUAGE C STRICT;
COMMENT ON FUNCTION rsjoin_prewarm IS 'build all that an estimate from a sample needs, and wait for it';

-- The earlier functions keep their columns, since views may depend on them.
CREATE FUNCTION rsjoin_status_3(
    OUT name regclass, OUT query text, OUT sample_size integer, OUT state text, OUT error text,
    OUT build_progress double precision, OUT builds bigint, OUT built_at timestamptz,
    OUT sample_rows bigint, OUT join_size double precision, OUT indexed_rows bigint,
    OUT pending_rows bigint, OUT memory_bytes bigint,
    OUT thin boolean, OUT as_of timestamptz, OUT answered bigint, OUT fell_back bigint,
    OUT outliers text, OUT outlier_error text, OUT outlier_progress double precision,
    OUT outlier_rows bigint, OUT outlier_bytes bigint,
    OUT entities name[], OUT entity_rows bigint, OUT entities_left_out bigint, OUT entity_bytes bigint,
    OUT shards integer
) RETURNS SETOF record
    AS 'MODULE_PATHNAME', 'rsjoin_status' LANGUAGE C ROWS 10;
CREATE OR REPLACE VIEW rsjoin_samples AS SELECT * FROM rsjoin_status_3();

-- Estimates

CREATE FUNCTION rsjoin_error() RETURNS double precision
    AS 'MODULE_PATHNAME' LANGUAGE C STABLE PARALLEL SAFE;
COMMENT ON FUNCTION rsjoin_error IS 'the stated error of an estimated statement, and otherwise 0';

CREATE FUNCTION rsjoin_add_ranked(internal, regclass, double precision, double precision) RETURNS internal
    AS 'MODULE_PATHNAME' LANGUAGE C STABLE;
CREATE FUNCTION rsjoin_add_ranked(internal, regclass, double precision, double precision, double precision) RETURNS internal
    AS 'MODULE_PATHNAME' LANGUAGE C STABLE;
CREATE FUNCTION rsjoin_percentile_final(internal) RETURNS rsjoin_estimate
    AS 'MODULE_PATHNAME' LANGUAGE C STABLE;

CREATE AGGREGATE rsjoin_percentile(sample regclass, value double precision, fraction double precision)
    (STYPE = internal, SSPACE = 8192, SFUNC = rsjoin_add_ranked, FINALFUNC = rsjoin_percentile_final);
CREATE AGGREGATE rsjoin_percentile(sample regclass, value double precision, fraction double precision, confidence double precision)
    (STYPE = internal, SSPACE = 8192, SFUNC = rsjoin_add_ranked, FINALFUNC = rsjoin_percentile_final);

-- Advice

CREATE FUNCTION rsjoin_logged_statements(
    OUT role regrole, OUT query text, OUT estimated bigint, OUT exact bigint, OUT exact_seconds double precision,
    OUT sample regclass, OUT error double precision, OUT reason text, OUT run_at timestamptz
) RETURNS SETOF record
    AS 'MODULE_PATHNAME' LANGUAGE C ROWS 100;
CREATE VIEW rsjoin_statements AS SELECT * FROM rsjoin_logged_statements();
GRANT SELECT ON rsjoin_statements TO PUBLIC;
COMMENT ON VIEW rsjoin_statements IS 'the slow aggregate statements that ran under rsjoin.max_error';

CREATE FUNCTION rsjoin_statements_reset() RETURNS void
    AS 'MODULE_PATHNAME' LANGUAGE C;
COMMENT ON FUNCTION rsjoin_statements_reset IS 'forget the statements of the roles whose privileges you have';

CREATE FUNCTION rsjoin_advise(queries text[] DEFAULT NULL)
    RETURNS TABLE (sql text, statements integer, seconds double precision, memory_bytes bigint, detail text)
    AS 'MODULE_PATHNAME' LANGUAGE C ROWS 10;
COMMENT ON FUNCTION rsjoin_advise IS 'the SQL that gives the logged or the given statements their samples';

-- What a coordinator calls on its shards

CREATE FUNCTION rsjoin_shard_prepare(
    schema name, sample name, query text, sample_size integer, seed bigint[], time_settings text[]
) RETURNS text
    AS 'MODULE_PATHNAME' LANGUAGE C STRICT;
CREATE FUNCTION rsjoin_shard_export(schema name, sample name, row_count integer, cuts double precision[]) RETURNS text
    AS 'MODULE_PATHNAME' LANGUAGE C STRICT;
CREATE FUNCTION rsjoin_shard_drop(prefix name) RETURNS text
    AS 'MODULE_PATHNAME' LANGUAGE C STRICT;
