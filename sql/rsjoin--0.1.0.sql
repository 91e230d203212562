\echo Use "CREATE EXTENSION rsjoin" to load this file. \quit

-- Internals

CREATE FUNCTION rsjoin_support(internal) RETURNS internal
    AS 'MODULE_PATHNAME' LANGUAGE C STRICT;

-- A sample's view calls this with a NULL of its own row type.
CREATE FUNCTION rsjoin_rows(sample anyelement, sample_size integer, seed bigint) RETURNS SETOF anyelement
    AS 'MODULE_PATHNAME' LANGUAGE C STABLE SUPPORT rsjoin_support;

CREATE FUNCTION rsjoin_capture() RETURNS trigger
    AS 'MODULE_PATHNAME' LANGUAGE C;

CREATE FUNCTION rsjoin_on_ddl() RETURNS event_trigger
    AS 'MODULE_PATHNAME' LANGUAGE C;

CREATE EVENT TRIGGER rsjoin_before_ddl ON ddl_command_start
    WHEN TAG IN ('CREATE TABLE', 'ALTER TABLE', 'DROP VIEW', 'DROP EXTENSION', 'DROP SCHEMA')
    EXECUTE FUNCTION rsjoin_on_ddl();
CREATE EVENT TRIGGER rsjoin_after_drop ON sql_drop EXECUTE FUNCTION rsjoin_on_ddl();
CREATE EVENT TRIGGER rsjoin_after_alter ON ddl_command_end
    WHEN TAG IN ('ALTER TABLE') EXECUTE FUNCTION rsjoin_on_ddl();
ALTER EVENT TRIGGER rsjoin_before_ddl ENABLE ALWAYS;
ALTER EVENT TRIGGER rsjoin_after_drop ENABLE ALWAYS;
ALTER EVENT TRIGGER rsjoin_after_alter ENABLE ALWAYS;

-- Managing samples

CREATE FUNCTION rsjoin_create(name text, query text, sample_size integer DEFAULT 10000, seed bigint DEFAULT NULL) RETURNS regclass
    AS 'MODULE_PATHNAME' LANGUAGE C;
COMMENT ON FUNCTION rsjoin_create IS 'create a view that holds a live uniform sample of a join';

CREATE FUNCTION rsjoin_refresh(sample regclass) RETURNS void
    AS 'MODULE_PATHNAME' LANGUAGE C;
COMMENT ON FUNCTION rsjoin_refresh IS 'rebuild a sample from its tables';

CREATE FUNCTION rsjoin_resize(sample regclass, sample_size integer) RETURNS void
    AS 'MODULE_PATHNAME' LANGUAGE C;
COMMENT ON FUNCTION rsjoin_resize IS 'change the size of a sample';

CREATE FUNCTION rsjoin_drop(sample regclass) RETURNS void
    AS 'MODULE_PATHNAME' LANGUAGE C;
COMMENT ON FUNCTION rsjoin_drop IS 'drop a sample';

CREATE FUNCTION rsjoin_status(
    OUT name regclass, OUT query text, OUT sample_size integer, OUT state text, OUT error text,
    OUT build_progress double precision, OUT builds bigint, OUT built_at timestamptz,
    OUT sample_rows bigint, OUT join_size double precision, OUT indexed_rows bigint,
    OUT pending_rows bigint, OUT memory_bytes bigint
) RETURNS SETOF record
    AS 'MODULE_PATHNAME' LANGUAGE C ROWS 10;

CREATE VIEW rsjoin_samples AS SELECT * FROM rsjoin_status();
COMMENT ON VIEW rsjoin_samples IS 'the samples that you may read, and their state';
GRANT SELECT ON rsjoin_samples TO PUBLIC;

-- Reading samples

CREATE FUNCTION rsjoin_sample(sample regclass) RETURNS SETOF jsonb
    AS 'MODULE_PATHNAME' LANGUAGE C STABLE STRICT SUPPORT rsjoin_support;
COMMENT ON FUNCTION rsjoin_sample IS 'the rows of a sample';

CREATE FUNCTION rsjoin_tagged(sample regclass) RETURNS TABLE (tag double precision, data jsonb)
    AS 'MODULE_PATHNAME' LANGUAGE C STABLE STRICT SUPPORT rsjoin_support;
COMMENT ON FUNCTION rsjoin_tagged IS 'the rows with the smallest tags, for merging shards';

CREATE FUNCTION rsjoin_draw(sample regclass, n integer) RETURNS SETOF jsonb
    AS 'MODULE_PATHNAME' LANGUAGE C STRICT SUPPORT rsjoin_support;
COMMENT ON FUNCTION rsjoin_draw IS 'fresh uniform rows of the join, with replacement';

