# Hot standby, promotion, and a logical subscriber.
use strict;
use warnings;

use PostgreSQL::Test::Utils;
use Rsjoin qw(start_node session value error_of is_right status);
use Test::More;

my $primary = start_node('primary', 'autovacuum = off');
my $db      = session($primary);
my $tables =
  'CREATE TABLE a (id int PRIMARY KEY, k int); CREATE TABLE b (id int PRIMARY KEY, k int);';
my $samples =
  q{SELECT rsjoin_create('q', 'SELECT * FROM a JOIN b USING (k)'), rsjoin_create('few', 'SELECT * FROM a, b', 20)};
$db->do(
    "$tables CREATE TABLE unrelated (x int); CREATE UNLOGGED TABLE scratch (x int);
         INSERT INTO a SELECT i, i % 7 FROM generate_series(1, 50) i; INSERT INTO b TABLE a;
         $samples, rsjoin_create('unlogged', 'TABLE scratch')");

$primary->backup('copy');
my $standby = PostgreSQL::Test::Cluster->new('standby');
$standby->init_from_backup($primary, 'copy', has_streaming => 1);
$standby->start;
my $replica = session($standby);

sub replay {
    my ($sql) = @_;
    $db->do($sql);
    $primary->wait_for_catchup($standby);
    return;
}

# Without a seed, each build gives other rows.
sub few { return value($replica, q{SELECT string_agg(few::text, '') FROM few}) }

sub scans {
    $replica->do('SELECT pg_stat_force_next_flush()');
    return value($replica, q{SELECT seq_scan FROM pg_stat_user_tables WHERE relname = 'a'});
}

is_right($replica, 'q', 'on a standby');
my ($first, $scans) = (few(), scans());
is(few(),   $first, 'a connection reuses its build');
is(scans(), $scans, 'and scans nothing while the primary is idle');
replay('INSERT INTO unrelated VALUES (1)');
is(few(), $first, 'or writes to other tables');

for my $change (
    'UPDATE a SET k = 0 WHERE id < 9',
    'DELETE FROM b WHERE id > 40',
    'TRUNCATE a; INSERT INTO a TABLE b')
{
    $replica->do('BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1');
    replay($change);
    is( value($replica, q{SELECT rsjoin_join_size('q')}),
        value($db,      'SELECT count(*) FROM a JOIN b USING (k)'),
        "after $change");
    $replica->do('COMMIT');
    is_right($replica, 'q', "right after $change");
}
replay(q{SELECT rsjoin_resize('few', 5)});
is( value(
        $replica,
        q{SELECT count(*), (SELECT count(*) FROM rsjoin_draw('few', 3)), (SELECT count(*) FROM rsjoin_explain('few')) > 0 FROM few}
    ),
    '5|3|1',
    'a resize is replayed, and all functions work');
my $kept =
  q{SELECT count(*) FROM pg_backend_memory_contexts WHERE name = 'rsjoin private sample'};
replay(q{SELECT rsjoin_create('brief', 'TABLE a')});
value($replica, 'TABLE brief');
my $before = value($replica, $kept);
replay('DROP VIEW brief');
$replica->do('SELECT');
is(value($replica, $kept), $before - 1, 'the build of a dropped sample is freed');
like(error_of($replica, 'TABLE unlogged'), qr/unlogged table/, 'an unlogged table is an error');

replay(q{BEGIN; INSERT INTO a VALUES (100, 1); PREPARE TRANSACTION 'late'});
$standby->promote;
is_right($replica, 'q', 'after promotion');
$replica->do(q{COMMIT PREPARED 'late'});
is_right($replica, 'q', 'with a transaction that the old primary prepared');
my $builds = status($replica, 'q', 'builds');
$replica->do('DELETE FROM a WHERE id = 1');
is_right($replica, 'q', 'with its own writes');
is(status($replica, 'q', 'state, builds'), "ready|$builds", 'the sample is live');
$db->do(q{ROLLBACK PREPARED 'late'});

my $subscriber = start_node('subscriber');
my $follower   = session($subscriber);
$follower->do("$tables $samples");
is(value($follower, q{SELECT rsjoin_join_size('q')}), 0, 'a subscriber starts empty');
$db->do('DROP VIEW q, few; CREATE PUBLICATION both_tables FOR TABLE a, b');
$follower->do(sprintf 'CREATE SUBSCRIPTION s CONNECTION %s PUBLICATION both_tables',
    $follower->quote($primary->connstr('postgres')));
$subscriber->wait_for_subscription_sync($primary, 's');
is_right($follower, 'q', 'follows the initial copy');
$db->do(
    'INSERT INTO a VALUES (101, 2); UPDATE b SET k = 3 WHERE id < 5; DELETE FROM a WHERE id = 7');
$primary->wait_for_catchup('s');
is( value($follower, q{SELECT verdict('q')}),
    sprintf('right, rows %d, builds 1', value($db, 'SELECT count(*) FROM a JOIN b USING (k)')),
    'and the stream, without a rebuild');
$db->do('TRUNCATE b; INSERT INTO b VALUES (1, 1)');
$primary->wait_for_catchup('s');
is_right($follower, 'q', 'and a TRUNCATE');

done_testing();
