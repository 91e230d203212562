# An estimate's bound is on the result that the client gets: on rates, differences and running totals,
# and on which rows there are. RESULT_SEEDS sets the number of samples.
use strict;
use warnings;

use Answers    qw(reader ask explain_of);
use List::Util qw(max);
use Rsjoin     qw(start_node session value);
use Test::More;

my $MAX_ERROR = 0.1;
my $SEEDS     = $ENV{RESULT_SEEDS} // 40;
my $node      = start_node('results', 'jit = off', 'max_worker_processes = 0');
my $exact     = session($node);
my $db        = reader($node, $MAX_ERROR);

# Shop 0 has half of the rows, and 200 others share the rest. So it is with a crawler among the addresses.
$exact->do(<<'SQL');
SELECT setseed(0.5);
CREATE TABLE t AS
    SELECT id % 12 AS month, CASE WHEN random() < 0.5 THEN 0 ELSE 1 + id % 200 END AS shop,
           id / 2400 % 2 AS ok, random() < 0.3 AS is_paid, round((-20 * ln(1 - random()))::numeric, 2) AS amount,
           CASE WHEN id % 4000 <> 0 THEN 1 END AS mostly, CASE WHEN id % 3 = 0 THEN 0 ELSE id / 2 END AS address,
           CASE WHEN random() < 0.3 THEN id END AS email, CASE WHEN id % 60 <> 0 THEN 0 ELSE id / 60 % 336 END::text AS hour,
           CASE WHEN id % 300 = 0 THEN id / 300 % 100 + 10 ELSE id % 10 END::oid AS seller, random() * interval '1 day' AS wait
    FROM generate_series(1, 120000) id;
ANALYZE;
SQL

# Each has a key and then numbers, which may be formatted. They run under both scales.
my @served = split /\n/, <<'SQL';
SELECT month, sum(ok)::float / count(*) FROM t GROUP BY 1
SELECT month, round(100.0 * count(*) FILTER (WHERE is_paid) / nullif(count(*), 0), 1) FROM t GROUP BY 1
SELECT month, sum(amount) / count(*), avg(amount) * 2 FROM t GROUP BY 1
SELECT month, sum(amount) / sum(sum(amount)) OVER () FROM t GROUP BY 1
SELECT month, sum(count(*)) OVER (ORDER BY month) FROM t GROUP BY 1
SELECT month, avg(n) OVER (ORDER BY month ROWS 2 PRECEDING) FROM (SELECT month, count(*) AS n FROM t GROUP BY 1) m
SELECT month, coalesce(lag(sum(amount)) OVER (ORDER BY month), 0) FROM t GROUP BY 1
SELECT month, '$' || to_char(sum(amount) / 1000, 'FM990.00') FROM t GROUP BY 1
SELECT month, coalesce(sum(amount) FILTER (WHERE ok = 1), 0) FROM t GROUP BY 1 HAVING sum(amount) / count(*) > 1
SELECT 0, count(*) - count(*) FILTER (WHERE is_paid), extract(epoch FROM avg(wait)) / 3600 FROM t
SELECT ok, CASE WHEN count(*) > 100 THEN avg(amount) END FROM t GROUP BY 1 ORDER BY avg(amount) + ok LIMIT 5
SELECT coalesce(month, -1), count(*) FROM t GROUP BY ROLLUP (month)
SQL

