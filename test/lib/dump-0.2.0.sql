-- A dump of a database with the samples of rsjoin 0.2.0, without its comments. 0.2.0 gave these rows:
-- seeded: 2,8,9,19,20
SET statement_timeout = 0;
SET lock_timeout = 0;
SET idle_in_transaction_session_timeout = 0;
SET client_encoding = 'UTF8';
SET standard_conforming_strings = on;
SELECT pg_catalog.set_config('search_path', '', false);
SET check_function_bodies = false;
SET xmloption = content;
SET client_min_messages = warning;
SET row_security = off;
CREATE SCHEMA shop;
ALTER SCHEMA shop OWNER TO keeper;
CREATE EXTENSION IF NOT EXISTS rsjoin WITH SCHEMA public;
COMMENT ON EXTENSION rsjoin IS 'live uniform samples of joins';
CREATE TYPE shop.mood AS ENUM (
    'sad',
    'glad'
);
ALTER TYPE shop.mood OWNER TO keeper;
CREATE VIEW shop.q AS
 SELECT sample.id,
    sample.mood,
    sample.amount,
    sample.name
   FROM public.rsjoin_rows('shop.q'::text, 10000, NULL::bigint, (EXISTS ( SELECT
           FROM public.rsjoin_rights))) sample(id integer, mood shop.mood, amount numeric(6,2), name text COLLATE "C");
ALTER TABLE shop.q OWNER TO keeper;
CREATE VIEW shop.above AS
 SELECT count(*) AS count
   FROM shop.q;
ALTER TABLE shop.above OWNER TO keeper;
SET default_tablespace = '';
SET default_table_access_method = heap;
CREATE TABLE shop.days (
    day date NOT NULL,
    name text COLLATE pg_catalog."C"
);
ALTER TABLE shop.days OWNER TO keeper;
CREATE VIEW shop.events AS
 SELECT sample.id,
    sample.kind
   FROM public.rsjoin_rows('shop.events'::text, 10000, NULL::bigint, (EXISTS ( SELECT
           FROM public.rsjoin_rights))) sample(id integer, kind text);
ALTER TABLE shop.events OWNER TO keeper;
CREATE VIEW shop.kept AS
 SELECT sample.id,
    sample.amount
   FROM public.rsjoin_rows('shop.kept'::text, 10000, NULL::bigint, (EXISTS ( SELECT
           FROM public.rsjoin_rights))) sample(id integer, amount numeric(6,2));
ALTER TABLE shop.kept OWNER TO keeper;
CREATE VIEW shop.keyed AS
 SELECT sample.id,
    sample.amount,
    sample.name
   FROM public.rsjoin_rows('shop.old_name'::text, 10000, NULL::bigint, (EXISTS ( SELECT
           FROM public.rsjoin_rights))) sample(id integer, amount numeric(6,2), name text COLLATE "C");
ALTER TABLE shop.keyed OWNER TO keeper;
CREATE VIEW shop.optional AS
 SELECT sample.id,
    sample.amount,
    sample.reason
   FROM public.rsjoin_rows('shop.optional'::text, 10000, NULL::bigint, (EXISTS ( SELECT
           FROM public.rsjoin_rights))) sample(id integer, amount numeric(6,2), reason text);
ALTER TABLE shop.optional OWNER TO keeper;
CREATE TABLE shop.orders (
    id integer,
    day date,
    at timestamp with time zone,
    mood shop.mood,
    amount numeric(6,2)
)
PARTITION BY RANGE (id);
ALTER TABLE shop.orders OWNER TO keeper;
CREATE TABLE shop.orders_1 (
    id integer,
    day date,
    at timestamp with time zone,
    mood shop.mood,
    amount numeric(6,2)
);
ALTER TABLE shop.orders_1 OWNER TO keeper;
CREATE TABLE shop.orders_2 (
    id integer,
    day date,
    at timestamp with time zone,
    mood shop.mood,
    amount numeric(6,2)
);
ALTER TABLE shop.orders_2 OWNER TO keeper;
CREATE VIEW shop.resting AS
 SELECT
   FROM public.rsjoin_rows('shop.resting'::text, 10000, NULL::bigint, (EXISTS ( SELECT
           FROM public.rsjoin_rights))) sample(nothing boolean);
