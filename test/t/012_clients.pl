# Reads through pgbouncer in transaction mode, and prepared statements.
use strict;
use warnings;

use IO::Socket::UNIX;
use PostgreSQL::Test::Utils;
use Rsjoin qw(start_node session value eventually);
use Test::More;

my $node = start_node('clients');
my $db   = session($node);
$db->do(
    q{CREATE TABLE t (x int); SELECT rsjoin_create('q', 'SELECT a.x FROM t a JOIN t b USING (x)')});

$db->do('SET plan_cache_mode = force_generic_plan');
my $statement = $db->prepare(
    'SELECT count(*), rsjoin_join_size(?), (rsjoin_sum(?, x)).estimate FROM q WHERE x > ?',
    { pg_prepare_now => 1 });
for my $n (1 .. 8) {
    $db->do('INSERT INTO t VALUES (?)', undef, $n);
    is( value($db, $statement, 'q', 'q', 0),
        join(q{|}, $n, $n, $n * ($n + 1) / 2),
        "prepared execution $n");
}
cmp_ok(value($db, q{SELECT max(generic_plans) FROM pg_prepared_statements}),
    '>', 0, 'on the server');

my $folder = PostgreSQL::Test::Utils::tempdir_short();
my $user   = value($db, 'SELECT current_user');
append_to_file("$folder/users", qq{"$user" ""\n});
append_to_file(
    "$folder/pgbouncer.ini",
    join "\n",
    '[databases]',
    sprintf('postgres = host=%s port=%s', $node->host, $node->port),
    '[pgbouncer]',
    "unix_socket_dir = $folder",
    'listen_port = 6432',
    'pool_mode = transaction',
    'default_pool_size = 2',
    'server_round_robin = 1',
    'auth_type = trust',
    "auth_file = $folder/users",
    q{});
my $pooler = IPC::Run::start([ 'pgbouncer', "$folder/pgbouncer.ini" ]);
END { local $? = $?; $pooler->kill_kill if $pooler }
eventually(sub { IO::Socket::UNIX->new(Peer => "$folder/.s.PGSQL.6432") });

my @clients = map {
    DBI->connect("dbi:Pg:host=$folder;port=6432;dbname=postgres",
        $user, q{}, { RaiseError => 1, pg_server_prepare => 0 })
} 1 .. 3;
my %backends;
$_->do('BEGIN')  for @clients[ 0, 1 ];
$_->do('COMMIT') for @clients[ 0, 1 ];
for my $n (9 .. 14) {
    $clients[ $n % 3 ]->do("INSERT INTO t VALUES ($n)");
    $clients[0]->do('BEGIN; DELETE FROM t');
    my ($rows, $backend) = split /[|]/,
      value($clients[ 1 + $n % 2 ], 'SELECT count(*), pg_backend_pid() FROM q');
    $clients[0]->do('ROLLBACK');
    is($rows, $n, "pooled read $n");
    $backends{$backend} = 1;
    value($clients[2], 'SELECT 1') if $n % 2;
}
is(keys %backends, 2, 'on different backends');
$_->disconnect for @clients;

done_testing();
