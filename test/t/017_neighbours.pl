# rsjoin stays out of the way of writers, of VACUUM and of other readers.
use strict;
use warnings;

use PostgreSQL::Test::Utils;
use Rsjoin qw(start_node session value error_of begin_async is_right eventually status set_setting
  segments);
use Test::More;

my $node = start_node('neighbours', 'autovacuum = off', 'max_locks_per_transaction = 256');
my ($db, $other, $reader) = map { session($node) } 1 .. 3;

# Many partitions, and DDL that changes nothing.
$db->do(
    q{CREATE TABLE p (k int) PARTITION BY LIST (k); CREATE TABLE d (k int); INSERT INTO d VALUES (1);
    DO $$ BEGIN FOR i IN 1..300 LOOP EXECUTE format('CREATE TABLE p%s PARTITION OF p FOR VALUES IN (%1$s)', i); END LOOP; END $$;
    INSERT INTO p SELECT generate_series(1, 300); SELECT rsjoin_create('parted', 'SELECT k FROM p JOIN d USING (k)')}
);
value($reader, 'TABLE parted');

# A look at a partition's triggers is a scan of pg_trigger. A session's own count lasts until it is idle.
sub looks {
    my ($session, $sql) = @_;
    $session->do('SELECT pg_stat_force_next_flush()');
    return value($session,
        "BEGIN; $sql; COMMIT; SELECT seq_scan + idx_scan FROM pg_stat_xact_sys_tables WHERE relname = 'pg_trigger'");
}
cmp_ok(looks($db, 'TABLE parted'), '>=', 300, 'a first read looks at each partition');
for my $churn ('VACUUM ANALYZE p7',
    q{CREATE OR REPLACE FUNCTION unrelated() RETURNS int RETURN 1})
{
    $db->do($churn);
    cmp_ok(looks($other, $_), '<', 20, "after $churn, $_ looks at no other partition")
      for 'INSERT INTO d VALUES (2)', 'INSERT INTO p VALUES (2)';
    cmp_ok(looks($reader, 'TABLE parted'), '<', 20, 'and neither does a reader');
}
$db->do('CREATE SEQUENCE stop');
begin_async(
    $db, q{DO $$ BEGIN WHILE NOT (SELECT is_called FROM stop) LOOP
        CREATE OR REPLACE FUNCTION unrelated() RETURNS int RETURN 1; ANALYZE p9, d; COMMIT; END LOOP; END $$});
for my $k (1 .. 20) {
    $other->do("INSERT INTO d VALUES ($k)");
    value($reader, 'TABLE parted');
}
$other->do(q{SELECT nextval('stop')});
is(error_of($db), q{}, 'writes and reads end while invalidations never do');
like(value($db, q{SELECT verdict('parted')}), qr/^right.*builds 1$/, 'without a rebuild');

# A partition that comes and goes between two reads leaves the definition as it was.
$db->do(
    q{CREATE TABLE guest (k int); INSERT INTO d VALUES (0); BEGIN; ALTER TABLE p ATTACH PARTITION guest DEFAULT;
    INSERT INTO p VALUES (0), (1); ALTER TABLE p DETACH PARTITION guest; COMMIT});
is_right($db, 'parted', 'and none of its rows');
$db->do('DROP TABLE p CASCADE');

# A build that is held up while more is written than an idle queue would take.
set_setting($db, 'rsjoin.max_memory', '16MB');
$db->do(
    q{CREATE TABLE t (id int, note text); INSERT INTO t VALUES (0, '');
    CREATE FUNCTION gate(id int) RETURNS boolean IMMUTABLE LANGUAGE plpgsql AS
        'BEGIN IF id = 0 THEN PERFORM pg_advisory_xact_lock_shared(1); END IF; RETURN id % 100 = 0; END';
    SELECT rsjoin_create('gated', 'SELECT note FROM t, d WHERE gate(id)')});

sub build_during {
    my ($megabytes) = @_;
    $other->do('SELECT pg_advisory_lock(1)');
    begin_async($reader, q{SELECT rsjoin_refresh('gated')});
    eventually(sub { value($db, q{SELECT count(*) FROM pg_locks WHERE locktype = 'advisory'}) > 1 });
    $db->do(q{INSERT INTO t SELECT i, repeat('x', 1000) FROM generate_series(1, 100) i})
      for 1 .. 10 * $megabytes;
    $other->do('SELECT pg_advisory_unlock(1)');
    return error_of($reader);
}
is(build_during(6), q{}, 'the build ends');
like(value($db, q{SELECT verdict('gated')}), qr/^right.*builds 1$/, 'and is the only one');
like(
    build_during(10),
    qr/writes during the build do not fit under rsjoin.max_memory/,
    'writes that cannot be held are an error, not an endless loop');
$db->do('DROP VIEW gated');

