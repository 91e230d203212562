# REINDEX of a TOAST table keeps others from its long values. Whoever needs one then waits for it
# without a lock on any table, as for any other DDL.
use strict;
use warnings;

use Rsjoin qw(start_node session value error_of begin_async is_right eventually);
use Test::More;

my $node = start_node('toast_locks', 'rsjoin.thin_above = 0', 'autovacuum = off', 'deadlock_timeout = 100ms');
my ($db, $reader, $other) = map { session($node) } 1 .. 3;
$db->do(<<'SQL');
CREATE TABLE orders (id int, customer int);
CREATE TABLE customers (id int PRIMARY KEY, note text);
ALTER TABLE customers ALTER note SET STORAGE EXTERNAL;
INSERT INTO customers SELECT i, repeat(i::text, 5000) FROM generate_series(1, 9) i;
INSERT INTO customers VALUES (10, 'short');
INSERT INTO orders VALUES (1, 1);
SELECT rsjoin_create('thin', 'SELECT o.id, note FROM orders o JOIN customers c ON c.id = customer'),
       rsjoin_create('whole', 'SELECT o.id, note FROM orders o JOIN customers c ON c.id + 0 = customer');
SQL
my $toast   = value($db, q{SELECT reltoastrelid::regclass FROM pg_class WHERE relname = 'customers'});
my $reindex = "BEGIN; REINDEX TABLE $toast";

sub waits_without_tables {
    my ($name, $read, $write) = @_;
    $other->do($reindex);
    $db->do($write) if $write;
    begin_async($reader, $read);
    eventually(sub { value($db, qq{SELECT count(*) FROM pg_locks WHERE relation = '${toast}_index'::regclass AND NOT granted}) });
    is(error_of($other, q{SET LOCAL lock_timeout = '1s'; LOCK orders, customers}), q{}, "$name holds no table while it waits");
    $other->do('ROLLBACK');
    return is(error_of($reader), q{}, "$name ends");
}

for my $sample (qw(thin whole)) {
    waits_without_tables("a build of $sample", "TABLE $sample");
    is_right($db, $sample, "$sample is right");
}
waits_without_tables('a catch-up', 'TABLE thin', 'INSERT INTO orders VALUES (2, 2)');
is_right($db, 'thin', 'the catch-up is right');

$other->do($reindex);
$db->do('INSERT INTO orders VALUES (3, 10)');
is(error_of($db, q{SET LOCAL lock_timeout = '10s'; TABLE thin}), q{}, 'a short value needs no lock');
$other->do('ROLLBACK');

$db->do('VACUUM FULL orders');
$other->do($reindex);
is(error_of($other, 'TABLE whole'), q{}, 'the transaction that has reindexed does not wait for a builder');
$other->do('ROLLBACK');

done_testing();