ALTER TABLE shop.resting OWNER TO keeper;
CREATE VIEW shop.returned AS
 SELECT sample.id,
    sample.amount
   FROM public.rsjoin_rows('shop.returned'::text, 10000, NULL::bigint, (EXISTS ( SELECT
           FROM public.rsjoin_rights))) sample(id integer, amount numeric(6,2));
ALTER TABLE shop.returned OWNER TO keeper;
CREATE TABLE shop.returns (
    id integer,
    reason text
)
PARTITION BY RANGE (id);
ALTER TABLE shop.returns OWNER TO loader;
CREATE TABLE shop.returns_1 (
    id integer,
    reason text
);
ALTER TABLE shop.returns_1 OWNER TO loader;
CREATE VIEW shop.revenue AS
 SELECT (public.rsjoin_sum('shop.keyed'::regclass, keyed.amount)).estimate AS total,
    (public.rsjoin_ratio('shop.keyed'::regclass, keyed.amount, (1)::numeric)).estimate AS mean
   FROM shop.keyed;
ALTER TABLE shop.revenue OWNER TO keeper;
CREATE VIEW shop.seeded AS
 SELECT sample.id
   FROM public.rsjoin_rows('shop.seeded'::text, 5, '42'::bigint, (EXISTS ( SELECT
           FROM public.rsjoin_rights))) sample(id integer);
ALTER TABLE shop.seeded OWNER TO keeper;
CREATE VIEW shop.tokyo AS
 SELECT sample.id
   FROM public.rsjoin_rows('shop.tokyo'::text, 10000, NULL::bigint, (EXISTS ( SELECT
           FROM public.rsjoin_rights))) sample(id integer);
ALTER TABLE shop.tokyo OWNER TO keeper;
CREATE VIEW shop.watch AS
 SELECT (rsjoin_samples.name)::text AS name,
    rsjoin_samples.thin
   FROM public.rsjoin_samples;
ALTER TABLE shop.watch OWNER TO keeper;
ALTER TABLE ONLY shop.orders ATTACH PARTITION shop.orders_1 FOR VALUES FROM (MINVALUE) TO (10);
ALTER TABLE ONLY shop.orders ATTACH PARTITION shop.orders_2 DEFAULT;
ALTER TABLE ONLY shop.returns ATTACH PARTITION shop.returns_1 FOR VALUES FROM (MINVALUE) TO (100);
COPY shop.days (day, name) FROM stdin;
2024-03-01	day 0
2024-03-02	day 1
2024-03-03	day 2
2024-03-04	day 3
\.
COPY shop.orders_1 (id, day, at, mood, amount) FROM stdin;
1	2024-03-01	2024-03-01 08:00:00+00	glad	1.00
2	2024-03-01	2024-03-01 11:00:00+00	sad	2.00
3	2024-03-01	2024-03-01 14:00:00+00	glad	3.00
4	2024-03-01	2024-03-01 17:00:00+00	sad	4.00
5	2024-03-01	2024-03-01 20:00:00+00	glad	5.00
6	2024-03-01	2024-03-01 23:00:00+00	sad	6.00
7	2024-03-01	2024-03-02 02:00:00+00	glad	7.00
8	2024-03-02	2024-03-02 05:00:00+00	sad	8.00
9	2024-03-02	2024-03-02 08:00:00+00	glad	9.00
\.
COPY shop.orders_2 (id, day, at, mood, amount) FROM stdin;
10	2024-03-02	2024-03-02 11:00:00+00	sad	10.00
11	2024-03-02	2024-03-02 14:00:00+00	glad	11.00
12	2024-03-02	2024-03-02 17:00:00+00	sad	12.00
13	2024-03-02	2024-03-02 20:00:00+00	glad	13.00
14	2024-03-02	2024-03-02 23:00:00+00	sad	14.00
15	2024-03-02	2024-03-03 02:00:00+00	glad	15.00
16	2024-03-03	2024-03-03 05:00:00+00	sad	16.00
17	2024-03-03	2024-03-03 08:00:00+00	glad	17.00
18	2024-03-03	2024-03-03 11:00:00+00	sad	18.00
19	2024-03-03	2024-03-03 14:00:00+00	glad	19.00
20	2024-03-03	2024-03-03 17:00:00+00	sad	20.00
\.
COPY shop.returns_1 (id, reason) FROM stdin;
3	late
3	broken
12	late
\.
ALTER TABLE ONLY shop.days
    ADD CONSTRAINT days_pkey PRIMARY KEY (day);
