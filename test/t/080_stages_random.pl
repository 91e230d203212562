# Statements with several aggregations, over samples that hold their whole join, must give exactly
# PostgreSQL's rows and types. FUZZ_SECONDS and FUZZ_SEED make a longer run.
use strict;
use warnings;

use Answers qw(reader ask outcome);
use Rsjoin  qw(start_node session);
use Shapes  qw(load_shapes new_statement);
use Test::More;

my $node = start_node(
    'stages_random',
    'jit = off',
    'max_worker_processes = 0',
    'fsync = off',
    'statement_timeout = 20s');
my $exact = session($node);
my $db    = reader($node, 0.05);
load_shapes($exact);

sub plan_of {
    my ($sql, @parameters) = @_;
    return join "\n", map { $_->[0] } @{ ask($db, "EXPLAIN ANALYZE $sql", @parameters)->{rows} };
}

my $seed     = $ENV{FUZZ_SEED} // 0;
my $deadline = time + ($ENV{FUZZ_SECONDS} // 0);
my ($rounds, %counts, @faults) = (0);
while (@faults < 5 && ($rounds < 2000 || time < $deadline)) {
    srand $seed + ++$rounds;
    my $statement = new_statement();
    my ($shape, $views) = @{$statement}{qw(shape views)};
    my @call = ($statement->{sql}, @{ $statement->{parameters} });
    $exact->do(join q{;}, @{$views}) if @{$views};
    my ($got, $want) = map { outcome($_, @call) } $db, $exact;
    my $plan = $got->{has_failed} ? q{} : plan_of(@call);
    my $fault =
        $want->{has_failed}           ? "fails with $want->{text}"
      : $got->{text} ne $want->{text} ? "gives\n$got->{text}\nin place of\n$want->{text}"
      : $shape eq 'no sum of sums' && $got->{sample}           ? 'is merged'
      : $shape eq 'no series limit' && $plan =~ /series limit/ ? 'has a series limit'
      :                                                          undef;
    push @faults, sprintf 'seed %d, %s: %s %s', $seed + $rounds, $shape,
      join('; ', @{$views}, @call), $fault
      if $fault;
    $exact->do('DROP VIEW ' . join ', ', map { "view_$_" } 0 .. $#{$views}) if @{$views};

    my $count = $counts{$shape} //= { all => 0, served => 0, estimable => 0, wholly => 0 };
    $count->{all}++;
    $count->{served}++ if $got->{sample};
    next               if $statement->{has_exact_part};
    $count->{estimable}++;
    $count->{wholly}++ if $got->{sample} && $plan !~ /Answer: exact/;
}
is(scalar @faults, 0, "$rounds statements give PostgreSQL's results") or diag join "\n\n", @faults;
for my $shape (sort keys %counts) {
    my ($all, $served, $estimable, $wholly) = @{ $counts{$shape} }{qw(all served estimable wholly)};
    my $report = "$shape: $served of $all served";
    if ($shape =~ /^no /) { note $report; next }
    cmp_ok(
        $wholly, '>=',
        0.85 * $estimable,
        "$report, and $wholly of the $estimable with no exact part wholly");
}

$exact->do(<<'SQL');
CREATE VIEW guarded WITH (security_barrier) AS SELECT day, country, count(*) AS n FROM sales GROUP BY 1, 2;
CREATE COLLATION caseless (provider = icu, locale = 'und-u-ks-level2', deterministic = false);
SQL

# Each case is whether a sample answers some of it, its name, and a statement. $top stands for the
# three largest countries.
my $top = '(SELECT country FROM sales GROUP BY 1 ORDER BY count(*) DESC, 1 LIMIT 3)';
for my $case (split /\n\n/, <<"SQL") {
exact: a sum over a security barrier
SELECT sum(n) FROM guarded WHERE country > 'c1'

served: a security barrier that is joined
SELECT name, n FROM guarded JOIN countries USING (country)

exact: keys that are equal but written differently
SELECT price::text, sum(n) FROM (SELECT price, count(*) AS n FROM sales GROUP BY 1) p GROUP BY 1

exact: such keys, written out by the inner aggregation
SELECT label, sum(n) FROM (SELECT price::text AS label, count(*) AS n FROM sales GROUP BY price) p GROUP BY 1

exact: such keys as a factor of the inner aggregates
SELECT sum(n) FROM (SELECT scale(price)::numeric * count(*) AS n FROM sales GROUP BY price) p

served: such keys that only the inner aggregates read
SELECT sum(n) FROM (SELECT price, sum(price) AS n FROM sales GROUP BY price) p

exact: keys that are equal under their collation
SELECT k COLLATE "C", sum(n) FROM (SELECT CASE WHEN n = 1 THEN upper(country) ELSE country END COLLATE caseless AS k,
count(*) AS n FROM sales GROUP BY 1) p GROUP BY 1

exact: a sum of sums that are rounded by a cast
SELECT sum(n) FROM (SELECT day, sum((weight + 1) * 1234567890123)::numeric AS n FROM sales GROUP BY 1) p

served: sums of money and of intervals
SELECT sum(m), sum(t) FROM (SELECT day, sum(amount::money) AS m, sum(took) AS t FROM sales GROUP BY 1) p

exact: a sum of the one row that an empty table's count has
SELECT sum(n) FROM (SELECT count(*) AS n FROM sales WHERE n > 9) p

served: a series limit that is joined to another
SELECT u.country, count(*) FROM sales s JOIN $top t ON t.country = s.country JOIN $top u ON u.country = t.country GROUP BY 1

served: a series limit before an outer join
SELECT name, t.country, count(*) FROM sales JOIN $top t USING (country) LEFT JOIN countries c ON c.country = t.country GROUP BY 1, 2

exact: a series limit that an outer join pads
SELECT c.country, count(s.n) FROM countries c LEFT JOIN (sales s JOIN $top t USING (country)) USING (country) GROUP BY 1

exact: a series limit that an outer join reads before it is joined
SELECT c.country, count(*) FROM sales s CROSS JOIN $top t LEFT JOIN countries c ON c.country = t.country AND n = 1
WHERE t.country = c.country GROUP BY 1

served: a series limit under a sum of sums
SELECT country, sum(n) FROM (SELECT day, country, count(*) AS n FROM sales WHERE country IN $top GROUP BY 1, 2) p GROUP BY 1

exact: grouping sets of a series limit's key and its partner
SELECT s.country, t.country, count(*) FROM sales s JOIN $top t ON t.country = s.country GROUP BY CUBE (1, 2)

exact: grouping sets of a series limit's key that equals a constant
SELECT t.country, count(*) FROM sales s JOIN $top t ON t.country = 'c0' GROUP BY ROLLUP (1)

exact: the order of a series limit's key under its own collation
SELECT t.k, count(*) FROM sales s JOIN (SELECT CASE country WHEN 'c0' THEN 'a' ELSE 'B' END AS k FROM sales GROUP BY 1
ORDER BY count(*) DESC LIMIT 2) t ON t.k = CASE s.country WHEN 'c0' THEN 'a' ELSE 'B' END COLLATE "und-x-icu"
GROUP BY 1 ORDER BY 1 LIMIT 1

exact: a series limit's key that is written differently
SELECT t.price::text, count(*) FROM sales s
JOIN (SELECT price FROM sales GROUP BY 1 ORDER BY count(*) DESC LIMIT 2) t USING (price) GROUP BY 1

exact: a series limit whose aggregate is shown
SELECT country, size, count(*) FROM sales
JOIN (SELECT country, count(*) AS size FROM sales GROUP BY 1 ORDER BY 2 DESC LIMIT 3) t USING (country) GROUP BY 1, 2

served: a scalar subquery in a key
SELECT amount > (SELECT avg(amount) FROM sales), count(*) FROM sales GROUP BY 1

served: a scalar subquery in a key and another beside it
SELECT amount > (SELECT avg(amount) FROM sales), count(*), (SELECT count(*) FROM visits) FROM sales GROUP BY 1

served: a scalar subquery beside an exact aggregate
SELECT country, max(amount), (SELECT count(*) FROM visits) FROM sales GROUP BY 1

served: a scalar subquery beside groups with no aggregate
SELECT country, (SELECT count(*) FROM visits) FROM sales GROUP BY 1

served: a scalar subquery beside a HAVING with no aggregate
SELECT (SELECT count(*) FROM visits) FROM sales HAVING true

served: many scalar subqueries
SELECT @{[ join ', ', map { "(SELECT count(*) FROM sales WHERE n > $_)" } 1 .. 9 ]}

served: a scalar subquery that would fail, but is not needed
SELECT CASE WHEN n > 0 THEN n ELSE (SELECT 1 / min(n - 1) FROM plans WHERE n > 1) END FROM (SELECT count(*) AS n FROM sales) s

exact: a UNION with equal labels
SELECT 'x', count(*) FROM sales UNION SELECT 'x', count(*) FROM sales

exact: a UNION with labels that are equal but written differently
SELECT 1.0, count(*) FROM sales UNION SELECT 1.00, count(*) FROM sales

served: the whole row of a table that is joined to groups
SELECT c, to_json(d), n FROM (SELECT country, count(*) AS n FROM sales GROUP BY 1) g JOIN countries c USING (country), (VALUES (1, 2)) d

served: a join with a lateral function of the keys
SELECT shop, i, n FROM (SELECT shop, count(*) AS n FROM sales GROUP BY 1) g, generate_series(1, shop) i

served: a join on one of two aggregations' numbers
SELECT g.n, h.n FROM (SELECT shop, count(*) AS n FROM sales GROUP BY 1) g
JOIN (SELECT shop, count(*) AS n FROM visits GROUP BY 1) h ON h.shop = g.shop AND h.n > 15

served: arrays of percentiles
SELECT country, percentile_disc(ARRAY[0, 0.5, 1]) WITHIN GROUP (ORDER BY took DESC),
percentile_cont('{0.1, 0.9}'::float8[]) WITHIN GROUP (ORDER BY weight) FILTER (WHERE country < 'c4') FROM sales GROUP BY 1
SQL
    my ($way, $name, $sql) = $case =~ /\A(\w+): (.*?)\n(.*)/s;
    my $got = outcome($db, $sql);
    is(
        ($got->{sample} ? 'served' : 'exact') . "\n$got->{text}",
        "$way\n" . outcome($exact, $sql)->{text},
        "$way: $name");
}

done_testing();