# The sample cannot tell these, though each measure is within the error of its column.
my %exact_because = (
    'SELECT shop, sum(ok)::float / count(*) AS rate FROM t GROUP BY 1' => qr/error of column "rate" is /,
    'SELECT shop FROM t GROUP BY 1 ORDER BY sum(ok)::float / count(*) DESC LIMIT 201' => qr/error of the ORDER BY/,
    'SELECT shop FROM t GROUP BY 1 HAVING sum(ok)::float / count(*) > 0.3' => qr/error of a condition/,
    'SELECT * FROM (SELECT shop, rank() OVER (ORDER BY sum(ok)::float / count(*)) FROM t GROUP BY 1) r WHERE rank <= 201' => qr/error of the ORDER BY/,
    'SELECT shop, to_char(sum(ok)::float / count(*), \'0.00\') AS rate FROM t GROUP BY 1' => qr/error of column "rate"/,
    'SELECT row_to_json(r) FROM (SELECT shop, sum(ok)::float / count(*) FROM t GROUP BY 1) r' => qr/error of column "row_to_json"/,
    'SELECT seller, sum(amount) FILTER (WHERE is_paid) AS paid FROM t GROUP BY 1 ORDER BY 2 DESC LIMIT 10' => qr/column "paid" has no bound|lacks about/,
    'SELECT seller, sum(amount) FILTER (WHERE seller > 0) AS paid FROM t WHERE seller < 10 GROUP BY 1' => qr/column "paid" has no bound/,
    'SELECT shop, count(*) FROM t WHERE shop > 0 GROUP BY ROLLUP (shop)' => qr/error of column "count"/,
    'SELECT email, count(*) FROM t GROUP BY 1 HAVING count(*) > 1' => qr/lacks about/,
    'SELECT address, count(*), count(*) OVER () FROM t GROUP BY 1' => qr/lacks about/,
    'SELECT hour, count(*) FROM t GROUP BY 1' => qr/lacks about/,
    'SELECT count(*) = count(nullif(month, 12)) AS is_complete FROM t' => qr/column "is_complete" has no bound/,
    'SELECT count(*) - count(mostly) AS lacking FROM t' => qr/column "lacking"/,
    q{SELECT CASE WHEN sum(ok) = count(*) - sum(ok) THEN 'balanced' ELSE 'not' END AS books FROM t} => qr/column "books" has no bound/,
    'SELECT month, sum(amount) / lag(sum(amount)) OVER (ORDER BY month) - 1 AS growth FROM t GROUP BY 1' => qr/error of column "growth"/,
);

sub draw_sample {
    my ($seed) = @_;
    $exact->do("DROP VIEW IF EXISTS q; SELECT rsjoin_create('q', 'TABLE t', 30000, $seed)");
    $exact->do(q{SELECT rsjoin_prewarm('q')});
    return;
}

