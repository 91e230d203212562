# Thin samples of tables that are much larger than they are.
use strict;
use warnings;

use PostgreSQL::Test::Utils;
use Rsjoin qw(start_node session value error_of begin_async is_right eventually wait_until_blocked
  status set_setting);
use Test::More;

my $node = start_node('thin', 'rsjoin.thin_above = 1000', 'autovacuum = off');
my ($db, $other) = map { session($node) } 1 .. 2;

sub is_part {
    my ($sample, $builds, $name) = @_;
    local $Test::Builder::Level = $Test::Builder::Level + 1;    ## no critic (ProhibitPackageVars)
    return is(value($db, 'SELECT is_part(?)', $sample) . q{|} . status($db, $sample, 'thin, builds'),
        "1|1|$builds", $name);
}

sub members {
    my ($sample) = @_;
    return value($db, "SELECT string_agg(id::text, ',' ORDER BY id) FROM $sample");
}

sub explained {
    my ($sample) = @_;
    return value($db, q{SELECT string_agg(line, ' ') FROM rsjoin_explain(?) line}, $sample);
}

# A snowflake with a partitioned root that has no key, and a partitioned partner.
$db->do(
    q{CREATE TABLE sales (id int, day int, customer int, amount int, spare int) PARTITION BY RANGE (day);
    CREATE TABLE sales_0 PARTITION OF sales FOR VALUES FROM (0) TO (10);
    CREATE TABLE customers (id bigint PRIMARY KEY, city text, grade int) PARTITION BY HASH (id);
    CREATE TABLE customers_0 PARTITION OF customers FOR VALUES WITH (MODULUS 2, REMAINDER 0);
    CREATE TABLE customers_1 PARTITION OF customers FOR VALUES WITH (MODULUS 2, REMAINDER 1) PARTITION BY RANGE (id);
    CREATE TABLE customers_1a PARTITION OF customers_1 FOR VALUES FROM (0) TO (9000);
    CREATE TABLE customers_1b (grade int, city text, id bigint NOT NULL); ALTER TABLE customers_1 ATTACH PARTITION customers_1b DEFAULT;
    CREATE TABLE cities (name varchar PRIMARY KEY, size int);
    INSERT INTO customers SELECT i, 'c' || i % 50, i % 4 FROM generate_series(1, 20000) i;
    INSERT INTO cities SELECT 'c' || i, i FROM generate_series(1, 40) i;
    INSERT INTO sales SELECT i, i % 10, i * 7 % 21000, i % 100 FROM generate_series(1, 900) i;
    SELECT rsjoin_create('q', $$SELECT s.id, amount, grade, size FROM customers c JOIN sales s ON s.customer = c.id
        LEFT JOIN cities t ON t.name = c.city AND t.size <> 7 WHERE amount <> 13 AND grade + amount > 2$$, 100, 1)});
like(explained('q'), qr/Index: full, since sales has no more rows than rsjoin.thin_above/, 'a small root is indexed in full');
$db->do('INSERT INTO sales SELECT i, i % 10, i * 7 % 21000, i % 100 FROM generate_series(901, 1001) i');
is_part('q', 2, 'and becomes thin as it grows');
like(explained('q'), qr/Index: thin.*sales s  \(root\).*customers c  \(by index customers_pkey\).*LEFT JOIN cities/, 'explain says so');

$db->do('INSERT INTO sales SELECT i, i % 10, i * 7 % 21000, i % 100 FROM generate_series(1002, 200000) i');
is_part('q', 2, 'a large insert');
is(status($db, 'q', 'indexed_rows < 600, memory_bytes < 2 ^ 24'), '1|1', 'keeps few rows, and only their partners');

my $members = members('q');
$db->do($_) for 'UPDATE sales SET spare = 1', 'VACUUM sales', 'UPDATE sales SET id = -id', 'UPDATE sales SET id = -id', 'UPDATE cities SET size = size + 100';
is(members('q'), $members, 'updates keep the members');

