# Answers from samples for a role that is set up as the docs say: beside other extensions, behind
# pgbouncer, and on a standby.
use strict;
use warnings;

use Answers qw(sample_of load_sales);
use IO::Socket::UNIX;
use PostgreSQL::Test::Utils;
use Rsjoin qw(start_node session value eventually);
use Test::More;

my $node      = start_node('answers_neighbours');
my $db        = session($node);
my @libraries = grep { !$node->psql('postgres', "LOAD '$_'", stderr => \my $error) } 'auto_explain';
push @libraries,
  @{
    $db->selectcol_arrayref(
        q{SELECT name FROM pg_available_extensions WHERE name IN ('pg_stat_statements', 'pgaudit')})
  };
my %has = map { $_ => 1 } @libraries;
$node->append_conf(
    'postgresql.conf',
    join "\n",
    sprintf(q{shared_preload_libraries = '%s'}, join q{,}, @libraries),
    'auto_explain.log_min_duration = 0',
    'auto_explain.log_verbose = on',
    'pg_stat_statements.track = all',
    'pgaudit.role = auditor'
);
$node->restart;
$db = session($node);
load_sales($db);
$db->do(
    q{CREATE ROLE dashboard LOGIN; CREATE ROLE auditor;
      GRANT SELECT ON sales, regions, q TO dashboard; GRANT SELECT ON q TO auditor;
      ALTER ROLE dashboard SET session_preload_libraries = rsjoin;
      ALTER ROLE dashboard SET rsjoin.max_error = 0.1;
      ALTER ROLE dashboard SET rsjoin.max_staleness = '1min'}
);

sub dashboard {
    my ($host, $port) = @_;
    return DBI->connect("dbi:Pg:host=$host;port=$port;dbname=postgres",
        'dashboard', q{}, { RaiseError => 1, PrintError => 0, pg_server_prepare => 0 });
}

my $panel = 'SELECT name, sum(amount) FROM sales LEFT JOIN regions r ON r.id = region_id
             WHERE amount > (SELECT min(id) FROM regions) GROUP BY 1';
my $start = -s $node->logfile;
is(sample_of(dashboard($node->host, $node->port), $panel), 'q', "estimated beside @libraries");
my $log = slurp_file($node->logfile, $start);
SKIP: {
    skip 'needs auto_explain', 1 if !$has{auto_explain};
    is(scalar(() = $log =~ /plan:.*?Answer: estimated/gs), 1, 'auto_explain logs it');
}
SKIP: {
    skip 'needs pgaudit', 1 if !$has{pgaudit};
    like($log, qr/AUDIT: OBJECT.*VIEW,public[.]q/, 'pgaudit sees the read of the sample');
}
SKIP: {
    skip 'needs pg_stat_statements', 1 if !$has{pg_stat_statements};
    $db->do('CREATE EXTENSION pg_stat_statements');
    is(
        value(
            $db,
            q{SELECT sum(calls), sum(rows) FROM pg_stat_statements WHERE userid = 'dashboard'::regrole}
        ),
        '1|3',
        'pg_stat_statements counts it once'
    );
}

my $folder = PostgreSQL::Test::Utils::tempdir_short();
append_to_file("$folder/users", qq{"dashboard" ""\n});
append_to_file("$folder/pgbouncer.ini",
    sprintf <<'INI', $node->host, $node->port, $folder, $folder);
[databases]
postgres = host=%s port=%s
[pgbouncer]
unix_socket_dir = %s
pool_mode = transaction
default_pool_size = 1
auth_type = trust
auth_file = %s/users
INI
my $pooler = IPC::Run::start([ 'pgbouncer', "$folder/pgbouncer.ini" ]);
END { local $? = $?; $pooler->kill_kill if $pooler }
eventually(sub { IO::Socket::UNIX->new(Peer => "$folder/.s.PGSQL.6432") });
my @clients = map { dashboard($folder, 6432) } 1 .. 2;
is(sample_of($clients[0], $panel), 'q', 'estimated behind pgbouncer');
$clients[0]->do('BEGIN; SET LOCAL rsjoin.max_error = 0');
is(sample_of($clients[0], $panel), q{}, 'a client asks for the exact answer');
$clients[0]->do('COMMIT');
is(sample_of($clients[1], $panel), 'q', 'and the next one on that connection does not get it');
$_->disconnect for @clients;

$node->backup('copy');
my $standby = PostgreSQL::Test::Cluster->new('standby');
$standby->init_from_backup($node, 'copy', has_streaming => 1);
$standby->start;
my $replica = dashboard($standby->host, $standby->port);
is(sample_of($replica, $panel), q{}, 'the first query on a standby is exact');
ok(eventually(sub { sample_of($replica, $panel) eq 'q' }), 'and a later one is estimated');

done_testing();
