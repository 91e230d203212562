# Any table of a key join that is above rsjoin.thin_above makes its index thin.
use strict;
use warnings;

use Rsjoin qw(start_node session value is_right status);
use Test::More;

my $node = start_node('large_partners', 'rsjoin.thin_above = 1000', 'autovacuum = off');
my $db   = session($node);
$db->do(<<'SQL');
CREATE TABLE refunds AS SELECT i AS id, i * 3 AS sale FROM generate_series(1, 200) i;
CREATE TABLE sales (id int PRIMARY KEY, amount int);
INSERT INTO sales SELECT i, i FROM generate_series(1, 500) i;
SQL

my %queries = (
    inner_join => 'SELECT r.id, amount FROM refunds r JOIN sales s ON s.id = sale',
    left_join  => 'SELECT r.id, amount FROM refunds r LEFT JOIN sales s ON s.id = sale',
    semi_join  => 'SELECT id FROM refunds WHERE sale IN (SELECT id FROM sales)',
    anti_join  => 'SELECT id FROM refunds WHERE NOT EXISTS (SELECT FROM sales s WHERE s.id = sale AND amount < 100)');
my @samples = sort keys %queries;
value($db, 'SELECT rsjoin_create(?, ?)', $_, $queries{$_}) for @samples;
$db->do(q{SELECT rsjoin_create('unused', 'SELECT r.id FROM refunds r LEFT JOIN sales s ON s.id = sale')});

sub index_of {
    my ($sample) = @_;
    return value($db, q{SELECT line FROM rsjoin_explain(?) line WHERE line ~ 'Index:'}, $sample);
}

for my $sample (@samples, 'unused') {
    like(index_of($sample), qr/full, since refunds has no more rows than rsjoin.thin_above/, "$sample of small tables is full");
}

$db->do('INSERT INTO sales SELECT i, i FROM generate_series(501, 20000) i');
for my $sample (@samples) {
    like(index_of($sample), qr/Index: thin/, "$sample becomes thin as its partner grows");
    is_right($db, $sample, "$sample is right when thin");
    value($db, 'SELECT rsjoin_refresh(?)', $sample);
    is(status($db, $sample, 'thin, indexed_rows <= 400'), '1|1', "$sample is built thin, with only the partners in use");
}

$db->do('UPDATE sales SET amount = 20000 - amount WHERE id % 2 = 0; DELETE FROM sales WHERE id % 5 = 0');
is_right($db, $_, "$_ follows its partner") for @samples;

$db->do(q{SELECT rsjoin_refresh('unused')});
like(index_of('unused'), qr/Index: full/, 'a large table that the join does not need has no say');

done_testing();
