# Samples over partitions of postgres_fdw: three on other servers, and one local.
use strict;
use warnings;

use PostgreSQL::Test::Utils;
use Rsjoin qw(start_node session value error_of);
use Shards qw(check_shards shard_samples is_right);
use Test::More;

my $coordinator = start_node('coordinator');
my @nodes       = map { start_node("shard$_") } 0 .. 2;
my $db          = session($coordinator);
$db->do('CREATE EXTENSION postgres_fdw');
for my $i (0 .. $#nodes) {
    $db->do(sprintf <<'SQL', $i, $nodes[$i]->host, $nodes[$i]->port, $i);
CREATE SERVER s%d FOREIGN DATA WRAPPER postgres_fdw OPTIONS (host '%s', port '%s', dbname 'postgres', batch_size '1000');
CREATE USER MAPPING FOR CURRENT_USER SERVER s%d;
SQL
}

# Partition i is on server i, and any further ones are local.
sub create_sharded {
    my ($name, $columns, $key, @bounds) = @_;
    my $own = session($coordinator);
    $own->do("CREATE TABLE $name ($columns) PARTITION BY $key");
    for my $i (0 .. $#bounds) {
        session($nodes[$i])->do("CREATE TABLE ${name}_$i ($columns)") if $i < @nodes;
        $own->do($i < @nodes
            ? "CREATE FOREIGN TABLE ${name}_$i PARTITION OF $name $bounds[$i] SERVER s$i"
            : "CREATE TABLE ${name}_$i PARTITION OF $name $bounds[$i]");
    }
    return;
}

sub create {
    my ($name, $query) = @_;
    return error_of($db, sprintf 'SELECT rsjoin_create(%s, %s)', map { $db->quote($_) } $name, $query);
}

my @ranges = map { "FOR VALUES FROM ($_) TO ($_ + 3)" } 0, 3, 6, 9;
create_sharded('hashed', 'id int, n int', 'HASH (id)', map { "FOR VALUES WITH (MODULUS 3, REMAINDER $_)" } 0 .. 2);
like(create('h', 'TABLE hashed'), qr/needs the extension dblink.*CREATE EXTENSION dblink/s, 'it asks for dblink');
$db->do('CREATE SCHEMA "db link"; CREATE EXTENSION dblink SCHEMA "db link"');

check_shards(
    {
        coordinator   => $coordinator,
        nodes         => \@nodes,
        shards        => 4,
        remote_shards => 3,
        tenants_apart => [0, 3, 6],
        create        => sub { create_sharded(@_, 'RANGE (tenant)', @ranges) },
        create_lookup => sub { session($coordinator)->do("CREATE TABLE $_[0] ($_[1])") },
        fill          => sub { session($coordinator)->do("INSERT INTO $_[0] $_[1]") },
    });
$db = session($coordinator);

