# The sample that a standby's connections share under rsjoin.max_staleness.
use strict;
use warnings;

use List::Util qw(uniq);
use PostgreSQL::Test::Utils;
use Rsjoin qw(start_node session value error_of begin_async is_right eventually status
  set_setting segments);
use Test::More;

my $primary = start_node('primary', 'autovacuum = off', 'max_standby_streaming_delay = 0');
my $db      = session($primary);

# While the gate is shut, a build waits there.
$db->do(
    q{
    CREATE TABLE a (id serial, k int DEFAULT 1); CREATE TABLE b (k int); INSERT INTO b VALUES (1);
    INSERT INTO a SELECT FROM generate_series(1, 100);
    CREATE FUNCTION gate(int) RETURNS boolean IMMUTABLE LANGUAGE plpgsql
        AS 'BEGIN PERFORM pg_advisory_lock_shared(1), pg_advisory_unlock_shared(1); RETURN true; END';
    CREATE ROLE guest;
    SELECT rsjoin_create('q', 'SELECT id FROM a JOIN b USING (k) WHERE gate(a.id)', 100000);
    GRANT SELECT ON q TO guest});

$primary->backup('copy');
my $standby = PostgreSQL::Test::Cluster->new('standby');
$standby->init_from_backup($primary, 'copy', has_streaming => 1);
$standby->start;
my ($watcher, @readers) = map { session($standby) } 0 .. 6;
my $reader = $readers[0];

sub allow {
    my ($staleness) = @_;
    $_->do("SET rsjoin.max_staleness = '$staleness'; SET statement_timeout = '60s'") for @readers;
    return;
}

# The message is a commit, which flushes all that came before it.
sub replay {
    my ($sql) = @_;
    $db->do($sql);
    $db->do(q{SELECT pg_logical_emit_message(true, '', '')});
    my $position = value($db, 'SELECT pg_current_wal_flush_lsn()');
    eventually(sub { value($watcher, 'SELECT pg_last_wal_replay_lsn() >= ?', $position) })
      or BAIL_OUT('replay is stuck');
    return;
}

# Each row was visible on the standby by the time noted for it.
my %seen_at;

sub add_row {
    replay('INSERT INTO a DEFAULT VALUES');
    my ($rows, $now) = $watcher->selectrow_array('SELECT count(*), extract(epoch FROM clock_timestamp()) FROM a');
    $seen_at{$rows} = $now;
    return;
}

sub shut_gate { return $watcher->do('SELECT pg_advisory_lock(1)') }
sub open_gate { return $watcher->do('SELECT pg_advisory_unlock(1)') }
sub rows_for  { return value(shift, 'SELECT count(*) FROM q') }
sub builds    { return status($watcher, 'q', 'builds') }
sub pause     { return value($watcher, 'SELECT pg_sleep(?)', shift) }

sub builder {
    my ($condition) = @_;
    return value($watcher,
        "SELECT pid FROM pg_stat_activity WHERE backend_type = 'rsjoin builder' AND $condition");
}

sub await_no_builder {
    return eventually(sub { !builder('true') });
}

