# However many partitions a table has, reading it takes no more than one connection's share of the
# lock table. So partitions can change, or be locked, while others are being read.
use strict;
use warnings;

use Rsjoin qw(start_node session value error_of begin_async eventually status);
use Test::More;

my $share = 16;
my $node = start_node('many_partitions', "max_locks_per_transaction = $share", 'rsjoin.thin_above = 0',
    'autovacuum = off', 'deadlock_timeout = 100ms', 'jit = off');
my ($db, $reader, $gate, $other) = map { session($node) } 1 .. 4;

# The rows of partition 90 stop whoever tests a condition on them while the gate is closed.
$db->do(<<'SQL');
CREATE TABLE facts (id int NOT NULL, v int) PARTITION BY RANGE (id);
CREATE TABLE kinds (id int PRIMARY KEY, w int) PARTITION BY RANGE (id);
CREATE TABLE notes (x int);
CREATE TABLE kinds_rest PARTITION OF kinds DEFAULT;
DO $$ BEGIN FOR i IN 1..100 LOOP
    EXECUTE format('CREATE TABLE facts_%s PARTITION OF facts FOR VALUES FROM (%s) TO (%s)', i, i, i + 1);
    EXECUTE format('CREATE TABLE kinds_%s PARTITION OF kinds FOR VALUES FROM (%s) TO (%s)', i, i, i + 1);
END LOOP; END $$;
CREATE TABLE facts_rest PARTITION OF facts DEFAULT;
INSERT INTO facts SELECT i % 101 + 1, i FROM generate_series(1, 505) i;
INSERT INTO kinds SELECT i, 0 FROM generate_series(1, 101) i;
INSERT INTO notes VALUES (0);
CREATE FUNCTION gate(int) RETURNS boolean IMMUTABLE LANGUAGE plpgsql
    AS 'BEGIN IF $1 = 90 THEN PERFORM pg_advisory_lock_shared(1), pg_advisory_unlock_shared(1); END IF; RETURN true; END';
SQL
my %queries = (
    whole => 'SELECT id, v FROM facts, notes WHERE gate(id) AND x = 0',
    thin  => 'SELECT id, v, w FROM facts f JOIN kinds k USING (id) WHERE gate(f.id + w * 0)');
value($db, 'SELECT rsjoin_create(?, ?)', $_, $queries{$_}) for keys %queries;
value($db, q{SELECT rsjoin_create('few', ?, 10)}, $queries{thin});

sub rows_of {
    my ($source) = @_;
    return "SELECT count(*) || ' ' || md5(string_agg(r::text, ' ' ORDER BY r::text)) FROM ($source) r";
}

# Starts a statement, and returns once it or its worker has reached the gate.
sub stop_at_gate {
    my ($sql, $before) = @_;
    $gate->do('SELECT pg_advisory_lock(1)');
    $db->do($before) if $before;
    my $statement = $reader->prepare($sql, { pg_async => DBD::Pg::PG_ASYNC() });
    $statement->execute;
    eventually(sub { value($db, q{SELECT count(*) FROM pg_locks WHERE (locktype, objid, granted) = ('advisory', 1, false)}) });
    return $statement;
}

sub open_gate { return $gate->do('SELECT pg_advisory_unlock(1)') }

sub result_of {
    my ($statement) = @_;
    return eval { $statement->pg_result; ($statement->fetchrow_array)[0] } // $@;
}

sub stays_within_share {
    my ($name, $sql, $oracle, $before) = @_;
    my $statement = stop_at_gate($sql, $before);
    my $locks     = value($db, q{SELECT max(n) FROM (SELECT count(*) AS n FROM pg_locks WHERE relation >= 16384 GROUP BY pid) l});
    cmp_ok($locks, '<=', $share + 4, "$name holds few locks");    # the 4 are the reader's own
    open_gate();
    return is(result_of($statement), value($db, $oracle), "$name is right");
}

for my $sample (qw(whole thin)) {
    my @read = (rows_of("TABLE $sample"), rows_of($queries{$sample}));
    stays_within_share("a build of $sample", @read);
    $reader->do('BEGIN; UPDATE facts_1 SET v = v + 1; UPDATE facts_1 SET v = v - 1');
    stays_within_share("a private build of $sample", @read);
    $reader->do('ROLLBACK');
}
stays_within_share('a catch-up', rows_of('TABLE thin'), rows_of($queries{thin}), 'UPDATE kinds SET w = w + 1');
value($db, 'TABLE few');
stays_within_share('a draw', q{SELECT count(DISTINCT d ->> 'id') FROM rsjoin_draw('few', 3000) d}, 'SELECT 101');

