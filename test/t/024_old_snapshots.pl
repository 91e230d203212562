# With old_snapshot_threshold, VACUUM removes rows that an old snapshot sees. A private read under
# that snapshot must then fail, as the query itself does.
use strict;
use warnings;

use Rsjoin qw(start_node session error_of is_right);
use Test::More;

my $node = start_node('old_snapshots', 'rsjoin.thin_above = 0', 'autovacuum = off');
plan skip_all => 'needs PostgreSQL 15 or 16' if session($node)->{pg_server_version} >= 170_000;
$node->append_conf('postgresql.conf', 'old_snapshot_threshold = 0');
$node->restart;

my $db = session($node);
$db->do(
    q{CREATE TABLE t AS SELECT generate_series(1, 1000) AS x;
      SELECT rsjoin_create('thin', 'TABLE t'), rsjoin_create('whole', 'SELECT a.x FROM t a JOIN t b USING (x)')});
my %readers;
for my $level ('REPEATABLE READ', 'SERIALIZABLE') {
    for my $sample (qw(thin whole)) {
        $readers{$level}{$sample} = session($node);
        $readers{$level}{$sample}->do("BEGIN ISOLATION LEVEL $level; SELECT 1");
    }
}
$db->do('DELETE FROM t WHERE x % 2 = 0');
sleep 6;    # a threshold of 0 means five seconds
$db->do('VACUUM t');

for my $level (sort keys %readers) {
    for my $sample (qw(thin whole)) {
        my $reader = $readers{$level}{$sample};
        like(error_of($reader, "INSERT INTO t VALUES (0); TABLE $sample"), qr/snapshot too old/, "$sample, $level");
        $reader->do('ROLLBACK');
    }
}
is_right($db, $_, "$_, under a new snapshot") for qw(thin whole);

done_testing();
