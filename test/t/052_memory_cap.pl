# rsjoin.max_memory holds for indexes, queues and images together, whoever holds the images.
use strict;
use warnings;

use List::Util qw(max);
use PostgreSQL::Test::Utils;
use Rsjoin qw(start_node session value error_of is_right status segments);
use Test::More;

my $limit = 32 * 2**20;
my $node  = start_node('memory_cap', 'autovacuum = off', 'rsjoin.max_memory = 32MB');
my ($db, $reader) = map { session($node) } 1 .. 2;

# A sample of `few` has a tiny index and an image of 3 MB. One of `many` has an index of 5 MB.
$db->do(<<'SQL');
CREATE TABLE few AS SELECT i::int8 AS a, i::int8 AS b, 0::int8 AS version FROM generate_series(1, 230) i;
CREATE TABLE many AS SELECT i AS id, repeat('x', 400) || i AS body FROM generate_series(1, 9000) i;
CREATE TABLE live (id int, body text);
INSERT INTO live VALUES (0, '');
SELECT rsjoin_create('wide_' || i, 'SELECT * FROM few x, few y (c, d, e)', 60000) FROM generate_series(1, 10) i;
SELECT rsjoin_create('large_' || i, 'TABLE many', 10) FROM generate_series(1, 4) i;
SELECT rsjoin_create('q', 'TABLE live');
SQL

my $peak = 0;

sub run {
    my ($who, $sql) = @_;
    my $error = error_of($who, $sql);
    $peak = max($peak, value($db, 'SELECT sum(memory_bytes) FROM rsjoin_samples'));
    return $error;
}

sub build_large { return join q{}, map { run($db, "SELECT rsjoin_join_size('large_$_')") } 1 .. 4 }

my $insert = q{INSERT INTO live SELECT i, repeat('x', 1000) FROM generate_series(1, %d) i};

value($db, 'TABLE q');
$reader->do('BEGIN');
for my $cursor (1 .. 10) {
    run($db,     'UPDATE few SET version = version + 1');
    run($reader, "DECLARE c$cursor CURSOR FOR SELECT version FROM wide_1; FETCH c$cursor");
}
cmp_ok(status($db, 'wide_1', 'memory_bytes'), '>', $limit / 2, 'cursors hold most of the memory');

is(run($db, sprintf $insert, 500), q{}, 'a write goes through');
is(value($db, q{SELECT verdict('q')}), 'right, rows 501, builds 1', 'and finds room in the queue');

like(
    build_large(),
    qr/rsjoin.max_memory \(32MB\), of which open cursors .* hold \d+ kB.*Close the cursors/s,
    'a build that does not fit names the cursors');
cmp_ok($peak, '<=', $limit, 'the cap holds');
cmp_ok((segments($node))[1], '<=', $limit + 4 * 2**20, 'and so it does by the size of the segments');
is(run($db, sprintf $insert, 7000), q{}, 'a write that does not fit goes through too');
is(join(q{ }, map { value($reader, "FETCH c$_") } 1 .. 10), '1 2 3 4 5 6 7 8 9 10', 'each cursor keeps its state');

$reader->do('COMMIT');
$db->do('DELETE FROM live WHERE id > 100');
is(build_large(), q{}, 'the builds fit once the cursors are closed');
is_right($db, 'q', 'and no write is lost');

# The same builds, when the memory is full of images that nobody reads.
$db->do(q{DROP VIEW large_1, large_2, large_3, large_4;
    SELECT rsjoin_create('large_' || i, 'TABLE many', 10) FROM generate_series(1, 4) i});
run($db, "SELECT count(*) FROM wide_$_") for 1 .. 4;
cmp_ok(value($db, 'SELECT sum(memory_bytes) FROM rsjoin_samples'), '>', $limit / 2, 'unread images hold most of the memory');
is(build_large(), q{}, 'they give way to builds');
cmp_ok($peak, '<=', $limit, 'and the cap holds');

done_testing();
