# Statements that could give a wrong answer with a small stated error are right or exact, from a thin
# index and from a full one. 073_results.pl has those whose fault is not in a few large values.
# MISLEADING_SEEDS sets the number of samples.
use strict;
use warnings;

use Answers    qw(reader ask explain_of);
use Families   qw(draw_sample);
use List::Util qw(max sum0);
use Promises   qw(with_truth try_statement is_kept);
use Rsjoin     qw(start_node session value);
use Test::More;

my $SEEDS = $ENV{MISLEADING_SEEDS} // 20;
my $SIZE  = 20_000;
my $node  = start_node('misleading', 'jit = off', 'autovacuum = off', 'max_worker_processes = 0');
my $exact = session($node);
my $db    = reader($node, 0.05);

# Ordinary orders are of 10 to 90. In `amount`, 80 large ones carry nearly half of the total. In
# `invoiced`, 12 carry a quarter, and are a channel of their own, which is the best one. Thirty
# bills are not paid in full.
$exact->do(<<'SQL');
SELECT setseed(0.5);
CREATE TABLE orders AS
    SELECT id % 12 AS product, id % 5 AS region,
           CASE WHEN id % 16661 = 9 THEN 'wholesale' ELSE 'channel ' || width_bucket(random(), '{0.3, 0.55, 0.8}'::float8[]) END AS channel,
           CASE WHEN id % 2499 = 77 THEN 100000 ELSE usual END AS amount,
           CASE WHEN id % 16661 = 9 THEN 300000 ELSE usual END AS invoiced,
           usual AS billed, usual - (id % 6666 = 0)::int AS paid
    FROM (SELECT id, round(10 + 80 * random()::numeric, 2) AS usual FROM generate_series(1, 199900) id) usual;
CREATE VIEW t AS TABLE orders;
ANALYZE orders;
SQL

# A tail that `is_seen` has rows in nearly every sample, so without outliers its statement runs exactly.
my $channels    = 'SELECT channel, sum(invoiced) FROM t GROUP BY 1';
my %heavy_tails = (
    'large orders with nearly half of the revenue' => { sql => 'SELECT 0, sum(amount) FROM t', is_seen => 1 },
    'a few large invoices'                         => { sql => 'SELECT 0, sum(invoiced) FROM t' },
    'the top 2 channels'                           => { sql => "$channels ORDER BY 2 DESC LIMIT 2", uncut => $channels, top => 2 },
);
$_ = with_truth($exact, $_) for values %heavy_tails;

sub books_are_not_balanced {
    my $sql = q{SELECT CASE WHEN sum(billed) = sum(paid) THEN 'balanced' ELSE 'not balanced' END FROM t};
    return ask($db, $sql)->{rows}[0][0] eq 'not balanced';
}

sub pages_have_each_group_once {
    my @pages    = map { ask($db, "SELECT product, sum(billed) FROM t GROUP BY 1 ORDER BY 2 DESC LIMIT 4 OFFSET $_") } 0, 4, 8;
    my @products = sort { $a <=> $b } map { $_->[0] } map { @{ $_->{rows} } } @pages;
    return "@products" eq "@{[ 0 .. 11 ]}" && !grep { !$_->{sample} } @pages;
}

# Each slice is rounded to a cent.
sub tile_equals_its_pie {
    my ($tile, $pie) = map { ask($db, "SELECT sum(amount) FROM t $_") } q{}, 'GROUP BY region';
    return $tile->{sample} && $pie->{sample} && abs($tile->{rows}[0][0] - sum0(map { $_->[0] } @{ $pie->{rows} })) < 0.05;
}

my %checks = (
    'books that differ in a few rows are not balanced'     => \&books_are_not_balanced,
    'estimated pages of similar groups have each one once' => \&pages_have_each_group_once,
    'an estimated revenue tile equals its pie chart'       => \&tile_equals_its_pie,
);

sub holds_in_95_of_100 {
    my ($name, @outcomes) = @_;
    my @failed = grep { !$outcomes[ $_ - 1 ] } 1 .. $SEEDS;
    return cmp_ok(scalar @failed, '<=', 0.05 * $SEEDS, sprintf '%s: %d of %d seeds', $name, $SEEDS - @failed, $SEEDS)
      || diag("It fails with the seeds @failed.");
}

for my $index (qw(thin full)) {
    my (%verdicts, %outcomes);
    for my $seed (1 .. $SEEDS) {
        draw_sample($exact, $index, $SIZE, $seed);
        for my $name (sort keys %heavy_tails) {
            push @{ $verdicts{$name}{$_} }, try_statement($db, $heavy_tails{$name}, max_error => 0.05, error_scale => 'value', outliers => $_)
              for qw(off on);
        }
        $db->do('SET rsjoin.max_error = 0.1');
        push @{ $outcomes{$_} }, scalar $checks{$_}->() for sort keys %checks;
    }
    for my $name (sort keys %heavy_tails) {
        my ($on, $off) = @{ $verdicts{$name} }{qw(on off)};
        holds_in_95_of_100("$index: $name: served", map { $_->{is_served} } @{$on});
        holds_in_95_of_100("$index: $name: right",  map { is_kept($_) } @{$on});
        cmp_ok(max(0, map { @{ $_->{errors} } } @{$on}), '<', 2, "$index: $name: never off by twice the stated error");
        if ($heavy_tails{$name}{is_seen}) {
            holds_in_95_of_100("$index: $name: exact without outliers", map { !$_->{is_served} } @{$off});
            next;
        }
        my $wrong = grep { !is_kept($_) } @{$off};
        cmp_ok($wrong, '>', 0.05 * $SEEDS, "$index: $name: wrong without outliers: $wrong of $SEEDS seeds");
    }
    holds_in_95_of_100("$index: $_", @{ $outcomes{$_} }) for sort keys %checks;
}

subtest 'a reason for falling back is true' => sub {
    $db->do('SET rsjoin.max_error = 0.05');
    my $narrow = 'SELECT count(*) FROM t WHERE billed < 14';
    my $plan   = explain_of($db, "ANALYZE $narrow");
    my ($selected, $read, $size) = $plan =~ /selects (\d+) of the (\d+) sample rows that were read.*sample_size of about (\d+)/
      or return fail($plan);
    like($plan, qr/Sample Rows Read: $read\n/, 'it has the rows that were read');
    is($selected, value($exact, "SELECT count(*) FROM (TABLE q LIMIT $read) q WHERE billed < 14"), 'and those that were selected');
    draw_sample($exact, 'full', $size, 1);
    is(ask($db, $narrow)->{sample}, 'q', "the size that it names, $size, will do");
    like(
        value($db, 'SELECT * FROM rsjoin_why(?)', 'SELECT mode() WITHIN GROUP (ORDER BY billed) FROM t'),
        qr/the aggregate mode/,
        'an ordered-set aggregate is called by its name');
};

done_testing();