# Connections that have read a sample, and then sit in other transactions.
set_setting($db, 'rsjoin.max_memory', '64MB');
$db->do(
    q{CREATE TABLE g AS SELECT i AS src, i + 1 AS dst FROM generate_series(1, 200000) i;
    SELECT rsjoin_create('paths', 'SELECT * FROM g a JOIN g b ON a.dst = b.src')});
my $before = (segments($node))[1];
my @idle   = map { session($node) } 1 .. 4;
for my $session (@idle) {
    value($session, 'TABLE paths');
    $session->do('BEGIN; SELECT');
    $db->do(q{SELECT rsjoin_refresh('paths')});
}
cmp_ok(
    (segments($node))[1] - $before,
    '<',
    status($db, 'paths', 'memory_bytes') + 2**20,
    'keep no memory of earlier builds');
$_->disconnect for @idle;

# A reader's own error.
my $parallel = $db->{pg_server_version} < 160_000 ? 'force_parallel_mode' : 'debug_parallel_query';
$db->do(
    q{CREATE FUNCTION size() RETURNS float STABLE PARALLEL SAFE LANGUAGE plpgsql AS $$ BEGIN RETURN rsjoin_join_size('paths'); END $$}
);
my $builds = status($db, 'paths', 'builds');
like(error_of($reader, "SET LOCAL $parallel = on; SELECT size()"),
    qr/PARALLEL UNSAFE/, 'a read in a parallel plan is refused');
is(status($db, 'paths', 'state, builds'), "ready|$builds", 'and harms nobody else');

# A predicate that accepts none of 10^18 rows.
$db->do(
    q{CREATE TABLE n AS SELECT generate_series(1, 1000) AS x;
    SELECT rsjoin_create(name, 'SELECT FROM n a, n b, n c, n d, n e, n f WHERE a.x + b.x < 0', size)
    FROM (VALUES ('endless', 10), ('hopeless', 10000000)) v (name, size)});
like(error_of($reader, q{SET LOCAL statement_timeout = '500ms'; TABLE endless}),
    qr/timeout/, 'the reader of an endless build leaves');
is(error_of($db, q{SET statement_timeout = '60s'}) . error_of($db, 'CREATE INDEX CONCURRENTLY ON d (k)'),
    q{}, 'the builder keeps no snapshot');
ok( eventually(
        sub { status($db, 'endless', 'state, error') =~ /^building.*may never end.*accepted 0 of/ }),
    'its status says that it may never end');
$db->do(q{SELECT rsjoin_create('rare', 'SELECT FROM n a, n b, n c, n d WHERE a.x + b.x < 4', 100000)});
error_of($reader, q{SET LOCAL statement_timeout = '1500ms'; TABLE rare});
$db->do(q{SELECT rsjoin_resize('rare', 1)});
is(value($db, 'SELECT count(*) FROM rare'), 1, 'a smaller size ends a long build');
like(error_of($db, 'TABLE hopeless'), qr/would take days/, 'one that surely takes days fails');
$db->do('DROP VIEW endless, hopeless, rare, paths');

# One large statement, under four samples.
set_setting($db, 'rsjoin.max_memory', '2GB');
$db->do(
    q{CREATE UNLOGGED TABLE log (x int); SELECT rsjoin_create('log' || i, 'TABLE log') FROM generate_series(1, 4) i}
);

sub peak {
    return slurp_file("/proc/$other->{pg_pid}/status") =~ /VmPeak:\s*(\d+)/ ? $1 * 1024 : 0;
}
$before = peak();
$other->do('INSERT INTO log SELECT generate_series(1, 5000000)');
cmp_ok(peak() - $before, '<', 100 * 2**20, 'takes bounded memory');
is(value($db, q{SELECT abs(rsjoin_join_size('log4') / 5e6 - 1) < 0.05}), 1, 'and is all sampled');

$db->do(
    q{TRUNCATE log; SELECT rsjoin_create('log' || i, 'TABLE log') FROM generate_series(5, 24) i});
$db->do(q{SELECT rsjoin_join_size(('log' || i)::regclass) FROM generate_series(1, 24) i});
$before = peak();
$other->do('INSERT INTO log SELECT generate_series(1, 1000000)');
cmp_ok(peak() - $before, '<', 200 * 2**20, 'so does one under many samples that are read');
is(value($db, q{SELECT abs(rsjoin_join_size('log24') / 1e6 - 1) < 0.05}), 1, 'and is all sampled');

$db->do(q{CREATE TABLE load (x int); SELECT rsjoin_create('loaded', 'TABLE load', 100000)});
$other->do('BEGIN; INSERT INTO load SELECT generate_series(1, 50000)');
is(value($db, 'SELECT count(*) FROM loaded'), 0, 'a first read during a load that is not captured');
$other->do('COMMIT');
is(value($db, q{SELECT verdict('loaded')}), 'right, rows 50000, builds 2', 'is made up for');
$other->do('INSERT INTO load SELECT generate_series(1, 50000)');
is(value($db, q{SELECT verdict('loaded')}), 'right, rows 100000, builds 2', 'and the next is captured');

done_testing();
