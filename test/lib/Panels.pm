# Random statements over the view t of Families.pm, in the form that Promises.pm judges.
package Panels;

use strict;
use warnings;

use Chance qw(pick);
use Exporter 'import';
use Rsjoin qw(value);

our @EXPORT_OK = qw(pick draw_statements);

my @SUMS = (
    ('sum(amount)') x 4,
    'sum(amount - coalesce(discount, 0))',
    'sum(amount * quantity)',
    'sum(-amount::float8 / 100)',
    'sum(amount) FILTER (WHERE is_paid)',
    'sum(CASE WHEN is_paid THEN amount ELSE 0 END)',
    'sum(discount)',
    'count(*)',
);
my @FILTERS = ((q{}) x 3, 'WHERE region > 0', 'WHERE quantity < 4');

# A statement that shows these numbers for each value of a key.
sub grouped {
    my ($draw, $key, $numbers, %more) = @_;
    return {
        sql   => "SELECT coalesce($key, -1), $numbers FROM t $draw->{filter} GROUP BY $key",
        sizes => "SELECT count(*) FROM q $draw->{filter} GROUP BY $key",
        %more
    };
}

sub total {
    my ($draw, $numbers) = @_;
    return { sql => "SELECT 0, $numbers FROM t $draw->{filter}" };
}

sub bars { my ($draw) = @_; return grouped($draw, $draw->{key}, $draw->{sum}, adds_up => 1) }

sub top {
    my ($draw) = @_;
    my ($uncut, $count) = (grouped($draw, pick($draw->{key}, 'shop'), $draw->{sum})->{sql}, pick(1, 2, 3, 5));
    return { sql => "$uncut ORDER BY 2 DESC LIMIT $count", uncut => $uncut, top => $count };
}

# The limit is near the true value of one of the groups.
sub having {
    my ($draw) = @_;
    my $uncut  = bars($draw)->{sql};
    my $near   = value($draw->{exact}, "SELECT percentile_disc(?::float8) WITHIN GROUP (ORDER BY n) FROM ($uncut) g (key, n)", rand);
    my $limit  = sprintf '%.2f', ($near || 0) * (0.85 + rand 0.2);
    return { sql => "$uncut HAVING $draw->{sum} > $limit", uncut => $uncut, above => $limit };
}

sub rollup {
    my ($draw) = @_;
    my $keys = pick($draw->{key}, 'region, is_paid');
    return {
        sql     => "SELECT concat_ws('/', grouping($keys), $keys, ''), $draw->{sum} FROM t $draw->{filter} GROUP BY ROLLUP ($keys)",
        sizes   => "SELECT count(*) FROM q $draw->{filter} GROUP BY $keys",
        adds_up => 1
    };
}

my @SHAPES = (
    \&bars, \&top, \&top, \&having, \&rollup,
    sub { total($_[0], $_[0]{sum}) },
    sub { total($_[0], 'sum(amount), avg(amount)') },
    sub { total($_[0], pick('sum(amount) - coalesce(sum(discount), 0)', 'count(*) - count(discount)', "$_[0]{sum} * 1.2 + 100")) },
    sub { grouped($_[0], 'shop',     "$_[0]{sum}, count(*)", adds_up => 1) },
    sub { grouped($_[0], $_[0]{key}, pick('avg(amount)', 'avg(amount * quantity)', 'sum(amount) / sum(quantity)')) },
    sub { grouped($_[0], 'region',   'round(100 * sum(amount) FILTER (WHERE is_paid) / nullif(sum(amount), 0), 3)') },
    sub { grouped($_[0], $_[0]{key}, "1.0 * $_[0]{sum} / sum($_[0]{sum}) OVER ()") },
    sub { grouped($_[0], 'month',    "sum($_[0]{sum}) OVER (ORDER BY month)") },
    sub { grouped($_[0], 'month',    "avg($_[0]{sum}) OVER (ORDER BY month ROWS 2 PRECEDING)") },
);

# One statement of each shape, with one of the given filters or of the usual ones. The caller seeds Perl's generator.
sub draw_statements {
    my ($exact, $filters) = @_;
    my %choices = (sum => \@SUMS, key => [qw(region region month shop)], filter => $filters // \@FILTERS);
    return map { $_->({ exact => $exact, map { $_ => pick(@{ $choices{$_} }) } sort keys %choices }) } @SHAPES;
}

1;
