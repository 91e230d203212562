# Judges a statement's estimated result against the exact one, by what docs/estimated-queries.md promises.
#
# A statement is a hash. Its result has a key, which is not NULL, and then numbers. The text before a
# slash in a key names the row's grouping set.
#
#   sql      The statement.
#   uncut    The same without its HAVING or LIMIT, if it has one.
#   above    HAVING shows the groups whose first number is above this.
#   top      A LIMIT shows so many groups, those with the largest first number.
#   adds_up  The first number is a count or a sum, so a group that is missing reads as 0.
#   sizes    A query for the number of rows that each group has in the sample.
package Promises;

use strict;
use warnings;

use Answers qw(ask);
use Exporter 'import';
use List::Util qw(max min sum0);

our @EXPORT_OK = qw(with_truth try_statement judge is_kept broken_promises served_share summary);

my $INFINITY = 9**9**9;
my $ROUNDING = 1e-9;      # Floats that are added in another order differ by less than this.

sub by_key {
    my ($rows) = @_;
    return { map { $_->[0] => [ @{$_}[ 1 .. $#{$_} ] ] } @{$rows} };
}

# The statement with the exact numbers of all its groups, shown or not.
sub with_truth {
    my ($exact, $statement) = @_;
    my $rows = ask($exact, $statement->{uncut} // $statement->{sql})->{rows};
    return { %{$statement}, truth => by_key($rows) };
}

# Runs a statement under the settings max_error, error_scale and outliers, and gives the verdict.
sub try_statement {
    my ($db, $statement, %settings) = @_;
    $db->do(join q{;}, map { "SET rsjoin.$_ = '$settings{$_}'" } sort keys %settings);
    my $answer = ask($db, "SELECT *, rsjoin_error() FROM ($statement->{sql}) result");
    my $case   = join ', ', (map { "$_ = $settings{$_}" } sort keys %settings), $statement->{sql};
    return { case => $case, is_served => 0, errors => [], misplaced => 0 } if !$answer->{sample};

    my ($stated) = map { pop @{$_} } @{ $answer->{rows} };
    my $sizes = sub { $statement->{sizes} ? $db->selectcol_arrayref($statement->{sizes}) : [] };
    my $result = { %settings, rows => by_key($answer->{rows}), stated => $stated, sizes => $sizes };
    return { %{ judge($statement, $result) }, case => $case };
}

# The verdict on an estimated result:
#
#   errors        Each number's true error, as a multiple of the stated one.
#   misplaced     The furthest that a group is on the wrong side of a limit, as a multiple of max_error.
#   lacks_groups  Too many groups are missing, and the sample showed that.
#   overstated    The stated error is above max_error.
sub judge {
    my ($statement, $result) = @_;
    my $has_limit = defined($statement->{above} // $statement->{top});
    my @errors    = true_errors($statement->{truth}, $result);
    push @errors, missing_sums($statement->{truth}, $result) if $statement->{adds_up} && !$has_limit;
    return {
        is_served    => 1,
        errors       => [ map { share($_, $result->{stated} + $ROUNDING) } @errors ],
        misplaced    => $has_limit ? misplacement($statement, $result) / $result->{max_error} : 0,
        lacks_groups => !$has_limit && lacks_groups($statement->{truth}, $result),
        overstated   => $result->{stated} > $result->{max_error},
    };
}

sub share {
    my ($part, $whole) = @_;
    return $part == 0 ? 0 : $whole == 0 ? $INFINITY : $part / $whole;
}

sub set_of { my ($key) = @_; return $key =~ m{^(.*?)/} ? $1 : q{} }

# For each grouping set, the largest true magnitude that each column has in these groups.
sub largest_of {
    my ($truth, @keys) = @_;
    my %largest;
    for my $key (grep { $truth->{$_} } @keys) {
        my $most = $largest{ set_of($key) } //= [];
        $most->[$_] = max($most->[$_] // 0, abs($truth->{$key}[$_] // 0)) for 0 .. $#{ $truth->{$key} };
    }
    return \%largest;
}

# How far each number is off, as a share of its scale. A wrong NULL or an invented group is infinitely far.
sub true_errors {
    my ($truth, $result) = @_;
    my $largest = largest_of($truth, keys %{ $result->{rows} });
    my @errors;
    for my $key (keys %{ $result->{rows} }) {
        my $row = $result->{rows}{$key};
        for my $column (0 .. $#{$row}) {
            my ($got, $want) = ($row->[$column], ($truth->{$key} // [])->[$column]);
            if (defined $got && defined $want) {
                my $scale = $result->{error_scale} eq 'column' ? $largest->{ set_of($key) }[$column] : abs $want;
                push @errors, share(abs($got - $want), $scale);
            }
            else {
                push @errors, $truth->{$key} && !defined($got // $want) ? 0 : $INFINITY;
            }
        }
    }
    return @errors;
}

sub missing_keys {
    my ($truth, $result) = @_;
    return grep { !$result->{rows}{$_} } keys %{$truth};
}

# A rare group may be missing under either scale, but not one whose bar would stand out.
sub missing_sums {
    my ($truth, $result) = @_;
    my $largest = largest_of($truth, keys %{$truth});
    my @errors  = map { share(abs($truth->{$_}[0] // 0), $largest->{ set_of($_) }[0]) } missing_keys($truth, $result);
    return grep { $_ > $result->{stated} } @errors;
}

# The groups that were seen once and twice give Chao's estimate of the unseen ones. It has several
# forms, so only twice what is allowed counts as a clear sign.
sub lacks_groups {
    my ($truth, $result) = @_;
    my $allowed = max(1, $result->{max_error} * keys %{$truth});
    return 0 if missing_keys($truth, $result) <= $allowed;
    my @sizes = @{ $result->{sizes}->() };
    my $once  = grep { $_ == 1 } @sizes;
    my $twice = grep { $_ == 2 } @sizes;
    return $once * ($once - 1) / (2 * ($twice + 1)) > 2 * $allowed;
}

# The largest share of its scale by which a group's true value would have to move to belong on the
# side where the result has it.
sub misplacement {
    my ($statement, $result) = @_;
    my ($truth, $top) = @{$statement}{qw(truth top)};
    my @keys   = grep { defined $truth->{$_}[0] } keys %{$truth};
    my @ranked = sort { $b <=> $a } map { $truth->{$_}[0] } @keys;
    my ($to_show, $to_cut) = ($statement->{above}) x 2;
    if ($top) {
        my $places = $top - (keys(%{$truth}) - @keys);    # NULLs come first.
        return 0 if $places <= 0;
        ($to_show, $to_cut) = @ranked[ map { min($_, $#ranked) } $places - 1, $places ];
    }
    my $largest = $result->{error_scale} eq 'column' ? largest_of($truth, keys %{ $result->{rows} }) : {};
    my $worst   = 0;
    for my $key (@keys) {
        my $value = $truth->{$key}[0];
        my ($limit, $side) = $result->{rows}{$key} ? ($to_show, 1) : ($to_cut, -1);
        my $scale = max(abs $value, abs $limit, $largest->{ set_of($key) }[0] // 0);
        $worst = max($worst, share($side * ($limit - $value), $scale));
    }
    return $worst;
}

# The share of a statement's numbers that are estimated, and off by more than so many stated errors.
sub outside {
    my ($verdict, $times) = @_;
    return share(scalar(grep { $_ > $times } @{ $verdict->{errors} }), scalar @{ $verdict->{errors} });
}

# The statement ran exactly, or its result is right in every way.
sub is_kept {
    my ($verdict) = @_;
    return !(outside($verdict, 1) || $verdict->{misplaced} > 1 || $verdict->{lacks_groups} || $verdict->{overstated});
}

sub mean { my (@numbers) = @_; return share(sum0(@numbers), scalar @numbers) }

# Each promise, the share of a verdict that breaks it, and the mean of those shares that is allowed.
# All statements weigh the same, so that one long report cannot hide the faults of many tiles.
my @PROMISES = (
    [ 'numbers are outside the stated error', sub { outside($_[0], 1) }, 0.05 ],
    [ 'numbers are outside twice the stated error', sub { outside($_[0], 2) }, 0.005 ],
    [ 'stated errors are above max_error', sub { $_[0]{overstated} ? 1 : 0 }, 0 ],
    [ 'results lack groups despite a clear sign', sub { $_[0]{lacks_groups} ? 1 : 0 }, 0 ],
    [ 'results have a group on the wrong side of a limit', sub { $_[0]{misplaced} > 1 ? 1 : 0 }, 0.005 ],
    [ 'results have a group on the wrong side by twice max_error', sub { $_[0]{misplaced} > 2 ? 1 : 0 }, 0 ],
);

# A message for each promise that these verdicts break, with the first cases that do.
sub broken_promises {
    my (@verdicts) = @_;
    my @messages;
    for my $promise (@PROMISES) {
        my ($fault, $share_of, $allowed) = @{$promise};
        my $share = mean(map { $share_of->($_) } @verdicts);
        next if $share <= $allowed;
        my @cases = map { $_->{case} } grep { $share_of->($_) } @verdicts;
        push @messages, join "\n  ", sprintf('%.1f%% of the %s:', 100 * $share, $fault), splice @cases, 0, 10;
    }
    return @messages;
}

sub served_share {
    my (@verdicts) = @_;
    return mean(map { $_->{is_served} } @verdicts);
}

sub summary {
    my (@verdicts) = @_;
    return sprintf '%.0f%% of %d statements served; %.1f%% of the numbers outside the stated error, %.2f%% by twice; %d misplaced',
      100 * served_share(@verdicts), scalar @verdicts,
      100 * mean(map { outside($_, 1) } @verdicts), 100 * mean(map { outside($_, 2) } @verdicts),
      scalar grep { $_->{misplaced} > 1 } @verdicts;
}

1;
