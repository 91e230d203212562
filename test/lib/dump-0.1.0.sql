-- A dump of a database with the samples of rsjoin 0.1.0, without its comments. 0.1.0 gave these rows:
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
CREATE FUNCTION shop.day_of(timestamp with time zone) RETURNS date
    LANGUAGE sql IMMUTABLE
    AS $_$SELECT $1::date$_$;
ALTER FUNCTION shop.day_of(timestamp with time zone) OWNER TO keeper;
CREATE VIEW shop.q AS
SELECT
    NULL::integer AS id,
    NULL::shop.mood AS mood,
    NULL::numeric(6,2) AS amount,
    NULL::text COLLATE pg_catalog."C" AS name;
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
SELECT;
ALTER TABLE shop.resting OWNER TO keeper;
CREATE VIEW shop.seeded AS
SELECT
    NULL::integer AS id;
ALTER TABLE shop.seeded OWNER TO keeper;
ALTER TABLE ONLY shop.orders ATTACH PARTITION shop.orders_1 FOR VALUES FROM (MINVALUE) TO (10);
ALTER TABLE ONLY shop.orders ATTACH PARTITION shop.orders_2 DEFAULT;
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
ALTER TABLE ONLY shop.days
    ADD CONSTRAINT days_pkey PRIMARY KEY (day);
CREATE OR REPLACE VIEW shop.q AS
 SELECT rsjoin_rows.id,
    rsjoin_rows.mood,
    rsjoin_rows.amount,
    rsjoin_rows.name
   FROM public.rsjoin_rows(NULL::shop.q, 10000, NULL::bigint) rsjoin_rows(id, mood, amount, name);
CREATE OR REPLACE VIEW shop.resting AS
 SELECT
   FROM public.rsjoin_rows(NULL::shop.resting, 10000, NULL::bigint) rsjoin_rows;
CREATE OR REPLACE VIEW shop.seeded AS
 SELECT rsjoin_rows.id
   FROM public.rsjoin_rows(NULL::shop.seeded, 5, '42'::bigint) rsjoin_rows(id);
CREATE RULE rsjoin_query AS
    ON UPDATE TO shop.q
   WHERE false DO  SELECT
   FROM ( SELECT orders.id,
            orders.mood,
            orders.amount,
            d.name
           FROM (shop.orders
             JOIN shop.days d ON ((shop.day_of(orders.at) = d.day)))) query;
CREATE RULE rsjoin_query AS
    ON UPDATE TO shop.resting
   WHERE false DO  SELECT
   FROM ( SELECT
           FROM shop.days) query;
CREATE RULE rsjoin_query AS
    ON UPDATE TO shop.seeded
   WHERE false DO  SELECT
   FROM ( SELECT orders.id
           FROM shop.orders) query;
CREATE CONSTRAINT TRIGGER rsjoin_q_days AFTER INSERT OR DELETE OR UPDATE ON shop.days FROM shop.q NOT DEFERRABLE INITIALLY IMMEDIATE FOR EACH ROW EXECUTE FUNCTION public.rsjoin_capture();
ALTER TABLE shop.days ENABLE ALWAYS TRIGGER rsjoin_q_days;
CREATE CONSTRAINT TRIGGER rsjoin_q_orders AFTER INSERT OR DELETE OR UPDATE ON shop.orders FROM shop.q NOT DEFERRABLE INITIALLY IMMEDIATE FOR EACH ROW EXECUTE FUNCTION public.rsjoin_capture();
ALTER TABLE shop.orders ENABLE ALWAYS TRIGGER rsjoin_q_orders;
CREATE CONSTRAINT TRIGGER rsjoin_resting_days AFTER INSERT OR DELETE OR UPDATE ON shop.days FROM shop.resting NOT DEFERRABLE INITIALLY IMMEDIATE FOR EACH ROW EXECUTE FUNCTION public.rsjoin_capture();
ALTER TABLE shop.days DISABLE TRIGGER rsjoin_resting_days;
CREATE CONSTRAINT TRIGGER rsjoin_seeded_orders AFTER INSERT OR DELETE OR UPDATE ON shop.orders FROM shop.seeded NOT DEFERRABLE INITIALLY IMMEDIATE FOR EACH ROW EXECUTE FUNCTION public.rsjoin_capture();
ALTER TABLE shop.orders ENABLE ALWAYS TRIGGER rsjoin_seeded_orders;
GRANT USAGE ON SCHEMA shop TO PUBLIC;
GRANT SELECT ON TABLE shop.q TO analyst;
GRANT SELECT ON TABLE shop.above TO tenant;
