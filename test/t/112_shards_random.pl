# Sharded samples under random joins, failed allocations and a short soak. The shards are other databases.
use strict;
use warnings;

use Chance qw(pick);
use Rsjoin qw(start_node session value error_of begin_async eventually segments);
use Shards qw(shard_databases shard_table wrong_samples);
use Test::More;
use Time::HiRes qw(time);

my $seed = $ENV{FUZZ_SEED} // 1;
srand $seed;
my $node = start_node('coordinator', 'max_connections = 60', 'jit = off');
shard_databases($node, q{}, q{});
my $db = session($node);
$db->do(q{LOAD 'rsjoin'; CREATE TABLE own (k int PRIMARY KEY, v int); INSERT INTO own VALUES (0, 1), (1, NULL), (2, 0), (3, 3)});
for my $table (qw(a b)) {
    shard_table($node, $table, 'v int');
    $db->do("INSERT INTO $table VALUES (nullif(?, 5), nullif(?, 4))", undef, int rand 6, int rand 5) for 1 .. 16;
}
$db->do('CREATE VIEW odd AS SELECT k, v FROM a WHERE v % 2 = 1');

# Returns a FROM item, its conditions and its aliases. Most conditions have the shard key.
my $aliases = 0;
sub random_join {
    my ($depth) = @_;
    my $first = 't' . $aliases++;
    my ($from, @names) = (pick(qw(a a a b b b b odd own), '(SELECT k, coalesce(v, 7) v FROM b)') . " $first", $first);
    my @where = rand() < 0.3 ? ("$first.v " . pick('> 0', 'IS NOT NULL', 'IS DISTINCT FROM 1')) : ();
    for (1 .. pick(@{ ([0], [0, 0, 1], [1, 1, 2])[$depth] })) {
        my ($other, $filter, @others) = random_join($depth - 1);
        my ($ours, $theirs) = (pick(@names), pick(@others));
        my $on = pick(("$ours.k = $theirs.k") x 6, map({ "$theirs.k = $ours.k AND $ours.v $_ $theirs.v" } qw(= < <>)), "$ours.v = $theirs.k");
        my $kind = pick('JOIN', 'JOIN', 'LEFT JOIN', 'LEFT JOIN', 'RIGHT JOIN', 'EXISTS', 'NOT EXISTS', 'IN', 'NOT IN');
        if ($kind =~ /JOIN/) {
            $from = "($from $kind $other ON $on AND $filter)";
            push @names, @others;
        }
        else {
            push @where, $kind =~ /IN/
              ? "$ours.k $kind (SELECT $theirs.k FROM $other WHERE $filter)"
              : "$kind (SELECT FROM $other WHERE $on AND $filter)";
        }
    }
    return $from, join(' AND ', @where) || 'true', @names;
}

my ($accepted, $refused, @faults) = (0, 0);
for (1 .. 100) {
    my ($from, $where, @names) = random_join(2);
    my $query = 'SELECT ' . join(', ', map { "$_.@{[ pick(qw(k v)) ]} AS c$_" } @names) . " FROM $from WHERE $where";
    if (error_of($db, "SELECT rsjoin_create('q', '$query', 100000)")) {
        $db->state eq '0A000' ? $refused++ : push @faults, "$query: " . $db->errstr;
        next;
    }
    $accepted++;
    my $differences = eval { value($db, "WITH s AS (TABLE q), j AS ($query) SELECT count(*) FROM ((TABLE s EXCEPT ALL TABLE j) UNION ALL (TABLE j EXCEPT ALL TABLE s)) d") } // $@;
    push @faults, "$query: $differences" if $differences;
    $db->do('DROP VIEW q');
}
is(join("\n", @faults), q{}, "with seed $seed, $accepted joins equal their queries and $refused are refused");
cmp_ok($_, '>', 20, 'there are many of each') for $accepted, $refused;

