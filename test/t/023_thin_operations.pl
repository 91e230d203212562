# Thin samples under concurrent transactions, cancels, crashes and limits.
use strict;
use warnings;

use PostgreSQL::Test::Utils;
use Rsjoin qw(start_node install session value error_of begin_async is_thin_part eventually
  wait_until_blocked status set_setting segments);
use Test::More;

my $node = start_node('thin_operations', 'rsjoin.thin_above = 0', 'autovacuum = off');
my ($db, $reader, $writer);

sub connect_all {
    ($db, $reader, $writer) = map { session($node) } 1 .. 3;
    return;
}

# `whole` has room for its join, and so misses no row unnoticed. `gated` stops in the middle of its
# work for as long as someone holds the advisory lock.
connect_all();
my $join = 'SELECT f.id, f.v, k.w FROM facts f JOIN kinds k ON k.id = kind';
$db->do(
    qq{CREATE TABLE facts (id int, kind int, v int); CREATE TABLE kinds (id int PRIMARY KEY, w int);
    INSERT INTO facts SELECT i, i % 50, 0 FROM generate_series(1, 2000) i;
    INSERT INTO kinds SELECT i, 0 FROM generate_series(1, 45) i;
    CREATE FUNCTION gate(int) RETURNS boolean IMMUTABLE LANGUAGE plpgsql
        AS 'BEGIN IF \$1 % 5 = 0 THEN PERFORM pg_advisory_xact_lock_shared(1); END IF; RETURN true; END';
    SELECT rsjoin_create('part', '$join', 100), rsjoin_create('whole', '$join', 20000),
           rsjoin_create('gated', '$join WHERE gate(f.id + k.w)', 200)});

# It leaves no row of the join as it was, so a sample that misses it is no part of the join.
my $change = 'UPDATE facts SET v = v + 1; UPDATE kinds SET w = w + 1';

sub are_right {
    my ($name) = @_;
    local $Test::Builder::Level = $Test::Builder::Level + 1;    ## no critic (ProhibitPackageVars)
    is_thin_part($db, 'part', $name);
    return is(value($db, q{SELECT (differences('whole')).wrong}) . status($db, 'whole', 'thin'), '01', 'and whole');
}

