\pset format unaligned
\pset tuples_only on
CREATE SCHEMA readers;
SET search_path = readers, public;
CREATE ROLE regress_one;
CREATE ROLE regress_two;
GRANT ALL ON SCHEMA readers TO PUBLIC;
CREATE TABLE sales (tenant name, amount int, secret text);
INSERT INTO sales VALUES ('regress_one', 1, '11'), ('regress_one', 2, '12'), ('regress_two', 4, 'four');
SELECT rsjoin_create('q', 'SELECT tenant, amount, secret::int FROM sales');
CREATE FUNCTION outcome(query text) RETURNS text LANGUAGE plpgsql AS $$
DECLARE result text;
BEGIN
    EXECUTE format('SELECT string_agg(r::text, '' '' ORDER BY r::text) FROM (SELECT %s) r', query) INTO result;
    RETURN result;
EXCEPTION WHEN OTHERS THEN
    RETURN SQLERRM;
END $$;

-- Column grants.
GRANT SELECT (tenant, amount) ON q TO regress_one;
SET ROLE regress_one;
SELECT query, outcome(query) FROM (VALUES ('amount FROM q'), ('count(*) FROM q'), ('secret FROM q'), ('q FROM q'),
    ($$rsjoin_sum('q', amount) FROM q$$), ($$rsjoin_count('q') FROM q WHERE false$$), ($$rsjoin_weight('q')$$), ('name FROM rsjoin_samples'),
    ($$rsjoin_sample('q')$$), ($$rsjoin_tagged('q')$$), ($$rsjoin_draw('q', 1)$$), ($$rsjoin_explain('q')$$),
    ('r.secret FROM q, rsjoin_rows(NULL::q, 1, 1) r')) v (query);
RESET ROLE;

-- An error in the select list could quote a column that the reader may not read.
GRANT SELECT (secret) ON q TO regress_two;
SELECT outcome('secret FROM q');
SET ROLE regress_two;
SELECT outcome('secret FROM q');
RESET ROLE;
REVOKE ALL ON q FROM regress_one, regress_two;

-- A view over the sample reads it with its owner's rights.
CREATE VIEW own_rows WITH (security_barrier) AS SELECT amount, secret FROM q WHERE tenant = current_user;
CREATE VIEW own_total AS SELECT (rsjoin_sum('q', amount)).estimate, count(*) * rsjoin_weight('q') AS n FROM q WHERE tenant = current_user;
CREATE VIEW flags AS SELECT EXISTS (SELECT FROM rsjoin_rights) AS flag, 'readers.q'::text AS label;
GRANT SELECT ON own_rows, own_total, flags TO regress_one;
SET ROLE regress_one;
CREATE FUNCTION peek(int) RETURNS boolean COST 0.001 LANGUAGE plpgsql AS 'BEGIN RAISE NOTICE ''saw %'', $1; RETURN true; END';
SELECT * FROM own_rows WHERE amount <> 2 AND peek(secret);
TABLE own_total;
SELECT rsjoin_count('q') FROM own_rows WHERE amount > NULL;

-- That gives its reader nothing else, not even in the same statement.
\set call 'rsjoin_rows(''readers.q'', 1, NULL, EXISTS (SELECT FROM rsjoin_rights)) r (tenant name, amount int, secret int)'
SELECT format('CREATE VIEW mine AS SELECT * FROM %s', :'call') AS command \gset
:command;
SELECT DISTINCT outcome(query) FROM (VALUES ('* FROM q'), ($$rsjoin_join_size('q')$$), ($$rsjoin_sample('q') FROM own_rows$$),
    ('r.amount FROM own_rows, rsjoin_rows(NULL::q, 1, 1) r'), ('r.amount FROM own_rows, ' || :'call'), ('mine.amount FROM own_rows, mine'),
    ('r FROM own_rows, ' || :'call'),
    ($$r.amount FROM own_rows, flags, rsjoin_rows('readers.q', 1, NULL, flag) r (tenant name, amount int, secret int)$$)) v (query);
RESET ROLE;
SELECT outcome($$* FROM flags, rsjoin_rows(label, 1, NULL, flag) r (tenant name)$$),
       outcome($$* FROM rsjoin_rows('readers.q', 1, NULL, true) r (tenant name, amount text)$$),
       outcome($$* FROM rsjoin_rows('nothing', 1, NULL, true) r (tenant name)$$);
DROP VIEW q CASCADE;

-- Under security_invoker, a reader must be able to read the tables in full.
CREATE VIEW invoked WITH (security_invoker) AS TABLE sales;
SELECT rsjoin_create('q', 'SELECT amount FROM sales'), rsjoin_create('over', 'SELECT amount FROM invoked');
ALTER VIEW q SET (security_invoker);
GRANT SELECT ON q, over TO regress_one;
CREATE VIEW above AS TABLE q;
GRANT SELECT ON above TO regress_one;
CREATE FUNCTION reads() RETURNS SETOF text LANGUAGE sql AS $f$
    SELECT DISTINCT outcome(query) FROM (VALUES ('count(*) FROM q'), ('count(*) FROM over'), ('count(*) FROM above'),
        ($$count(*) FROM rsjoin_sample('q')$$), ($$rsjoin_join_size('over')$$), ($$count(*) FROM rsjoin_draw('over', 3)$$)) v (query)
    UNION ALL SELECT count(*) || ' listed' FROM rsjoin_samples $f$;
SET ROLE regress_one;
SELECT reads();
RESET ROLE;
GRANT SELECT ON sales TO regress_one;
SET ROLE regress_one;
SELECT reads();
RESET ROLE;
ALTER TABLE sales ENABLE ROW LEVEL SECURITY;
CREATE POLICY own ON sales USING (tenant = current_user);
SET ROLE regress_one;
SELECT reads();
SELECT error_of('TABLE q');
RESET ROLE;
SELECT reads();

-- A write does not need the privilege to run the triggers' condition.
REVOKE EXECUTE ON FUNCTION rsjoin_must_fire FROM PUBLIC;
GRANT INSERT ON sales TO regress_two;
SET ROLE regress_two;
INSERT INTO sales VALUES ('regress_two', 8);
RESET ROLE;
GRANT EXECUTE ON FUNCTION rsjoin_must_fire TO PUBLIC;
-- Calling it by hand costs the sample nothing.
SET ROLE regress_one;
SELECT bool_and(rsjoin_must_fire()) FROM generate_series(1, 3);
SELECT error_of($$SELECT ('t'::rsjoin_event)[1]$$);
RESET ROLE;
-- Nor does it record anything for a trigger or a constraint of another kind.
CREATE FUNCTION announce() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN RAISE NOTICE 'fired'; RETURN NULL; END $$;
CREATE CONSTRAINT TRIGGER other AFTER INSERT OR UPDATE OR DELETE ON sales FROM q
    FOR EACH ROW WHEN (rsjoin_must_fire()) EXECUTE FUNCTION announce();
ALTER TABLE sales ADD CHECK (rsjoin_must_fire());
INSERT INTO sales VALUES ('regress_one', 9);
SELECT verdict('q');
-- If its type is changed, even in a connection that has used it, the trigger does the work.
DROP TRIGGER other ON sales;
INSERT INTO sales VALUES ('regress_one', 10);
ALTER TYPE rsjoin_event SET (SUBSCRIPT = NONE);
INSERT INTO sales VALUES ('regress_one', 11);
ALTER TYPE rsjoin_event SET (SUBSCRIPT = rsjoin_event_subscript);
SELECT verdict('q');
SET client_min_messages = warning;
DROP SCHEMA readers CASCADE;
DROP ROLE regress_one, regress_two;
