-- The demo's dashboard: a year of sales with a few huge invoices, and six panels that each give a name and a number.
SELECT setseed(0.3);
CREATE TABLE buyers AS
    SELECT id, (ARRAY['north', 'north', 'south', 'east', 'west'])[1 + id % 5] AS region FROM generate_series(0, 199999) id;
CREATE TABLE sales AS
    SELECT timestamp '2026-01-01' + i * interval '21 s' AS at, floor(200000 * random())::int AS buyer_id,
           (ARRAY['web', 'web', 'app', 'shop'])[1 + i % 4] AS channel,
           (CASE WHEN i % 50000 = 0 THEN 200000 ELSE 5 - 40 * ln(1 - random()) END)::numeric(8, 2) AS amount
    FROM generate_series(1, 1500000) i;
ALTER TABLE buyers ADD PRIMARY KEY (id);
VACUUM ANALYZE;

CREATE TABLE panels (name text, query text);
INSERT INTO panels VALUES
    ('Revenue by month', $$SELECT date_trunc('month', at), sum(amount) FROM sales GROUP BY 1$$),
    ('Revenue by region', $$SELECT region, sum(amount) FROM sales JOIN buyers ON id = buyer_id GROUP BY 1$$),
    ('Buyers by quarter', $$SELECT date_trunc('quarter', at), count(DISTINCT buyer_id) FROM sales GROUP BY 1$$),
    ('Median sale', $$SELECT channel, percentile_cont(0.5) WITHIN GROUP (ORDER BY amount) FROM sales GROUP BY 1$$),
    ('Regular buyers', $$SELECT 'all', count(*) FROM (SELECT FROM sales GROUP BY buyer_id HAVING count(*) >= 8) b$$),
    ('Largest sale', $$SELECT 'all', max(amount) FROM sales$$);
