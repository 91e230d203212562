-- The tables of SoakShop.pm. Rows without an owner are fixed: no writer touches them, and no migration
-- changes what the samples' queries make of them.
CREATE TABLE clerks (id int PRIMARY KEY, shift int);
CREATE TABLE products (id int PRIMARY KEY, owner int, price int, unused int);
-- The free room makes updates HOT, so that a new primary key is built over broken HOT chains.
CREATE TABLE customers (id int PRIMARY KEY, owner int, favorite int, code_a int, code_b int, unused int)
    WITH (fillfactor = 30);
CREATE VIEW coded AS SELECT id, code_a AS code FROM customers;
CREATE TABLE orders (owner int, clerk int, customer int, product int, day int, amount int, unused int)
    PARTITION BY RANGE (day);
CREATE TABLE orders_early PARTITION OF orders FOR VALUES FROM (0) TO (50);
CREATE TABLE orders_late PARTITION OF orders FOR VALUES FROM (50) TO (100);

INSERT INTO clerks SELECT i, 0 FROM generate_series(0, 29) i;
INSERT INTO products SELECT i, NULL, 10 * i FROM generate_series(1, 20) i;
INSERT INTO customers SELECT i, NULL, 1 + i % 20, 7 * i FROM generate_series(1, 200) i;
INSERT INTO orders SELECT NULL, i % 30, 1 + i % 97, 1 + i % 19, i % 100, i FROM generate_series(1, 900) i;

-- It has no rows, and is only locked. Unlike an advisory lock, LOCK TABLE takes no snapshot.
CREATE TABLE turnstile ();

-- A lock wait is reported by OID, and the relation may be gone by then. So the names are kept.
CREATE TABLE relation_names (id oid PRIMARY KEY, name name);
CREATE PROCEDURE keep_relation_names() LANGUAGE sql AS $$
    INSERT INTO relation_names SELECT oid, relname FROM pg_class WHERE relnamespace = 'public'::regnamespace
    ON CONFLICT DO NOTHING
$$;
