# Cancelled, terminated, killed and missing processes.
use strict;
use warnings;

use PostgreSQL::Test::Utils;
use Rsjoin qw(start_node session value error_of begin_async is_right eventually status);
use Test::More;

my $node = start_node('workers');
my ($db, $reader) = map { session($node) } 1 .. 2;
$db->do(
    q{
    CREATE TABLE a (x int); CREATE TABLE b (x int);
    INSERT INTO a SELECT generate_series(1, 100); INSERT INTO b TABLE a;
    CREATE FUNCTION slow(int) RETURNS boolean IMMUTABLE LANGUAGE plpgsql AS 'BEGIN PERFORM pg_sleep(0.003); RETURN true; END';
    SELECT rsjoin_create('filtered', 'SELECT x FROM a JOIN b USING (x) WHERE slow(a.x)'),
           rsjoin_create('checked', 'SELECT x FROM a JOIN b USING (x) WHERE slow(a.x + b.x)')});

sub worker {
    my ($role) = @_;
    my $pid;
    eventually(
        sub {
            $pid =
              value($db,
                q{SELECT pid FROM pg_stat_activity WHERE backend_type = ? AND state = 'active'},
                "rsjoin $role");
        });
    return $pid;
}

sub until_it_reads {
    my ($sample) = @_;
    my $timeouts = 0;
    $reader->do(q{SET statement_timeout = '100ms'});
    eventually(
        sub {
            my $failed = error_of($reader, "TABLE $sample") =~ /statement timeout/;
            $timeouts += $failed;
            !$failed;
        });
    $reader->do('RESET statement_timeout');
    return $timeouts;
}

for my $sample (qw(filtered checked)) {
    cmp_ok(until_it_reads($sample), '>', 1, "$sample: the build outlasts the reader's timeout");
    is(value($db, "SELECT verdict('$sample')"), 'right, rows 100, builds 1', 'and finishes');

    for my $signal (qw(cancel terminate)) {
        begin_async($reader, "SELECT rsjoin_refresh('$sample')");
        eventually(sub { status($db, $sample, 'state') eq 'building' });
        value($db, "SELECT pg_${signal}_backend(?)", worker('builder'));
        is(error_of($reader), q{}, "$sample: a reader outlives a builder's $signal");
        is_right($db, $sample, "$sample: right after a builder's $signal");
    }
}

$db->do('UPDATE a SET x = x + 1');
value($db, 'SELECT pg_terminate_backend(?)', worker('applier'));
is_right($db, $_, "$_ after the applier was terminated") for qw(filtered checked);
$db->do('DROP VIEW checked; INSERT INTO b VALUES (1)');
eventually(
    sub {
        value(
            $db,
            q{SELECT pg_terminate_backend(pid, 60000) FROM pg_stat_activity JOIN pg_locks USING (pid)
                              WHERE backend_type = 'rsjoin applier' AND state = 'idle' LIMIT 1});
    });
ok( eventually(
        sub {
            $db->do('INSERT INTO b VALUES (0); SELECT pg_sleep(0.2)');
            !status($db, 'filtered', 'pending_rows');
        }),
    'an applier that was terminated while idle has a successor');

# A predicate that rejects all of 10^18 rows.
$db->do(
    q{CREATE TABLE n AS SELECT generate_series(1, 1000) AS x;
          SELECT rsjoin_create('endless', 'SELECT FROM n a, n b, n c, n d, n e, n f WHERE a.x + b.x < 0')}
);
begin_async($reader, 'TABLE endless');
worker('builder');
is(error_of($db, 'INSERT INTO n VALUES (1)'), q{}, 'an endless build delays no writer');
value($db, 'SELECT pg_cancel_backend(?)', $reader->{pg_pid});
like(error_of($reader), qr/canceling statement/, 'its reader can be cancelled');
$db->do('DROP VIEW endless');
ok( eventually(
        sub {
            !value($db,
                q{SELECT count(*) FROM pg_stat_activity WHERE backend_type = 'rsjoin builder'});
        }),
    'and a drop ends it');

my $log_size = -s $node->logfile;
kill 'KILL', $reader->{pg_pid};
$node->wait_for_log(qr/ready to accept connections/, $log_size);
$db = session($node);
$db->do('BEGIN READ ONLY');
is_right($db, 'filtered', 'after kill -9 of a backend');
$db->do('COMMIT');

# Without workers, readers do everything.
$node->append_conf('postgresql.conf', 'max_worker_processes = 0');
$node->restart;
($db, $reader) = map { session($node) } 1 .. 2;
$db->do(
    q{SELECT rsjoin_create('checked', 'SELECT x FROM a JOIN b USING (x) WHERE slow(a.x + b.x)')});
for my $signal (qw(cancel terminate)) {
    for my $change (q{SELECT rsjoin_refresh('filtered')},
        q{UPDATE a SET x = 101 - x; COMMIT; TABLE filtered})
    {
        $reader = session($node);
        begin_async($reader, $change);
        eventually(
            sub {
                value($db, q{SELECT count(*) FROM pg_stat_activity WHERE wait_event = 'PgSleep'});
            });
        value($db, "SELECT pg_${signal}_backend(?)", $reader->{pg_pid});
        isnt(error_of($reader), q{}, "no workers: $signal of $change");
        is_right($db, 'filtered', "right after $signal of $change");
    }
}
$reader = session($node);
cmp_ok(until_it_reads('checked'), '>', 1, 'no workers: each reader resumes the last one');
is(value($db, q{SELECT verdict('checked')}), 'right, rows 99, builds 1', 'until it is done');

for my $write (q{}, 'DELETE FROM b WHERE x = 1') {
    $reader->do("BEGIN ISOLATION LEVEL SERIALIZABLE; $write; SELECT rsjoin_refresh('filtered'); TABLE filtered");
    is(value($db, q{SELECT count(*) FROM pg_locks WHERE mode = 'SIReadLock' AND relation = 'a'::regclass}),
        0, "a reader's build takes no predicate lock, which could fail a writer");
    is_right($reader, 'filtered', 'and is right');
    $reader->do('ROLLBACK');
}

$db->do('TRUNCATE b; INSERT INTO b VALUES (2)');
$db->do('BEGIN; LOCK b');
like(
    error_of($reader, q{SET LOCAL lock_timeout = '10ms'; TABLE filtered}),
    qr/ERROR:  canceling statement due to lock timeout/,
    q{a reader's own error is not the sample's});
$db->do('COMMIT');
is(status($db, 'filtered', 'state'), 'unbuilt', 'which has not failed');

$reader->do(
    q{SET rsjoin.own_writes = off; BEGIN; DELETE FROM b; SELECT rsjoin_refresh('filtered'); ROLLBACK}
);
is_right($db, 'filtered', q{a build leaves out its own transaction's writes});

done_testing();
