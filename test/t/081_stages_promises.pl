# Statements with several aggregations, and percentiles, keep the promises about their results when
# the sample is small and the table is skewed. PROMISE_SEEDS is the number of samples to try.
use strict;
use warnings;

use Answers    qw(reader);
use List::Util qw(max);
use Promises   qw(with_truth try_statement broken_promises served_share summary);
use Rsjoin     qw(start_node session value);
use Test::More;

my $node = start_node(
    'stages_promises', 'jit = off', 'fsync = off',
    'autovacuum = off',
    'max_parallel_workers_per_gather = 0',
    'work_mem = 32MB');
my $exact = session($node);
my $db    = reader($node, 0.1);

# Days 0 to 9 are busy, day 10 has three rows, and day 11 has none. Countries 3 and 4 are almost
# equally large, but the one sells early and the other late. The column heavy has a Pareto tail.
$exact->do(<<'SQL');
SELECT setseed(0.25);
CREATE TABLE sales AS
    SELECT id, CASE WHEN id <= 3 THEN 10 WHEN country = 3 THEN floor(10 * random() ^ 1.4)
                    WHEN country = 4 THEN 9 - floor(10 * random() ^ 1.4) ELSE floor(10 * random()) END::int AS day,
           country, id % 10 AS tenant, floor(3 * random() ^ 1.5)::int AS channel,
           exp(2 + random() + random() + random())::numeric(8, 2) AS amount, (1 - random()) ^ -0.9 AS heavy,
           1 + floor(5 * random() ^ 2)::int AS stars, interval '1 min' * -ln(1 - random()) AS took
    FROM (SELECT id, width_bucket(id * 7919 % 1009, '{300, 510, 670, 790, 909, 960, 990, 1005}'::int[]) AS country
          FROM generate_series(1, 80000) id) s;
CREATE TABLE countries AS SELECT country, 'land ' || country AS name, 1 + country AS people FROM generate_series(0, 9) country;
ALTER TABLE countries ADD PRIMARY KEY (country);
CREATE VIEW daily AS SELECT day, country, channel, count(*) AS n, sum(amount) AS amount, sum(heavy) AS heavy FROM sales GROUP BY 1, 2, 3;
CREATE VIEW days AS SELECT day, count(*) AS n, sum(amount) AS amount, avg(amount) AS mean FROM sales GROUP BY 1;
CREATE VIEW lands AS SELECT country, count(*) AS n, sum(amount) AS amount FROM sales GROUP BY 1;
CREATE VIEW top AS SELECT country FROM sales GROUP BY 1 ORDER BY count(*) DESC LIMIT 4;
CREATE VIEW top_pairs AS SELECT country, channel FROM sales GROUP BY 1, 2 ORDER BY sum(amount) DESC LIMIT 3;
CREATE VIEW early AS SELECT channel, sum(amount) AS x FROM sales WHERE day < 7 GROUP BY 1;
CREATE VIEW late AS SELECT channel, sum(amount) AS y FROM sales WHERE day >= 7 GROUP BY 1;
CREATE VIEW quartiles AS
    SELECT channel, percentile_cont(ARRAY[0.25, 0.75]) WITHIN GROUP (ORDER BY amount) FILTER (WHERE stars > 1) AS q
    FROM sales GROUP BY 1;
CREATE VIEW calendar AS SELECT generate_series(0, 11) AS day;
CREATE SCHEMA biased CREATE TABLE sales (LIKE public.sales);
INSERT INTO biased.sales SELECT * FROM sales WHERE amount < 30 OR id % 3 > 0;
ANALYZE;
SQL

# Each paragraph has a shape, the least share of its statements that must be served, and those
# statements. What is in braces chooses among the groups, and its limit may follow a hash sign. The
# groups that are shown must have their true numbers, whichever they are. A statement with TENANT is
# tried for several, and its single number makes the stated error as tight as it can be.
my $gaps   = 'FROM calendar c LEFT JOIN days d USING (day)';
my $named  = 'FROM lands JOIN countries USING (country)';
my $halves = 'FROM early FULL JOIN late USING (channel)';
my $first  = 'FROM sales JOIN top USING (country) WHERE day = 0';
my $shapes = <<"TEXT";
series limits 0.8
SELECT country, count(*), sum(amount) FROM sales {JOIN top USING (country)} GROUP BY 1 # top 4
SELECT country || ' ' || day % 2, count(*) FROM sales {WHERE country IN (TABLE top)} GROUP BY country, day % 2
SELECT country || ' ' || channel, sum(amount) FROM sales {NATURAL JOIN top_pairs} GROUP BY country, channel # top 3
SELECT country, sum(n) FROM daily {JOIN top USING (country)} GROUP BY 1 # top 4

