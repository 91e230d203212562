# Limits on memory, and that nothing is left behind.
use strict;
use warnings;

use PostgreSQL::Test::Utils;
use Rsjoin
  qw(start_node install session value error_of is_right eventually status set_setting segments);
use Test::More;

my $node = start_node('memory', 'autovacuum = off');
my ($db, $idle) = map { session($node) } 1 .. 2;
$db->do(
    'CREATE TABLE g (src int, dst int); INSERT INTO g SELECT i, i + 1 FROM generate_series(1, 100000) i'
);
my $create = q{SELECT rsjoin_create('q', 'SELECT * FROM g a JOIN g b ON a.dst = b.src', 1000000)};

# The registry stays, and may keep one more small segment.
$db->do($create);
value($db, 'TABLE q');
$db->do('DROP VIEW q');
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

for my $drop ('DROP VIEW q', 'DROP EXTENSION rsjoin CASCADE; CREATE EXTENSION rsjoin') {
    $db->do($create);
    value($idle, 'SELECT count(*) FROM q');
    my $bytes = (segments($node))[1] - $base_bytes;
    cmp_ok(abs($bytes - status($db, 'q', 'memory_bytes')),
        '<=', 2**20, 'memory_bytes is what the segments take');
    cmp_ok($bytes, '>', 2**22, 'which is some megabytes');
    $db->do($drop);
    nothing_left("$drop frees them, though an idle connection had them mapped");
}

$db->do(
    q{CREATE SCHEMA s; CREATE TABLE s.g AS TABLE g; SELECT rsjoin_create('s.q', 'TABLE s.g', 1000000)}
);
value($db, 'SELECT count(*) FROM s.q');
$db->do('BEGIN; INSERT INTO s.g VALUES (1, 1); DROP SCHEMA s CASCADE; COMMIT');
nothing_left('so does DROP SCHEMA after an INSERT');

