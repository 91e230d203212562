# Random migrations of the tables in soak_shop.sql.
#
# A migration has at most one step for each table. A step takes its strongest lock first, and a parent's
# before its partitions', so it cannot deadlock with a statement that names only that table.
package SoakMigrations;

use strict;
use warnings;

use Exporter 'import';
use List::Util qw(shuffle);
use Rsjoin     qw(value);
use Soak       qw(pick);

our @EXPORT_OK = qw(random_migration);

sub lock_only { my ($table) = @_; return "LOCK $table" }
sub reindex   { my ($table) = @_; return "REINDEX TABLE $table" }
sub cluster   { my ($table) = @_; return "CLUSTER $table USING ${table}_pkey" }
sub rewrite   { my ($table) = @_; return "ALTER TABLE $table ALTER unused TYPE int USING unused + 1" }

my $detach = 'ALTER TABLE orders DETACH PARTITION orders_early; ALTER TABLE orders DETACH PARTITION orders_late';

# The same partitions come back with another boundary.
sub move_boundary {
    my $day = 1 + int rand 98;
    return <<"SQL";
$detach;
WITH moved AS (DELETE FROM orders_early WHERE day >= $day RETURNING *) INSERT INTO orders_late TABLE moved;
WITH moved AS (DELETE FROM orders_late WHERE day < $day RETURNING *) INSERT INTO orders_early TABLE moved;
ALTER TABLE orders ATTACH PARTITION orders_early FOR VALUES FROM (0) TO ($day);
ALTER TABLE orders ATTACH PARTITION orders_late FOR VALUES FROM ($day) TO (100)
SQL
}

# One new partition is filled before it is attached, and the other through its parent.
sub replace_partitions {
    my $day = 1 + int rand 98;
    return <<"SQL";
$detach;
CREATE TABLE moved AS TABLE orders_early UNION ALL TABLE orders_late;
DROP TABLE orders_early, orders_late;
CREATE TABLE orders_early AS SELECT * FROM moved WHERE day < $day;
ALTER TABLE orders ATTACH PARTITION orders_early FOR VALUES FROM (0) TO ($day);
CREATE TABLE orders_late PARTITION OF orders FOR VALUES FROM ($day) TO (100);
INSERT INTO orders SELECT * FROM moved WHERE day >= $day;
DROP TABLE moved
SQL
}

# The customers' codes move to their other column, and the view in the samples' queries follows them.
sub move_column {
    my (undef, $db) = @_;
    my ($from, $to) =
      value($db, q{SELECT pg_get_viewdef('coded') ~ 'code_a'}) ? qw(code_a code_b) : qw(code_b code_a);
    return "LOCK customers; UPDATE customers SET $to = $from, $from = NULL;
            CREATE OR REPLACE VIEW coded AS SELECT id, $to AS code FROM customers";
}

# Pairs of fixed customers swap their keys, and their orders follow.
sub rekey {
    my $sum = 3 + 2 * int rand 99;
    return (
        customers => "ALTER TABLE customers DROP CONSTRAINT customers_pkey;
                      UPDATE customers SET id = $sum - id WHERE id < $sum;
                      ALTER TABLE customers ADD PRIMARY KEY (id)",
        orders => "LOCK orders; UPDATE orders SET customer = $sum - customer WHERE customer < $sum");
}

my %steps_of = (
    orders    => [ \&lock_only, \&rewrite, \&move_boundary, \&replace_partitions ],
    customers => [ \&lock_only, \&rewrite, \&reindex,       \&cluster, \&move_column ],
    products  => [ \&lock_only, \&rewrite, \&reindex,       \&cluster ]);

# The steps of one transaction in random order, each as a table and its statements.
sub random_migration {
    my ($db) = @_;
    my @tables = (shuffle sort keys %steps_of)[ 0 .. pick(0, 1, 1, 2) ];
    my %sql    = map { $_ => pick(@{ $steps_of{$_} })->($_, $db) } @tables;
    %sql = (%sql, rekey()) if rand() < 0.2;
    return map { [ $_, $sql{$_} ] } shuffle sort keys %sql;
}

1;
