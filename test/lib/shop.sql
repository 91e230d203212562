-- A shop for the demo and the chart. Orders and reviews meet at a product, many to many.
CREATE EXTENSION rsjoin;
CREATE TABLE customers (id int PRIMARY KEY, region text);
CREATE TABLE orders (id serial PRIMARY KEY, customer_id int REFERENCES customers, product_id int, amount numeric(6, 2));
CREATE TABLE reviews (product_id int, stars int);
INSERT INTO customers SELECT id, (ARRAY['north', 'north', 'north', 'south', 'south', 'east', 'east', 'west'])[1 + id % 8]
FROM generate_series(0, 9999) id;

-- A few products get most of the orders and reviews.
CREATE PROCEDURE trade(new_orders int, new_reviews int) LANGUAGE sql AS $$
    INSERT INTO orders (customer_id, product_id, amount)
    SELECT floor(10000 * random()), 2000 * random() ^ 3, 5 - 40 * ln(1 - random()) FROM generate_series(1, new_orders);
    INSERT INTO reviews SELECT 2000 * random() ^ 3, 5 - floor(5 * random() ^ 2) FROM generate_series(1, new_reviews);
$$;
