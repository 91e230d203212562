# How often an estimated value is within max_error of the truth. docs/estimated-queries.md quotes what this
# prints with ACCURACY_SEEDS=400.
use strict;
use warnings;

use Answers qw(reader ask);
use Rsjoin  qw(start_node session value);
use Test::More;

my $MAX_ERROR = 0.1;
my $SIZE      = 30000;
my $node      = start_node('answers_accuracy', 'jit = off', 'max_worker_processes = 0');
my $exact     = session($node);
my $db        = reader($node, $MAX_ERROR);

# The join has each row of t a hundred times. A function that is not as immutable as it says can
# make the sample lose rows that the query has.
$exact->do(<<'SQL');
SELECT setseed(0.25);
CREATE TABLE t AS
    SELECT id, width_bucket(id % 10, ARRAY[4, 7, 9]) AS g, random() AS uniform, -ln(1 - random()) AS exponential,
           exp(sqrt(-2 * ln(1 - random())) * cos(2 * pi() * random())) AS lognormal
    FROM generate_series(1, 20000) id;
CREATE TABLE copies AS SELECT generate_series(1, 100) AS n;
CREATE FUNCTION is_kept(n int) RETURNS boolean IMMUTABLE LANGUAGE plpgsql AS
    $$ BEGIN RETURN n > current_setting('test.lost')::int; END $$;
ANALYZE;
SQL
$_->do('SET test.lost = 0') for $db, $exact;
my $join = 'FROM t, copies WHERE is_kept(n)';

# Lone values, and groups of 10% to 40% of the rows.
my %queries = map {
    $_ => [
        "SELECT sum($_) $join AND g = 0",
        "SELECT avg($_) $join AND g = 1",
        "SELECT sum($_) $join GROUP BY g ORDER BY g"
    ]
} qw(uniform exponential lognormal);
$queries{counts} =
  [ "SELECT count(*) $join AND g = 2", "SELECT count(*) $join GROUP BY g ORDER BY g" ];

# Where the whole sample is barely enough, only its lucky draws give an estimate. These queries
# select from half to twice the rows that they need. Each gives one value, so the scales are alike.
my %needed =
  ('count(*)' => 420, 'sum(uniform)' => 550, 'sum(exponential)' => 900, 'sum(lognormal)' => 1300);
for my $measure (keys %needed) {
    my $ids = 20000 * $needed{$measure} / $SIZE;
    $queries{"$measure at the limit"} = [
        map {
            sprintf "SELECT $measure $join AND id - %d BETWEEN 1 AND %d", 1800 * $_,
              $ids * 2**($_ / 5 - 1)
        } 0 .. 10
    ];
}

sub values_of {
    my ($answer) = @_;
    return map { $_->[0] } @{ $answer->{rows} };
}
my %truths = map { $_ => [ values_of(ask($exact, $_)) ] } map { @{$_} } values %queries;

# For each kind of value and each scale: the values, those within the error, and the exact answers.
sub measure {
    my ($seeds, $lost) = @_;
    my %tallies;
    $exact->do("SET test.lost = $lost");
    for my $seed (1 .. $seeds) {
        $exact->do(
            "DROP VIEW IF EXISTS q; SELECT rsjoin_create('q', 'SELECT t.* $join', $SIZE, $seed)");
        value($exact, q{SELECT rsjoin_join_size('q')});
        for my $scale (qw(value column)) {
            $db->do("SET rsjoin.error_scale = '$scale'");
            for my $kind (grep { $scale eq 'value' || !/limit/ } keys %queries) {
                my $tally = $tallies{"$kind, by $scale"} //= [ 0, 0, 0 ];
                for my $query (@{ $queries{$kind} }) {
                    my $answer = ask($db, $query);
                    my ($truth, @values) = ($truths{$query}, values_of($answer));
                    if (!$answer->{sample}) { $tally->[2]++; next }
                    $tally->[0] += @values;
                    $tally->[1] += grep {
                        abs($values[$_] - $truth->[$_]) <=
                          $MAX_ERROR * $truth->[ $scale eq 'value' ? $_ : 0 ]
                    } 0 .. $#values;
                }
            }
        }
    }
    return %tallies;
}

my $seeds   = $ENV{ACCURACY_SEEDS} // 50;
my %tallies = measure($seeds, 0);
for my $name (sort keys %tallies) {
    my ($values, $within, $exact_answers) = @{ $tallies{$name} };
    cmp_ok(
        $within, '>=',
        0.95 * $values,
        sprintf '%s: %.1f%% of %d values, and %d exact answers',
        $name,   100 * $within / $values,
        $values, $exact_answers
    );
    if ($name =~ /limit/) {
        cmp_ok($exact_answers, '>', $values / 3, 'the narrower ones are exact');
    }
    else { cmp_ok($exact_answers, '<', $seeds / 5, 'nearly all are estimated') }
}

%tallies = measure(10, 8);
my ($values, $within) = @{ $tallies{'exponential, by value'} };
cmp_ok(
    $within, '<',
    0.95 * $values,
    "a sample that loses 8% of the rows fails, with $within of $values"
);

done_testing();