$db->do($create);
is( value(
        $db,
        q{SELECT sum(bytes), sum(bytes) FILTER (WHERE line LIKE '%->%') > sum(bytes) / 4
          FROM rsjoin_explain('q') line, CAST(substring(line FROM 'bytes=(\d+)') AS bigint) bytes}),
    status($db, 'q', 'memory_bytes') . '|1',
    q{rsjoin_explain's bytes add up});
$db->do('DROP VIEW q');

sub backend_memory { return value($db, 'SELECT sum(total_bytes) FROM pg_backend_memory_contexts') }

sub peak_memory {
    return slurp_file("/proc/$db->{pg_pid}/status") =~ /VmData:\s*(\d+)/ ? $1 * 1024 : 0;
}

$db->do('CREATE TABLE small AS SELECT 1 AS x');
my $before;
for my $round (1 .. 200) {
    $before = backend_memory() if $round == 20;
    $db->do($_)
      for q{SELECT rsjoin_create('q', 'TABLE small')}, 'TABLE q', 'UPDATE small SET x = x + 1',
      'TABLE q', 'DROP VIEW q';
}
nothing_left('200 rounds of samples leave no segment');
cmp_ok(backend_memory() - $before, '<', 2**20, 'and no memory in the backend');

$db->do('CREATE DATABASE model');
install(session($node, 'model'))
  ->do(q{CREATE TABLE t AS SELECT 1 AS x; SELECT rsjoin_create('q', 'TABLE t')});
for my $round (1 .. 200) {
    $db->do('CREATE DATABASE copy TEMPLATE model STRATEGY file_copy');
    my $copy = session($node, 'copy');
    $copy->do($_)
      for 'TABLE q', $round % 50 ? () : 'INSERT INTO t SELECT generate_series(1, 50000)';
    $copy->disconnect;
    $db->do('DROP DATABASE copy' . ($round == 200 ? q{} : ' (FORCE)'));
}
nothing_left('200 rounds of databases leave no segment');

# The limit.
$db->do($create);
is_right($db, 'q', 'under the limit');
set_setting($db, 'rsjoin.max_memory', '16MB');
is(error_of($db, 'INSERT INTO g SELECT i, i + 1 FROM generate_series(100001, 300000) i'),
    q{}, 'writes go on at the limit');
like(error_of($db, 'TABLE q'), qr/rsjoin.max_memory \(16MB\).*LOAD 'rsjoin'/s, 'reads name it');
is(status($db, 'q', 'state, memory_bytes'), 'failed|0', 'the sample has failed');
nothing_left('and its memory is released');
like(error_of($db, 'BEGIN; INSERT INTO g VALUES (0, 1); TABLE q'),
    qr/rsjoin.max_memory/, 'a private read has the same limit');
$db->do('ROLLBACK');
set_setting($db, 'rsjoin.max_memory', '2GB');
$db->do(q{SELECT rsjoin_refresh('q')});
is_right($db, 'q', 'right after raising it');
$db->do('DROP VIEW q');

# Many small transactions, and one large one.
$db->do(q{CREATE UNLOGGED TABLE log (x int); SELECT rsjoin_create('q', 'TABLE log', 10000, 1)});
value($db, 'TABLE q');
my $inserts =
  q{DO $$ BEGIN FOR i IN 1..%d LOOP INSERT INTO log VALUES (i); COMMIT; END LOOP; END $$};
$db->do(sprintf $inserts, 1000);
$before = backend_memory();
$db->do(sprintf $inserts, 1_000_000);
cmp_ok(backend_memory() - $before,
    '<', 2**18, 'a million prepared inserts leave no memory in the backend');
is(value($db, q{SELECT abs(rsjoin_join_size('q') / 1001000 - 1) < 0.05}), 1, 'and are all sampled');
$before = peak_memory();
$db->do('BEGIN; INSERT INTO log SELECT generate_series(1, 10000000)');
cmp_ok(
    peak_memory() - $before,
    '<',
    12e7 + 2**26,
    'ten million rows in one transaction take bounded memory');
$db->do('COMMIT');
is(value($db, q{SELECT abs(rsjoin_join_size('q') / 11001000 - 1) < 0.05}), 1,
    'and are all sampled');
$db->do('DROP VIEW q');

# A window with ever new keys.
$db->do(
    q{CREATE TABLE w (id int PRIMARY KEY, k text, next text); SELECT rsjoin_create('q', 'SELECT a.id, b.next FROM w a JOIN w b ON a.next = b.k', 1000)}
);
for my $step (0 .. 12 * 10) {
    $db->do(
        "INSERT INTO w SELECT i, repeat('k', 300) || i / 3, repeat('k', 300) || i / 3 + 5 FROM generate_series($step * 500, $step * 500 + 499) i;
             DELETE FROM w WHERE id < ($step - 9) * 500");
    value($db, q{SELECT rsjoin_join_size('q')});
    $before = status($db, 'q', 'memory_bytes') if $step == 20;
}
is(status($db, 'q', "memory_bytes <= 1.05 * $before, builds, sample_rows"),
    '1|1|1000', 'memory is flat over ten windows');
$db->do('DROP VIEW q');

# Slots.
my ($samples, $error) = (0, q{});
while (!$error && $samples < 1000) {
    $db->do(sprintf q{SELECT rsjoin_create('s%d', 'TABLE small')}, ++$samples);
    $error = error_of($db, "TABLE s$samples");
}
like($error, qr/out of dynamic shared memory slots/, "sample $samples finds no slot");
is(error_of($db, 'INSERT INTO small VALUES (2)'), q{}, 'writes go on');
$db->do('DROP VIEW s1, s2, s3');
is_right($db, "s$samples", 'and it reads once there is one');

# With nobody to empty it, the queue stays bounded.
$node->append_conf('postgresql.conf', 'max_worker_processes = 0');
$node->restart;
$db = session($node);
set_setting($db, 'rsjoin.max_memory', '1MB');
$db->do(
    q{CREATE TABLE churn AS SELECT generate_series(1, 100) AS x; SELECT rsjoin_create('q', 'TABLE churn')}
);
value($db, 'TABLE q');
$db->do('UPDATE churn SET x = x + 1') for 1 .. 1000;
is(status($db, 'q', 'memory_bytes < 2 ^ 19, pending_rows > 0'),
    '1|1', 'a queue that nobody empties is bounded');
is_right($db, 'q', 'and the sample is right');

done_testing();