totals over a series limit 0.8
SELECT day / 5, count(*) FROM sales JOIN top USING (country) WHERE day < 10 GROUP BY 1
SELECT 'all', count(*) FROM sales WHERE day < 2 AND country IN (TABLE top)
SELECT 'all', sum(n) FROM (SELECT day, count(*) AS n FROM sales WHERE country IN (TABLE top) GROUP BY 1) s WHERE day < 2

windows over a series limit 0.4
SELECT * FROM (SELECT country, sum(count(*)) OVER () $first GROUP BY 1) s WHERE country = 0
SELECT people, sum(n) OVER () FROM (SELECT country, count(*) AS n $first GROUP BY 1) s NATURAL JOIN countries ORDER BY 1 LIMIT 1

sums of sums 0.6
SELECT channel, sum(n), sum(amount) / sum(n) FROM daily WHERE day > 2 GROUP BY 1
SELECT 'all', sum(amount) FROM daily WHERE country = 1
SELECT 'all', sum(heavy) FROM daily
SELECT name, sum(n) FROM daily JOIN countries USING (country) GROUP BY 1
SELECT country, sum(n) FROM daily GROUP BY 1 {HAVING sum(n) > 9470} # above 9470

gap filling 0.2
SELECT day, coalesce(n, 0), coalesce(amount, 0) $gaps
SELECT day, sum(coalesce(n, 0)) OVER (ORDER BY day) $gaps
SELECT day, coalesce(a.n, 0), coalesce(b.amount, 0) FROM days a FULL JOIN days b USING (day) FULL JOIN calendar USING (day)
SELECT day, n $gaps
SELECT day, coalesce(mean, 0) $gaps
SELECT day, coalesce(n, 0) $gaps WHERE day > 9

anti-joins 0
SELECT day, coalesce(n, 0) $gaps WHERE d.day IS NULL
SELECT day, coalesce(n, 0) $gaps WHERE d.day IS NULL OR day = 0
SELECT day, coalesce(n, 0) $gaps WHERE n IS NULL OR day = 0
SELECT day, coalesce(n, 0) $gaps WHERE NOT EXISTS (SELECT FROM days WHERE day = c.day AND day > 0)
SELECT day, coalesce(n, 0) $gaps JOIN countries ON country = 0 AND (d.day IS NULL OR day = 0)
SELECT day, coalesce(n, 0), (n IS NULL)::int $gaps
SELECT day, coalesce(n, 0), (d IS NULL)::int $gaps
SELECT day, coalesce(n, 0), people $gaps LEFT JOIN countries ON country = d.day - 1
SELECT day, coalesce(n, 0), x $gaps, LATERAL (SELECT (d.day IS NULL)::int AS x) l
SELECT day, coalesce(n, 0), coalesce(d.day, people) $gaps JOIN countries ON country = 0

lookups 0.4
SELECT name, n, amount $named
SELECT name, amount / people $named WHERE country < 3
SELECT name, n * people $named WHERE country = 2
SELECT name, n $named {ORDER BY n DESC LIMIT 4} # top 4

side by side 0.4
SELECT channel, x, y $halves
SELECT channel, x + y $halves
SELECT channel, x - y $halves
SELECT channel, y / x $halves

unions 0.7
SELECT 'rows', count(*) FROM sales WHERE channel = 1 UNION SELECT 'amount', sum(amount) FROM sales WHERE channel = 2
SELECT channel, count(*) FROM sales GROUP BY 1 UNION ALL SELECT 9, max(stars) FROM sales
SELECT 'day ' || day, n FROM days WHERE day < 3 UNION ALL SELECT 'land ' || country, n FROM lands WHERE country < 2

scalar subqueries 0.8
SELECT 'all', (SELECT count(*) FROM sales WHERE stars = 1), (SELECT avg(amount) FROM sales WHERE stars > 2)
SELECT channel, sum(amount) / (SELECT sum(amount) FROM sales) FROM sales GROUP BY 1

percentiles 0.8
SELECT 'all', percentile_cont(0.5) WITHIN GROUP (ORDER BY amount) FROM sales TENANT
SELECT 'all', percentile_disc(0.1) WITHIN GROUP (ORDER BY amount DESC) FROM sales TENANT
SELECT 'all', extract(epoch FROM percentile_cont(0.75) WITHIN GROUP (ORDER BY took)) FROM sales TENANT
SELECT channel, q[1], q[2] FROM quartiles

percentiles with ties 0.25
SELECT 'all', percentile_disc(0.3) WITHIN GROUP (ORDER BY stars) FROM sales TENANT
SELECT 'all', percentile_cont(0.447) WITHIN GROUP (ORDER BY stars) FROM sales TENANT
SELECT 'all', percentile_disc(0.632) WITHIN GROUP (ORDER BY stars) FROM sales TENANT
SELECT 'all', percentile_cont(0.65) WITHIN GROUP (ORDER BY stars) FROM sales TENANT

