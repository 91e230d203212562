# What the tests of thin samples share: two sets of tables, and ways to stop a process amid its work.
package Thin;

use strict;
use warnings;

use Exporter 'import';
use Rsjoin qw(value error_of is_thin_part eventually status);
use Test::More;

our @EXPORT_OK = qw(explained is_thin_after_builds load_snowflake add_sales load_facts facts_join
  change_facts are_right waiter close_gate open_gate spares_serializable_writer);

sub explained {
    my ($db, $sample) = @_;
    return value($db, q{SELECT string_agg(line, ' ') FROM rsjoin_explain(?) line}, $sample);
}

# The sample is a part of its query, is thin, and has been built so many times.
sub is_thin_after_builds {
    my ($db, $sample, $builds, $name) = @_;
    local $Test::Builder::Level = $Test::Builder::Level + 1;    ## no critic (ProhibitPackageVars)
    return is(value($db, 'SELECT is_part(?)', $sample) . q{|} . status($db, $sample, 'thin, builds'),
        "1|1|$builds", $name);
}

# A snowflake with a partitioned partner, and its sample q. The root, `sales`, is partitioned, has no
# key and starts empty.
sub load_snowflake {
    my ($db) = @_;
    return $db->do(<<'SQL');
CREATE TABLE sales (id int, day int, customer int, amount int, spare int) PARTITION BY RANGE (day);
CREATE TABLE sales_0 PARTITION OF sales FOR VALUES FROM (0) TO (10);
CREATE TABLE customers (id bigint PRIMARY KEY, city text, grade int) PARTITION BY HASH (id);
CREATE TABLE customers_0 PARTITION OF customers FOR VALUES WITH (MODULUS 2, REMAINDER 0);
CREATE TABLE customers_1 PARTITION OF customers FOR VALUES WITH (MODULUS 2, REMAINDER 1) PARTITION BY RANGE (id);
CREATE TABLE customers_1a PARTITION OF customers_1 FOR VALUES FROM (0) TO (9000);
CREATE TABLE customers_1b (grade int, city text, id bigint NOT NULL);
ALTER TABLE customers_1 ATTACH PARTITION customers_1b DEFAULT;
CREATE TABLE cities (name varchar PRIMARY KEY, size int);
INSERT INTO customers SELECT i, 'c' || i % 50, i % 4 FROM generate_series(1, 20000) i;
INSERT INTO cities SELECT 'c' || i, i FROM generate_series(1, 40) i;
SELECT rsjoin_create('q', $$
    SELECT s.id, amount, grade, size FROM customers c JOIN sales s ON s.customer = c.id
    LEFT JOIN cities t ON t.name = c.city AND t.size <> 7 WHERE amount <> 13 AND grade + amount > 2$$, 100, 1);
SQL
}

sub add_sales {
    my ($db, $first_id, $last_id) = @_;
    return $db->do(
        "INSERT INTO sales SELECT i, i % 10, i * 7 % 21000, i % 100 FROM generate_series($first_id, $last_id) i");
}

sub facts_join { return 'SELECT f.id, f.v, k.w FROM facts f JOIN kinds k ON k.id = kind' }

# These statements leave no row of the join as it was, so a sample that misses them is no part of it.
sub change_facts { return 'UPDATE facts SET v = v + 1; UPDATE kinds SET w = w + 1' }

# Facts with their kinds, and three unbuilt samples of their join. `part` is small. `whole` has room for
# the join, and so misses no row unnoticed. `gated` stops amid its work while the gate is closed.
sub load_facts {
    my ($db) = @_;
    my $join = facts_join();
    return $db->do(<<"SQL");
CREATE TABLE facts (id int, kind int, v int);
CREATE TABLE kinds (id int PRIMARY KEY, w int);
CREATE TABLE notes (x int);
INSERT INTO facts SELECT i, i % 50, 0 FROM generate_series(1, 2000) i;
INSERT INTO kinds SELECT i, 0 FROM generate_series(1, 45) i;
CREATE FUNCTION gate(int) RETURNS boolean IMMUTABLE LANGUAGE plpgsql
    AS 'BEGIN IF \$1 % 5 = 0 THEN PERFORM pg_advisory_xact_lock_shared(1); END IF; RETURN true; END';
SELECT rsjoin_create('part', '$join', 100), rsjoin_create('whole', '$join', 20000),
       rsjoin_create('gated', '$join WHERE gate(f.id + k.w)', 200);
SQL
}

sub close_gate { my ($db) = @_; return $db->do('SELECT pg_advisory_lock(1)') }
sub open_gate  { my ($db) = @_; return $db->do('SELECT pg_advisory_unlock(1)') }

# `part` and `whole` are both thin, and agree with their query.
sub are_right {
    my ($db, $name) = @_;
    local $Test::Builder::Level = $Test::Builder::Level + 1;    ## no critic (ProhibitPackageVars)
    is_thin_part($db, 'part', "$name: part is right");
    return is(value($db, q{SELECT (differences('whole')).wrong}) . status($db, 'whole', 'thin'),
        '01', "$name: whole is right");
}

# The backend type and the pid of the process that waits for `kinds` or at the gate. The statement
# $meanwhile is repeated until there is one.
sub waiter {
    my ($db, $meanwhile) = @_;
    my @waiter;
    eventually(
        sub {
            $db->do($meanwhile) if $meanwhile;
            @waiter = $db->selectrow_array(
                q{SELECT backend_type, pid FROM pg_stat_activity JOIN pg_locks l USING (pid)
                  WHERE NOT granted AND (l.relation = 'kinds'::regclass OR (locktype, classid, objid) = ('advisory', 0, 1))});
        });
    return @waiter;
}

# If the lookups of $read took predicate locks, the reader's transaction would come both before and
# after the writer's, and one of them would fail.
sub spares_serializable_writer {
    my ($reader, $writer, $read, $name) = @_;
    local $Test::Builder::Level = $Test::Builder::Level + 1;    ## no critic (ProhibitPackageVars)
    $writer->do('BEGIN ISOLATION LEVEL SERIALIZABLE; TABLE notes; UPDATE kinds SET w = w + 1');
    my $errors = error_of($reader, "BEGIN ISOLATION LEVEL SERIALIZABLE; $read; INSERT INTO notes VALUES (1); COMMIT");
    is($errors . error_of($writer, 'COMMIT'), q{}, "$name in a serializable transaction fails no writer");
    return are_right($writer, "after $name in a serializable transaction");
}

1;