for my $change (
    'UPDATE customers SET grade = 0, city = city || id % 2 WHERE id % 3 = 0',
    'DELETE FROM customers WHERE id % 5 > 1',
    q{INSERT INTO customers SELECT i, 'c1', 9 FROM generate_series(20001, 21000) i},
    'DELETE FROM sales WHERE id % 16 > 0',
    'VACUUM sales',
    'INSERT INTO sales SELECT i, i % 10, i % 21000, i % 100 FROM generate_series(200001, 250000) i',
    'CREATE TABLE sales_1 PARTITION OF sales FOR VALUES FROM (10) TO (20)',
    'UPDATE sales SET day = day + 10 WHERE id % 2 = 0',
    q{CREATE TABLE sales_2 (LIKE sales); INSERT INTO sales_2 SELECT 300000 + i, 20, i, 50 FROM generate_series(1, 20000) i;
      ALTER TABLE sales ATTACH PARTITION sales_2 FOR VALUES FROM (20) TO (30); DELETE FROM sales WHERE id < 240000},
    'REINDEX TABLE CONCURRENTLY cities',
    q{SELECT rsjoin_resize('q', 2000)})
{
    $db->do($change);
    is_part('q', 2, $change =~ s/\s+/ /gr);
}
is( value($db, q{SELECT count(*), count(DISTINCT d) > 150, bool_and((d ->> 'amount')::int <> 13) FROM rsjoin_draw('q', 200) d}),
    '200|1|1', 'draws');
$db->do('BEGIN; DELETE FROM sales WHERE day <> 20; UPDATE customers SET grade = 77');
is(value($db, q{SELECT is_part('q'), (SELECT min(d ->> 'grade') FROM rsjoin_draw('q', 20) d)}), '1|77', 'a private read and draw');
$db->do('ROLLBACK');

# Neither a build nor a window scans the table.
sub rows_scanned {
    $_->do('SELECT pg_stat_force_next_flush()') for $db, $db;
    return value($db, q{SELECT seq_tup_read FROM pg_stat_user_tables WHERE relname = 'log'});
}
$db->do(
    q{CREATE TABLE log AS SELECT generate_series(1, 100000) AS id; CREATE INDEX ON log (id); SELECT rsjoin_create('recent', 'TABLE log', 100)}
);
my $scanned = rows_scanned();
$db->do('BEGIN; INSERT INTO log VALUES (0); TABLE recent; ROLLBACK; SET enable_seqscan = off');
for my $step (1 .. 30) {
    $db->do("INSERT INTO log SELECT generate_series(95001, 100000) + 5000 * $step; DELETE FROM log WHERE id <= 5000 * $step");
    value($db, 'TABLE recent');
}
$db->do('RESET enable_seqscan');
is(rows_scanned(), $scanned, 'no scan');
is_part('recent', 1, 'of a sliding window');

# DDL on a table that it has to read.
$other->do('BEGIN; LOCK cities');
is(error_of($db, q{SET LOCAL lock_timeout = '10s'; TABLE q}), q{}, 'a read that needs no table waits for none');
$db->do('UPDATE sales SET customer = customer + 1 WHERE id % 2 = 0');
begin_async($db, 'TABLE q');
wait_until_blocked(session($node), 1);
is(error_of($other, 'LOCK sales, customers; UPDATE cities SET size = 1; COMMIT'), q{}, 'one that does holds no lock meanwhile');
is(error_of($db), q{}, 'and ends');
is_part('q', 2, 'without a rebuild');

# REINDEX locks an index, and lets others read its table.
for my $table (qw(cities customers_1b)) {
    $db->do($_) for 'TRUNCATE sales_0', "BEGIN; REINDEX TABLE $table";
    is(error_of($db, 'TABLE q'), q{}, "a transaction that has reindexed $table can read an unbuilt sample");
    $db->do('ROLLBACK');
}

$other->do('BEGIN; REINDEX TABLE customers_1b');
begin_async($db, 'TABLE q');
my $third = session($node);
wait_until_blocked($third, 2);
is(error_of($other, 'LOCK sales NOWAIT; COMMIT') . error_of($db), q{}, 'a build waits for an index without holding a table');
$other->do('BEGIN; LOCK sales');
begin_async($db, q{SELECT rsjoin_draw('q', 1)});
wait_until_blocked($third, 1);
is(error_of($third, q{SET lock_timeout = '10s'; SELECT rsjoin_explain('q')}), q{}, 'a draw that waits for DDL holds up no other reader');
is(error_of($other, 'COMMIT') . error_of($db), q{}, 'and ends');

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
    like(explained('u'), qr/Index: full, since f does not reach keys through a unique index/, $index =~ s/\s+/ /gr);
    $db->do('ROLLBACK');
}
$db->do("CREATE UNIQUE INDEX one ON keys (k); $create; INSERT INTO keys VALUES ('K2', 2)");
for my $drop ('DROP INDEX CONCURRENTLY one', 'DROP INDEX one') {
    is(value($db, q{SELECT verdict('u') LIKE 'right%'}) . status($db, 'u', 'thin'), '11', 'a proper one does');
    $db->do($_) for $drop, q{INSERT INTO keys VALUES ('K1', 5)};
    is(value($db, q{SELECT verdict('u') LIKE 'right%'}) . status($db, 'u', 'thin'), '10', "until $drop");
    $db->do('DELETE FROM keys WHERE v = 5; CREATE UNIQUE INDEX one ON keys (k)');
}
$db->do(q{CREATE ACCESS METHOD other TYPE TABLE HANDLER heap_tableam_handler; ALTER TABLE facts SET ACCESS METHOD other});
like(explained('u'), qr/Index: full, since table facts is not a heap/, 'nor another access method');