# The setting counts in each process anew. Set for the database, it reaches the worker that merges.
my $create = q{SELECT rsjoin_create('q', 'SELECT a.k, a.v, own.v AS w FROM a LEFT JOIN own ON own.k = a.v', 9)};
$db->do($create);
value($db, 'TABLE q');
my $before = segments($node);
for my $staleness (0, 1) {
    my ($n, $reported, $passed) = (0, 0, 0);
    @faults = ();
    while ($passed < 5) {
        $n++;

        # No worker starts for a while after failures, unless the sample is new.
        $db->do($_)
          for $staleness ? ("DROP VIEW q; $create", 'TABLE q', "ALTER DATABASE postgres SET rsjoin.fail_allocation = $n") : ();
        my $reader = session($node);
        $reader->do("LOAD 'rsjoin'; SET rsjoin.max_staleness = $staleness; SET rsjoin.fail_allocation = @{[ $staleness ? 0 : $n ]}");
        my $logged = -s $node->logfile;
        my $error  = eval { wrong_samples($reader, 'q') } // $@;
        push @faults, "$n: $error" if $error && $error !~ /out of (?:dynamic shared )?memory/;
        push @faults, "$n: a connection is left" if value($reader, 'SELECT dblink_get_connections()');
        $db->do('ALTER DATABASE postgres RESET ALL');
        my $has_failed = $node->log_contains(qr/out of (?:dynamic shared )?memory/, $logged);
        $reported += $has_failed ? 1 : 0;
        $passed = $has_failed ? 0 : $passed + 1;
    }
    is_deeply(\@faults, [], "max_staleness = $staleness: no read is wrong, for each of $n allocations");
    cmp_ok($reported, '>', 4, 'many fail');
}
$db->do('DROP VIEW q');
ok(eventually(sub { segments($node) <= $before + 2 }), 'nothing leaks');

# Each write keeps the number of rows and the sum of its shard, so all states have the same.
shard_table($node, 'sales', 'id int, v int');
session($node, $_->[0])->do("INSERT INTO sales SELECT $_->[1], id, 10 FROM generate_series(1, 4000) id")
  for [s0 => 0], [s1 => 3], [postgres => 2];
$db->do(q{SELECT rsjoin_create('whole', 'SELECT id, v FROM sales WHERE id <= 100'), rsjoin_create('part', 'SELECT k, v FROM sales', 2000)});
$db->do(q{SELECT rsjoin_prewarm('part')});
my $whole  = 'SELECT 1 / (count(*) = 300 AND sum(v) = 3000)::int FROM whole';
my $write  = 'UPDATE %s SET v = 10 + (id %% 2 * 2 - 1) * (txid_current() %% 5) WHERE id <= 200';
my @actors = (
    (map { [session($node, $_), sprintf $write, 'sales'] } qw(s0 s1)),
    [session($node), sprintf $write, 'sales_2'],
    [session($node), $whole],
    [session($node), "SET rsjoin.max_staleness = 100; $whole"],
    [   session($node),
        q{LOAD 'rsjoin'; SET rsjoin.max_staleness = 500; SET rsjoin.max_error = 0.2; }
          . 'SELECT 1 / (abs(sum(v) / 120000.0 - 1) < 0.2)::int FROM sales'
    ],
    [session($node), q{SELECT pg_sleep(0.2); SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE backend_type LIKE 'rsjoin%'}]);
my ($deadline, %runs) = (time + 4);
@faults = ();
begin_async(@{$_}) for @actors;
while (my $actor = shift @actors) {
    if ($actor->[0]->pg_ready) {
        push @faults, error_of($actor->[0]) || ();
        $runs{$actor}++;
        next if time > $deadline && $runs{$actor} > 1;
        begin_async(@{$actor});
    }
    push @actors, $actor;
    Time::HiRes::sleep(0.001);
}
is_deeply(\@faults, [], 'writers, readers and panels run side by side, while workers are terminated');
is(wrong_samples($db, qw(whole part)), q{}, 'and the samples are right afterwards');

done_testing();