# The pid of a builder, other than this one, once it waits at the gate.
sub builder_at_gate {
    my ($other) = @_;
    my $pid;
    eventually(sub { $pid = builder("wait_event = 'advisory' AND pid <> " . ($other // 0)) })
      or BAIL_OUT('no builder came');
    return $pid;
}

sub private_builds {
    return join q{}, map {
        value($_,
            q{SELECT count(*) FROM pg_backend_memory_contexts WHERE name = 'rsjoin private sample'})
    } @readers;
}

# Leaves a builder at the gate, called by a reader that has given up.
sub begin_build {
    add_row();
    shut_gate();
    $reader->do(q{BEGIN; SET LOCAL rsjoin.max_staleness = '1ms'; SELECT pg_sleep(0.01)});
    begin_async($reader, 'TABLE q');
    my $pid = builder_at_gate();
    value($watcher, 'SELECT pg_cancel_backend(?)', $reader->{pg_pid});
    error_of($reader);
    $reader->do('ROLLBACK');
    return $pid;
}

allow('1h');
is(status($watcher, 'q', 'state, builds'), 'unbuilt|0', 'nothing is built before the first read');
shut_gate();
begin_async($_, 'TABLE q') for @readers;
builder_at_gate();
is(status($watcher, 'q', 'state'), 'building', 'the first readers wait for a builder');
add_row();
open_gate();
is(join(q{|}, map { $_->pg_result } @readers), join(q{|}, (100) x @readers), 'all are served');
add_row();
await_no_builder();
my @orders = map { value($_, q{SELECT string_agg(id::text, ',') FROM q}) } @readers;
is(scalar(uniq @orders), 1, 'with one sample');
is(status($watcher, 'q', 'state, builds, sample_rows'), 'ready|1|100', 'from one build');
is(private_builds(), '000000', 'and none of their own');
is(rows_for($watcher), 102, 'without the setting a read is current');

allow('100ms');
my @too_old;
for my $round (1 .. 30) {
    add_row();
    my ($rows, $began) = split /[|]/,
      value($readers[ $round % @readers ],
        'SELECT count(*), extract(epoch FROM statement_timestamp()) FROM q');
    push @too_old, $round if $rows < 102 + $round && $seen_at{ $rows + 1 } < $began - 0.1;
}
is("@too_old",       q{},      'under writes no state is older than asked');
is(private_builds(), '000000', 'and all are shared');

# After a read that has waited for the latest state, no builder is on its way.
allow('1ms');
pause(0.01);
rows_for($reader);
await_no_builder();
allow('100ms');
my $builds = builds();
for (1 .. 3) {
    add_row();
    pause(0.1);
}
is(builds(),          $builds, 'there is no work while nobody reads');
is(rows_for($reader), 135,     'the next reader waits for a new state');

# The primary's periodic list of running transactions may count as a change.
ok( eventually(
        sub {
            await_no_builder();
            $builds = builds();
            pause(0.15);
            my $before = value($watcher, 'SELECT clock_timestamp()');
            rows_for($reader);
            await_no_builder();
            status($watcher, 'q', "builds, as_of > '$before'") eq "$builds|1";
        }),
    'which stays current while nothing is replayed');

allow('1h');
await_no_builder();
my $first = begin_build();
is(rows_for($readers[1]), 135, 'readers are served during a build');
replay('DELETE FROM a WHERE id > 50');
replay('VACUUM (TRUNCATE off) a');
ok(await_no_builder(), 'a builder gives way to replay');
like(slurp_file($standby->logfile), qr/conflict with recovery/, 'in a recovery conflict');
is(rows_for($readers[1]), 135, 'and its readers are still served');

# This reader has no snapshot in the way, and no lock on the table.
$reader->do(q{SET rsjoin.max_staleness = '1ms'});
begin_async($reader, 'TABLE q');
$first = builder_at_gate();
replay('BEGIN; LOCK a; COMMIT');
builder_at_gate($first);
open_gate();
is($reader->pg_result, 50,       'a reader that waits outlives its builder');
is(private_builds(),   '000000', 'and takes the work of the next');

allow('1h');
my $loader = session($primary);
$loader->do('BEGIN; TRUNCATE a; INSERT INTO a SELECT FROM generate_series(1, 20)');
replay('SELECT');
is(rows_for($reader), 50, 'a locked table holds up no reader');
$loader->do('COMMIT');
replay('SELECT');
is(rows_for($reader), 50, 'TRUNCATE is a write like any other');
allow('1ms');
is(rows_for($reader), 20, 'and is followed');

allow('1h');
await_no_builder();
replay(q{SELECT rsjoin_replace('q', 'SELECT -id AS id FROM a JOIN b USING (k) WHERE gate(a.id)')});
is(value($reader, 'SELECT count(*), max(id) < 0 FROM q'), '20|1', 'so is a new query, at once');
await_no_builder();
replay(q{SELECT rsjoin_resize('q', 5)});
is(rows_for($reader), 5, 'and a new size');
await_no_builder();
replay(q{SELECT rsjoin_resize('q', 100000)});
$reader->do('SET ROLE guest');
is(rows_for($reader), 20, 'a guest is served');
replay('REVOKE SELECT ON q FROM guest');
like(error_of($reader, 'TABLE q'), qr/permission denied/, 'until that is revoked');
$reader->do('RESET ROLE');

my $big = q{SELECT rsjoin_create('big', 'SELECT x.pad, y.pad FROM wide x, wide y, wide z', 50000)};
replay('CREATE TABLE wide AS SELECT repeat(md5(i::text), 10) AS pad FROM generate_series(1, 100) i');
replay($big);
my $empty = (segments($standby))[1];
is(value($reader, 'SELECT count(*) FROM big'), 50_000, 'a new sample is served');
cmp_ok((segments($standby))[1], '>', $empty + 5e6, 'from shared memory');
my $idler = session($standby);
$idler->do(q{SET rsjoin.max_staleness = '1h'; BEGIN; DECLARE c CURSOR FOR TABLE big; MOVE 1 IN c});
replay('DROP VIEW big');
isnt(error_of($idler, 'MOVE 1 IN c'), q{}, 'replay ends a cursor that is in the way of DROP');
is(value($watcher, 'SELECT count(*) FROM rsjoin_samples'), 1, 'the sample is gone');
ok(eventually(sub { (segments($standby))[1] < $empty + 1e6 }), 'and so is its memory');

# The index fits, and its image does not.
set_setting($watcher, 'rsjoin.max_memory', '4MB');
replay($big);
my $log_start = -s $standby->logfile;
my $started   = time;
is(value($reader, 'SELECT count(*) FROM big'), 50_000, 'without room a reader builds for itself');
value($reader, 'SELECT count(*) FROM big') for 1 .. 20;
my $failures = () = slurp_file($standby->logfile, $log_start) =~ /ERROR: +out of memory/g;
ok($failures && $failures <= 4 + time - $started, 'and builders that keep failing take a rest');
set_setting($watcher, 'rsjoin.max_memory', '1GB');
ok( eventually(
        sub {
            value($reader, 'SELECT count(*) FROM big');
            status($watcher, 'big', 'state') eq 'ready';
        }),
    'but come back');

await_no_builder();
begin_build();
$standby->promote;
$watcher->do('INSERT INTO a DEFAULT VALUES');
is(rows_for($reader), 20, 'after promotion readers are served while the index is built');
open_gate();
is_right($watcher, 'q', 'which is right');
await_no_builder();
$builds = builds();
$watcher->do('INSERT INTO a DEFAULT VALUES');
is(value($watcher, q{SELECT verdict('q')}), "right, rows 23, builds $builds", 'and live');
ok(eventually(sub { rows_for($reader) == 23 }), 'for all');
unlike(slurp_file($standby->logfile), qr/terminated by signal|WARNING/, 'nothing crashed or leaked');

done_testing();
