# A thin sample follows a million small transactions and one huge one, in bounded memory.
use strict;
use warnings;

use PostgreSQL::Test::Utils;
use Rsjoin qw(start_node session value is_thin_part status);
use Test::More;

my $node = start_node('thin_bulk_writes', 'rsjoin.thin_above = 0', 'autovacuum = off');
my ($db, $writer) = map { session($node) } 1 .. 2;

sub backend_memory { return value($db, 'SELECT sum(total_bytes) FROM pg_backend_memory_contexts') }

sub writers_memory {
    return slurp_file("/proc/$writer->{pg_pid}/status") =~ /VmData:\s*(\d+)/ ? $1 * 1024 : 0;
}

# The oracle would take long here, but the table is just the numbers up to ten million.
$db->do(q{CREATE UNLOGGED TABLE log AS SELECT generate_series(-9999, 0) AS x; SELECT rsjoin_create('q', 'TABLE log', 2000, 1)});
is_thin_part($db, 'q', 'before many small transactions');
my $inserts = q{DO $$ BEGIN FOR i IN 1..%d LOOP INSERT INTO log VALUES (i); COMMIT; END LOOP; END $$};
$db->do(sprintf $inserts, 1000);
my $before = backend_memory();
$db->do(sprintf $inserts, 1_000_000);
cmp_ok(backend_memory() - $before, '<', 2**18, 'a million prepared inserts leave no memory in the backend');
is( value($db, q{SELECT count(*), abs(avg(x) / 494500 - 1) < 0.06, abs(rsjoin_join_size('q') / 1011000 - 1) < 0.1 FROM q}),
    '2000|1|1', 'a million inserts are all sampled');
is(status($db, 'q', 'thin, indexed_rows < 20000, memory_bytes < 2 ^ 25'), '1|1|1', 'a million inserts leave the index thin and small');

$db->do(q{DELETE FROM log WHERE x > 0; SELECT rsjoin_refresh('q')});
is_thin_part($db, 'q', 'before a large transaction');
$before = writers_memory();
$writer->do('BEGIN; DELETE FROM log; INSERT INTO log SELECT generate_series(1, 10000000)');
cmp_ok(writers_memory() - $before, '<', 2**26, 'ten million rows in one transaction take bounded memory');
$writer->do('COMMIT');
is( value($db, q{SELECT count(DISTINCT x), min(x) > 0, abs(avg(x) / 5e6 - 1) < 0.06, abs(rsjoin_join_size('q') / 1e7 - 1) < 0.1 FROM q}),
    '2000|1|1|1', 'ten million rows are all sampled');
is(status($db, 'q', 'thin, indexed_rows < 20000, memory_bytes < 2 ^ 25'), '1|1|1', 'ten million rows leave the index thin and small');

done_testing();
