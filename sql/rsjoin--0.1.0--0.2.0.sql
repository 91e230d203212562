\echo Use "ALTER EXTENSION rsjoin UPDATE" to load this file. \quit

-- Internals

-- Never read. A sample's view mentions it so that PostgreSQL says whose rights the view has. It is a
-- sequence because LOCK TABLE on a view would lock a table too, and with it all other samples.
CREATE SEQUENCE rsjoin_rights;

CREATE FUNCTION rsjoin_rows(label text, sample_size integer, seed bigint, rights boolean) RETURNS SETOF record
    AS 'MODULE_PATHNAME' LANGUAGE C STABLE SUPPORT rsjoin_support;

-- The WHEN condition of a sample's triggers. src/pg/capture/condition.cpp says why it needs a type.
CREATE TYPE rsjoin_event;
CREATE FUNCTION rsjoin_event_in(cstring) RETURNS rsjoin_event AS 'boolin' LANGUAGE internal IMMUTABLE STRICT;
CREATE FUNCTION rsjoin_event_out(rsjoin_event) RETURNS cstring AS 'boolout' LANGUAGE internal IMMUTABLE STRICT;
CREATE FUNCTION rsjoin_event_subscript(internal) RETURNS internal
    AS 'MODULE_PATHNAME' LANGUAGE C IMMUTABLE STRICT;
CREATE TYPE rsjoin_event (INPUT = rsjoin_event_in, OUTPUT = rsjoin_event_out, LIKE = boolean, SUBSCRIPT = rsjoin_event_subscript);
CREATE FUNCTION rsjoin_must_fire_support(internal) RETURNS internal
    AS 'MODULE_PATHNAME' LANGUAGE C STRICT;
CREATE FUNCTION rsjoin_must_fire() RETURNS boolean
    AS 'MODULE_PATHNAME' LANGUAGE C SUPPORT rsjoin_must_fire_support;

DROP EVENT TRIGGER rsjoin_before_ddl;
CREATE EVENT TRIGGER rsjoin_before_ddl ON ddl_command_start
    WHEN TAG IN ('CREATE TABLE', 'ALTER TABLE', 'CREATE VIEW', 'DROP VIEW', 'DROP EXTENSION', 'DROP SCHEMA')
    EXECUTE FUNCTION rsjoin_on_ddl();
DROP EVENT TRIGGER rsjoin_after_alter;
CREATE EVENT TRIGGER rsjoin_after_alter ON ddl_command_end
    WHEN TAG IN ('ALTER TABLE', 'CREATE VIEW', 'CREATE RULE', 'CREATE TRIGGER')
    EXECUTE FUNCTION rsjoin_on_ddl();
ALTER EVENT TRIGGER rsjoin_before_ddl ENABLE ALWAYS;
ALTER EVENT TRIGGER rsjoin_after_alter ENABLE ALWAYS;

-- Managing samples

CREATE FUNCTION rsjoin_replace(sample regclass, query text) RETURNS void
    AS 'MODULE_PATHNAME' LANGUAGE C;
COMMENT ON FUNCTION rsjoin_replace IS 'give a sample another query';

-- rsjoin_status keeps its columns, since views may depend on them.
CREATE FUNCTION rsjoin_status_2(
    OUT name regclass, OUT query text, OUT sample_size integer, OUT state text, OUT error text,
    OUT build_progress double precision, OUT builds bigint, OUT built_at timestamptz,
    OUT sample_rows bigint, OUT join_size double precision, OUT indexed_rows bigint,
    OUT pending_rows bigint, OUT memory_bytes bigint,
    OUT thin boolean, OUT as_of timestamptz, OUT answered bigint, OUT fell_back bigint
) RETURNS SETOF record
    AS 'MODULE_PATHNAME', 'rsjoin_status' LANGUAGE C ROWS 10;
CREATE OR REPLACE VIEW rsjoin_samples AS SELECT * FROM rsjoin_status_2();

-- Estimates

CREATE FUNCTION rsjoin_add_floats(internal, regclass, double precision, double precision) RETURNS internal
    AS 'MODULE_PATHNAME' LANGUAGE C STABLE;
CREATE FUNCTION rsjoin_add_floats(internal, regclass, double precision, double precision, double precision) RETURNS internal
    AS 'MODULE_PATHNAME' LANGUAGE C STABLE;
CREATE FUNCTION rsjoin_add_numerics(internal, regclass, numeric, numeric) RETURNS internal
    AS 'MODULE_PATHNAME' LANGUAGE C STABLE;
CREATE FUNCTION rsjoin_add_numerics(internal, regclass, numeric, numeric, double precision) RETURNS internal
    AS 'MODULE_PATHNAME' LANGUAGE C STABLE;
CREATE FUNCTION rsjoin_ratio_final(internal) RETURNS rsjoin_estimate
    AS 'MODULE_PATHNAME' LANGUAGE C STABLE;

CREATE AGGREGATE rsjoin_ratio(sample regclass, numerator double precision, denominator double precision)
    (STYPE = internal, SSPACE = 192, SFUNC = rsjoin_add_floats, FINALFUNC = rsjoin_ratio_final);
CREATE AGGREGATE rsjoin_ratio(sample regclass, numerator double precision, denominator double precision, confidence double precision)
    (STYPE = internal, SSPACE = 192, SFUNC = rsjoin_add_floats, FINALFUNC = rsjoin_ratio_final);
CREATE AGGREGATE rsjoin_ratio(sample regclass, numerator numeric, denominator numeric)
    (STYPE = internal, SSPACE = 192, SFUNC = rsjoin_add_numerics, FINALFUNC = rsjoin_ratio_final);
CREATE AGGREGATE rsjoin_ratio(sample regclass, numerator numeric, denominator numeric, confidence double precision)
    (STYPE = internal, SSPACE = 192, SFUNC = rsjoin_add_numerics, FINALFUNC = rsjoin_ratio_final);

-- Unchanged queries

-- What the error of a sum or an average is worked out from.
CREATE FUNCTION rsjoin_add_moment(internal, "any") RETURNS internal
    AS 'MODULE_PATHNAME' LANGUAGE C IMMUTABLE;
CREATE FUNCTION rsjoin_moments_final(internal) RETURNS bytea
    AS 'MODULE_PATHNAME' LANGUAGE C IMMUTABLE STRICT;
CREATE AGGREGATE rsjoin_moments("any")
    (STYPE = internal, SSPACE = 128, SFUNC = rsjoin_add_moment, FINALFUNC = rsjoin_moments_final);

CREATE FUNCTION rsjoin_why(query text, OUT sample regclass, OUT matches boolean, OUT reason text) RETURNS SETOF record
    AS 'MODULE_PATHNAME' LANGUAGE C STRICT ROWS 3;
COMMENT ON FUNCTION rsjoin_why IS 'which samples can answer a query, and why the others cannot';

-- The samples that are there already get the new form of their call and of their triggers.

CREATE FUNCTION rsjoin_update_samples() RETURNS void AS 'MODULE_PATHNAME' LANGUAGE C;
SELECT rsjoin_update_samples();
DROP FUNCTION rsjoin_update_samples();
