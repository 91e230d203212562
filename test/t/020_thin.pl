# A thin sample follows the writes to tables that are much larger than it is.
use strict;
use warnings;

use Rsjoin qw(start_node session value status);
use Test::More;
use Thin qw(explained is_thin_after_builds load_snowflake add_sales);

my $node = start_node('thin', 'rsjoin.thin_above = 20000', 'autovacuum = off');
my $db   = session($node);

sub members {
    my ($sample) = @_;
    return value($db, "SELECT string_agg(id::text, ',' ORDER BY id) FROM $sample");
}

load_snowflake($db);
add_sales($db, 1, 19_900);
like(explained($db, 'q'), qr/Index: full, since sales has no more rows than rsjoin.thin_above/, 'small tables are indexed in full');
add_sales($db, 19_901, 20_001);
is_thin_after_builds($db, 'q', 2, 'a root that outgrows the setting becomes thin');
like(explained($db, 'q'), qr/Index: thin.*sales s  \(root\).*customers c  \(by index customers_pkey\).*LEFT JOIN cities/, 'rsjoin_explain shows the thin tree');

add_sales($db, 20_002, 200_000);
is_thin_after_builds($db, 'q', 2, 'a large insert');
is(status($db, 'q', 'indexed_rows < 600, memory_bytes < 2 ^ 24'), '1|1', 'the index keeps few rows, and only their partners');

my $members = members('q');
$db->do($_) for 'UPDATE sales SET spare = 1', 'VACUUM sales', 'UPDATE sales SET id = -id', 'UPDATE sales SET id = -id', 'UPDATE cities SET size = size + 100';
is(members('q'), $members, 'updates keep the members');

for my $change (
    'UPDATE customers SET grade = 0, city = city || id % 2 WHERE id % 3 = 0',
    'DELETE FROM customers WHERE id % 5 > 1',
    q{INSERT INTO customers SELECT i, 'c1', 9 FROM generate_series(20001, 21000) i},
    'DELETE FROM sales WHERE id % 16 > 0',
    'VACUUM sales',
    'INSERT INTO sales SELECT i, i % 10, i % 21000, i % 100 FROM generate_series(200001, 250000) i',
    'CREATE TABLE sales_1 PARTITION OF sales FOR VALUES FROM (10) TO (20)',
    'UPDATE sales SET day = day + 10 WHERE id % 2 = 0',
    q{CREATE TABLE sales_2 (LIKE sales); INSERT INTO sales_2 SELECT 300000 + i, 20, i, 50 FROM generate_series(1, 20000) i;
      ALTER TABLE sales ATTACH PARTITION sales_2 FOR VALUES FROM (20) TO (30); DELETE FROM sales WHERE id < 240000},
    'REINDEX TABLE CONCURRENTLY cities',
    q{SELECT rsjoin_resize('q', 2000)})
{
    $db->do($change);
    is_thin_after_builds($db, 'q', 2, $change =~ s/\s+/ /gr);
}
is( value($db, q{SELECT count(*), count(DISTINCT d) > 150, bool_and((d ->> 'amount')::int <> 13) FROM rsjoin_draw('q', 200) d}),
    '200|1|1', 'draws are fresh rows that pass the filter');
$db->do('BEGIN; DELETE FROM sales WHERE day <> 20; UPDATE customers SET grade = 77');
is(value($db, q{SELECT is_part('q'), (SELECT min(d ->> 'grade') FROM rsjoin_draw('q', 20) d)}), '1|77', 'a private read and draw');
$db->do('ROLLBACK');

# A sliding window, whose sample loses all its rows and is refilled from the table.
sub rows_scanned {
    $_->do('SELECT pg_stat_force_next_flush()') for $db, $db;
    return value($db, q{SELECT seq_tup_read FROM pg_stat_user_tables WHERE relname = 'log'});
}
$db->do(
    q{CREATE TABLE log AS SELECT generate_series(1, 100000) AS id; CREATE INDEX ON log (id); SELECT rsjoin_create('recent', 'TABLE log', 100)}
);
my $scanned = rows_scanned();
$db->do('BEGIN; INSERT INTO log VALUES (0); TABLE recent; ROLLBACK; SET enable_seqscan = off');
for my $step (1 .. 30) {
    $db->do("INSERT INTO log SELECT generate_series(95001, 100000) + 5000 * $step; DELETE FROM log WHERE id <= 5000 * $step");
    value($db, 'TABLE recent');
}
$db->do('RESET enable_seqscan');
is(rows_scanned(), $scanned, 'neither a build, a private read nor a sliding window scans the table');
is_thin_after_builds($db, 'recent', 1, 'a sliding window needs no rebuild');

done_testing();
