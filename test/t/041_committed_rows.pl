# With rsjoin.own_writes off, a read gives the committed rows, of which the transaction's own
# constraints and partitions say nothing.
use strict;
use warnings;

use Rsjoin qw(start_node session value status set_setting);
use Test::More;

my $node = start_node('committed_rows', 'autovacuum = off');
my ($db, $other) = map { session($node) } 1 .. 2;
$db->do(<<'SQL');
CREATE TABLE a (k int NOT NULL);
CREATE TABLE b (k int, v int);
CREATE TABLE p (k int PRIMARY KEY, v int) PARTITION BY LIST (k);
CREATE TABLE p1 PARTITION OF p FOR VALUES IN (1);
CREATE TABLE p0 PARTITION OF p DEFAULT;
CREATE TABLE loose (LIKE p);
INSERT INTO a VALUES (1), (2), (3);
INSERT INTO b VALUES (1, 10), (2, 20), (2, NULL);
INSERT INTO p VALUES (1, 10), (2, 20);
INSERT INTO loose VALUES (3, 30);
SQL

sub rows_of {
    my ($session, $source) = @_;
    return eval { value($session, "SELECT string_agg(r::text, ' ' ORDER BY r::text) FROM ($source) r") } // $@;
}

my $unique   = 'DELETE FROM b WHERE v IS NULL; CREATE UNIQUE INDEX ON b (k)';
my $not_null = 'DELETE FROM b WHERE v IS NULL; ALTER TABLE b ALTER v SET NOT NULL';
my $by_p     = 'SELECT a.k, v FROM a JOIN p USING (k)';
my @cases    = (
    ['a unique index makes a key join', 'SELECT a.k, v FROM a JOIN b USING (k)',  $unique],
    ['a unique index drops a join',     'SELECT a.k FROM a LEFT JOIN b USING (k)', $unique],
    [   'a unique index drops a join beside one that became inner',
        'SELECT a.k, p.v FROM a LEFT JOIN b USING (k) LEFT JOIN p ON p.k < a.k WHERE p.v > 0', $unique
    ],
    ['NOT NULL makes a NOT EXISTS', 'SELECT a.k FROM a LEFT JOIN b USING (k) WHERE v IS NULL', $not_null],
    [   'a new partition takes a row of the default one',
        $by_p, 'DELETE FROM p WHERE k = 2; CREATE TABLE p2 PARTITION OF p FOR VALUES IN (2); INSERT INTO p VALUES (2, 21)'
    ],
    ['a partition is attached', $by_p, 'ALTER TABLE p ATTACH PARTITION loose FOR VALUES IN (3)', 'attached a partition'],
    ['a partition is detached', $by_p, 'ALTER TABLE p DETACH PARTITION p1', 'detached or dropped a partition'],
    ['a partition is dropped',  $by_p, 'DROP TABLE p1',                     'detached or dropped a partition']);

for my $index (qw(full thin)) {
    set_setting($db, 'rsjoin.thin_above', $index eq 'thin' ? '0' : '-1');
    for my $case (@cases) {
        my ($name, $query, $change, $refusal) = @{$case};
        value($db, q{SELECT rsjoin_create('q', ?)}, $query);
        my $committed = rows_of($db, $query);
        value($db, 'TABLE q');
        $db->do("BEGIN; $change");
        is(rows_of($db, 'TABLE q'), rows_of($db, $query), "$name, $index: with own writes");
        $db->do('SET LOCAL rsjoin.own_writes = off');
        if ($refusal) {
            like(rows_of($db, 'TABLE q'), qr/committed rows of "q" after this transaction $refusal/, "$name, $index: refused");
        } else {
            is(rows_of($db, 'TABLE q'), $committed, "$name, $index: the committed rows");
        }
        $db->do('ROLLBACK');
        is(rows_of($other, 'TABLE q') . status($db, 'q', 'builds'), "${committed}1", "$name, $index: the shared sample stays");
        $db->do('DROP VIEW q');
    }
}

$db->do(qq{BEGIN; $not_null; SELECT rsjoin_create('q', 'SELECT k FROM a WHERE k NOT IN (SELECT v FROM b)');
           SET LOCAL rsjoin.own_writes = off});
like(rows_of($db, 'TABLE q'), qr/altered a column that NOT IN needs/, 'NOT IN over committed NULLs is refused');
$db->do('ROLLBACK');

# An index of the transaction's own is checked against the latest rows, and not those that it sees.
$db->do(q{SELECT rsjoin_create('q', 'SELECT a.k FROM a LEFT JOIN b USING (k)')});
$db->do('BEGIN ISOLATION LEVEL REPEATABLE READ; INSERT INTO a VALUES (4)');
$other->do('DELETE FROM b WHERE v IS NULL');
$db->do('CREATE UNIQUE INDEX ON b (k)');
is(rows_of($db, 'TABLE q'), '(1) (2) (2) (3) (4)', 'an own index does not hide a duplicate that the snapshot sees');
$db->do('ROLLBACK');

done_testing();