note 'Ways to partition';
create_sharded('listed', 'id int, n int', 'LIST (id)', 'FOR VALUES IN (1, 2)', 'FOR VALUES IN (3)', 'DEFAULT');
$db->do("INSERT INTO $_ SELECT i % 9, i FROM generate_series(1, 40) i") for qw(hashed listed);
create($_ . '_pairs', "SELECT a.n, b.n FROM $_ a JOIN $_ b USING (id)") for qw(hashed listed);
is_right($db, $_ . '_pairs', "a join of $_ partitions") for qw(hashed listed);
like(create('no', 'SELECT 1 FROM hashed JOIN listed USING (id)'), qr/not sharded alike \("hashed" and "listed"/,
    'tables that are sharded differently are refused');
like(create('no', 'SELECT 1 FROM orders JOIN items ON kind = item'), qr/"items" is not sharded/,
    "and so is a coordinator's table that is not looked up");
$db->do(<<'SQL');
CREATE TABLE crossed (LIKE listed) PARTITION BY LIST (id);
CREATE FOREIGN TABLE crossed_0 PARTITION OF crossed FOR VALUES IN (1, 2) SERVER s0 OPTIONS (table_name 'listed_0');
CREATE FOREIGN TABLE crossed_1 PARTITION OF crossed FOR VALUES IN (3) SERVER s1 OPTIONS (table_name 'listed_1');
CREATE FOREIGN TABLE crossed_2 PARTITION OF crossed DEFAULT SERVER s1 OPTIONS (table_name 'listed_1');
SQL
like(create('no', 'SELECT 1 FROM crossed JOIN listed USING (id)'), qr/not sharded alike/,
    'and partitions that are alike, but on different servers');
create('twice', 'TABLE crossed');
like(error_of($db, 'TABLE twice'), qr/"crossed_1" .* and .*"crossed_2" .* are the same table/, 'one table is not sampled twice');
$db->do('DROP TABLE crossed CASCADE; DROP VIEW hashed_pairs');

note 'Shards that come, go and move';
create('q', 'SELECT tenant, id FROM orders');
my $odd = q{"o'd"";--".""""};
session($nodes[1])->do(qq{CREATE SCHEMA "o'd"";--"; CREATE TABLE $odd AS SELECT 12 AS tenant, 7 AS "i'd"});
$db->do(<<'SQL');
CREATE FOREIGN TABLE orders_4 PARTITION OF orders FOR VALUES FROM (12) TO (13) SERVER s1
    OPTIONS (schema_name 'o''d";--', table_name '"');
ALTER FOREIGN TABLE orders_4 ALTER id OPTIONS (column_name 'i''d');
CREATE TABLE orders_5 PARTITION OF orders FOR VALUES FROM (13) TO (14);
CREATE TABLE orders_6 AS SELECT * FROM orders_3 LIMIT 0;
INSERT INTO orders_6 VALUES (14, 1);
ALTER TABLE orders ATTACH PARTITION orders_6 FOR VALUES FROM (14) TO (15);
SQL
is_right($db, 'q', 'new partitions count, remote and local, under any names');
$db->do('INSERT INTO orders VALUES (13, 1), (14, 2)');
is_right($db, 'q', 'with their writes');
session($nodes[2])->do(qq{CREATE SCHEMA "o'd"";--"; CREATE TABLE $odd AS SELECT 12 AS tenant, 8 AS "i'd"});
$db->do(sprintf q{ALTER SERVER s1 RENAME TO old; CREATE SERVER s1 FOREIGN DATA WRAPPER postgres_fdw OPTIONS (host '%s', port '%s', dbname 'postgres')},
    $nodes[2]->host, $nodes[2]->port);
$db->do(<<'SQL');
CREATE USER MAPPING FOR CURRENT_USER SERVER s1;
DROP FOREIGN TABLE orders_4;
CREATE FOREIGN TABLE orders_4 PARTITION OF orders FOR VALUES FROM (12) TO (13) SERVER s1
    OPTIONS (schema_name 'o''d";--', table_name '"');
ALTER FOREIGN TABLE orders_4 ALTER id OPTIONS (column_name 'i''d');
SQL
is(value($db, 'SELECT id FROM q WHERE tenant = 12'), 8, 'a shard that has moved is read where it is');
$db->do('DROP FOREIGN TABLE orders_4; DROP TABLE orders_5; ALTER TABLE orders DETACH PARTITION orders_6');
is_right($db, 'q', 'and those that have gone are not');
my $shard = session($nodes[0]);
my ($trigger) = value($shard, q{SELECT tgname FROM pg_trigger WHERE tgrelid = 'orders_0'::regclass});
$shard->do(qq{DROP TRIGGER "$trigger" ON orders_0; DELETE FROM orders_0 WHERE id % 2 = 0});
is_right($db, 'q', "a shard's sample that has lost its trigger is made again");
$shard->do('DROP EXTENSION rsjoin CASCADE');
like(error_of($db, 'TABLE q'), qr/shard "orders_0" on server "s0": its database lacks rsjoin/, 'a shard without rsjoin is named');
$shard->do(q{CREATE SCHEMA "r s"; CREATE EXTENSION rsjoin SCHEMA "r s" VERSION '0.2.0'});
like(error_of($db, 'TABLE q'), qr/"s0": its database lacks rsjoin 0.3.0.*UPDATE/s, 'and one with 0.2.0');
$shard->do('ALTER EXTENSION rsjoin UPDATE');
is_right($db, 'q', 'until that is updated');
$shard->do('ALTER EXTENSION rsjoin SET SCHEMA public');
$shard->do('BEGIN; LOCK ' . value($shard, 'SELECT name FROM rsjoin_samples'));
error_of($db, q{SET rsjoin.max_staleness = '1s'; SET statement_timeout = 100; TABLE q});
is(error_of($db, q{SET lock_timeout = '1min'; ALTER VIEW q RENAME id TO number}), q{}, 'a worker that waits for a shard gives way to DDL');
$shard->do('ROLLBACK');

note 'Rights';
for my $node (@nodes) {
    session($node)->do(<<'SQL');
CREATE ROLE remote LOGIN PASSWORD 'sesame';
GRANT CREATE ON SCHEMA public TO remote;
GRANT SELECT ON ALL TABLES IN SCHEMA public TO remote;
SQL
    my $rules = $node->data_dir . '/pg_hba.conf';
    my $old   = slurp_file($rules);
    truncate $rules, 0 or die "cannot write $rules\n";
    append_to_file($rules, "local all remote scram-sha-256\n$old");
    $node->reload;
}
$db->do('CREATE ROLE owner LOGIN; CREATE ROLE viewer LOGIN; GRANT CREATE ON SCHEMA public TO owner; GRANT SELECT, TRIGGER ON hashed TO owner');
$db->do('GRANT USAGE ON SCHEMA "db link" TO PUBLIC');
my ($owner, $viewer) = map { session($coordinator, 'postgres', $_) } qw(owner viewer);
$owner->do(q{SELECT rsjoin_create('his', 'TABLE hashed'); GRANT SELECT ON his TO viewer});
like(error_of($viewer, 'TABLE his'), qr/"hashed_0" on server "s0": (?:user mapping|permission)/, "the owner's mapping is needed");
$db->do(qq{GRANT USAGE ON FOREIGN SERVER $_ TO owner; CREATE USER MAPPING FOR owner SERVER $_ OPTIONS (user 'remote', password 'sesame')})
  for qw(s0 old s2);
like(error_of($viewer, 'TABLE his'), qr/"hashed_0" .*permission denied for table hashed_0/, "and that role's rights on the shard");
session($nodes[$_])->do("GRANT TRIGGER ON hashed_$_ TO remote") for 0 .. 2;
is(value($viewer, 'SELECT count(*) FROM his'), 40, 'a reader needs neither');
is(value($shard, q{SELECT count(*) FROM pg_views WHERE viewowner = 'remote'}), 1, 'the sample there is of the mapped role');
$nodes[2]->stop;
error_of($viewer, 'TABLE his');
$nodes[2]->start;
is(value($viewer, 'SELECT "db link".dblink_get_connections() IS NULL'), 1, 'no connection is left to the reader, even after an error');
unlike(join(q{}, map { slurp_file($_->logfile) } $coordinator, @nodes), qr/sesame/, 'no password is logged');

note 'The example of the docs';
$db = session($coordinator);
$db->do(q{CREATE TABLE customers AS SELECT id, 'north' AS region FROM generate_series(1, 2) id; ALTER TABLE customers ADD PRIMARY KEY (id)});
my ($example) = slurp_file('docs/shards.md') =~ /^```sql\n(.*?)^```/ms;
like($coordinator->safe_psql('postgres', $example =~ s/^CREATE EXTENSION.*//gmr =~ s/customer_id/buyer/r), qr/^north\|-?\d/m, 'runs');
$db->do('DROP VIEW all_orders');

note 'A dump and a restore';
value($db, "TABLE $_") for qw(q listed_pairs);
my $kept = shard_samples(\@nodes);
my $dump = PostgreSQL::Test::Utils::tempdir . '/dump.sql';
$coordinator->run_log(['pg_dump', '--file', $dump, 'postgres']);
$db->do('CREATE DATABASE restored');
$coordinator->command_ok(['psql', '-Xq', '-v', 'ON_ERROR_STOP=1', '-f', $dump, 'restored'], 'a dump restores');
my $restored = session($coordinator, 'restored');
$restored->do('INSERT INTO orders VALUES (1, -1), (10, -2)');
is_right($restored, $_, "with sample $_") for qw(q listed_pairs);
is(shard_samples(\@nodes), $kept, "which finds the shards' samples again");

done_testing();
