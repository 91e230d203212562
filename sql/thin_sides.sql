-- The test `sides`, for the run with thin indexes. Those are explained otherwise, and are rebuilt when
-- they lose a unique index.
\set ECHO none
\i sql/sides.sql
