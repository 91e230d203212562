# Thin samples give their memory back, and keep to rsjoin.max_memory.
use strict;
use warnings;

use Rsjoin qw(start_node install session value error_of is_thin_part eventually status set_setting
  segments);
use Test::More;
use Thin qw(load_facts facts_join);

my $node = start_node('thin_memory', 'rsjoin.thin_above = 0', 'autovacuum = off');
my $db   = session($node);
my $join = facts_join();
load_facts($db);

$db->do('DROP VIEW part, whole, gated');

# The registry stays, and may keep one more small segment.
my $create = qq{SELECT rsjoin_create('part', '$join', 100)};
$db->do($_) for $create, 'TABLE part', 'DROP VIEW part';
my ($base_count, $base_bytes) = segments($node);

sub nothing_left {
    my ($name) = @_;
    return ok(
        eventually(
            sub {
                my ($count, $bytes) = segments($node);
                $count <= $base_count + 1 && $bytes <= $base_bytes + 2**20;
            }),
        $name);
}

sub backend_memory { return value($db, 'SELECT sum(total_bytes) FROM pg_backend_memory_contexts') }

my $before;
for my $round (1 .. 200) {
    $before = backend_memory() if $round == 20;
    $db->do($_) for $create, 'TABLE part', 'UPDATE kinds SET w = w + 1', 'TABLE part', 'DROP VIEW part';
}
nothing_left('200 rounds of samples leave no segment');
cmp_ok(backend_memory() - $before, '<', 2**20, '200 rounds of samples leave no memory in the backend');

$db->do('CREATE DATABASE model');
install(session($node, 'model'))
  ->do(q{CREATE TABLE t AS SELECT generate_series(1, 1000) AS x; SELECT rsjoin_create('q', 'TABLE t', 10)});
for my $round (1 .. 200) {
    $db->do('CREATE DATABASE copy TEMPLATE model STRATEGY file_copy');
    my $copy = session($node, 'copy');
    $copy->do($_) for 'TABLE q', 'UPDATE t SET x = -x';
    is_thin_part($copy, 'q', "database $round") if $round % 20 == 0;
    $copy->disconnect;
    $db->do('DROP DATABASE copy (FORCE)');
}
nothing_left('200 rounds of databases leave no segment');

$db->do(
    q{CREATE SCHEMA s; CREATE TABLE s.wide (id int, payload text); INSERT INTO s.wide SELECT generate_series(1, 20000), '';
      SELECT rsjoin_create('s.q', 'TABLE s.wide', 5000)});
is_thin_part($db, 's.q', 'under the limit');
set_setting($db, 'rsjoin.max_memory', '4MB');
is(error_of($db, "UPDATE s.wide SET payload = repeat('x', 1000) WHERE id % 20 = $_"), q{}, "write $_ goes on at the limit") for 0 .. 19;
like(error_of($db, 'TABLE s.q'), qr/rsjoin.max_memory \(4MB\)/, 'reads name the limit');
is(status($db, 's.q', 'state, memory_bytes'), 'failed|0', 'the sample has failed');
nothing_left("the failed sample's memory is released");
like(error_of($db, 'BEGIN; INSERT INTO s.wide VALUES (0); TABLE s.q'), qr/rsjoin.max_memory/, 'a private read has the same limit');
$db->do('ROLLBACK');
set_setting($db, 'rsjoin.max_memory', '2GB');
$db->do(q{SELECT rsjoin_refresh('s.q')});
is_thin_part($db, 's.q', 'right after raising the limit');
$db->do('BEGIN; INSERT INTO s.wide VALUES (0); DROP SCHEMA s CASCADE; COMMIT');
nothing_left('DROP SCHEMA after an INSERT frees the sample');

done_testing();
