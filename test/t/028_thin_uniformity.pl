# Each row is equally likely to be in a thin sample, however the table is laid out.
use strict;
use warnings;

use Rsjoin qw(start_node session value);
use Test::More;

my $node = start_node('thin_uniformity', 'rsjoin.thin_above = 1000', 'autovacuum = off');
my ($db, $other) = map { session($node) } 1 .. 2;

# The table has wide and narrow rows, holes, dead rows, HOT chains and many equal rows.
$db->do(
    q{CREATE TABLE mess (kind int, filler text) WITH (fillfactor = 70); ALTER TABLE mess ALTER filler SET STORAGE PLAIN;
    INSERT INTO mess SELECT kind, CASE WHEN kind = 0 THEN repeat('x', 1500) END FROM generate_series(0, 5) kind, generate_series(1, 3000) ORDER BY 1;
    DELETE FROM mess WHERE kind = 1 AND (ctid::text::point)[1]::int % 3 > 0});
$db->do('VACUUM mess');
$other->do('BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT');
$db->do($_)
  for q{DELETE FROM mess WHERE kind = 2 AND (ctid::text::point)[1]::int % 2 = 0},
  ('UPDATE mess SET filler = NULL WHERE kind = 3') x 4, 'BEGIN; INSERT INTO mess SELECT 4 FROM mess; ROLLBACK';

# Every sixth round follows the table through a mass delete, which makes the ceiling rise.
my (%fair, %biased, $sizes);
my $rounds = 60;
for my $seed (1 .. $rounds) {
    $db->do('INSERT INTO mess SELECT 9 FROM generate_series(1, 20000)') if $seed % 6 == 0;
    value($db, q{SELECT rsjoin_create('m', 'SELECT kind FROM mess', 200, ?)}, $seed);
    value($db, 'TABLE m');
    $db->do('DELETE FROM mess WHERE kind = 9');
    $fair{$_}++ for @{ $db->selectcol_arrayref('TABLE m') };
    $sizes += value($db, q{SELECT rsjoin_join_size('m')});
    $db->do('DROP VIEW m');

    # A random row of each of some random blocks.
    $biased{$_}++ for @{
        $db->selectcol_arrayref(
            "SELECT DISTINCT ON ((ctid::text::point)[0]) kind FROM mess TABLESAMPLE SYSTEM (5) REPEATABLE ($seed)") };
}
my %truth = map { @{$_} } @{ $db->selectall_arrayref('SELECT kind, count(*) FROM mess GROUP BY 1') };
my $rows = value($db, 'SELECT count(*) FROM mess');

sub chi_square {
    my ($counts) = @_;
    my ($total, $sum) = (0, 0);
    $total += $_ for values %{$counts};
    $sum += (($counts->{$_} // 0) - $total * $truth{$_} / $rows)**2 / ($total * $truth{$_} / $rows) for keys %truth;
    return $sum;
}
my $limit = 25.7;    # exceeded once in 10,000 with 5 degrees of freedom
cmp_ok(chi_square(\%fair),   '<', $limit, 'each kind of row is as frequent as in the table');
cmp_ok(chi_square(\%biased), '>', $limit, 'the same statistic catches a sample by blocks');
cmp_ok(abs($sizes / $rounds / $rows - 1), '<', 4 / sqrt(200 * $rounds), 'the join size is unbiased');
$other->do('COMMIT');

done_testing();