# NOT NULL columns leave room for few rows in a block, but not in rows that are older than they are.
$db->do($_)
  for 'CREATE TABLE tight (id int NOT NULL, code uuid, n int) WITH (fillfactor = 90)',
  'INSERT INTO tight SELECT generate_series(1, 3000)',
  q{ALTER TABLE tight ADD label name NOT NULL DEFAULT 'stored in no row'},
  q{SELECT rsjoin_create('t', 'SELECT id, n FROM tight')};
is_part('t', 1, 'a column that was added with a default');
$other->do('BEGIN ISOLATION LEVEL REPEATABLE READ; INSERT INTO tight VALUES (0, gen_random_uuid()); ROLLBACK AND CHAIN; SELECT');
$db->do($_)
  for 'UPDATE tight SET code = gen_random_uuid()', 'ALTER TABLE tight ALTER code SET NOT NULL',
  q{SELECT rsjoin_refresh('t')};
is(value($db, q{SELECT is_part('t')}), 1, 'blocks of dead short rows');
$other->do('INSERT INTO tight VALUES (0, gen_random_uuid())');
is(value($other, 'SELECT count(*) FROM t'), 3001, 'and for a snapshot that still sees those');
$other->do('ROLLBACK');
$db->do($_)
  for 'VACUUM FULL tight', (map { "UPDATE tight SET n = $_ WHERE id % 20 = $_" } 0 .. 19),
  q{SELECT rsjoin_refresh('t')};
is(value($db, q{SELECT is_part('t'), max((ctid::text::point)[1]) > 70 FROM tight}),
    '1|1', 'blocks with more line pointers than rows can fit');
$db->do('DROP TABLE tight CASCADE');

# Frequencies, on a table with wide and narrow rows, holes, dead rows, HOT chains and many equal rows.
$db->do(
    q{CREATE TABLE mess (kind int, filler text) WITH (fillfactor = 70); ALTER TABLE mess ALTER filler SET STORAGE PLAIN;
    INSERT INTO mess SELECT kind, CASE WHEN kind = 0 THEN repeat('x', 1500) END FROM generate_series(0, 5) kind, generate_series(1, 3000) ORDER BY 1;
    DELETE FROM mess WHERE kind = 1 AND (ctid::text::point)[1]::int % 3 > 0});
$db->do('VACUUM mess');
$other->do('BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT');
$db->do($_)
  for q{DELETE FROM mess WHERE kind = 2 AND (ctid::text::point)[1]::int % 2 = 0},
  ('UPDATE mess SET filler = NULL WHERE kind = 3') x 4, 'BEGIN; INSERT INTO mess SELECT 4 FROM mess; ROLLBACK';

# Half of the rounds follow the table through a mass delete, which makes the ceiling rise.
my (%fair, %biased, $sizes);
my $rounds = 60;
for my $seed (1 .. $rounds) {
    $db->do('INSERT INTO mess SELECT 9 FROM generate_series(1, 20000)') if $seed % 6 == 0;
    value($db, q{SELECT rsjoin_create('m', 'SELECT kind FROM mess', 200, ?)}, $seed);
    value($db, 'TABLE m');
    $db->do('DELETE FROM mess WHERE kind = 9');
    $fair{$_}++ for @{ $db->selectcol_arrayref('TABLE m') };
    $sizes += value($db, q{SELECT rsjoin_join_size('m')});
    $db->do('DROP VIEW m');

    # A random row of each of some random blocks.
    $biased{$_}++ for @{
        $db->selectcol_arrayref(
            "SELECT DISTINCT ON ((ctid::text::point)[0]) kind FROM mess TABLESAMPLE SYSTEM (5) REPEATABLE ($seed)") };
}
my %truth = map { @{$_} } @{ $db->selectall_arrayref('SELECT kind, count(*) FROM mess GROUP BY 1') };
my $rows = value($db, 'SELECT count(*) FROM mess');