# Each change comes when the read has begun, and has yet to reach the partition.
my @changes = (
    ['TRUNCATE',  'TRUNCATE facts_95; INSERT INTO facts VALUES (95, -1)'],
    ['a rewrite', 'VACUUM FULL facts_96'],
    ['VACUUM that shortens a partition', 'VACUUM facts_97', 'INSERT INTO facts SELECT 97, -2 FROM generate_series(1, 2000); DELETE FROM facts WHERE v = -2']);
my %own_changes = (
    whole => ['a dropped partition', 'DROP TABLE facts_98', 'CREATE TABLE IF NOT EXISTS facts_98 PARTITION OF facts FOR VALUES FROM (98) TO (99)'],
    thin => ['a rewritten partner', 'CLUSTER kinds_rest USING kinds_rest_pkey']);
$other->do(q{SET lock_timeout = '5s'});

# This one stops in its first walk, before it has looked up a partner.
$queries{walked} = 'SELECT id, v FROM facts f JOIN kinds k USING (id) WHERE gate(CASE WHEN f.id BETWEEN 20 AND 90 THEN 90 END)';
value($db, q{SELECT rsjoin_create('walked', ?, 1000, 1)}, $queries{walked});
for my $sample (qw(whole walked)) {
    for my $is_private (0, 1) {
        for my $change (@changes, $own_changes{ $sample eq 'whole' ? 'whole' : 'thin' }) {
            my ($name, $sql, $setup) = @{$change};
            $name = ($is_private ? 'a private' : 'a') . " build of $sample meets $name";
            $db->do($setup) if $setup;
            $db->do('VACUUM FULL facts_2');    # so that there has to be a build
            $reader->do('BEGIN;' . ($is_private ? 'UPDATE facts_1 SET v = v + 1; UPDATE facts_1 SET v = v - 1' : q{}));
            my $statement = stop_at_gate(rows_of("TABLE $sample"));
            is(error_of($other, $sql), q{}, "$name, which does not wait");
            open_gate();
            is(result_of($statement), value($db, rows_of($queries{$sample})), "$name, and is right");
            $reader->do('ROLLBACK');
        }
    }
}

$reader->do('BEGIN ISOLATION LEVEL REPEATABLE READ; INSERT INTO notes VALUES (1)');
my $statement = stop_at_gate(rows_of('TABLE whole'));
is(error_of($other, $changes[0][1]), q{}, 'TRUNCATE during a repeatable read');
open_gate();
like(result_of($statement), qr/"facts_95" was truncated or rewritten/, 'fails that read');
$reader->do('ROLLBACK');

# A writer holds a partition that the build has yet to read, and then wants one that it holds.
$db->do('VACUUM FULL facts_2');
$other->do('BEGIN; LOCK facts_99');
my $builds = status($db, 'whole', 'builds');
begin_async($reader, 'TABLE whole');
eventually(sub { value($db, q{SELECT count(*) FROM pg_locks WHERE relation = 'facts_99'::regclass AND NOT granted}) });
is(error_of($other, 'LOCK facts_1 NOWAIT; UPDATE facts SET v = v + 1'), q{}, 'a build that waits for a partition holds no other');
is(error_of($other, 'COMMIT') . error_of($reader), q{}, 'and ends');
is(value($db, q{SELECT verdict('whole')}) =~ s/rows \d+, //r, 'right, builds ' . ($builds + 1), 'as one build');

# The partitioned table is locked, but ATTACH does not wait for that. A paused sample is read privately.
$db->do('ALTER TABLE facts_1 DISABLE TRIGGER ALL');
my $paused = stop_at_gate(rows_of('TABLE walked'));
is( error_of(
        $other, 'CREATE TABLE kinds_101 (LIKE kinds); INSERT INTO kinds_101 TABLE kinds_rest; DELETE FROM kinds_rest;
         ALTER TABLE kinds ATTACH PARTITION kinds_101 FOR VALUES FROM (101) TO (102)'),
    q{},
    'a partner moves to a new partition during a private build');
open_gate();
is(result_of($paused), value($db, rows_of($queries{walked})), 'which still finds it');

done_testing();