percentiles with outliers 0.5
SELECT 'all', percentile_cont(0.5) WITHIN GROUP (ORDER BY heavy) FROM sales TENANT
SELECT 'all', percentile_cont(0.7) WITHIN GROUP (ORDER BY heavy) FROM sales TENANT
SELECT 'all', percentile_cont(0.99) WITHIN GROUP (ORDER BY heavy) FROM sales TENANT

percentiles in the tails 0.3
SELECT 'all', percentile_cont(0.001) WITHIN GROUP (ORDER BY amount) FROM sales
SELECT 'all', percentile_cont(0.999) WITHIN GROUP (ORDER BY amount) FROM sales
SELECT 'all', percentile_disc(0.001) WITHIN GROUP (ORDER BY heavy) FROM sales
SELECT 'all', percentile_disc(0.999) WITHIN GROUP (ORDER BY heavy) FROM sales

percentiles with no bound 0
SELECT 'all', percentile_cont(0) WITHIN GROUP (ORDER BY amount) FROM sales
SELECT 'all', percentile_disc(0) WITHIN GROUP (ORDER BY heavy DESC) FROM sales
SELECT 'all', percentile_disc(1) WITHIN GROUP (ORDER BY heavy) FROM sales
SELECT 'all', percentile_cont(0.999) WITHIN GROUP (ORDER BY amount) FROM sales TENANT
TEXT

# The statements of one such line, as Promises.pm takes them.
sub statements_in {
    my ($line) = @_;
    return map { statements_in($line =~ s/TENANT/WHERE tenant = $_/r) } 0 .. 4 if $line =~ /TENANT/;
    my ($text, $limit) = split / # /, $line;
    return with_truth($exact,
        { sql => $text =~ tr/{}//dr, uncut => $text =~ s/[{].*[}]//r, split q{ }, $limit // q{} });
}

my (%floors, %statements, %verdicts);
for my $paragraph (split /\n\n/, $shapes) {
    my ($title, @lines) = split /\n/, $paragraph;
    my ($shape, $floor) = $title =~ /(.*) (.*)/;
    $floors{$shape}     = $floor;
    $statements{$shape} = [ map { statements_in($_) } @lines ];
}

sub create_sample {
    my ($table, $seed) = @_;
    $exact->do("DROP VIEW IF EXISTS q; SELECT rsjoin_create('q', 'TABLE $table', 16000, $seed)");
    $exact->do(q{SELECT rsjoin_prewarm('q')});
    return;
}

sub verdicts_on {
    my ($shape, $seed) = @_;
    my @verdicts;
    for my $scale ($shape =~ /percentiles/ ? 'value' : qw(value column)) {
        push @verdicts,
          map { try_statement($db, $_, max_error => 0.1, error_scale => $scale) }
          @{ $statements{$shape} };
    }
    $_->{case} = "seed $seed, $_->{case}" for @verdicts;
    return @verdicts;
}

my $blind_samples = 0;
for my $seed (1 .. $ENV{PROMISE_SEEDS} // 8) {
    create_sample('sales', $seed);
    $blind_samples += value($exact, 'SELECT (count(*) = 0)::int FROM q WHERE day = 10');
    push @{ $verdicts{$_} }, verdicts_on($_, $seed) for sort keys %statements;
}
for my $shape (sort keys %statements) {
    my @verdicts = @{ $verdicts{$shape} };
    my @broken   = broken_promises(@verdicts);
    ok(!@broken, "$shape: " . summary(@verdicts)) or diag join "\n", @broken;
    cmp_ok(served_share(@verdicts), '>=', $floors{$shape}, "$shape: enough are served")
      if $floors{$shape};
}

is(served_share(@{ $verdicts{'percentiles with no bound'} }),
    0, 'percentiles with no bound decline');

# One wrong row in a long result would hardly move the shares above.
cmp_ok($blind_samples, '>', 0, 'some samples lack the day with three rows');
for my $shape ('gap filling', 'anti-joins') {
    my @wrong = grep { max(0, @{ $_->{errors} }) > 3 } @{ $verdicts{$shape} };
    is_deeply([ map { $_->{case} } @wrong ], [], "$shape: that day is never plainly wrong");
}

# This sample lacks a third of the large amounts.
create_sample('biased.sales', 1);
$db->do('SET search_path = biased, public');
ok(scalar broken_promises(verdicts_on($_, 1)), "a biased sample breaks them for $_")
  for 'unions', 'percentiles';

done_testing();