sub chi_square {
    my ($counts) = @_;
    my ($total, $sum) = (0, 0);
    $total += $_ for values %{$counts};
    $sum += (($counts->{$_} // 0) - $total * $truth{$_} / $rows)**2 / ($total * $truth{$_} / $rows) for keys %truth;
    return $sum;
}
my $limit = 25.7;    # exceeded once in 10,000 with 5 degrees of freedom
cmp_ok(chi_square(\%fair),   '<', $limit, 'each kind of row is as frequent as in the table');
cmp_ok(chi_square(\%biased), '>', $limit, 'which it is not in a sample by blocks');
cmp_ok(abs($sizes / $rounds / $rows - 1), '<', 4 / sqrt(200 * $rounds), 'and the size is unbiased');
$other->do('COMMIT');

# A standby and a logical subscriber. The root has no key, so each has to tell equal rows apart.
my $tables = q{CREATE TABLE visits (id int, page int, spare int); ALTER TABLE visits REPLICA IDENTITY FULL;
    CREATE TABLE pages (id int PRIMARY KEY, title text);};
my $sample = q{SELECT rsjoin_create('v', 'SELECT v.id, title FROM visits v LEFT JOIN pages p ON p.id = page', 50)};
$db->do(
    "$tables INSERT INTO visits SELECT i / 2, i / 2 % 30 FROM generate_series(1, 1500) i;
    INSERT INTO pages SELECT i, 'p' || i FROM generate_series(1, 20) i; $sample; CREATE PUBLICATION site FOR TABLE visits, pages");
$node->backup('copy');
my $standby = PostgreSQL::Test::Cluster->new('standby');
$standby->init_from_backup($node, 'copy', has_streaming => 1);
$standby->start;
$db->do(
    q{CREATE TABLE chosen (id int PRIMARY KEY); CREATE TABLE details (LIKE chosen INCLUDING ALL);
      INSERT INTO chosen VALUES (1), (2); INSERT INTO details SELECT generate_series(2, 2000);
      SELECT rsjoin_create('pairs', 'SELECT id FROM chosen JOIN details USING (id)')});
is(value($db, 'SELECT count(*) FROM pairs') . status($db, 'pairs', 'thin::text'),
    '1true', 'either table of a one-to-one join makes it thin');
$db->do('DROP TABLE chosen, details CASCADE');

my $subscriber = start_node('subscriber', 'rsjoin.thin_above = 0');
my ($replica, $follower) = map { session($_) } $standby, $subscriber;
$follower->do($_)
  for $tables . $sample, 'TABLE v',
  'CREATE SUBSCRIPTION s CONNECTION ' . $follower->quote($node->connstr('postgres')) . ' PUBLICATION site';
$subscriber->wait_for_subscription_sync($node, 's');
my $is_thin_part = q{SELECT is_part('v'), (SELECT count(*) FROM rsjoin_draw('v', 5)),
    EXISTS (SELECT FROM rsjoin_explain('v') line WHERE line ~ 'Index: thin')};

for my $change (
    'UPDATE visits SET spare = 1',
    q{UPDATE pages SET title = upper(title), id = id + 20 WHERE id < 9},
    'INSERT INTO visits SELECT i, i % 30 FROM generate_series(1001, 1600) i; DELETE FROM visits WHERE id < 300',
    'VACUUM visits',
    'UPDATE visits SET page = page + 1, id = -id WHERE id % 2 = 0')
{
    $db->do($change);
    $node->wait_for_catchup($_) for $standby, 's';
    is(value($replica,  $is_thin_part), '1|5|1', "a standby after $change");
    is(value($follower, $is_thin_part), '1|5|1', 'and a subscriber');
}
is(status($follower, 'v', 'builds'), 1, 'which has not rebuilt');
$replica->do(q{SET rsjoin.max_staleness = '1h'});
is(value($replica, q{SELECT is_part('v')}) . status($replica, 'v', 'thin'), '11', "a standby's shared sample is thin too");
$standby->promote;
$replica->do('RESET rsjoin.max_staleness; DELETE FROM pages WHERE id % 2 = 0');
is(value($replica, $is_thin_part), '1|5|1', 'also after promotion');
$_->stop for $standby, $subscriber;

# The setting, and the way out of a full index that is too large.
set_setting($db, 'rsjoin.thin_above', '-1');
is(value($db, q{SELECT is_part('recent')}) . status($db, 'recent', 'thin'), '10', '-1 makes a thin index full');
$db->do('DROP VIEW q, u, v');
set_setting($db, 'rsjoin.max_memory', '512kB');
like(
    error_of($db, q{SELECT rsjoin_refresh('recent')}),
    qr/rsjoin.max_memory.*A thin index would.*since rsjoin.thin_above is -1/s,
    'running out of memory says what would make it thin');

done_testing();
