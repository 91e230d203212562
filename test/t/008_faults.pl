# Fails the n-th allocation of a small workload, for every n.
use strict;
use warnings;

use PostgreSQL::Test::Utils;
use Rsjoin qw(start_node session value error_of eventually segments);
use Test::More;

# Without workers, all allocations are the session's own.
my $node = start_node('faults', 'max_worker_processes = 0', 'rsjoin.thin_above = 0');
my ($db, $other) = map { session($node) } 1 .. 2;
$db->do(
    q{LOAD 'rsjoin'; CREATE TABLE a (k text, v int); CREATE TABLE b (k text PRIMARY KEY, w int); CREATE TABLE c (w int);
          SELECT rsjoin_create('q', 'SELECT * FROM a JOIN b USING (k) JOIN c USING (w) WHERE v <> w'),
          rsjoin_create('sides', 'SELECT v, w FROM b LEFT JOIN (a JOIN (TABLE c UNION ALL TABLE c) u (x) ON x <= v) USING (k)'),
          rsjoin_create('thin', 'SELECT v, w FROM a LEFT JOIN b USING (k)', 5)}
);
my $before = segments($node);

my @steps = (
    q{TRUNCATE a, b, c; INSERT INTO a VALUES ('x', 1), ('y', 2); INSERT INTO b VALUES ('x', 2), ('y', 3); INSERT INTO c VALUES (2), (3)},
    'read',
    q{BEGIN; INSERT INTO a SELECT 'x', generate_series(1, 50); SAVEPOINT s; DELETE FROM c WHERE w = 3; UPDATE b SET w = 2; COMMIT},
    'read',
    q{BEGIN; DECLARE pinned CURSOR FOR SELECT rsjoin_join_size('q')::int UNION ALL SELECT count(*) FROM q},
    'pin',
    q{BEGIN; DELETE FROM a WHERE v > 10},
    'read',
    'COMMIT',
    'read');

my ($n, $reported, @faults) = (0, 0);
my $out_of_memory = qr/out of (?:dynamic shared )?memory|could not be kept/;
while (1) {
    $db->do('SET rsjoin.fail_allocation = ' . ++$n);
    for my $step (@steps) {
        my $error;
        if ($step eq 'read') {
            $error = error_of($db, q{SELECT 1 / (is_part('q') AND is_part('sides') AND is_part('thin'))::int});
        }
        elsif ($step eq 'pin') {
            my $same = eval {
                my $size = value($db, 'FETCH pinned');
                $other->do(q{INSERT INTO c VALUES (2)});
                value($db, q{SELECT rsjoin_join_size('q')});
                $size == value($db, 'FETCH pinned');
            };
            $error = $same ? q{} : $@ || 'the cursor saw two states';
            $db->do('ROLLBACK');
        }
        else {
            my $failed = error_of($db, $step);
            push @faults, "$n: a write failed: $failed" if $failed;
        }
        next if !$error;
        $error =~ $out_of_memory ? $reported++ : push @faults, "$n: $error";
    }
    last if value($db, 'SHOW rsjoin.fail_allocation') > 0;
    my $verdict = value($other, q{SELECT verdict('q')});
    push @faults, "$n: $verdict" if $verdict !~ /^right/;
}

is_deeply(\@faults, [], "no write fails and no read is wrong, for each of $n allocations");
cmp_ok($reported, '>', 100, 'reads report the failures');
$other->disconnect;
$db->do('DROP VIEW q, sides, thin');
ok(eventually(sub { segments($node) <= $before + 2 }), 'nothing leaks');

done_testing();
