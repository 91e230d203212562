# Odd types, settings, layouts and transactions on a coordinator. Its shards are other databases.
use strict;
use warnings;

use PostgreSQL::Test::Cluster;
use Rsjoin qw(start_node session value error_of eventually begin_async set_setting);
use Shards qw(shard_databases shard_table);
use Test::More;

my $node = start_node('coordinator', 'max_connections = 60', 'statement_timeout = 60s');
shard_databases($node, q{}, q{TEMPLATE template0 ENCODING 'LATIN1' LOCALE 'C'});
my ($db, @shards) = map { session($node, $_) } qw(postgres s0 s1);
$_->do(q{CREATE TYPE mood AS ENUM ('sad', 'ok'); CREATE DOMAIN small AS int CHECK (VALUE < 99); CREATE TYPE pair AS (a int, b text)})
  for $db, @shards;
shard_table($node, 't', 'id int, m mood, d small, p pair, f float8, b bytea, s text, a text[], at timestamptz, i interval, x xml');
$db->do(<<'SQL');
INSERT INTO t
SELECT id % 4, id, (enum_range(NULL::mood))[1 + id % 3], id, (id, E'a"\t')::pair, ('{NaN,Infinity,-0,1e-310,0.1}'::float8[])[1 + id % 5],
       '\x005c09', (ARRAY['a', 'B', E'\\n', 'caf' || chr(233), repeat(md5(id::text), 999)])[1 + id % 5], ARRAY['NULL', NULL],
       timestamptz '2026-01-01 00:00+00' + id * interval '1 h', interval '-1 mon +2 days 03:00', 'some <b/>'
FROM generate_series(1, 40) id
SQL

sub rows_of {
    my ($connection, $query) = @_;
    return eval { value($connection, "SELECT count(*), md5(string_agg(r::text, ' ' ORDER BY r::text)) FROM ($query) r") } // $@;
}

sub check {
    my ($name, $query) = @_;
    my $error = error_of($db, 'DROP VIEW IF EXISTS q; SELECT rsjoin_create(\'q\', ' . $db->quote($query) . ')');
    return is($error || rows_of($db, 'TABLE q'), rows_of($db, $query), $name);
}

sub shard_views {
    return join q{ }, map { value($_, 'SELECT array_agg(name::oid ORDER BY name)::text FROM rsjoin_samples') } @shards;
}

note 'Types and settings';
check('types and encodings', 'TABLE t');
check("a condition: $_", "SELECT id FROM t WHERE $_")
  for q{m > 'sad' AND d < 30 AND (p).a > 3}, q{f = 'NaN' OR f = 0.1}, q{s = 'caf' || chr(233)}, q{s COLLATE "und-x-icu" < 'b'},
  q{s < 'b' COLLATE "und-x-icu"}, q{(s || 'x')::varchar COLLATE "und-x-icu" < m::text IS NULL OR s COLLATE "und-x-icu" BETWEEN 'A' AND 'C'},
  q{CASE id % 3 WHEN 1 THEN true WHEN 2 THEN s IN ('a', 'B') END}, q{id % 2 = 0 AND a::varchar(2)[] = '{NU,NULL}'};
$db->do(q{SET DateStyle = 'SQL, DMY'; SET TimeZone = 'Asia/Kolkata'; SET IntervalStyle = sql_standard});
check('a time whose zone has an ambiguous abbreviation', q{SELECT id, at, i FROM t WHERE at < '2026-01-02'});
$db->do('RESET ALL');

