# Virtual generated columns have no value in a trigger.
use strict;
use warnings;

use Rsjoin qw(start_node session is_right);
use Test::More;

my $db = session(start_node('virtual_columns'));
plan skip_all => 'needs PostgreSQL 18' if $db->{pg_server_version} < 180_000;

$db->do(
    q{CREATE TABLE t (x int, k int GENERATED ALWAYS AS (x % 3) VIRTUAL, label text GENERATED ALWAYS AS (x::text) VIRTUAL);
    INSERT INTO t SELECT generate_series(1, 9);
    SELECT rsjoin_create('q', $$SELECT a.label, to_jsonb(b) FROM t a JOIN t b USING (k) WHERE a.label <> '2'$$)}
);
is_right($db, 'q', 'as keys, filters and outputs');
$db->do('UPDATE t SET x = x + 1 WHERE x > 5; DELETE FROM t WHERE x = 1');
is_right($db, 'q', 'under writes');
$db->do('ALTER TABLE t ALTER k SET EXPRESSION AS (x % 2)');
is_right($db, 'q', 'with another expression');

done_testing();
