-- Seeded samples of each shape that 0.1.0 had, and a hash of the rows of each.
CREATE TABLE g AS SELECT (i * i) % 1009 % (1 + i % 400) AS src, (i * 31) % 397 AS dst, i AS id
FROM generate_series(1, 6000) i;
CREATE TABLE kinds AS SELECT id, id % 7 AS class, 'kind ' || id AS name FROM generate_series(0, 389) id;
CREATE TABLE classes AS SELECT id, 'class ' || id AS name FROM generate_series(0, 5) id;
ALTER TABLE kinds ADD PRIMARY KEY (id);
ALTER TABLE classes ADD PRIMARY KEY (id);

CREATE FUNCTION hash_of(name text, query text) RETURNS text LANGUAGE plpgsql AS $$
BEGIN
    RETURN (SELECT name || ' ' || left(md5(string_agg(s::text, ',' ORDER BY s::text COLLATE "C")), 8)
            FROM rsjoin_sample(rsjoin_create(name, query, 200, 42)) s);
END $$;

SELECT hash_of(name, query) FROM (VALUES
    ('single', 'SELECT id FROM g WHERE dst > 10'),
    ('line', 'SELECT a.id, b.id, c.id FROM g a JOIN g b ON a.dst = b.src JOIN g c ON b.dst = c.src'),
    ('star', 'SELECT a.id, b.id, c.id FROM g a JOIN g b USING (src) JOIN g c USING (src)'),
    ('triangle', 'SELECT a.id, b.id, c.id FROM g a, g b, g c WHERE (a.dst, b.dst, c.dst) = (b.src, c.src, a.src)'),
    ('lookups', 'SELECT g.id, k.name, c.name FROM g JOIN kinds k ON k.id = dst JOIN classes c ON c.id = class'),
    ('mixed', 'SELECT a.id, b.id FROM g a JOIN kinds k ON k.id = a.dst JOIN g b ON b.src = k.class'),
    ('texts', 'SELECT a.id, b.id FROM g a JOIN g b ON a.src::text = b.dst::text'),
    ('predicate', 'SELECT a.id, b.id FROM g a JOIN g b ON a.dst = b.src AND a.id < b.id')
) queries(name, query);