my $escapes = q{SELECT id, a, x FROM t WHERE s = E'\\\\n' AND a = '{"NULL",NULL}'};
check('backslashes and NULLs in constants', $escapes);
my ($rows, $views) = (rows_of($db, 'TABLE q'), shard_views());
for my $setting ('standard_conforming_strings = off', 'array_nulls = off', 'quote_all_identifiers = on', 'xmloption = document') {
    my $reader = session($node);
    $reader->do("SET $setting");
    is(rows_of($reader, 'TABLE q') . shard_views(), $rows . $views, "a reader with $setting has the same samples");
    $db->do("ALTER DATABASE s0 SET $setting");
    error_of($db, q{SELECT rsjoin_refresh('q')});
    is(rows_of($db, 'TABLE q'), $rows, "a shard with $setting");
    $db->do($_) for 'ALTER DATABASE s0 RESET ALL', q{SELECT rsjoin_refresh('q')};
    $views = shard_views();
}

note 'Transactions';
my $plain = 'SELECT k, id FROM t';
for my $mode ('ISOLATION LEVEL REPEATABLE READ', 'ISOLATION LEVEL SERIALIZABLE READ ONLY') {
    $db->do("DROP VIEW q; SELECT rsjoin_create('q', '$plain')");
    $db->do("BEGIN $mode");
    is(rows_of($db, 'TABLE q'), rows_of($db, $plain), "a first read under $mode");
    $db->do('ROLLBACK');
}
$db->do(q{ALTER DATABASE s0 SET default_transaction_isolation = 'repeatable read'});
$db->do("DROP VIEW q; SELECT rsjoin_create('q', '$plain')");
my @readers = map { session($node) } 1 .. 5;
begin_async($_, 'SELECT 1 / (count(*) = 40)::int FROM q') for @readers;
is(join(q{}, map { error_of($_) } @readers), q{}, 'several first reads at once');
$db->do('ALTER DATABASE s0 RESET ALL');

my $others = q{SELECT count(*) FROM pg_stat_activity WHERE query LIKE 'SELECT %.rsjoin_shard_export%' AND state = 'active' AND datname = 's0'};
$shards[0]->do('BEGIN; LOCK ' . value($shards[0], 'SELECT name FROM rsjoin_samples'));
error_of($readers[0], 'SET statement_timeout = 200; TABLE q');
ok(eventually(sub { !value($db, $others) }), 'a cancelled read leaves no process waiting on a shard');
$shards[0]->do('ROLLBACK');

$db->do('CREATE ROLE other LOGIN');
$views = shard_views();
error_of($db, 'DROP TABLE t');
error_of(session($node, 'postgres', 'other'), $_) for 'DROP VIEW q', 'DROP TABLE t CASCADE';
is(shard_views(), $views, "drops that are refused leave the shards' samples alone");

$db->do("DROP VIEW q; SELECT rsjoin_create('q', '$plain')");
$shards[0]->do('BEGIN; UPDATE t SET id = id WHERE id = 1');
begin_async($readers[1], 'TABLE q');
eventually(sub { value($db, $others =~ s/export/prepare/r) });
is(error_of(session($node, 's0'), q{SELECT pg_sleep(0.2); SET lock_timeout = '1s'; UPDATE t SET id = id WHERE id = 4}),
    q{}, 'a write does not queue behind a first read that waits for another');
$shards[0]->do('COMMIT');
is(error_of($readers[1]), q{}, 'which then goes on');

$shards[0]->do(q{CREATE FUNCTION rsjoin_shard_export(text, text, int, text) RETURNS text RETURN 'other'});
is(rows_of($db, 'TABLE q'), rows_of($db, $plain), 'a function of the same name on a shard is not called');

