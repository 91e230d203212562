# Thin samples on a standby and on a logical subscriber.
use strict;
use warnings;

use PostgreSQL::Test::Cluster;
use Rsjoin qw(start_node session value status);
use Test::More;

my $node = start_node('thin_replicas', 'rsjoin.thin_above = 1000', 'autovacuum = off');
my $db   = session($node);

# The root has no key, so each replica has to tell equal rows apart.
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
    is(value($follower, $is_thin_part), '1|5|1', "a subscriber after $change");
}
is(status($follower, 'v', 'builds'), 1, 'the subscriber has not rebuilt');
$replica->do(q{SET rsjoin.max_staleness = '1h'});
is(value($replica, q{SELECT is_part('v')}) . status($replica, 'v', 'thin'), '11', "a standby's shared sample is thin too");
$standby->promote;
$replica->do('RESET rsjoin.max_staleness; DELETE FROM pages WHERE id % 2 = 0');
is(value($replica, $is_thin_part), '1|5|1', 'a standby after its promotion');
$_->stop for $standby, $subscriber;

done_testing();