sub by_key {
    my ($answer) = @_;
    return { map { $_->[0] => [ map { tr/$//dr } @{$_}[ 1 .. $#{$_} ] ] } @{ $answer->{rows} } };
}
my %truths = map { $_ => by_key(ask($exact, $_)) } @served;

# Each number's true error, as a multiple of the stated one. None if the statement runs exactly.
sub relative_errors {
    my ($sql, $scale) = @_;
    my $answer = ask($db, "SELECT *, rsjoin_error() FROM ($sql) result");
    return if !$answer->{sample};
    my ($rows, $truth, @errors) = (by_key($answer), $truths{$sql});
    for my $key (keys %{$truth}) {
        for my $column (0 .. $#{ $truth->{$key} }) {
            my @peers = $scale eq 'value' || $key < 0 ? $key : grep { $_ >= 0 } keys %{$truth};
            my $off = abs($rows->{$key}[$column] - $truth->{$key}[$column]);
            push @errors, $off && $off / max(map { $truth->{$_}[$column] } @peers) / $rows->{$key}[-1];
        }
    }
    return @errors;
}

my (%errors, %answers, %declined);
$db->do(q{SET work_mem = '64MB'});
for my $seed (1 .. $SEEDS) {
    draw_sample($seed);
    for my $scale (qw(value column)) {
        $db->do("SET rsjoin.error_scale = '$scale'");
        for my $sql (@served) {
            my @errors = relative_errors($sql, $scale);
            push @{ $errors{$sql} }, @errors;
            $answers{$sql}++ if @errors;
        }
    }
    for my $sql (keys %exact_because) {
        my $plan = explain_of($db, "ANALYZE $sql");
        $declined{$sql}++ if $plan =~ /Reason: .*(?:$exact_because{$sql})/;
    }
}

for my $sql (@served) {
    my @errors = @{ $errors{$sql} };
    my $outside = grep { $_ > 1 } @errors;
    cmp_ok($answers{$sql} // 0, '>=', 0.9 * 2 * $SEEDS, "served: $sql");
    cmp_ok($outside, '<=', 0.05 * @errors + 3, sprintf '%d of %d numbers are outside the stated error', $outside, scalar @errors);
    cmp_ok(max(0, @errors), '<', 2, 'and none by twice');
    cmp_ok(max(0, @errors), '>', 0.5, 'which is not far too wide');
}
cmp_ok($declined{$_} // 0, '>=', 0.95 * $SEEDS, "exact: $_") for sort keys %exact_because;

is(ask($db, 'SELECT address, count(*) FROM t WHERE address < 9000 GROUP BY 1 ORDER BY 2 DESC LIMIT 1')->{sample},
    'q', 'a top-N may lack the groups that it would cut');
my $with_rare = q{FROM t GROUP BY CASE WHEN address < 60 AND address > 0 THEN address / 6 ELSE 10 + month END};
like(explain_of($db, "ANALYZE SELECT lag(count(*), 1, 0::int8) OVER () $with_rare"), qr/lacks about/, 'a rare group could shift lag');
$db->do('CREATE SCHEMA own; CREATE AGGREGATE own.sum(int8) (sfunc = int8smaller, stype = int8)');
like(explain_of($db, "ANALYZE SELECT own.sum(count(*)) OVER () $with_rare"), qr/lacks about/, "or a user's aggregate named sum");
is(ask($db, "SELECT sum(count(*)) OVER () $with_rare")->{sample}, 'q', 'but hardly a total');
is(ask($db, 'SELECT month, rank() OVER (ORDER BY count(*)) FROM t GROUP BY 1')->{sample}, 'q', 'close ranks are served');
is(ask($db, 'SELECT month FROM t GROUP BY 1 HAVING count(*) > 10000')->{sample}, 'q', 'and so is a HAVING at its limit');

my ($size) = explain_of($db, 'ANALYZE SELECT shop, count(*) FROM t WHERE shop BETWEEN 1 AND 20 GROUP BY 1') =~ /sample_size of about (\d+)/;
$exact->do("SELECT rsjoin_resize('q', $size)");
$exact->do(q{SELECT rsjoin_prewarm('q')});
is(ask($db, 'SELECT shop, count(*) FROM t WHERE shop BETWEEN 1 AND 20 GROUP BY 1')->{sample}, 'q', "the size in the reason, $size, will do");
cmp_ok($size, '<', 120000, 'and is not the whole table');

$db->do('SET rsjoin.round_estimates = on');
my $rounded = ask(
    $db, q{SELECT count(*), sum(amount), sum(amount)::float / count(*), avg(wait), (100000 + month)::int, rank() OVER (ORDER BY count(*)),
                  sum(amount)::text, rsjoin_error() FROM t WHERE month < 2 GROUP BY month ORDER BY month DESC});
my @row = @{ $rounded->{rows}[0] };
like("@row[0 .. 6]", qr/^\d+00 \d+00 \d+(?:[.]\d)? [\d:]+0 100001 [12] \d+[.]\d\d$/,
    'rsjoin.round_estimates rounds estimates, and no key, rank or text');
cmp_ok(abs($row[1] / value($exact, 'SELECT sum(amount) FROM t WHERE month = 1') - 1), '<', $row[7], 'within the stated error');
cmp_ok($row[7], '<=', $MAX_ERROR, 'which stays within max_error');
$db->do('RESET rsjoin.round_estimates');

is(value($db, 'SELECT rsjoin_error()'), 0, 'rsjoin_error is 0 after an estimate');
is(ask($db, 'SELECT rsjoin_error(), max(ok) FROM t')->{rows}[0][0], 0, 'and in an exact statement');

done_testing();