# The process that waits for a table or at the gate, as its kind and its pid.
sub waiter {
    my ($meanwhile) = @_;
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

sub close_gate { return $writer->do('SELECT pg_advisory_lock(1)') }
sub open_gate  { return $writer->do('SELECT pg_advisory_unlock(1)') }

# Who builds. A lock on a table keeps that process waiting.
sub builder_of {
    my ($sample, $read) = @_;
    $writer->do('BEGIN; LOCK kinds');
    begin_async($reader, $read // "SELECT rsjoin_refresh('$sample')");
    my ($kind) = waiter();
    $writer->do('COMMIT');
    return $kind . error_of($reader);
}
is(builder_of('part', 'TABLE part'), 'client backend', 'a reader builds a small thin sample itself');
is(builder_of('gated'), 'rsjoin builder', 'but not one with a condition');
$db->do(qq{SELECT rsjoin_create('large', '$join', 20001)});
is(builder_of('large'), 'rsjoin builder', 'nor a large one');
$db->do('DROP VIEW large');

for my $stop (qw(cancel terminate lock_timeout)) {
    $writer->do('BEGIN; LOCK kinds');
    my $refresh = q{SELECT rsjoin_refresh('part')};
    if ($stop eq 'lock_timeout') {
        begin_async($reader, "SET lock_timeout = '200ms'; $refresh");
    } else {
        begin_async($reader, $refresh);
        value($db, "SELECT pg_${stop}_backend(?)", (waiter())[1]);
    }
    like(error_of($reader), qr/canceling|terminating|closed/, "$stop of a reader that builds");
    $writer->do('COMMIT');
    $reader = session($node);
    ok(eventually(sub { status($db, 'part', 'state') eq 'unbuilt' }), 'is no failure of the sample');
    is(builder_of('part', 'TABLE part'), 'rsjoin builder', 'and the next try is for a builder');
    is_thin_part($db, 'part', 'right');
}
is(builder_of('part'), 'client backend', 'after which readers build again');

# What a reader builds is for everyone, whatever its own transaction is like.
$db->do('CREATE ROLE guest; GRANT SELECT ON part, whole TO guest; CREATE TABLE notes (x int)');
for my $begin (
    'BEGIN READ ONLY',
    'BEGIN ISOLATION LEVEL REPEATABLE READ',
    'BEGIN ISOLATION LEVEL SERIALIZABLE',
    'BEGIN ISOLATION LEVEL SERIALIZABLE READ ONLY DEFERRABLE',
    'BEGIN; INSERT INTO notes VALUES (1); SAVEPOINT s',
    'BEGIN; SET ROLE guest; SET row_security = off')
{
    $db->do(qq{DROP VIEW part, whole; SELECT rsjoin_create('part', '$join', 100), rsjoin_create('whole', '$join', 20000);
               GRANT SELECT ON part, whole TO guest});
    $reader->do("$begin; SELECT");
    $db->do($change);
    is(value($reader, 'SELECT min(v), max(w), count(*), (SELECT count(*) FROM whole) FROM part'),
        value($db, "SELECT min(v), max(w), 100, count(*) FROM ($join) j"), "a build after $begin");
    is(value($db, q{SELECT count(*) FROM pg_locks WHERE pid = ? AND relation::regclass::text ~ '^(facts|kinds)'}, $reader->{pg_pid}),
        0, 'leaves no lock on the tables');
    $reader->do('ROLLBACK');
    are_right('and outlives a rollback');
    is(status($db, 'part', 'builds'), 1, 'with one build');
}
for my $level ('READ COMMITTED', 'SERIALIZABLE') {
    for my $own_writes (qw(on off)) {
        for my $end (qw(ROLLBACK COMMIT)) {
            my $before = value($db, "SELECT min(v), max(w), count(*) FROM ($join) j");
            $reader->do("BEGIN ISOLATION LEVEL $level; SET LOCAL rsjoin.own_writes = $own_writes; $change;
                DELETE FROM kinds WHERE id = (SELECT max(id) FROM kinds); SELECT rsjoin_refresh('part'), rsjoin_refresh('whole')");
            is(value($reader, 'SELECT min(v), max(w), (SELECT count(*) FROM whole) FROM part'),
                $own_writes eq 'off' ? $before : value($reader, "SELECT min(v), max(w), count(*) FROM ($join) j"),
                "a build after own writes, $level, own_writes = $own_writes");
            $reader->do($end);
            are_right("and its $end");
        }
    }
}

# The reader's transaction would come both before and after the writer's, if its lookups counted.
sub spares_serializable_writer {
    my ($read, $name) = @_;
    local $Test::Builder::Level = $Test::Builder::Level + 1;    ## no critic (ProhibitPackageVars)
    $writer->do('BEGIN ISOLATION LEVEL SERIALIZABLE; TABLE notes; UPDATE kinds SET w = w + 1');
    my $errors = error_of($reader, "BEGIN ISOLATION LEVEL SERIALIZABLE; $read; INSERT INTO notes VALUES (1); COMMIT");
    is($errors . error_of($writer, 'COMMIT'), q{}, "$name in a serializable transaction fails no writer");
    return are_right('right');
}
spares_serializable_writer(q{SELECT rsjoin_refresh('part')}, 'a build');
spares_serializable_writer(q{SELECT rsjoin_draw('part', 50)}, 'a draw');
set_setting($_, 'rsjoin.thin_above', '1500') for $db, $reader;
$db->do('ANALYZE facts');
$reader->do(q{BEGIN ISOLATION LEVEL SERIALIZABLE; SELECT rsjoin_refresh('part')});
is(value($db, q{SELECT count(*) FROM pg_locks WHERE mode = 'SIReadLock'}), 0, q{nor does counting the root's rows take a predicate lock});
$reader->do('COMMIT');

# The statistics tell beforehand whether a build will be thin.
is(builder_of('part'), 'client backend', 'a reader builds if the root is known to be above rsjoin.thin_above');
set_setting($_, 'rsjoin.thin_above', '2500') for $db, $reader;
is(builder_of('part'), 'rsjoin builder', 'and leaves a full index to a builder');
set_setting($_, 'rsjoin.thin_above', '0') for $db, $reader;
$db->do(q{SELECT rsjoin_refresh('part'), rsjoin_refresh('whole'), rsjoin_refresh('gated')});

# Concurrent writers.
my $insert = 'INSERT INTO facts SELECT -i, i % 50, 0 FROM generate_series(1, 500) i';
for my $between ('TABLE part; TABLE whole', q{SELECT rsjoin_refresh('part'), rsjoin_refresh('whole')}) {
    $writer->do("BEGIN; $change; $insert");
    $db->do($_) for $insert, $between;
    are_right("a writer stays open across $between");
    $writer->do('COMMIT');
    are_right('and commits');
}
$db->do('DELETE FROM facts WHERE id < 0');

for my $tables ([qw(facts kinds)], [qw(kinds facts)]) {
    my ($one, $two) = map { "ALTER TABLE $_ ADD x float DEFAULT random(); ALTER TABLE $_ DROP x" } @{$tables};
    $writer->do("BEGIN; $one");
    begin_async($reader, q{SELECT rsjoin_refresh('part')});
    wait_until_blocked($db, 1);
    is(error_of($writer, "$two; $change; COMMIT") . error_of($reader), q{}, "a build meets a rewrite of @{$tables}");
    are_right('right');
}

# Each connection has rows of its own, so only rsjoin could make them deadlock.
my @steps = (
    'UPDATE facts SET v = v + 1, kind = (kind + 4) % 48 WHERE id % 40 = :client_id + 4 * :n; INSERT INTO facts VALUES (:client_id, :n, 0);',
    'UPDATE kinds SET w = w + 1 WHERE id % 4 = :client_id;');
my $builds = status($db, 'part', 'builds');
$node->pgbench(
    '--no-vacuum --client=4 --transactions=100 --random-seed=1',
    0,
    [qr{processed: 400/400}],
    [qr/^(?:pgbench: setting.*)?$/],
    'four writers in opposite orders',
    {   thin_forth => "\\set n random(0, 9)\nBEGIN; $steps[0] $steps[1] COMMIT;",
        thin_back  => "\\set n random(0, 9)\nBEGIN; $steps[1] $steps[0] COMMIT;",
        thin_read  => 'SELECT 1 / (count(*) = 100)::int, (SELECT count(*) FROM whole) FROM part' });
are_right('right');
is(status($db, 'part', 'builds'), $builds, 'without a rebuild');

# Two-phase commit, and kill -9.
sub prepare_both {
    $db->do("BEGIN; $change; PREPARE TRANSACTION 'kept'");
    $db->do(q{BEGIN; INSERT INTO facts SELECT 0, 1, -1 FROM facts; INSERT INTO kinds VALUES (0, -1); PREPARE TRANSACTION 'undone'});
    return;
}

sub finish_both {
    my ($name) = @_;
    are_right("prepared, $name");
    $db->do(q{ROLLBACK PREPARED 'undone'});
    are_right('rolled back');
    $db->do(q{COMMIT PREPARED 'kept'});
    are_right('committed');
    return;
}
prepare_both();
finish_both('on a live sample');
is(status($db, 'part', 'builds'), $builds, 'without a rebuild');
prepare_both();
$db->do(q{SELECT rsjoin_refresh('part'), rsjoin_refresh('whole')});
finish_both('across a build');

prepare_both();
close_gate();
begin_async($reader, q{SELECT rsjoin_refresh('gated')});
my $log_size = -s $node->logfile;
kill 'KILL', (waiter())[1];
$node->wait_for_log(qr/ready to accept connections/, $log_size);
error_of($reader);
connect_all();
$db->do('BEGIN READ ONLY');
is_thin_part($db, $_, "$_ after kill -9 of a builder, read only") for qw(part gated);
$db->do('COMMIT');
finish_both('across a crash');

# Workers that are stopped in the middle of their work.
for my $signal (qw(cancel terminate)) {
    close_gate();
    begin_async($reader, q{SELECT rsjoin_refresh('gated')});
    my ($kind, $pid) = waiter();
    value($db, "SELECT pg_${signal}_backend(?)", $pid);
    ok(eventually(sub { (waiter())[1] != $pid }), "$signal of the $kind");
    open_gate();
    is(error_of($reader), q{}, 'which its reader outlives');
    is_thin_part($db, 'gated', 'right');

    # It takes a write to start one, and not right after the last one's end.
    close_gate();
    ($kind, $pid) = waiter('UPDATE kinds SET w = w + 1');
    is($kind, 'rsjoin applier', "$signal of the applier");
    value($db, "SELECT pg_${signal}_backend(?)", $pid);
    ok(eventually(sub { !value($db, 'SELECT count(*) FROM pg_stat_activity WHERE pid = ?', $pid) }), 'ends it');
    $db->do($change);
    open_gate();
    is_thin_part($db, 'gated', 'right');
}

# No build can end within the reader's timeout.
$reader->do(q{SET statement_timeout = '100ms'});
for my $sample (qw(part gated)) {
    is_thin_part($db, $sample, "$sample before a timeout");
    $builds = status($db, $sample, 'builds');
    $writer->do('BEGIN; LOCK kinds');
    ok( eventually(
            sub {
                error_of($reader, "SELECT rsjoin_refresh('$sample')") =~ /statement timeout/ && value($db,
                    q{SELECT count(*) FROM pg_stat_activity WHERE (backend_type, wait_event) = ('rsjoin builder', 'relation')});
            }),
        'a reader that retries gets a builder');
    $writer->do('COMMIT');
    ok(eventually(sub { status($db, $sample, 'state, builds') eq 'ready|' . ($builds + 1) }), 'which finishes by itself');
    is_thin_part($db, $sample, 'right');
}

# A filter that raises. Only a row that the index meets can fail it.
$db->do(qq{SELECT rsjoin_create('divided', '$join WHERE 1 / (f.v + 1) + 1 / (k.w + 1) >= 0', 100)});
for my $bad ([qw(facts v)], [qw(kinds w)]) {
    is_thin_part($db, 'divided', 'a filter that divides');
    my ($table, $column) = @{$bad};
    is(error_of($db, "UPDATE $table SET $column = -1 WHERE id % 2 = 0"), q{}, "a write to $table that makes it raise commits");
    like(error_of($db, 'TABLE divided'), qr/division by zero/, 'reads report it');
    $db->do("UPDATE $table SET $column = 0");
}
is_thin_part($db, 'divided', 'until the rows are gone');
$db->do('DROP VIEW divided');

# Without workers, readers do everything.
$node->append_conf('postgresql.conf', 'max_worker_processes = 0');
$node->restart;
connect_all();
are_right('no workers: a build');
$db->do($change);
spares_serializable_writer('TABLE part', 'no workers: a batch');
for my $signal (qw(cancel terminate)) {
    for my $read (q{SELECT rsjoin_refresh('gated')}, 'TABLE gated') {
        $db->do($change);
        close_gate();
        begin_async($reader, $read);
        value($db, "SELECT pg_${signal}_backend(?)", (waiter())[1]);
        like(error_of($reader), qr/canceling|terminating|closed/, "no workers: $signal of $read");
        $reader = session($node);
        open_gate();
        $db->do($change);
        is_thin_part($db, 'gated', 'right');
    }
}
$db->do('DROP VIEW part, whole, gated');
$node->append_conf('postgresql.conf', 'max_worker_processes = 8');
$node->restart;
connect_all();

# Memory. The registry stays, and may keep one more small segment.
my $create = qq{SELECT rsjoin_create('part', '$join', 100)};
$db->do($_) for $create, 'TABLE part', 'DROP VIEW part';
my ($base_count, $base_bytes) = segments($node);

sub nothing_left {
    my ($name) = @_;
    return ok(
        eventually(
            sub {
                my ($count, $bytes) = segments($node);
                $count <= $base_count + 1 && $bytes <= $base_bytes + 2**20;
            }),
        $name);
}

sub backend_memory { return value($db, 'SELECT sum(total_bytes) FROM pg_backend_memory_contexts') }

sub writers_memory {
    return slurp_file("/proc/$writer->{pg_pid}/status") =~ /VmData:\s*(\d+)/ ? $1 * 1024 : 0;
}

my $before;
for my $round (1 .. 200) {
    $before = backend_memory() if $round == 20;
    $db->do($_) for $create, 'TABLE part', 'UPDATE kinds SET w = w + 1', 'TABLE part', 'DROP VIEW part';
}
nothing_left('200 rounds of samples leave no segment');
cmp_ok(backend_memory() - $before, '<', 2**20, 'and no memory in the backend');

$db->do('CREATE DATABASE model');
install(session($node, 'model'))
  ->do(q{CREATE TABLE t AS SELECT generate_series(1, 1000) AS x; SELECT rsjoin_create('q', 'TABLE t', 10)});
for my $round (1 .. 200) {
    $db->do('CREATE DATABASE copy TEMPLATE model STRATEGY file_copy');
    my $copy = session($node, 'copy');
    $copy->do($_) for 'TABLE q', 'UPDATE t SET x = -x';
    is_thin_part($copy, 'q', "database $round") if $round % 20 == 0;
    $copy->disconnect;
    $db->do('DROP DATABASE copy (FORCE)');
}
nothing_left('200 rounds of databases leave no segment');

$db->do(
    q{CREATE SCHEMA s; CREATE TABLE s.wide (id int, payload text); INSERT INTO s.wide SELECT generate_series(1, 20000), '';
      SELECT rsjoin_create('s.q', 'TABLE s.wide', 5000)});
is_thin_part($db, 's.q', 'under the limit');
set_setting($db, 'rsjoin.max_memory', '4MB');
is(error_of($db, "UPDATE s.wide SET payload = repeat('x', 1000) WHERE id % 20 = $_"), q{}, 'writes go on at the limit') for 0 .. 19;
like(error_of($db, 'TABLE s.q'), qr/rsjoin.max_memory \(4MB\)/, 'reads name it');
is(status($db, 's.q', 'state, memory_bytes'), 'failed|0', 'the sample has failed');
nothing_left('and its memory is released');
like(error_of($db, 'BEGIN; INSERT INTO s.wide VALUES (0); TABLE s.q'), qr/rsjoin.max_memory/, 'a private read has the same limit');
$db->do('ROLLBACK');
set_setting($db, 'rsjoin.max_memory', '2GB');
$db->do(q{SELECT rsjoin_refresh('s.q')});
is_thin_part($db, 's.q', 'right after raising it');
$db->do('BEGIN; INSERT INTO s.wide VALUES (0); DROP SCHEMA s CASCADE; COMMIT');
nothing_left('DROP SCHEMA after an INSERT frees it');

# The oracle would take long here, but the table is just the numbers up to ten million.
$db->do(q{CREATE UNLOGGED TABLE log AS SELECT generate_series(-9999, 0) AS x; SELECT rsjoin_create('q', 'TABLE log', 2000, 1)});
is_thin_part($db, 'q', 'before many small transactions');
my $inserts = q{DO $$ BEGIN FOR i IN 1..%d LOOP INSERT INTO log VALUES (i); COMMIT; END LOOP; END $$};
$db->do(sprintf $inserts, 1000);
$before = backend_memory();
$db->do(sprintf $inserts, 1_000_000);
cmp_ok(backend_memory() - $before, '<', 2**18, 'a million prepared inserts leave no memory in the backend');
is( value($db, q{SELECT count(*), abs(avg(x) / 494500 - 1) < 0.06, abs(rsjoin_join_size('q') / 1011000 - 1) < 0.1 FROM q}),
    '2000|1|1', 'and are all sampled');
is(status($db, 'q', 'thin, indexed_rows < 20000, memory_bytes < 2 ^ 25'), '1|1|1', 'by a thin index');
$db->do(q{DELETE FROM log WHERE x > 0; SELECT rsjoin_refresh('q')});
is_thin_part($db, 'q', 'before a large transaction');
$before = writers_memory();
$writer->do('BEGIN; DELETE FROM log; INSERT INTO log SELECT generate_series(1, 10000000)');
cmp_ok(writers_memory() - $before, '<', 2**26, 'ten million rows in one transaction take bounded memory');
$writer->do('COMMIT');
is( value($db, q{SELECT count(DISTINCT x), min(x) > 0, abs(avg(x) / 5e6 - 1) < 0.06, abs(rsjoin_join_size('q') / 1e7 - 1) < 0.1 FROM q}),
    '2000|1|1|1', 'and are all sampled');
is(status($db, 'q', 'thin, indexed_rows < 20000, memory_bytes < 2 ^ 25'), '1|1|1', 'by a thin index');

done_testing();
