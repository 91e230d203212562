# Random transactions from several connections, with readers and refreshes racing them.
use strict;
use warnings;

use PostgreSQL::Test::Utils;
use Rsjoin qw(start_node session value is_right status eventually);
use Test::More;

my $node = start_node('concurrency');
my $db   = session($node);
$db->do(
    q{
    CREATE TABLE a (owner int, k int, v int); CREATE TABLE b (LIKE a); CREATE TABLE c (LIKE a);
    CREATE TABLE pairs (owner int, side int);
    SELECT rsjoin_create('ab', 'SELECT a.v, b.v FROM a JOIN b USING (k)', 1000000),
           rsjoin_create('abc', 'SELECT a.v, c.v FROM a JOIN b USING (k) JOIN c ON c.k = b.v WHERE a.v <> c.v', 1000000),
           rsjoin_create('whole', 'SELECT side FROM pairs', 1000000)});

# Each connection has rows of its own, so only rsjoin could make them deadlock.
sub writer {
    my ($one, $two, $three) = @_;
    return qq{
        \\set k random(1, 30)
        \\set v random(1, 30)
        \\set dice random(1, 12)
        BEGIN;
        INSERT INTO pairs VALUES (:client_id, 1);
        INSERT INTO $one VALUES (:client_id, :k, :v), (:client_id, :v, :k);
        SAVEPOINT s;
        UPDATE $two SET v = :v WHERE owner = :client_id AND k = :k;
        DELETE FROM $three WHERE owner = :client_id AND (k = :v OR v = :k);
        \\if :dice <= 3
            ROLLBACK TO s;
        \\endif
        UPDATE $one SET k = :v WHERE owner = :client_id AND v = :dice;
        INSERT INTO pairs VALUES (:client_id, -1);
        \\if :dice = 12
            ROLLBACK;
        \\else
            COMMIT;
        \\endif};
}

# Divides by zero if a statement sees two states, or part of a transaction.
my $reader =
  q{SELECT 1 / (size = (SELECT count(*) FROM whole) AND (SELECT coalesce(sum(side), 0) FROM whole) = 0)::int,
                      rsjoin_join_size('abc') FROM (SELECT rsjoin_join_size('whole') AS size, pg_sleep(0.002) OFFSET 0) first};

sub run {
    my ($name, %more) = @_;
    $node->pgbench(
        '--no-vacuum --client=4 --transactions=250 --random-seed=1',
        0,
        [qr{processed: 1000/1000}],
        [qr/^(?:pgbench: setting.*)?$/],
        $name,
        {   "${name}_abc\@10" => writer(qw(a b c)),
            "${name}_cba\@10" => writer(qw(c b a)),
            "${name}_bac\@10" => writer(qw(b a c)),
            "${name}_read\@3" => $reader,
            %more });
    is_right($db, $_, "$_ after $name") for qw(ab abc whole);
    return;
}

run('writes');
is(status($db, 'abc', 'builds'), 1, 'no write forced a rebuild');
run('refreshes',
    'refresh@1' => q{SELECT rsjoin_refresh('ab'), rsjoin_refresh('abc'), rsjoin_refresh('whole')});

$db->do('INSERT INTO a SELECT * FROM a');
ok( eventually(
        sub {
            status($db, 'ab', 'pending_rows, join_size') eq
              value($db, 'SELECT 0, count(*) FROM a JOIN b USING (k)');
        }),
    'the worker applies changes without a read');
ok( eventually(
        sub {
            value($db, q{SELECT count(*) FROM pg_stat_activity WHERE backend_type LIKE 'rsjoin%'})
              == 0;
        }),
    'and leaves when idle');

$db->disconnect;
$node->stop('immediate');
$node->start;
$db = session($node);
is(status($db, 'ab', 'state, builds'), 'unbuilt|0', 'a restart forgets the state');
$db->do('SET default_transaction_read_only = on');
is_right($db, $_, "$_ after a restart, read only") for qw(ab abc whole);

# The benchmark's join.
$db = session($node);
$node->pgbench('--initialize --quiet', 0, [], [], 'pgbench tables');
$db->do(
    q{SELECT rsjoin_create('bank', 'SELECT h.delta, a.abalance, b.bbalance FROM pgbench_history h
          JOIN pgbench_accounts a USING (aid) JOIN pgbench_branches b ON b.bid = a.bid')});
value($db, 'TABLE bank');
$node->pgbench('--no-vacuum -N -M prepared --client=4 --transactions=500', 0, [], [], 'pgbench');
is(value($db, q{SELECT verdict('bank')}), 'right, rows 2000, builds 1', 'pgbench needs no rebuild');

done_testing();
