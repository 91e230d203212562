# Builds against writers that hold locks. The isolation tester cannot see a wait for a worker.
use strict;
use warnings;

use PostgreSQL::Test::Utils;
use Rsjoin qw(start_node session value error_of begin_async eventually is_right wait_until_blocked status);
use Test::More;

my $node = start_node('locks', 'deadlock_timeout = 200ms');
my ($db, $writer, $reader) = map { session($node) } 1 .. 3;
$db->do(
    q{CREATE TABLE a (x int); CREATE TABLE b (x int); SELECT rsjoin_create('q', 'SELECT * FROM a JOIN b USING (x)')}
);

for my $command ('TRUNCATE %s', 'ALTER TABLE %s ADD y float DEFAULT random()') {
    $db->do(q{SELECT rsjoin_refresh('q'); TRUNCATE a});
    $writer->do('BEGIN;' . sprintf $command, 'b');
    begin_async($reader, 'TABLE q');
    wait_until_blocked($db, 2);
    is(status($db, 'q', 'state'), 'building', 'monitoring does not wait');
    is( error_of(
            $writer,
            sprintf($command, 'a') . '; INSERT INTO a VALUES (1); INSERT INTO b VALUES (1); COMMIT'
        ),
        q{},
        "a writer with $command in the other order commits");
    is(error_of($reader), q{}, 'and the read ends');
    is_right($db, 'q', "right after $command");
}

# A create that holds two tables needs a third, whose writer already waits for it. That writer's
# deadlock check may be due at any moment, so the create must not wait at all.
{
    my ($creator, $one, $two, $backwards) = map { session($node) } 1 .. 4;
    my $awaits = sub {
        my ($session, $table) = @_;
        my $waiting = 'SELECT count(*) FROM pg_locks WHERE NOT granted AND pid = ? AND relation = ?::regclass';
        eventually(sub { $db->selectrow_array($waiting, undef, $session->{pg_pid}, $table) })
          or BAIL_OUT("no wait for $table");
    };
    my $write = sub { my ($session, $table) = @_; $session->do("BEGIN; INSERT INTO $table VALUES (1)") };
    $db->do("CREATE TABLE t$_ (x int)") for 1 .. 3;
    $write->($one, 't1');
    $write->($two, 't2');
    begin_async($creator, q{SELECT rsjoin_create('three', 'SELECT FROM t1, t2, t3')});
    $awaits->($creator, 't1');
    $one->do('COMMIT');
    $awaits->($creator, 't2');
    $write->($one, 't1');
    $two->do('COMMIT');
    $awaits->($creator, 't1');
    $write->($two,       't2');
    $write->($backwards, 't3');
    $one->do('COMMIT');
    $awaits->($creator, 't2');
    begin_async($backwards, 'INSERT INTO t1 VALUES (1); COMMIT');
    $awaits->($backwards, 't1');
    $two->do('COMMIT');
    is(error_of($backwards), q{}, 'a writer that already waits for a create commits');
    is(error_of($creator),   q{}, 'and so does the create');
    $creator->do('SELECT pg_stat_force_next_flush()');
    is(value($db, 'SELECT sum(deadlocks) FROM pg_stat_database'), 0, 'with no deadlock at any moment');
}

# The creates of a migration keep their locks until it commits, and so do its drops.
for my $command (q{SELECT rsjoin_create('of_%1$s', 'TABLE %1$s')}, q{SELECT rsjoin_drop('of_%s')}) {
    my $migration = session($node);
    $writer->do(q{BEGIN; SET LOCAL deadlock_timeout = '2s'; INSERT INTO t2 VALUES (1)});
    $migration->do(q{BEGIN; SET LOCAL deadlock_timeout = '1min';} . sprintf $command, 't1');
    begin_async($writer, 'INSERT INTO t1 VALUES (1); COMMIT');
    wait_until_blocked($db, 1);
    like(error_of($migration, sprintf $command, 't2'), qr/deadlock detected/, "a second $command gives way");
    $migration->do('ROLLBACK');
    is(error_of($writer), q{}, 'and the writer commits');
    $db->do(sprintf $command, $_) for qw(t1 t2);
}

# Tables that are never without a writer, and one writer that goes through them backwards.
$db->do('CREATE TABLE busy1 (x int); CREATE TABLE busy2 (x int); CREATE TABLE busy3 (x int)');
my @crowd = map { session($node) } 0 .. 9;
$db->do('CREATE SEQUENCE stop');
begin_async(
    $crowd[$_],
    sprintf q{DO $$ BEGIN WHILE NOT (SELECT is_called FROM stop) LOOP
    %s COMMIT; END LOOP; END $$}, join q{},
    map { "INSERT INTO busy$_ VALUES (1); PERFORM pg_sleep(0.25 + random() / 10);" }
      $_ == 9 ? (3, 2, 1) : $_ % 3 + 1) for 0 .. 9;
$db->do('SELECT pg_sleep(0.1)');
is( error_of(
        $db,
        q{SELECT rsjoin_create('busy', 'SELECT FROM busy1, busy2, busy3 WHERE busy3.x = 0', 10000000)}
    ),
    q{},
    'a create gets in among busy writers');
$db->do(q{SELECT nextval('stop')});
is(error_of($_), q{}, 'whose writes do not fail') for @crowd;
$db->do('INSERT INTO busy3 VALUES (0)');
is( value(
        $db,
        q{SELECT rsjoin_join_size('busy') = (SELECT count(*) FROM busy1) * (SELECT count(*) FROM busy2)}
    ),
    1, 'the sample has every write of the busy writers');

done_testing();
