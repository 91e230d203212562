# A row that an UPDATE moves to another partition keeps its place in the sample.
use strict;
use warnings;

use PostgreSQL::Test::Utils;
use Rsjoin qw(start_node session value is_right status set_setting);
use Test::More;

# Without workers, a new partition and the rows that move into it come in one batch.
my $node = start_node('partition_moves', 'max_worker_processes = 0');
my $db   = session($node);

sub members { return value($db, q{SELECT string_agg(id::text, ' ' ORDER BY id) FROM part}) }

for my $thin_above ('-1', '0') {
    my $index = $thin_above ? 'full' : 'thin';
    set_setting($db, 'rsjoin.thin_above', $thin_above);
    $db->do(<<'SQL');
DROP TABLE IF EXISTS t CASCADE;
CREATE TABLE t (id int, v int, day int) PARTITION BY LIST (day);
CREATE TABLE t_0 PARTITION OF t FOR VALUES IN (0);
CREATE TABLE t_1 (day int, v int, id int);
ALTER TABLE t ATTACH PARTITION t_1 FOR VALUES IN (1);
INSERT INTO t SELECT i, 0, i % 2 FROM generate_series(1, 10000) i;
CREATE OR REPLACE FUNCTION drop_some() RETURNS trigger LANGUAGE plpgsql
    AS 'BEGIN RETURN CASE WHEN NEW.id % 3 <> 0 THEN NEW END; END';
SELECT rsjoin_create('part', 'SELECT id, v FROM t', 100), rsjoin_create('whole', 'SELECT id, v FROM t WHERE v <> 2', 20000),
       rsjoin_create('leaf', 'SELECT id, v FROM t_1', 20000),
       rsjoin_create('twice', 'SELECT id, v FROM t UNION ALL SELECT id, v FROM t_1', 20000);
SQL
    value($db, "TABLE $_") for qw(whole leaf twice);
    my $members = members();
    is(status($db, 'part', 'thin::int'), $thin_above ? 0 : 1, "$index: the kind of index");
    for my $case (
        [ 'one move',                     'UPDATE t SET day = 1 - day' ],
        [ 'two moves in one transaction', 'UPDATE t SET day = 1 - day; UPDATE t SET day = id % 3 % 2' ])
    {
        $db->do($case->[1]);
        is(members(), $members, "$index, $case->[0]: all members stay");
    }

    for my $case (
        [ 'rows change as they move, and leave the filter', 'UPDATE t SET day = 1 - day, v = id % 4' ],
        [ 'rows come back into the filter',                 'UPDATE t SET day = 1 - day, v = id % 5' ],
        [ 'rows move into a new partition',
            'CREATE TABLE t_2 PARTITION OF t FOR VALUES IN (2); UPDATE t SET day = 2 WHERE id % 7 = 0' ],
        [ 'rows move out of a new partition',
            'CREATE TABLE t_3 PARTITION OF t FOR VALUES IN (3); INSERT INTO t SELECT -i, 0, 3 FROM generate_series(1, 99) i;
             UPDATE t SET day = 0 WHERE day = 3' ],
        [ 'a trigger suppresses some of the inserts',
            'CREATE TRIGGER some_ BEFORE INSERT ON t FOR EACH ROW EXECUTE FUNCTION drop_some();
             UPDATE t SET day = (day + 1) % 3; INSERT INTO t VALUES (20000, 0, 0)' ])
    {
        $db->do($case->[1]);
        is_right($db, $_, "$index, $case->[0]: $_ is right") for qw(whole leaf twice);
        is(value($db, q{SELECT is_part('part')}), 1, "$index, $case->[0]: part is right");
    }
    is(status($db, 'whole', 'builds'), 1, "$index: none of that took a rebuild");
}

done_testing();
