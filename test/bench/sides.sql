-- Line-3 with optional sides.
INSERT INTO paper_queries VALUES
('line3_left', $$SELECT G1.src AS A, G1.dst AS B, G2.dst AS C, G3.dst AS D
FROM G AS G1 LEFT JOIN G AS G2 ON G2.src = G1.dst LEFT JOIN G AS G3 ON G3.src = G2.dst$$),
('line3_not_exists', $$SELECT G1.src AS A, G1.dst AS B, G2.dst AS C
FROM G AS G1 JOIN G AS G2 ON G2.src = G1.dst WHERE NOT EXISTS (SELECT FROM G AS G3 WHERE G3.src = G2.dst)$$);
