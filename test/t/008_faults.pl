# Fails the n-th allocation of a small workload, for every n.
use strict;
use warnings;

use PostgreSQL::Test::Utils;
use Rsjoin qw(start_node session value error_of eventually segments status set_setting);
use Test::More;

# Without workers, all allocations are the session's own.
my $node = start_node('faults', 'max_worker_processes = 0', 'rsjoin.thin_above = 0', 'jit = off');
my ($db, $other) = map { session($node) } 1 .. 2;
$db->do(
    q{LOAD 'rsjoin'; CREATE TABLE a (k varchar(9), v int); CREATE TABLE b (k varchar(9) PRIMARY KEY, w int); CREATE TABLE c (w int)}
);
my $before = segments($node);

# One at a time, since the work grows with the square of the allocations.
my %samples = (
    inner => [ 'SELECT * FROM a JOIN b USING (k) JOIN c USING (w) WHERE v <> w', 1000 ],
    sides => [
        'SELECT v, w FROM b LEFT JOIN (a JOIN (TABLE c UNION ALL TABLE c) u (x) ON x <= v) USING (k)',
        1000 ],
    thin => [ 'SELECT v, w FROM a LEFT JOIN b USING (k)', 5 ]);

my @steps = (
    q{TRUNCATE a; DELETE FROM b; DELETE FROM c; INSERT INTO a VALUES ('x', 1), ('y', 2); INSERT INTO b VALUES ('x', 2), ('y', 3); INSERT INTO c VALUES (2), (3)},
    'read',
    q{BEGIN; INSERT INTO a SELECT 'x', generate_series(1, 50); SAVEPOINT s; DELETE FROM c WHERE w = 3; UPDATE b SET w = 2; COMMIT},
    'read',
    q{BEGIN; DECLARE pinned CURSOR FOR SELECT rsjoin_join_size('q') / rsjoin_weight('q') UNION ALL SELECT count(*) FROM q},
    'pin',
    q{BEGIN; DELETE FROM a WHERE v > 10},
    'read',
    'COMMIT',
    'read');

sub try_step {
    my ($step) = @_;
    return error_of($db, 'EXECUTE check_sample') if $step eq 'read';
    if ($step ne 'pin') {
        return error_of($db, $step) ? "a write failed: $step" : q{};
    }
    my $same = eval {
        my $size = value($db, 'FETCH pinned');
        $other->do(q{INSERT INTO c VALUES (2); INSERT INTO a VALUES ('y', 1)});
        value($db, q{SELECT rsjoin_join_size('q')});
        abs($size - value($db, 'FETCH pinned')) < 0.01;
    };
    my $error = $same ? q{} : $@ || 'the cursor saw two states';
    $db->do('ROLLBACK');
    return $error;
}

for my $kind (sort keys %samples) {
    my ($query, $size) = @{ $samples{$kind} };
    value($other, q{SELECT rsjoin_create('q', ?, ?)}, $query, $size);
    $_->do(
        "DEALLOCATE ALL; PREPARE check_sample AS SELECT 1 / (NOT EXISTS (TABLE q EXCEPT ALL $query)
         AND (SELECT count(*) FROM q) = (SELECT least(count(*), $size) FROM ($query) j))::int"
    ) for $db, $other;
    my ($n, $reported, @faults) = (0, 0);
    while (1) {
        $db->do('SET rsjoin.fail_allocation = ' . ++$n);
        for my $error (grep { $_ } map { try_step($_) } @steps) {
            $error =~ /out of (?:dynamic shared )?memory|could not be kept/
              ? $reported++
              : push @faults, "$n: $error";
        }
        last if value($db, 'SHOW rsjoin.fail_allocation') > 0;
        push @faults, "$n: a wrong sample" if error_of($other, 'EXECUTE check_sample');
    }
    $db->do('RESET rsjoin.fail_allocation; DROP VIEW q');
    is_deeply(\@faults, [], "$kind: no write fails and no read is wrong, for each of $n allocations");
    cmp_ok($reported, '>', $n / 4, 'reads report the failures');
}

