# Which samples get a thin index, and which a full one.
use strict;
use warnings;

use Rsjoin qw(start_node session value error_of status set_setting);
use Test::More;
use Thin qw(explained is_thin_after_builds);

my $node = start_node('thin_or_full', 'rsjoin.thin_above = 1000', 'autovacuum = off');
my $db   = session($node);

# Only a valid, immediate and whole unique index of the join's own equality counts.
$db->do(
    q{CREATE COLLATION caseless (provider = icu, locale = 'und-u-ks-level2', deterministic = false);
    CREATE TABLE facts AS SELECT i AS id, 'k' || i % 3 AS k FROM generate_series(1, 1500) i;
    CREATE TABLE keys (k text COLLATE caseless, v int); INSERT INTO keys VALUES ('k0', 0), ('k1', 1)});
my $create = q{SELECT rsjoin_create('u', 'SELECT id, v FROM facts f JOIN keys USING (k)')};
for my $index (
    'ALTER TABLE keys ADD CONSTRAINT one UNIQUE (k) DEFERRABLE',
    q{ALTER TABLE keys RENAME TO some_keys; ALTER TABLE some_keys ADD UNIQUE (k) DEFERRABLE;
      CREATE TABLE keys (LIKE some_keys, UNIQUE (k)) PARTITION BY LIST (k); ALTER TABLE keys ATTACH PARTITION some_keys DEFAULT},
    'CREATE UNIQUE INDEX one ON keys (k) WHERE v < 2',
    'CREATE UNIQUE INDEX one ON keys (k COLLATE "C")',
    'CREATE UNIQUE INDEX one ON keys (k, v)',
    q{CREATE UNIQUE INDEX one ON keys (k); UPDATE pg_index SET indisvalid = false WHERE indexrelid = 'one'::regclass})
{
    $db->do("BEGIN; $index; $create");
    like(explained($db, 'u'), qr/Index: full, since f does not reach keys through a unique index/, "full after $index" =~ s/\s+/ /gr);
    $db->do('ROLLBACK');
}
$db->do("CREATE UNIQUE INDEX one ON keys (k); $create; INSERT INTO keys VALUES ('K2', 2)");
for my $drop ('DROP INDEX CONCURRENTLY one', 'DROP INDEX one') {
    is(value($db, q{SELECT verdict('u') LIKE 'right%'}) . status($db, 'u', 'thin'), '11', "thin with a proper unique index, before $drop");
    $db->do($_) for $drop, q{INSERT INTO keys VALUES ('K1', 5)};
    is(value($db, q{SELECT verdict('u') LIKE 'right%'}) . status($db, 'u', 'thin'), '10', "full after $drop");
    $db->do('DELETE FROM keys WHERE v = 5; CREATE UNIQUE INDEX one ON keys (k)');
}

$db->do(q{CREATE ACCESS METHOD other TYPE TABLE HANDLER heap_tableam_handler; ALTER TABLE facts SET ACCESS METHOD other});
like(explained($db, 'u'), qr/Index: full, since table facts is not a heap/, 'full with another access method');
$db->do('DROP VIEW u');

$db->do(
    q{CREATE TABLE chosen (id int PRIMARY KEY); CREATE TABLE details (LIKE chosen INCLUDING ALL);
      INSERT INTO chosen VALUES (1), (2); INSERT INTO details SELECT generate_series(2, 2000);
      SELECT rsjoin_create('pairs', 'SELECT id FROM chosen JOIN details USING (id)')});
is(value($db, 'SELECT count(*) FROM pairs') . status($db, 'pairs', 'thin::text'),
    '1true', 'either table of a one-to-one join makes it thin');
$db->do('DROP TABLE chosen, details CASCADE');

# The setting, and the way out of a full index that is too large.
$db->do(q{CREATE TABLE log AS SELECT generate_series(1, 100000) AS id; SELECT rsjoin_create('recent', 'TABLE log', 100)});
is_thin_after_builds($db, 'recent', 1, 'a large single table is thin');
set_setting($db, 'rsjoin.thin_above', '-1');
is(value($db, q{SELECT is_part('recent')}) . status($db, 'recent', 'thin'), '10', '-1 makes a thin index full');
set_setting($db, 'rsjoin.max_memory', '512kB');
like(
    error_of($db, q{SELECT rsjoin_refresh('recent')}),
    qr/rsjoin.max_memory.*A thin index would.*since rsjoin.thin_above is -1/s,
    'running out of memory says what would make it thin');

done_testing();
