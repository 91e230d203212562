\pset format unaligned
\pset tuples_only on
CREATE SCHEMA estimates;
SET search_path = estimates, public;
CREATE TABLE sales (region text, amount numeric, units int);
INSERT INTO sales VALUES ('n', 0.25, 1), ('n', 0.5, 2), ('s', 5, NULL), ('s', NULL, 4), ('w', NULL, NULL);
SELECT rsjoin_create('q', 'TABLE sales', 1000, 1);

-- While the join fits, all is exact.
SELECT region, rsjoin_count('q'), rsjoin_sum('q', amount), rsjoin_avg('q', units) FROM q GROUP BY region ORDER BY 1;
SELECT rsjoin_count('q'), rsjoin_sum('q', amount), rsjoin_avg('q', amount, 0.9) FROM q WHERE region = 'none';
SELECT (rsjoin_sum('q', units::smallint)).estimate, (rsjoin_sum('q', units::bigint)).estimate,
       (rsjoin_sum('q', units::real, 0.5)).estimate, (rsjoin_sum('q', units::float8)).estimate FROM q;
SELECT bool_and(estimate = x::float8 OR abs(estimate / x::float8 - 1) < 1e-15), count(*)
FROM unnest('{0, -0.00001, 12345678.9, 1e-30, -1e30, 1e200, 10000, 123456789012345678901234567890.123, NaN, Infinity}'::numeric[]) x,
     LATERAL (SELECT (rsjoin_sum('q', y)).estimate FROM (SELECT x AS y) v) e;

INSERT INTO sales SELECT CASE WHEN i % 200 = 0 THEN 'rare' ELSE 'r' || i % 3 END, i % 101 + 0.5, 1 FROM generate_series(1, 100000) i;
SELECT rsjoin_refresh('q');
SELECT region, (c).low <= n AND n <= (c).high, (s).low <= total AND total <= (s).high, (a).low <= mean AND mean <= (a).high,
       (c).low >= (c).rows, ((c).high - (c).low) / n < 0.5
FROM (SELECT region, rsjoin_count('q', 0.999) c, rsjoin_sum('q', amount, 0.999) s, rsjoin_avg('q', amount, 0.999) a FROM q GROUP BY 1) e
JOIN (SELECT region, count(*) n, sum(amount) total, avg(amount) mean FROM sales GROUP BY 1) t USING (region) ORDER BY 1;
SELECT abs((rsjoin_count('q')).estimate - rsjoin_join_size('q')) < 1e-6,
       (rsjoin_count('q', 0.99)).high > (rsjoin_count('q')).high, (rsjoin_count('q')).high = (rsjoin_count('q', 0.95)).high FROM q;
SELECT region FROM q GROUP BY 1 HAVING (rsjoin_count('q') FILTER (WHERE amount > 50)).low > 10000 ORDER BY 1;

-- No matching row: a count of 0 with a bound, if the sample is known.
SELECT estimate, low, round(high / rsjoin_weight('q')), rows FROM (SELECT (rsjoin_count('q')).* FROM q WHERE region = 'none') e;
SELECT rsjoin_count(region::regclass) FROM q WHERE region = 'none';

SELECT (rsjoin_count('q' ORDER BY amount, units, region, -units)).high > 0 FROM q WHERE region = 'none';

-- Rows that a join repeats give no bounds.
SELECT (rsjoin_count('q')).high IS NULL FROM q, generate_series(1, 2);

-- One row, or rows that are all alike, say nothing about the spread.
SELECT (rsjoin_sum('q', amount)).high IS NULL, (rsjoin_avg('q', amount)).high IS NULL FROM (TABLE q LIMIT 1) one;
SELECT rsjoin_avg('q', units), (rsjoin_sum('q', 0)).high IS NULL FROM q;

SELECT error_of('SELECT ' || call || ' FROM q') FROM (VALUES ($$rsjoin_count('q', 95)$$), ($$rsjoin_count('q', 'NaN')$$),
    ($$rsjoin_sum('q', amount, NULL)$$), ($$rsjoin_count(NULL)$$), ($$rsjoin_count('sales')$$),
    ($$rsjoin_count('q', amount / 200)$$)) v (call);