note 'Layouts';
$shards[0]->do(<<'SQL');
CREATE SCHEMA one; CREATE TABLE one.part AS SELECT 0 AS id, 1 AS k;
CREATE SCHEMA two; CREATE TABLE two.part AS SELECT 1 AS k, 1 AS id;
CREATE TABLE empty (k int, id int);
SQL
$db->do(<<'SQL');
CREATE TABLE deep (k int, id int) PARTITION BY LIST (k);
CREATE FOREIGN TABLE empty PARTITION OF deep DEFAULT SERVER s0;
CREATE TABLE sub PARTITION OF deep FOR VALUES IN (1) PARTITION BY LIST (id);
CREATE FOREIGN TABLE sub_0 PARTITION OF sub FOR VALUES IN (0) SERVER s0 OPTIONS (schema_name 'one', table_name 'part');
CREATE FOREIGN TABLE sub_1 PARTITION OF sub FOR VALUES IN (1) SERVER s0 OPTIONS (schema_name 'two', table_name 'part');
SQL
check('subpartitions, an empty shard, and tables of one name in two schemas', 'TABLE deep');
like(error_of($db, q{SELECT rsjoin_create('no', 'SELECT 1 FROM deep a JOIN deep b USING (k)')}),
    qr/subpartitions \("sub"/, 'a self-join across subpartitions is refused');
check('a sample of a partition', 'TABLE sub');
$db->do('CREATE TABLE sub_2 PARTITION OF sub FOR VALUES IN (2); INSERT INTO sub VALUES (1, 2)');
is(rows_of($db, 'TABLE q'), rows_of($db, 'TABLE sub'), 'which gets a local partition');
$db->do('CREATE TABLE sub_3 PARTITION OF sub FOR VALUES IN (3); ALTER TABLE sub DETACH PARTITION sub_3');
rows_of($db, 'TABLE q');
$db->do('INSERT INTO sub_3 VALUES (1, 3)');
is(rows_of($db, 'TABLE q'), rows_of($db, 'TABLE sub'), 'one that was detached does not count');
is(value($db, q{SELECT count(*) FROM pg_trigger WHERE tgrelid = 'sub_3'::regclass}), 0, 'and has no trigger left');
$db->do('DROP FOREIGN TABLE sub_0, sub_1; INSERT INTO sub VALUES (1, 2)');
is(rows_of($db, 'TABLE q'), rows_of($db, 'TABLE sub'), 'all its foreign partitions can go');
$db->do('CREATE TABLE sub_4 PARTITION OF sub FOR VALUES IN (4); INSERT INTO sub VALUES (1, 4)');
is(rows_of($db, 'TABLE q'), rows_of($db, 'TABLE sub'), 'and a local one can still come');

note 'Owners, memory and standbys';
check('a plain sample', $plain);
$rows = rows_of($db, $plain);
$db->do('GRANT SELECT, TRIGGER ON t TO other; ALTER VIEW q OWNER TO other');
like(rows_of($db, 'TABLE q'), qr/user mapping not found for (?:user )?"other"/, "a superuser reads with the new owner's rights");
$db->do('ALTER VIEW q OWNER TO CURRENT_USER');
$node->backup('backup');
my $standby = PostgreSQL::Test::Cluster->new('standby');
$standby->init_from_backup($node, 'backup', has_streaming => 1);
$standby->start;
for my $staleness (0, 60_000) {
    my $reader = session($standby);
    $reader->do("SET rsjoin.max_staleness = $staleness");
    is(rows_of($reader, 'TABLE q'), $rows, "a standby, with a max_staleness of $staleness");
}
$standby->stop;
$shards[0]->do(q{SELECT rsjoin_create('sales_2026', 'SELECT id FROM t')});
like(error_of($shards[0], "SELECT rsjoin_shard_$_"), qr/must begin with rsjoin_shard_/, "a user's sample is safe from rsjoin_shard_$_")
  for q{drop('sales_')}, q{prepare('public', 'sales_x', 'SELECT id FROM t', 10, '{}', '{}')};
$shards[0]->do('DROP VIEW sales_2026');
$db->do('DROP VIEW q');
$_->do(q{INSERT INTO t (k, id, s) SELECT max(k), n, repeat('x', 300) FROM t, generate_series(1, 9000) n GROUP BY n}) for @shards;
set_setting($db, 'rsjoin.max_memory', '1MB');
$db->do(q{SELECT rsjoin_create('q', 'SELECT id, s FROM t', 20000); SET rsjoin.max_staleness = '1min'});
like(rows_of($db, 'TABLE q'), qr/^18040\||rsjoin.max_memory/, 'a full max_memory gives no smaller sample');

done_testing();
