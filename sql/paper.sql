\pset format unaligned
\pset tuples_only on
CREATE SCHEMA paper;
SET search_path = paper, public;
-- The paper's queries, verbatim, on small data with the real schemas' names and keys.
CREATE TABLE G (src int, dst int);
CREATE TABLE store_sales (ss_sold_date_sk int, ss_item_sk int, ss_customer_sk int, ss_ticket_number int, PRIMARY KEY (ss_item_sk, ss_ticket_number));
CREATE TABLE store_returns (sr_item_sk int, sr_customer_sk int, sr_ticket_number int, PRIMARY KEY (sr_item_sk, sr_ticket_number));
CREATE TABLE catalog_sales (cs_sold_date_sk int, cs_bill_customer_sk int, cs_order_number int);
CREATE TABLE date_dim (d_date_sk int PRIMARY KEY, d_year int);
CREATE TABLE customer (c_customer_sk int PRIMARY KEY, c_current_hdemo_sk int);
CREATE TABLE household_demographics (hd_demo_sk int PRIMARY KEY, hd_income_band_sk int);
CREATE TABLE item (i_item_sk int PRIMARY KEY, i_category_id int);
CREATE TABLE Message (id bigint PRIMARY KEY, creator_person_id bigint);
CREATE TABLE Tag (id bigint PRIMARY KEY, type_tag_class_id bigint);
CREATE TABLE TagClass (id bigint PRIMARY KEY);
CREATE TABLE HasTag (message_id bigint, tag_id bigint);
CREATE TABLE Person (id bigint PRIMARY KEY, location_city_id bigint);
CREATE TABLE City (id bigint PRIMARY KEY, part_of_place_id bigint);
CREATE TABLE Country (id bigint PRIMARY KEY);
CREATE TABLE Knows (person1_id bigint, person2_id bigint);
\set ECHO none
\i test/lib/paper.sql
\set ECHO all
SELECT count(rsjoin_create(name, query, 1000000)) FROM paper_queries;
SELECT sum(rsjoin_join_size(name::regclass)) FROM paper_queries;

-- Deletes about one row in n from every table, and then adds up to `rows` rows of small numbers.
CREATE PROCEDURE change(rows int, n int) LANGUAGE plpgsql AS $$
DECLARE t record;
BEGIN
    FOR t IN SELECT oid::regclass AS name, relnatts FROM pg_class
             WHERE relnamespace = 'paper'::regnamespace AND relkind = 'r' AND relname <> 'paper_queries' LOOP
        EXECUTE format('DELETE FROM %s t WHERE hashtext(t::text) %% %s = 0', t.name, n);
        EXECUTE format('INSERT INTO %s SELECT %s FROM generate_series(1, %s) i ON CONFLICT DO NOTHING', t.name,
            (SELECT string_agg(format('abs(hashtext(i || %L)) %% 6', t.name::text || c || n), ', ') FROM generate_series(1, t.relnatts) c), rows);
    END LOOP;
END $$;
CALL change(14, 1);
SELECT name, verdict(name::regclass, query) FROM paper_queries;
CALL change(7, 3);
SELECT name, verdict(name::regclass, query) FROM paper_queries;
CALL change(0, 7);
SELECT name, verdict(name::regclass, query) FROM paper_queries;
SELECT regexp_replace(line, '  \(.*', '') FROM unnest('{dumbbell, qx, qz, q10}'::regclass[]) q, rsjoin_explain(q) line WHERE line LIKE '%->%';
SET client_min_messages = warning;
DROP SCHEMA paper CASCADE;