CREATE RULE rsjoin_query AS
    ON UPDATE TO shop.events
   WHERE false DO  SELECT 'gmt'::text AS "TimeZone",
    'ISO, MDY'::text AS "DateStyle",
    'postgres'::text AS "IntervalStyle"
   FROM ( SELECT orders.id,
            'order'::text AS kind
           FROM shop.orders
        UNION ALL
         SELECT returns.id,
            returns.reason
           FROM shop.returns) query;
CREATE RULE rsjoin_query AS
    ON UPDATE TO shop.kept
   WHERE false DO  SELECT 'gmt'::text AS "TimeZone",
    'ISO, MDY'::text AS "DateStyle",
    'postgres'::text AS "IntervalStyle"
   FROM ( SELECT o.id,
            o.amount
           FROM shop.orders o
          WHERE (NOT (EXISTS ( SELECT
                   FROM shop.returns r
                  WHERE (r.id = o.id))))) query;
CREATE RULE rsjoin_query AS
    ON UPDATE TO shop.keyed
   WHERE false DO  SELECT 'gmt'::text AS "TimeZone",
    'ISO, MDY'::text AS "DateStyle",
    'postgres'::text AS "IntervalStyle"
   FROM ( SELECT orders.id,
            orders.amount,
            days.name
           FROM (shop.orders
             JOIN shop.days USING (day))) query;
CREATE RULE rsjoin_query AS
    ON UPDATE TO shop.optional
   WHERE false DO  SELECT 'gmt'::text AS "TimeZone",
    'ISO, MDY'::text AS "DateStyle",
    'postgres'::text AS "IntervalStyle"
   FROM ( SELECT orders.id,
            orders.amount,
            returns.reason
           FROM (shop.orders
             LEFT JOIN shop.returns USING (id))) query;
CREATE RULE rsjoin_query AS
    ON UPDATE TO shop.q
   WHERE false DO  SELECT 'gmt'::text AS "TimeZone",
    'ISO, MDY'::text AS "DateStyle",
    'postgres'::text AS "IntervalStyle"
   FROM ( SELECT orders.id,
            orders.mood,
            orders.amount,
            d.name
           FROM (shop.orders
             JOIN shop.days d ON (((orders.at)::date = d.day)))) query;
CREATE RULE rsjoin_query AS
    ON UPDATE TO shop.resting
   WHERE false DO  SELECT 'gmt'::text AS "TimeZone",
    'ISO, MDY'::text AS "DateStyle",
    'postgres'::text AS "IntervalStyle"
   FROM ( SELECT
           FROM shop.days) query;
CREATE RULE rsjoin_query AS
    ON UPDATE TO shop.returned
   WHERE false DO  SELECT 'gmt'::text AS "TimeZone",
    'ISO, MDY'::text AS "DateStyle",
    'postgres'::text AS "IntervalStyle"
   FROM ( SELECT o.id,
            o.amount
           FROM shop.orders o
          WHERE (EXISTS ( SELECT
                   FROM shop.returns r
                  WHERE (r.id = o.id)))) query;
CREATE RULE rsjoin_query AS
    ON UPDATE TO shop.seeded
   WHERE false DO  SELECT 'gmt'::text AS "TimeZone",
    'ISO, MDY'::text AS "DateStyle",
    'postgres'::text AS "IntervalStyle"
   FROM ( SELECT orders.id
           FROM shop.orders) query;
