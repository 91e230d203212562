# A database that has the OID of a dropped one gets nothing of its samples.
use strict;
use warnings;

use PostgreSQL::Test::Cluster;
use PostgreSQL::Test::Utils;
use Rsjoin qw(start_node install session value is_right eventually status segments);
use Test::More;

# With so few workers there is no janitor, which might find the directory missing in between.
my $node = start_node('database_oids', 'max_worker_processes = 3', 'allow_in_place_tablespaces = on');
my $db   = session($node);
$db->do('CREATE DATABASE model');
install(session($node, 'model'))->do(q{CREATE TABLE t (x text); SELECT rsjoin_create('q', 'TABLE t')});

$node->backup('base');
my $standby = PostgreSQL::Test::Cluster->new('standby');
$standby->init_from_backup($node, 'base', has_streaming => 1);
$standby->start;
$db->do(q{CREATE TABLESPACE elsewhere LOCATION ''});

sub create_database {
    my ($options, $row) = @_;
    $db->do($_) for 'DROP DATABASE IF EXISTS w (FORCE)', "CREATE DATABASE w TEMPLATE model OID 50000 $options";
    session($node, 'w')->do("INSERT INTO t VALUES ('$row')");
    return $node->wait_for_catchup($standby);
}

sub rows {
    my ($server, $staleness) = @_;
    return value(session($server, 'w'), "SET rsjoin.max_staleness = '$staleness'; SELECT string_agg(x, ',') FROM q");
}

create_database(q{}, 'first');
rows($_, '1h') for $node, $standby;
my $round = 0;
for my $options ('STRATEGY wal_log', 'STRATEGY file_copy', 'TABLESPACE elsewhere') {
    for my $staleness ('0', '1h') {
        my $row = 'row ' . ++$round;
        create_database($options, $row);
        is(rows($node,    $staleness), $row, "$options, max_staleness $staleness: the new database's rows");
        is(rows($standby, '1h'),       $row, "$options, max_staleness $staleness: also on the standby");
    }
}

$db->do('ALTER DATABASE w SET TABLESPACE pg_default');
my $w = session($node, 'w');
$w->do(q{INSERT INTO t VALUES ('moved')});
is(value($w, q{SELECT verdict('q')}) =~ s/, builds.*//r, 'right, rows 2', 'a database that has moved');

# Neither of these makes it another database.
my $builds = status($w, 'q', 'builds');
$w->disconnect;
$db->do('ALTER DATABASE w CONNECTION LIMIT 10; REVOKE TEMPORARY ON DATABASE w FROM PUBLIC');
$w = session($node, 'w');
is(value($w, q{SELECT verdict('q')}), "right, rows 2, builds $builds", 'an altered database keeps its samples');
utime 1, 1, $node->data_dir . '/base/50000/PG_VERSION';
is(value(session($node, 'w'), q{SELECT verdict('q')}), "right, rows 2, builds $builds",
    'so does one whose files are touched while it is in use');

my $before = (segments($node))[1];
$w->do(q{INSERT INTO t SELECT repeat('x', 1000) || generate_series(1, 9000)});
is_right($w, 'q', 'a sample of nine megabytes');
create_database(q{}, 'last');
ok(eventually(sub { value($db, 'TABLE rsjoin_samples'); (segments($node))[1] < $before + 2**22 }),
    'is freed with its database, though nobody reads the new one');

done_testing();