# Without its one huge value, or with it twice, the total is far off. An estimate never raises.
$db->do(q{SET rsjoin.max_error = 0.5; CREATE TABLE d AS SELECT 'x' AS k, 1 AS v FROM generate_series(1, 400)});
for my $thin_above (0, -1) {
    set_setting($other, 'rsjoin.thin_above', $thin_above);
    my ($n, $estimated, @faults) = (0, 0);
    value($other, q{SELECT rsjoin_create('q', 'SELECT v, w FROM d LEFT JOIN b USING (k)', 100)});
    do {
        $db->do('SET rsjoin.fail_allocation = ' . ++$n);
        error_of($db, q{SELECT rsjoin_refresh('q')});
        for my $write (q{INSERT INTO d VALUES ('y', 1000000)}, 'UPDATE b SET w = w; DELETE FROM d WHERE v > 1') {
            push @faults, "$n: a write failed" if error_of($db, $write);
            error_of($db, q{SELECT rsjoin_prewarm('q')});
            my ($total, $error) = $db->selectrow_array('SELECT sum(v), rsjoin_error() FROM d');
            $estimated++ if $error;
            push @faults, "$n: a total of $total" if abs($total - ($write =~ /INSERT/ ? 1000400 : 400)) > 300;
        }
    } until value($db, 'SHOW rsjoin.fail_allocation') > 0;
    $db->do('RESET rsjoin.fail_allocation; DROP VIEW q');
    is_deeply(\@faults, [], "outliers, thin_above = $thin_above: no write fails and no sum is wrong, for each of $n allocations");
    cmp_ok($estimated, '>', $n / 2, 'many are estimated');
}

# The second read is private. The last write moves rows between entities, lowers their share, and changes the partners.
$db->do(q{RESET rsjoin.max_error; CREATE TABLE e (k varchar(9), v int)});
my $clicks = 'SELECT v, w FROM e LEFT JOIN b USING (k)';
$_->do(
    "PREPARE check_entities AS WITH held AS (SELECT data FROM rsjoin_entities('q'::text::regclass, 'v'))
     SELECT 1 / coalesce(array_agg(to_jsonb(j) ORDER BY to_jsonb(j)) = ARRAY(TABLE held ORDER BY 1), false)::int
     FROM ($clicks) j WHERE to_jsonb(v) IN (SELECT data->'v' FROM held)"
) for $db, $other;
for my $thin_above (0, -1) {
    set_setting($other, 'rsjoin.thin_above', $thin_above);
    my ($n, $reported, @faults) = (0, 0);
    value($other, q{SELECT rsjoin_create('q', ?, 8, 1, '{v}')}, $clicks);
    do {
        $other->do(q{TRUNCATE e; INSERT INTO e SELECT 'x', i / 2 FROM generate_series(1, 12) i});
        $db->do('SET rsjoin.fail_allocation = ' . ++$n);
        for my $write ('SELECT', 'BEGIN; DELETE FROM e WHERE v = 1', q{COMMIT; UPDATE e SET v = v + 1 WHERE v = 2; INSERT INTO e SELECT 'y', generate_series(1, 9); UPDATE b SET w = w + 1}) {
            push @faults, "$n: a write failed" if error_of($db, $write);
            my $error = error_of($db, 'EXECUTE check_entities') or next;
            $error =~ /out of (?:dynamic shared )?memory|do(?:es)? not fit/ ? $reported++ : push @faults, "$n: $error";
        }
        push @faults, "$n: wrong entities" if error_of($other, 'EXECUTE check_entities') || !status($other, 'q', 'entity_rows');
    } until value($db, 'SHOW rsjoin.fail_allocation') > 0;
    $db->do('RESET rsjoin.fail_allocation; DROP VIEW q');
    is_deeply(\@faults, [], "entities, thin_above = $thin_above: no write fails and no read is wrong, for each of $n allocations");
    cmp_ok($reported, '>', $n / 10, 'reads report the failures');
}
$other->disconnect;
ok(eventually(sub { segments($node) <= $before + 2 }), 'nothing leaks');

done_testing();
