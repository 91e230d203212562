# A sample that was first read while a queue filled the shared area leaves no segment of that area behind.
use strict;
use warnings;

use Rsjoin qw(start_node session value segments);
use Test::More;

# Without workers, a queue stays until its sample is read.
my $node = start_node('image_stores', 'autovacuum = off', 'max_worker_processes = 0');
my $db   = session($node);
$db->do(<<'SQL');
CREATE TABLE busy (body text);
CREATE TABLE quiet AS SELECT 1 AS id;
SELECT rsjoin_create('of_busy', 'TABLE busy', 10);
SQL
value($db, 'TABLE of_busy');
my $before = (segments($node))[1];

for my $rows (5000, 10_000, 25_000) {
    $db->do(q{SELECT rsjoin_create('of_quiet', 'TABLE quiet')});
    $db->do("INSERT INTO busy SELECT repeat('x', 1000) FROM generate_series(1, $rows)");
    value($db, 'TABLE of_quiet');
    $db->do('TRUNCATE busy');
    value($db, 'TABLE of_busy');
    $db->do('DROP VIEW of_quiet');
    cmp_ok((segments($node))[1], '<', $before + 2**20, "a queue of $rows rows");
}

done_testing();