CREATE FUNCTION rsjoin_join_size(sample regclass) RETURNS double precision
    AS 'MODULE_PATHNAME' LANGUAGE C STABLE STRICT;
COMMENT ON FUNCTION rsjoin_join_size IS 'the rows in the whole join';

CREATE FUNCTION rsjoin_weight(sample regclass) RETURNS double precision
    AS 'MODULE_PATHNAME' LANGUAGE C STABLE STRICT;
COMMENT ON FUNCTION rsjoin_weight IS 'the join rows that each sample row stands for';

CREATE FUNCTION rsjoin_explain(sample regclass) RETURNS SETOF text
    AS 'MODULE_PATHNAME' LANGUAGE C STRICT ROWS 10;
COMMENT ON FUNCTION rsjoin_explain IS 'the join tree of a sample';

-- Estimates. Integers and reals reach the double precision forms by their implicit casts.

CREATE TYPE rsjoin_estimate AS (estimate double precision, low double precision, high double precision, rows bigint);

CREATE FUNCTION rsjoin_add_row(internal, regclass) RETURNS internal
    AS 'MODULE_PATHNAME' LANGUAGE C STABLE;
CREATE FUNCTION rsjoin_add_row(internal, regclass, double precision) RETURNS internal
    AS 'MODULE_PATHNAME' LANGUAGE C STABLE;
CREATE FUNCTION rsjoin_add_float(internal, regclass, double precision) RETURNS internal
    AS 'MODULE_PATHNAME' LANGUAGE C STABLE;
CREATE FUNCTION rsjoin_add_float(internal, regclass, double precision, double precision) RETURNS internal
    AS 'MODULE_PATHNAME' LANGUAGE C STABLE;
CREATE FUNCTION rsjoin_add_numeric(internal, regclass, numeric) RETURNS internal
    AS 'MODULE_PATHNAME' LANGUAGE C STABLE;
CREATE FUNCTION rsjoin_add_numeric(internal, regclass, numeric, double precision) RETURNS internal
    AS 'MODULE_PATHNAME' LANGUAGE C STABLE;

CREATE FUNCTION rsjoin_count_final(internal) RETURNS rsjoin_estimate
    AS 'MODULE_PATHNAME' LANGUAGE C STABLE;
CREATE FUNCTION rsjoin_sum_final(internal) RETURNS rsjoin_estimate
    AS 'MODULE_PATHNAME' LANGUAGE C STABLE;
CREATE FUNCTION rsjoin_avg_final(internal) RETURNS rsjoin_estimate
    AS 'MODULE_PATHNAME' LANGUAGE C STABLE;

CREATE AGGREGATE rsjoin_count(sample regclass)
    (STYPE = internal, SSPACE = 112, SFUNC = rsjoin_add_row, FINALFUNC = rsjoin_count_final);
CREATE AGGREGATE rsjoin_count(sample regclass, confidence double precision)
    (STYPE = internal, SSPACE = 112, SFUNC = rsjoin_add_row, FINALFUNC = rsjoin_count_final);

CREATE AGGREGATE rsjoin_sum(sample regclass, value double precision)
    (STYPE = internal, SSPACE = 112, SFUNC = rsjoin_add_float, FINALFUNC = rsjoin_sum_final);
CREATE AGGREGATE rsjoin_sum(sample regclass, value double precision, confidence double precision)
    (STYPE = internal, SSPACE = 112, SFUNC = rsjoin_add_float, FINALFUNC = rsjoin_sum_final);
CREATE AGGREGATE rsjoin_sum(sample regclass, value numeric)
    (STYPE = internal, SSPACE = 112, SFUNC = rsjoin_add_numeric, FINALFUNC = rsjoin_sum_final);
CREATE AGGREGATE rsjoin_sum(sample regclass, value numeric, confidence double precision)
    (STYPE = internal, SSPACE = 112, SFUNC = rsjoin_add_numeric, FINALFUNC = rsjoin_sum_final);

CREATE AGGREGATE rsjoin_avg(sample regclass, value double precision)
    (STYPE = internal, SSPACE = 112, SFUNC = rsjoin_add_float, FINALFUNC = rsjoin_avg_final);
CREATE AGGREGATE rsjoin_avg(sample regclass, value double precision, confidence double precision)
    (STYPE = internal, SSPACE = 112, SFUNC = rsjoin_add_float, FINALFUNC = rsjoin_avg_final);
CREATE AGGREGATE rsjoin_avg(sample regclass, value numeric)
    (STYPE = internal, SSPACE = 112, SFUNC = rsjoin_add_numeric, FINALFUNC = rsjoin_avg_final);
CREATE AGGREGATE rsjoin_avg(sample regclass, value numeric, confidence double precision)
    (STYPE = internal, SSPACE = 112, SFUNC = rsjoin_add_numeric, FINALFUNC = rsjoin_avg_final);
