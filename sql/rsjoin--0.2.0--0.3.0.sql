\echo Use "ALTER EXTENSION rsjoin UPDATE" to load this file. \quit

-- Internals

-- Almost any kind of DROP can cascade to a sample, so this no longer picks its commands by their tags.
DROP EVENT TRIGGER rsjoin_before_ddl;
CREATE EVENT TRIGGER rsjoin_before_ddl ON ddl_command_start EXECUTE FUNCTION rsjoin_on_ddl();
ALTER EVENT TRIGGER rsjoin_before_ddl ENABLE ALWAYS;

-- Managing samples

CREATE FUNCTION rsjoin_prewarm(sample regclass) RETURNS void
    AS 'MODULE_PATHNAME' LANGUAGE C STRICT;
COMMENT ON FUNCTION rsjoin_prewarm IS 'build all that an estimate from a sample needs, and wait for it';

-- Estimates

CREATE FUNCTION rsjoin_error() RETURNS double precision
    AS 'MODULE_PATHNAME' LANGUAGE C STABLE PARALLEL SAFE;
COMMENT ON FUNCTION rsjoin_error IS 'the stated error of an estimated statement, and otherwise 0';
