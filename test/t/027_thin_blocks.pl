# A thin index finds every row of a block, also where the block has more than its columns suggest.
use strict;
use warnings;

use Rsjoin qw(start_node session value);
use Test::More;
use Thin qw(is_thin_after_builds);

my $node = start_node('thin_blocks', 'rsjoin.thin_above = 1000', 'autovacuum = off');
my ($db, $other) = map { session($node) } 1 .. 2;

# NOT NULL columns leave room for few rows in a block, but not in rows that are older than they are.
$db->do($_)
  for 'CREATE TABLE tight (id int NOT NULL, code uuid, n int) WITH (fillfactor = 90)',
  'INSERT INTO tight SELECT generate_series(1, 3000)',
  q{ALTER TABLE tight ADD label name NOT NULL DEFAULT 'stored in no row'},
  q{SELECT rsjoin_create('t', 'SELECT id, n FROM tight')};
is_thin_after_builds($db, 't', 1, 'a column that was added with a default');

$other->do('BEGIN ISOLATION LEVEL REPEATABLE READ; INSERT INTO tight VALUES (0, gen_random_uuid()); ROLLBACK AND CHAIN; SELECT');
$db->do($_)
  for 'UPDATE tight SET code = gen_random_uuid()', 'ALTER TABLE tight ALTER code SET NOT NULL',
  q{SELECT rsjoin_refresh('t')};
is(value($db, q{SELECT is_part('t')}), 1, 'blocks of dead short rows');
$other->do('INSERT INTO tight VALUES (0, gen_random_uuid())');
is(value($other, 'SELECT count(*) FROM t'), 3001, 'a snapshot that still sees the short rows');
$other->do('ROLLBACK');

$db->do($_)
  for 'VACUUM FULL tight', (map { "UPDATE tight SET n = $_ WHERE id % 20 = $_" } 0 .. 19),
  q{SELECT rsjoin_refresh('t')};
is(value($db, q{SELECT is_part('t'), max((ctid::text::point)[1]) > 70 FROM tight}),
    '1|1', 'blocks with more line pointers than rows can fit');

done_testing();
