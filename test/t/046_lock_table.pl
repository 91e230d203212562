# A sample can be dropped or replaced whenever its tables can be read: with one lock for each
# partition.
use strict;
use warnings;

use Rsjoin qw(start_node session value error_of);
use Test::More;

my $node = start_node('lock_table', 'max_locks_per_transaction = 10',
    'max_connections = 12', 'autovacuum = off');
my $db = session($node);

# The lock table can grow into spare shared memory, so its size has to be found by trial.
$db->do(
    q{CREATE FUNCTION room() RETURNS int LANGUAGE plpgsql AS $$ DECLARE locks int := 0; BEGIN
        LOOP PERFORM pg_advisory_xact_lock(locks); locks := locks + 1; END LOOP;
      EXCEPTION WHEN out_of_memory THEN RETURN locks; END $$});
my $partitions = int(0.4 * value($db, 'SELECT room()'));
note "$partitions partitions";

$db->do(
    q{CREATE ROLE keeper SUPERUSER; CREATE TABLE top (x int) PARTITION BY RANGE (x); CREATE TABLE small (x int);
    CREATE TABLE p PARTITION OF top DEFAULT PARTITION BY LIST (x); INSERT INTO small VALUES (1)});

sub set_up {
    $db->do(
        q{CREATE EXTENSION IF NOT EXISTS rsjoin; CREATE SCHEMA IF NOT EXISTS samples;
        CREATE OR REPLACE FUNCTION f(int) RETURNS boolean IMMUTABLE RETURN true});
    $db->do(
        qq{SET LOCAL ROLE keeper; SELECT rsjoin_create('samples.$_', 'SELECT x FROM top WHERE f(x)')})
      for qw(q r);
    return;
}

sub triggers {
    return value($db, q{SELECT count(*) FROM pg_trigger WHERE tgrelid <> 'small'::regclass});
}

# These partitions come after the samples, so no check at their creation could have seen them.
set_up();
$db->do(
    qq{DO \$\$ BEGIN FOR i IN 1..$partitions LOOP
        EXECUTE format('CREATE TABLE p%s PARTITION OF p FOR VALUES IN (%1\$s)', i); COMMIT; END LOOP; END \$\$}
);
$db->do('INSERT INTO top VALUES (1)');
my $all = triggers();

for my $command (
    'DROP VIEW samples.q, samples.r',
    q{SELECT rsjoin_drop('samples.q'), rsjoin_drop('samples.r')},
    'DROP EXTENSION rsjoin CASCADE',
    'DROP SCHEMA samples CASCADE',
    'DROP OWNED BY keeper',
    'DROP FUNCTION f CASCADE',
    'DROP TRIGGER rsjoin_q_top ON top; DROP TRIGGER rsjoin_r_top ON top',
    q{SELECT rsjoin_replace('samples.q', 'TABLE small'), rsjoin_replace('samples.r', 'TABLE small')},
    'CREATE OR REPLACE VIEW samples.q AS TABLE small; CREATE OR REPLACE VIEW samples.r AS TABLE small',
  )
{
    $db->do('BEGIN');
    is(error_of($db, $command) || triggers(), 0, $command);
    $db->do('ROLLBACK');
}
$db->do('BEGIN');
is(error_of($db, 'ALTER TABLE top DETACH PARTITION p') || triggers(), 2, 'DETACH PARTITION');
$db->do('ROLLBACK');

# Dropping a table takes several locks of its own for each partition. The samples must add none.
$db->do(
    q{CREATE TABLE branch PARTITION OF top FOR VALUES FROM (-9) TO (0) PARTITION BY LIST (x);
    CREATE TABLE twig PARTITION OF branch DEFAULT});
like(error_of($db, 'DROP TRIGGER IF EXISTS rsjoin_q_top ON branch'), qr/requires it/, 'a clone cannot go alone');
$db->do('BEGIN; DROP TABLE branch');
is(value($db, q{SELECT count(*) FROM pg_locks WHERE classid IN ('pg_trigger'::regclass, 'pg_constraint'::regclass)}),
    0, 'DROP TABLE of a partitioned partition');
$db->do('COMMIT');

is(triggers(), $all, 'each rollback brought the triggers back');
is(error_of($db, 'DROP VIEW samples.q'), q{}, 'a drop that commits');
is(error_of($db, q{SELECT rsjoin_create('q', 'TABLE top')}), q{}, 'the sample can be created again');
is(error_of($db, 'DROP EXTENSION rsjoin CASCADE') || triggers(), 0, 'and the extension dropped');

done_testing();
