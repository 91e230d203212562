# A transaction sees its own writes, also under a definition that has changed since it made them.
use strict;
use warnings;

use PostgreSQL::Test::Utils;
use Rsjoin qw(start_node session value error_of begin_async is_right wait_until_blocked status set_setting);
use Test::More;

my $node = start_node('own_writes');
my ($db, $writer) = map { session($node) } 1 .. 2;

# The sample has read `spare` before, so that table still has its trigger.
sub set_up {
    $db->do(<<'SQL');
DROP TABLE IF EXISTS t, spare CASCADE;
CREATE TABLE t AS SELECT i AS id, 1 AS shown, 1 AS hidden FROM generate_series(1, 20000) i;
CREATE TABLE spare AS SELECT 1 AS id, 1 AS shown;
CREATE VIEW inner_view AS SELECT id, shown FROM t UNION ALL TABLE spare;
SELECT rsjoin_create('q', 'TABLE inner_view', 30000);
CREATE OR REPLACE VIEW inner_view AS SELECT id, shown FROM t;
SQL
    return value($db, 'TABLE q');
}

my $update = 'UPDATE t SET hidden = 2 WHERE id = 1';
my @cases  = (
    [ 'a column that comes into the output',    $update, 'SELECT id, hidden AS shown FROM t' ],
    [ 'a column that comes into a condition',   $update, 'SELECT id, shown FROM t WHERE hidden = 1' ],
    [ 'more updates than a small buffer holds', 'UPDATE t SET hidden = 2', 'SELECT id, hidden AS shown FROM t' ],
    [ 'a table that comes into the query',      'UPDATE spare SET shown = 2', 'TABLE spare' ]);

set_setting($db, 'rsjoin.max_memory', '16MB');
for my $thin_above ('-1', '0') {
    my $index = $thin_above ? 'full' : 'thin';
    set_setting($db, 'rsjoin.thin_above', $thin_above);
    for my $case (@cases) {
        my ($name, $write, $query) = @{$case};
        set_up();
        $writer->do("BEGIN; $write");
        $db->do("CREATE OR REPLACE VIEW inner_view AS $query");
        is_right($db,     'q', "$index, $name: others do not see the write");
        is_right($writer, 'q', "$index, $name: the writer sees it");
        $writer->do('COMMIT');
        is_right($db, 'q', "$index, $name: all see it after the commit");
    }

    # A private read would leave the shared sample unbuilt.
    set_up();
    $db->do('TRUNCATE t; INSERT INTO t VALUES (1, 1, 1)');
    $writer->do("BEGIN; $update; TABLE q");
    is(status($db, 'q', 'state'), 'ready', "$index: an unused column alone calls for no private read");
    $writer->do('COMMIT');
}

# The view is replaced after the read has begun, while that waits for a build.
set_setting($db, 'rsjoin.thin_above', '-1');
set_up();
$db->do($_) for 'CREATE OR REPLACE VIEW inner_view AS SELECT id, shown FROM t UNION ALL TABLE spare', 'BEGIN; LOCK spare';
$writer->do("BEGIN; $update");
begin_async($writer, 'CREATE TEMP TABLE seen AS TABLE q');
wait_until_blocked($db, 2);
$db->do('CREATE OR REPLACE VIEW inner_view AS SELECT id, hidden + 10 AS shown FROM t; COMMIT');
is(error_of($writer) . value($writer, 'SELECT shown FROM seen WHERE id = 1'), 12, 'a view that is replaced during the read');

done_testing();
