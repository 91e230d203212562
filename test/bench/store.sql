-- A store with 500 tenants of Zipf's sizes. It has :orders orders over the 730 days before 2026-12-24, growing with
-- time, and half as many items again. Order values are log-normal, but for 0.3% that are invoices with a Pareto tail.
SELECT setseed(0.42);
SET maintenance_work_mem = '256MB';
CREATE TABLE tenants AS
SELECT id, 'shop-' || lpad(id::text, 3, '0') AS name,
       CASE WHEN id <= 10 THEN 'enterprise' WHEN id <= 60 THEN 'business' WHEN id <= 250 THEN 'pro' ELSE 'free' END AS plan,
       (ARRAY['fashion','electronics','home','beauty','sports','food','toys','books'])[1 + floor(8 * random() ^ 1.4)::int] AS industry,
       exp(0.3 * (2 * random() - 1)) AS price_level
FROM generate_series(1, 500) id;
CREATE TABLE customers AS
SELECT id, CASE WHEN random() < 0.03 THEN NULL ELSE (ARRAY['US','DE','GB','FR','CA','AU','NL','ES','IT','BR','JP','SE','MX','IN','PL','CH','BE','AT','DK','NO','IE','PT','FI','NZ','SG'])[least(25, floor(26 ^ random())::int)] END AS country,
       (ARRAY['consumer','consumer','consumer','consumer','smb','smb','corporate'])[1 + floor(7 * random())::int] AS segment,
       timestamp '2026-12-24' - interval '1100 days' * random() AS signed_up_at
FROM generate_series(1, 300000) id;
CREATE TABLE products AS
SELECT id, 'product ' || id AS name, 'category ' || lpad(floor(13 ^ random())::text, 2, '0') AS category,
       'brand ' || floor(200 ^ random()) AS brand
FROM generate_series(1, 20000) id;
CREATE TABLE orders (id bigint NOT NULL, tenant_id int NOT NULL, customer_id int, created_at timestamp NOT NULL,
    status text NOT NULL, channel text, payment_method text, coupon text, amount numeric(12,2) NOT NULL,
    discount numeric(12,2), delivery_days real);
INSERT INTO orders
SELECT i, tenant, CASE WHEN random() < 0.08 THEN NULL ELSE 1 + floor(300000 * random() ^ 2)::int END,
       timestamp '2026-12-24' - interval '730 days' * (1 - (i / :orders::float8) ^ 0.7),
       CASE WHEN s < 0.86 THEN 'completed' WHEN s < 0.92 THEN 'cancelled' WHEN s < 0.96 THEN 'refunded' WHEN s < 0.998 THEN 'pending' ELSE 'chargeback' END,
       CASE WHEN c < 0.45 THEN 'web' WHEN c < 0.75 THEN 'ios' WHEN c < 0.9 THEN 'android' WHEN c < 0.96 THEN 'marketplace' WHEN c < 0.98 THEN 'pos' END,
       CASE WHEN b THEN 'invoice' WHEN p < 0.6 THEN 'card' WHEN p < 0.85 THEN 'paypal' WHEN p < 0.97 THEN 'apple_pay' ELSE 'klarna' END,
       CASE WHEN k < 0.2 THEN 'SAVE' || floor(60 ^ random()) END, a,
       CASE WHEN k < 0.2 THEN a * 0.1 END,
       CASE WHEN s < 0.86 THEN round(1 - 3 * ln(1 - random())) END
FROM (SELECT i, tenant, s, c, p, k, b,
             CASE WHEN b THEN least(250000, 1000 / (1 - random()) ^ (1 / 1.5))
                  ELSE pl[tenant] * exp(3.9 + sqrt(-2 * ln(1 - random())) * cos(2 * pi() * random())) END AS a
      FROM (SELECT i, floor(501 ^ random())::int AS tenant, random() s, random() c, random() p, random() k, random() < 0.003 AS b
            FROM generate_series(1, :orders) i OFFSET 0) x,
           (SELECT array_agg(price_level ORDER BY id) pl FROM tenants) t OFFSET 0) y;
CREATE TABLE order_items (order_id bigint NOT NULL, line smallint NOT NULL, product_id int NOT NULL, quantity int NOT NULL, line_total numeric(12,2) NOT NULL);
INSERT INTO order_items
SELECT id, l, floor(20001 ^ random())::int, 1 + floor(-0.7 * ln(1 - random()))::int, amount / n
FROM (SELECT id, amount, CASE WHEN id % 10 < 6 THEN 1 WHEN id % 10 < 9 THEN 2 ELSE 3 END AS n FROM orders) o
JOIN (VALUES (1), (2), (3)) v (l) ON l <= n;
ALTER TABLE tenants ADD PRIMARY KEY (id);
ALTER TABLE customers ADD PRIMARY KEY (id);
ALTER TABLE products ADD PRIMARY KEY (id);
ALTER TABLE orders ADD PRIMARY KEY (id);
ALTER TABLE order_items ADD PRIMARY KEY (order_id, line);
CREATE INDEX ON orders (created_at);
CREATE INDEX ON orders (tenant_id, created_at);
VACUUM ANALYZE;
