# A thin sample meets the locks of DDL on the tables and indexes that it has to read.
use strict;
use warnings;

use Rsjoin qw(start_node session error_of begin_async wait_until_blocked);
use Test::More;
use Thin qw(is_thin_after_builds load_snowflake add_sales);

my $node = start_node('thin_locks', 'rsjoin.thin_above = 1000', 'autovacuum = off');
my ($db, $other, $third) = map { session($node) } 1 .. 3;

# The rows of sales_1 keep the sample thin when sales_0 is truncated.
load_snowflake($db);
add_sales($db, 1, 40_000);
$db->do(
    q{CREATE TABLE sales_1 PARTITION OF sales FOR VALUES FROM (10) TO (20);
      UPDATE sales SET day = day + 10 WHERE id % 2 = 0; SELECT rsjoin_resize('q', 2000)});
is_thin_after_builds($db, 'q', 1, 'the sample starts thin');

$other->do('BEGIN; LOCK cities');
is(error_of($db, q{SET LOCAL lock_timeout = '10s'; TABLE q}), q{}, 'a read that needs no table waits for none');
$db->do('UPDATE sales SET customer = customer + 1 WHERE id % 2 = 0');
begin_async($db, 'TABLE q');
wait_until_blocked($third, 1);
is(error_of($other, 'LOCK sales, customers; UPDATE cities SET size = 1; COMMIT'), q{}, 'a read that waits for one table holds no lock on another');
is(error_of($db), q{}, 'the read that waited ends');
is_thin_after_builds($db, 'q', 1, 'the wait forces no rebuild');

# REINDEX locks an index, and lets others read its table.
for my $table (qw(cities customers_1b)) {
    $db->do($_) for 'TRUNCATE sales_0', "BEGIN; REINDEX TABLE $table";
    is(error_of($db, 'TABLE q'), q{}, "a transaction that has reindexed $table can read an unbuilt sample");
    $db->do('ROLLBACK');
}

$other->do('BEGIN; REINDEX TABLE customers_1b');
begin_async($db, 'TABLE q');
wait_until_blocked($third, 2);
is(error_of($other, 'LOCK sales NOWAIT; COMMIT') . error_of($db), q{}, 'a build waits for an index without holding a table');

$other->do('BEGIN; LOCK sales');
begin_async($db, q{SELECT rsjoin_draw('q', 1)});
wait_until_blocked($third, 1);
is(error_of($third, q{SET lock_timeout = '10s'; SELECT rsjoin_explain('q')}), q{}, 'a draw that waits for DDL holds up no other reader');
is(error_of($other, 'COMMIT') . error_of($db), q{}, 'the draw that waited ends');

done_testing();
