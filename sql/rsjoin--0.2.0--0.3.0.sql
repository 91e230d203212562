\echo Use "ALTER EXTENSION rsjoin UPDATE" to load this file. \quit

-- Managing samples

CREATE FUNCTION rsjoin_prewarm(sample regclass) RETURNS void
    AS 'MODULE_PATHNAME' LANGUAGE C STRICT;
COMMENT ON FUNCTION rsjoin_prewarm IS 'build all that an estimate from a sample needs, and wait for it';
