# The recipe with rsjoin_tagged of docs/shards.md, on three shards of very unequal size.
use strict;
use warnings;

use PostgreSQL::Test::Utils;
use Rsjoin qw(start_node session value error_of);
use Test::More;

my (undef, $on_shard, $per_shard, $on_coordinator, $read) =
  slurp_file('docs/shards.md') =~ /^```sql\n(.*?)^```/gms;
my @sizes    = (2, 20, 300);    # customers, with two orders each
my @shards   = map { start_node("shard$_") } 1 .. @sizes;
my @sessions = map { session($_) } @shards;
my $db       = session(start_node('coordinator'));
my $k        = 20;

for my $sql ($on_shard, $on_coordinator) {
    $sql =~ s/10000/$k/g;
    $sql =~ s/10001/$k + 1/ge;
}
$db->do('CREATE EXTENSION postgres_fdw');
my $customers = 0;
for my $i (0 .. $#shards) {
    $sessions[$i]->do(
        sprintf
          q{CREATE TABLE customers AS SELECT id, id::text AS region FROM generate_series(%d, %d) id;
        CREATE TABLE orders AS SELECT id AS customer_id, amount FROM customers, generate_series(1, 2) amount; %s},
        $customers, $customers + $sizes[$i] - 1, $on_shard);
    $customers += $sizes[$i];
    my $address = sprintf q{host '%s', port '%s', dbname 'postgres'}, $shards[$i]->host,
      $shards[$i]->port;
    my $name = 'shard' . ($i + 1);
    $db->do($per_shard =~ s/host '.*?', dbname '\w+'/$address/r =~ s/shard1/$name/gr);
}
$db->do($on_coordinator);

# The bins are the two small shards, and ten parts of the large one.
my $trials = 400;
my (%fair, %biased, $sizes, $short);
my $bin =
  q{CASE WHEN region::int < 2 THEN -2 WHEN region::int < 22 THEN -1 ELSE (region::int - 22) / 30 END};
for my $trial (1 .. $trials) {
    for my $i (0 .. $#shards) {
        $sessions[$i]->do(
            q{CREATE OR REPLACE VIEW order_sample AS SELECT * FROM rsjoin_rows(NULL::order_sample, }
              . "$k, '@{[ 3 * $trial + $i ]}'::bigint); SELECT 1");
        $sessions[$i]->do(q{SELECT rsjoin_refresh('order_sample')});
    }
    my $rows = $db->selectall_arrayref("SELECT $bin, weight FROM merged_orders");
    $short += @{$rows} != $k;
    $fair{ $_->[0] }++ for @{$rows};
    $sizes += $_->[1] for @{$rows};
    $biased{$_}++
      for @{
        $db->selectcol_arrayref(
            "SELECT $bin FROM (SELECT data ->> 'region' AS region FROM shard_rows ORDER BY md5(tag::text) LIMIT $k) s"
        ) };
}

sub chi_square {
    my ($counts) = @_;
    my $sum = 0;
    for my $cell (-2 .. 9) {
        my $expected = $trials * $k * ($cell < 0 ? $sizes[ $cell + 2 ] : 30) / $customers;
        $sum += (($counts->{$cell} // 0) - $expected)**2 / $expected;
    }
    return $sum;
}

my $limit = 37.4;    # exceeded once in 10,000 with 11 degrees of freedom
is($short, 0, 'the merged sample is full');
cmp_ok(chi_square(\%fair),   '<', $limit, 'and uniform');
cmp_ok(chi_square(\%biased), '>', $limit, 'which a merge that ignores the tags is not');
cmp_ok(
    abs($sizes / $trials / (2 * $customers) - 1),
    '<',
    4 / sqrt($k * $trials),
    'its join size is unbiased');
ok(value($db, $read), 'the example query runs');

$sessions[$_]->do('DELETE FROM orders WHERE customer_id NOT IN (0, 2, 22)') for 0 .. $#shards;
is(value($db, 'SELECT count(*), sum(weight) FROM merged_orders'), '6|6', 'a small join is exact');
$shards[0]->stop;
like(
    error_of($db, 'TABLE merged_orders'),
    qr/could not connect|terminating connection/,
    'a shard that is down is an error');

done_testing();