-- The rows must be those of the sample that is named, each as often as it has them. The last five are accepted.
SELECT rsjoin_create('other', $$SELECT amount FROM sales WHERE region = 'rare'$$);
CREATE TEMP TABLE copy AS TABLE q;
SELECT query || E'\n  ' || error_of(query) FROM (VALUES
    ($$SELECT rsjoin_sum('other', amount) FROM q$$), ($$SELECT rsjoin_count('other') OVER () FROM q$$),
    ($$WITH w AS MATERIALIZED (TABLE q) SELECT rsjoin_count('other') FROM w$$), ($$SELECT rsjoin_count('other') FROM rsjoin_sample('q')$$),
    ($$SELECT rsjoin_count('other') FROM q WHERE amount > (SELECT min(amount) FROM other)$$), ($$SELECT rsjoin_count('q') FROM sales$$),
    ($$SELECT rsjoin_count('other') FROM generate_series(0, 1) units LEFT JOIN q USING (units)$$), ($$SELECT rsjoin_count('q') FROM sales, unnest('{1}'::int[])$$),
    ($$SELECT rsjoin_sum(DISTINCT 'q', amount) FROM q$$), ($$SELECT rsjoin_count(DISTINCT 'q') FROM q$$),
    ($$SELECT rsjoin_count('q') FROM sales LEFT JOIN q ON false$$), ($$SELECT rsjoin_count('q') FROM copy JOIN sales USING (amount) WHERE copy.region = 'n'$$),
    ($$SELECT rsjoin_count('q') FROM copy$$), ($$WITH w AS MATERIALIZED (TABLE q) SELECT rsjoin_count('q') FROM w$$),
    ($$SELECT rsjoin_count('q') FROM q WHERE amount > (SELECT (rsjoin_avg('other', amount)).estimate FROM other)$$)) v (query);

-- Ratios: exact while the join fits, with NULLs skipped as sum skips them.
SELECT rsjoin_create('few', $$SELECT * FROM sales WHERE region IN ('n', 's', 'w')$$);
SELECT region, rsjoin_ratio('few', amount, units), sum(amount) / sum(units), rsjoin_ratio('few', units, 0),
       (rsjoin_ratio('few', units, 2.0::float8, 0.9)).estimate FROM few GROUP BY 1 ORDER BY 1;
SELECT rsjoin_ratio('q', amount, units) FROM q WHERE region = 'none';
SELECT (r).low < share AND share < (r).high, (r).high - (r).low < 0.15, abs((by_one).high - (mean).high) < 1e-9, (fixed).high IS NULL
FROM (SELECT rsjoin_ratio('q', CASE WHEN region = 'r1' THEN amount END, amount, 0.999) AS r, rsjoin_ratio('q', 3 * amount, amount) AS fixed,
             rsjoin_ratio('q', amount, 1) FILTER (WHERE amount IS NOT NULL) AS by_one, rsjoin_avg('q', amount) AS mean FROM q) e,
     (SELECT sum(amount) FILTER (WHERE region = 'r1') / sum(amount) AS share FROM sales) t;

-- Percentiles: exact while the join fits, and without bounds where too few rows lie beyond them.
SELECT region, rsjoin_percentile('few', amount, 0.25), percentile_cont(0.25) WITHIN GROUP (ORDER BY amount) FROM few GROUP BY 1 ORDER BY 1;
SELECT fraction, (p).low <= truth AND truth <= (p).high, (p).high - (p).low < 15, (p).rows
FROM unnest('{0, 0.1, 0.5, 0.9, 0.999}'::float8[]) fraction,
     LATERAL (SELECT rsjoin_percentile('q', amount, fraction, 0.999) AS p FROM q) e,
     LATERAL (SELECT percentile_cont(fraction) WITHIN GROUP (ORDER BY amount) AS truth FROM sales) t;
SELECT rsjoin_percentile('q', amount, 0.5) FROM q WHERE region = 'none';
SELECT error_of('SELECT rsjoin_percentile(''q'', ' || arguments || ') FROM q')
FROM unnest(ARRAY['amount, 50', 'amount, NULL', 'amount, amount / 200', $$'NaN', 0.5$$]) arguments;
SET client_min_messages = warning;
DROP SCHEMA estimates CASCADE;
