# Thin samples beside concurrent writers and rewrites.
use strict;
use warnings;

use Rsjoin qw(start_node session error_of begin_async wait_until_blocked status);
use Test::More;
use Thin qw(load_facts change_facts are_right);

my $node = start_node('thin_writers', 'rsjoin.thin_above = 0', 'autovacuum = off');
my ($db, $reader, $writer) = map { session($node) } 1 .. 3;
my $change = change_facts();
load_facts($db);

$db->do('TABLE part; TABLE whole; TABLE gated');

my $insert = 'INSERT INTO facts SELECT -i, i % 50, 0 FROM generate_series(1, 500) i';
for my $between ('TABLE part; TABLE whole', q{SELECT rsjoin_refresh('part'), rsjoin_refresh('whole')}) {
    $writer->do("BEGIN; $change; $insert");
    $db->do($_) for $insert, $between;
    are_right($db, "a writer stays open across $between");
    $writer->do('COMMIT');
    are_right($db, "a writer commits after $between");
}
$db->do('DELETE FROM facts WHERE id < 0');

for my $tables ([qw(facts kinds)], [qw(kinds facts)]) {
    my ($one, $two) = map { "ALTER TABLE $_ ADD x float DEFAULT random(); ALTER TABLE $_ DROP x" } @{$tables};
    $writer->do("BEGIN; $one");
    begin_async($reader, q{SELECT rsjoin_refresh('part')});
    wait_until_blocked($db, 1);
    is(error_of($writer, "$two; $change; COMMIT") . error_of($reader), q{}, "a build meets a rewrite of @{$tables}");
    are_right($db, "after a rewrite of @{$tables}");
}

# Each connection has rows of its own, so only rsjoin could make them deadlock.
my @steps = (
    'UPDATE facts SET v = v + 1, kind = (kind + 4) % 48 WHERE id % 40 = :client_id + 4 * :n; INSERT INTO facts VALUES (:client_id, :n, 0);',
    'UPDATE kinds SET w = w + 1 WHERE id % 4 = :client_id;');
my $builds = status($db, 'part', 'builds');
$node->pgbench(
    '--no-vacuum --client=4 --transactions=100 --random-seed=1',
    0,
    [qr{processed: 400/400}],
    [qr/^(?:pgbench: setting.*)?$/],
    'four writers in opposite orders',
    {   thin_forth => "\\set n random(0, 9)\nBEGIN; $steps[0] $steps[1] COMMIT;",
        thin_back  => "\\set n random(0, 9)\nBEGIN; $steps[1] $steps[0] COMMIT;",
        thin_read  => 'SELECT 1 / (count(*) = 100)::int, (SELECT count(*) FROM whole) FROM part' });
are_right($db, 'after four writers');
is(status($db, 'part', 'builds'), $builds, 'four writers force no rebuild');

done_testing();