CREATE RULE rsjoin_query AS
    ON UPDATE TO shop.tokyo
   WHERE false DO  SELECT 'Asia/Tokyo'::text AS "TimeZone",
    'German, DMY'::text AS "DateStyle",
    'postgres'::text AS "IntervalStyle"
   FROM ( SELECT orders.id
           FROM shop.orders
          WHERE ((orders.at)::date = '2024-03-02'::date)) query;
CREATE CONSTRAINT TRIGGER rsjoin_events_orders AFTER INSERT OR DELETE OR UPDATE ON shop.orders FROM shop.events NOT DEFERRABLE INITIALLY IMMEDIATE FOR EACH ROW WHEN (public.rsjoin_must_fire()) EXECUTE FUNCTION public.rsjoin_capture();
ALTER TABLE shop.orders ENABLE ALWAYS TRIGGER rsjoin_events_orders;
CREATE CONSTRAINT TRIGGER rsjoin_events_returns AFTER INSERT OR DELETE OR UPDATE ON shop.returns FROM shop.events NOT DEFERRABLE INITIALLY IMMEDIATE FOR EACH ROW WHEN (public.rsjoin_must_fire()) EXECUTE FUNCTION public.rsjoin_capture();
ALTER TABLE shop.returns ENABLE ALWAYS TRIGGER rsjoin_events_returns;
CREATE CONSTRAINT TRIGGER rsjoin_kept_orders AFTER INSERT OR DELETE OR UPDATE ON shop.orders FROM shop.kept NOT DEFERRABLE INITIALLY IMMEDIATE FOR EACH ROW WHEN (public.rsjoin_must_fire()) EXECUTE FUNCTION public.rsjoin_capture();
ALTER TABLE shop.orders ENABLE ALWAYS TRIGGER rsjoin_kept_orders;
CREATE CONSTRAINT TRIGGER rsjoin_kept_returns AFTER INSERT OR DELETE OR UPDATE ON shop.returns FROM shop.kept NOT DEFERRABLE INITIALLY IMMEDIATE FOR EACH ROW WHEN (public.rsjoin_must_fire()) EXECUTE FUNCTION public.rsjoin_capture();
ALTER TABLE shop.returns ENABLE ALWAYS TRIGGER rsjoin_kept_returns;
CREATE CONSTRAINT TRIGGER rsjoin_old_name_days AFTER INSERT OR DELETE OR UPDATE ON shop.days FROM shop.keyed NOT DEFERRABLE INITIALLY IMMEDIATE FOR EACH ROW WHEN (public.rsjoin_must_fire()) EXECUTE FUNCTION public.rsjoin_capture();
ALTER TABLE shop.days ENABLE ALWAYS TRIGGER rsjoin_old_name_days;
CREATE CONSTRAINT TRIGGER rsjoin_old_name_orders AFTER INSERT OR DELETE OR UPDATE ON shop.orders FROM shop.keyed NOT DEFERRABLE INITIALLY IMMEDIATE FOR EACH ROW WHEN (public.rsjoin_must_fire()) EXECUTE FUNCTION public.rsjoin_capture();
ALTER TABLE shop.orders ENABLE ALWAYS TRIGGER rsjoin_old_name_orders;
CREATE CONSTRAINT TRIGGER rsjoin_optional_orders AFTER INSERT OR DELETE OR UPDATE ON shop.orders FROM shop.optional NOT DEFERRABLE INITIALLY IMMEDIATE FOR EACH ROW WHEN (public.rsjoin_must_fire()) EXECUTE FUNCTION public.rsjoin_capture();
ALTER TABLE shop.orders ENABLE ALWAYS TRIGGER rsjoin_optional_orders;
CREATE CONSTRAINT TRIGGER rsjoin_optional_returns AFTER INSERT OR DELETE OR UPDATE ON shop.returns FROM shop.optional NOT DEFERRABLE INITIALLY IMMEDIATE FOR EACH ROW WHEN (public.rsjoin_must_fire()) EXECUTE FUNCTION public.rsjoin_capture();
ALTER TABLE shop.returns ENABLE ALWAYS TRIGGER rsjoin_optional_returns;
CREATE CONSTRAINT TRIGGER rsjoin_q_days AFTER INSERT OR DELETE OR UPDATE ON shop.days FROM shop.q NOT DEFERRABLE INITIALLY IMMEDIATE FOR EACH ROW WHEN (public.rsjoin_must_fire()) EXECUTE FUNCTION public.rsjoin_capture();
ALTER TABLE shop.days ENABLE ALWAYS TRIGGER rsjoin_q_days;
CREATE CONSTRAINT TRIGGER rsjoin_q_orders AFTER INSERT OR DELETE OR UPDATE ON shop.orders FROM shop.q NOT DEFERRABLE INITIALLY IMMEDIATE FOR EACH ROW WHEN (public.rsjoin_must_fire()) EXECUTE FUNCTION public.rsjoin_capture();
ALTER TABLE shop.orders ENABLE ALWAYS TRIGGER rsjoin_q_orders;
CREATE CONSTRAINT TRIGGER rsjoin_resting_days AFTER INSERT OR DELETE OR UPDATE ON shop.days FROM shop.resting NOT DEFERRABLE INITIALLY IMMEDIATE FOR EACH ROW WHEN (public.rsjoin_must_fire()) EXECUTE FUNCTION public.rsjoin_capture();
ALTER TABLE shop.days DISABLE TRIGGER rsjoin_resting_days;
CREATE CONSTRAINT TRIGGER rsjoin_returned_orders AFTER INSERT OR DELETE OR UPDATE ON shop.orders FROM shop.returned NOT DEFERRABLE INITIALLY IMMEDIATE FOR EACH ROW WHEN (public.rsjoin_must_fire()) EXECUTE FUNCTION public.rsjoin_capture();
ALTER TABLE shop.orders ENABLE ALWAYS TRIGGER rsjoin_returned_orders;
CREATE CONSTRAINT TRIGGER rsjoin_returned_returns AFTER INSERT OR DELETE OR UPDATE ON shop.returns FROM shop.returned NOT DEFERRABLE INITIALLY IMMEDIATE FOR EACH ROW WHEN (public.rsjoin_must_fire()) EXECUTE FUNCTION public.rsjoin_capture();
ALTER TABLE shop.returns ENABLE ALWAYS TRIGGER rsjoin_returned_returns;
CREATE CONSTRAINT TRIGGER rsjoin_seeded_orders AFTER INSERT OR DELETE OR UPDATE ON shop.orders FROM shop.seeded NOT DEFERRABLE INITIALLY IMMEDIATE FOR EACH ROW WHEN (public.rsjoin_must_fire()) EXECUTE FUNCTION public.rsjoin_capture();
ALTER TABLE shop.orders ENABLE ALWAYS TRIGGER rsjoin_seeded_orders;
CREATE CONSTRAINT TRIGGER rsjoin_tokyo_orders AFTER INSERT OR DELETE OR UPDATE ON shop.orders FROM shop.tokyo NOT DEFERRABLE INITIALLY IMMEDIATE FOR EACH ROW WHEN (public.rsjoin_must_fire()) EXECUTE FUNCTION public.rsjoin_capture();
ALTER TABLE shop.orders ENABLE ALWAYS TRIGGER rsjoin_tokyo_orders;
GRANT USAGE ON SCHEMA shop TO PUBLIC;
GRANT CREATE ON SCHEMA shop TO loader;
GRANT SELECT ON TABLE shop.q TO analyst;
GRANT SELECT ON TABLE shop.above TO tenant;
GRANT TRIGGER ON TABLE shop.events TO loader;
GRANT TRIGGER ON TABLE shop.kept TO loader;
GRANT TRIGGER ON TABLE shop.optional TO loader;
GRANT SELECT(id) ON TABLE shop.optional TO analyst;
GRANT SELECT(reason) ON TABLE shop.optional TO analyst;
GRANT TRIGGER ON TABLE shop.returned TO loader;
GRANT ALL ON TABLE shop.returns TO keeper;
GRANT SELECT ON TABLE shop.revenue TO tenant;
