# Families of random tables on which a sample is apt to mislead. Each is drawn as the view t, with the
# keys region, month and shop, the flag is_paid, and the measures amount, discount and quantity.
package Families;

use strict;
use warnings;

use Carp qw(croak);
use Exporter 'import';
use Rsjoin qw(set_setting status);

our @EXPORT_OK = qw(draw_tables draw_sample);

my $ROWS   = 50_000;
my $USUAL  = '10 + 80 * random()';
my $NORMAL = 'sqrt(-2 * ln(1 - random())) * cos(2 * pi() * random())';

my %PLAIN = (
    region   => 'floor(4 * random())',
    month    => 'floor(12 * random())',
    shop     => 'floor(20 * random() ^ 2)',
    is_paid  => 'random() < 0.6',
    amount   => $USUAL,
    discount => 'CASE WHEN random() < 0.3 THEN 10 * random() END',
    quantity => '1 + floor(5 * random())',
);
my %TYPES = (is_paid => 'boolean', amount => 'numeric(16, 2)', discount => 'float8');

# Three successive seeds give each of three variants.
sub variant { my ($seed, @variants) = @_; return $variants[ $seed % @variants ] }

sub sign { my ($seed) = @_; return variant($seed, -1, 1, 'CASE WHEN random() < 0.25 THEN -1 ELSE 1 END') }

# This holds in so many rows, which are evenly spread.
sub among { my ($count, $rows) = @_; return sprintf 'id %% %d = 7', ($rows // $ROWS) / $count }

sub giants {
    my ($seed, $count, $rows) = @_;
    return "CASE WHEN @{[ among($count, $rows) ]} THEN @{[ sign($seed) ]} * 6 * $rows / $count * (1 + random()) ELSE $USUAL END";
}

# Each family has the columns in which it differs from the plain one. With `partners`, the amount and
# the discount are in a table of so many rows, `matches` of which join each fact.
my %FAMILIES = (
    'plain'      => sub { () },
    'log-normal' => sub { (amount => sign(@_) . " * exp(2 + 2 * $NORMAL)") },
    'Pareto'     => sub { (amount => sign(@_) . ' * 10 / (1 - random()) ^ (1 / 1.16)') },

    # Beside the usual amounts, the n-th largest of these is smaller than the first by the cube of n.
    'steep tail' => sub { (amount => "$USUAL + @{[ sign(@_) ]} * 1.5e6 / (1 + random() / 4 + id * 7919 % $ROWS) ^ 3") },
    'giants'     => sub { (amount => giants(@_, variant(@_, 2, 4, 3), $ROWS), discount => giants($_[0] + 1, 5, $ROWS) . ' / 8') },
    'rare huge groups' => sub {
        my $is_rare = among(variant(@_, 4, 6, 10));
        return (
            shop   => "CASE WHEN $is_rare THEN 100 + floor(3 * random()) ELSE floor(5 * random()) END",
            amount => "CASE WHEN $is_rare THEN @{[ sign(@_) ]} * 2e5 * (1 + random()) ELSE $USUAL END");
    },

    # Region 0 has more large values than can be held. The others have a few that are nearly as large.
    'just under the cut' => sub {
        my $large = variant(@_, 2e3, 2e5, 4e4);
        return (
            region => 'id % 4',
            amount => "CASE WHEN id % 32 = 0 THEN $large * (1 + random() / 10)
                            WHEN id % 17001 = 1 THEN $large * @{[ sign(@_) ]} ELSE $USUAL END");
    },
    'long tail of groups' => sub { (shop => 'floor(least(1e6, (1 - random()) ^ -' . variant(@_, 0.4, 0.8, 1.5) . '))') },
    'NULLs' => sub {
        return (
            shop     => 'CASE WHEN random() < 0.3 THEN floor(8 * random()) END',
            amount   => 'CASE WHEN random() < ' . variant(@_, 0.03, 0.3, 0.9995) . " THEN exp(3 + $NORMAL) END",
            discount => 'CASE WHEN random() < 0.001 THEN 500 * random() END');
    },

    # One month has most of the rows, and a run of neighbouring rows has large amounts.
    'spikes' => sub {
        my $run = variant(@_, 10, 100, 1000);
        return (
            month  => 'CASE WHEN random() < ' . variant(@_, 0.5, 0.9, 0.998) . ' THEN 5 ELSE floor(12 * random()) END',
            amount => "($USUAL) * CASE WHEN id - 20000 BETWEEN 1 AND $run THEN 20000 / $run ELSE 1 END");
    },
    'tail in a partner' =>
      sub { (partners => $ROWS, matches => 1, amount => giants(@_, 2, $ROWS), discount => "exp($NORMAL)") },
    'tail in a many-to-many join' =>
      sub { (partners => $ROWS / 2, matches => 2, amount => giants(@_, 1, $ROWS / 2), discount => "exp($NORMAL)") },
);

sub table_sql {
    my ($name, $rows, $family, @columns) = @_;
    my $list = join ', ', map { "($family->{$_})::" . ($TYPES{$_} // 'int') . " AS $_" } @columns;
    return "CREATE UNLOGGED TABLE $name AS SELECT id, $list FROM generate_series(1, $rows) id;";
}

sub draw_tables {
    my ($db, $name, $seed) = @_;
    my %family = (%PLAIN, $FAMILIES{$name}->($seed));
    my @own    = qw(region month shop is_paid quantity);
    my @priced = qw(amount discount);
    my ($tables, $from) = (table_sql('facts', $ROWS, \%family, @own, @priced), 'facts');
    if (my $matches = $family{matches}) {
        $family{link} = 'id % ' . $family{partners} / $matches;
        $tables = table_sql('facts', $ROWS / $matches, \%family, @own, 'link')
          . table_sql('partners', $family{partners}, \%family, @priced, 'link');
        $tables .= 'ALTER TABLE partners ADD PRIMARY KEY (link);' if $matches == 1;
        $from = 'facts JOIN partners USING (link)';
    }
    $db->do('SET client_min_messages = warning; DROP TABLE IF EXISTS facts, partners CASCADE');
    $db->do("SELECT setseed(1.0 / $seed); $tables ANALYZE facts" . ($family{matches} ? ', partners' : q{}));
    $db->do('CREATE VIEW t AS SELECT ' . join(', ', @own, @priced) . " FROM $from");
    return;
}

# Draws q, a sample of t, from a thin or a full index.
sub draw_sample {
    my ($db, $index, $size, $seed) = @_;
    set_setting($db, 'rsjoin.thin_above', $index eq 'thin' ? '0' : '-1');
    $db->do("DROP VIEW IF EXISTS q; SELECT rsjoin_create('q', 'TABLE t', $size, $seed)");
    $db->do(q{SELECT rsjoin_prewarm('q')});
    status($db, 'q', 'thin') == ($index eq 'thin') or croak "the index is not $index";
    return;
}

1;
