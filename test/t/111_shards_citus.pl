# Samples over Citus's distributed and reference tables, where Citus is installed.
use strict;
use warnings;

use PostgreSQL::Test::Utils;
use Rsjoin qw(start_node session value error_of);
use Shards qw(check_shards shard_samples is_right);
use Test::More;

my $coordinator = start_node('coordinator');
plan skip_all => 'needs Citus'
  if !value(session($coordinator), q{SELECT count(*) FROM pg_available_extensions WHERE name = 'citus'});
my @nodes = map { start_node("worker$_") } 0 .. 2;
for my $node ($coordinator, @nodes) {
    $node->append_conf('postgresql.conf', <<'CONF');
shared_preload_libraries = citus
citus.shard_count = 6
citus.node_conninfo = 'sslmode=disable'
citus.enable_statistics_collection = off
max_connections = 60
timezone = 'Europe/Berlin'
max_prepared_transactions = 60
CONF
    $node->append_conf('postgresql.conf', "citus.local_hostname = '@{[ $node->host ]}'");
    $node->restart;
    session($node)->do('CREATE EXTENSION citus');
}
my $db = session($coordinator);
$db->do('SELECT citus_set_coordinator_host(?, ?)', undef, $coordinator->host, $coordinator->port);
$db->do('SELECT citus_add_node(?, ?)',             undef, $_->host,           $_->port) for @nodes;

sub create_distributed {
    my ($name, $columns) = @_;
    return session($coordinator)->do("CREATE TABLE $name ($columns); SELECT create_distributed_table('$name', 'tenant')");
}
create_distributed('places', 'tenant int, id int, PRIMARY KEY (tenant, id)');

check_shards(
    {
        coordinator   => $coordinator,
        nodes         => \@nodes,
        shards        => 6,
        remote_shards => 6,
        tenants_apart => $db->selectcol_arrayref(<<'SQL'),
SELECT min(tenant) FROM generate_series(0, 11) tenant
GROUP BY get_shard_id_for_distribution_column('places', tenant) ORDER BY 1 LIMIT 3
SQL
        create        => \&create_distributed,
        create_lookup => sub { session($coordinator)->do("CREATE TABLE $_[0] ($_[1]); SELECT create_reference_table('$_[0]')") },
        fill          => sub { session($coordinator)->do("INSERT INTO $_[0] $_[1]") },
    });
$db = session($coordinator);

sub create {
    my ($name, $query) = @_;
    return error_of($db, sprintf 'SELECT rsjoin_create(%s, %s)', map { $db->quote($_) } $name, $query);
}

$db->do(<<'SQL');
INSERT INTO places SELECT i % 12, i / 12 FROM generate_series(0, 47) i;
CREATE TABLE own (id int PRIMARY KEY);
CREATE TABLE apart (tenant int);
SELECT create_distributed_table('apart', 'tenant', colocate_with => 'none');
SQL
like(create('no', 'SELECT 1 FROM orders JOIN apart USING (tenant)'), qr/not sharded alike/, 'tables that are not colocated are refused');
like(create('no', 'SELECT 1 FROM orders JOIN own USING (id)'), qr/Citus's tables with others \("own"/, 'and so are local ones');
create('kinds', 'SELECT a.id, b.id FROM items a JOIN items b USING (kind)');
is_right($db, 'kinds', 'reference tables alone are one shard');
create('q', 'SELECT o.id, p.id, i.kind FROM orders o LEFT JOIN places p ON (p.tenant, p.id) = (o.tenant, o.buyer) JOIN items i ON i.id = o.item');
is_right($db, 'q', 'a key join of distributed and reference tables');

for my $mode (qw(block_writes force_logical)) {
    $db->do('ALTER TABLE ' . $_ . ' REPLICA IDENTITY FULL') for qw(orders buyers few sales);
    my ($shard, $host, $port) = $db->selectrow_array(<<'SQL');
SELECT shardid, nodename, nodeport FROM pg_dist_shard_placement
WHERE shardid = get_shard_id_for_distribution_column('orders', 1)
SQL
    my ($target) = grep { $_->port != $port } @nodes;
    $db->do('SELECT citus_move_shard_placement(?::bigint, ?::text, ?::int, ?::text, ?::int, ?)',
        undef, $shard, $host, $port, $target->host, $target->port, $mode);
    $db->do('INSERT INTO orders VALUES (1, -1, 1, 1); DELETE FROM orders WHERE tenant = 1 AND id % 5 = 0');
    is_right($db, 'q', "after a shard has moved with $mode");
    $db->do('CALL citus_cleanup_orphaned_resources()');
    is(shard_samples(\@nodes), 7, 'the old placement takes its sample with it');
}
$db->do(q{SELECT isolate_tenant_to_new_shard('orders', 1, 'CASCADE', 'block_writes')});
$db->do('UPDATE orders SET item = 2 WHERE tenant = 1');
is_right($db, 'q', 'and after one was split');

# A dump has the rows and the sample, but not the distribution.
my $dump = PostgreSQL::Test::Utils::tempdir . '/dump.sql';
$coordinator->run_log(['pg_dump', '--file', $dump, 'postgres']);
for my $node ($coordinator, @nodes) {
    session($node)->do('CREATE DATABASE restored');
    session($node, 'restored')->do('CREATE EXTENSION citus');
}
$coordinator->command_ok(['psql', '-Xq', '-v', 'ON_ERROR_STOP=1', '-f', $dump, 'restored'], 'a dump restores');
my $restored = session($coordinator, 'restored');
like(error_of($restored, 'TABLE q'), qr/has no trigger/, 'its sample is an error while its tables are local');
$restored->do('SELECT citus_set_coordinator_host(?, ?)', undef, $coordinator->host, $coordinator->port);
$restored->do('SELECT citus_add_node(?, ?)', undef, $_->host, $_->port) for @nodes;
$restored->do("SELECT create_distributed_table('$_', 'tenant')") for qw(orders places);
$restored->do(q{SELECT create_reference_table('items')});
is_right($restored, 'q', 'and right once they are distributed again');

done_testing();
