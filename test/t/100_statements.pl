# The view rsjoin_statements.
use strict;
use warnings;

use Answers qw(reader ask load_sales);
use Rsjoin  qw(start_node session value);
use Test::More;

my $node = start_node('statements', 'rsjoin.slow_statement = 0');
my $db   = session($node);
sub logged { my ($columns) = @_; return value($db, "SELECT $columns FROM rsjoin_statements") }
sub forget { return $db->do('SELECT rsjoin_statements_reset()') }

is(logged('count(*)'), 0, 'the log starts empty');
$db->do('CREATE TABLE plain AS SELECT generate_series(1, 1000) AS n');
my $viewer = reader($node, 0.05);
ask($viewer, 'SELECT count(*) FROM plain WHERE n IN (1, 2) AND n::text <> $$a$$');
my $latest = q{select COUNT(*) /* late */ FROM plain WHERE n IN (-3, 4.5, 6) AND n::text <> E'\''};
ask($viewer, $latest);
is( logged('role = current_user::regrole, query, estimated, exact, exact_seconds > 0, sample, error, reason'),
    "1|$latest|0|2|1|||no sample has one of its tables",
    'statements that differ in constants share a row, also where there is no sample');
ask($viewer, 'SELECT count(n) FROM plain');
is(logged('count(*)'), 2, 'another statement has its own');

forget();
ask($viewer, $_)
  for 'SELECT n FROM plain', 'EXPLAIN ANALYZE SELECT count(*) FROM plain',
  'CREATE TABLE copy AS SELECT count(*) FROM plain', 'DO $$BEGIN PERFORM count(*) FROM plain; END$$';
value($db, 'SELECT count(*) FROM plain');
$viewer->do(q{SET rsjoin.slow_statement = '1min'; SELECT count(*) FROM plain; RESET rsjoin.slow_statement});
is(logged('count(*)'), 0, "only a client's own slow aggregations under max_error are logged");

ask($viewer, 'SELECT 1; SELECT sum(n) FROM plain; SELECT 2');
is(logged('query'), 'SELECT sum(n) FROM plain', 'one of several statements in a string stands alone');

load_sales($db);
forget();
my $prepared = $viewer->prepare('SELECT count(*) FROM sales WHERE tenant = ?', { pg_prepare_now => 1 });
ask($viewer, $prepared, $_) for 0, 1, 2;
like(logged('estimated, exact, sample, error, reason'), qr/^2\|1\|q\|\|the query selects \d+ of/,
    'the outcomes are counted, and the latest has its reason');
ask($viewer, $prepared, 0);
is(logged('estimated, error BETWEEN 0.005 AND 0.05, reason'), '3|1|', 'or its error');

$db->do(<<'SQL');
CREATE TABLE carts AS SELECT n AS id, n % 3 AS channel FROM generate_series(1, 1000) n;
CREATE TABLE lines AS SELECT n % 1000 AS cart FROM generate_series(1, 3000) n;
SELECT rsjoin_create('of_lines', 'SELECT c.* FROM lines JOIN carts c ON c.id = cart');
SELECT rsjoin_create('of_carts', 'SELECT id FROM carts');
SQL
forget();
ask($viewer, 'SELECT channel, count(*) FROM carts GROUP BY 1');
like(logged('reason'), qr/no column .* carts\.channel/, 'of several samples, the reason is the nearest one\'s');

note 'Bounds';
forget();
my $long = 'x' x 30_000;
ask($viewer, "SELECT count(*) AS c$_ FROM plain /* $long */") for 1 .. 100;
like(logged(q{count(*), bool_or(query LIKE '% c100 %'), bool_or(query LIKE '% c1 %')}),
    qr/^3\d\|1\|0$/, 'those that ran longest ago are dropped');
forget();
ask($viewer, 'SELECT count(*) FROM plain /* ' . "\N{U+20AC}" x 100_000 . ' */');
is(logged('octet_length(query) BETWEEN 65530 AND 65536, right(query, 1) = chr(8364)'),
    '1|1', 'a long text is cut between characters');
$node->restart;
$db = session($node);
is(logged('count(*)'), 0, 'a restart empties the log');

note 'Other roles and databases';
$db->do(<<'SQL');
CREATE ROLE ann LOGIN; CREATE ROLE bob LOGIN; CREATE ROLE watcher LOGIN IN ROLE pg_read_all_stats;
CREATE ROLE boss LOGIN IN ROLE ann;
GRANT SELECT ON sales, q TO PUBLIC;
ALTER ROLE ann SET session_preload_libraries = rsjoin;
ALTER ROLE ann SET rsjoin.max_error = 0.05;
SQL
my %as = map { $_ => session($node, 'postgres', $_) } qw(ann bob watcher boss);
value($db, 'SELECT count(*) FROM q');
value($as{ann}, q{SELECT tenant, count(*) FROM sales WHERE amount::text <> 'secret' GROUP BY 1});
my $seen = q{SELECT role, query ~ 'secret', sample, reason ~ 'group', exact FROM rsjoin_statements};
is(value($as{$_},      $seen), 'ann|1|q|1|1', "$_ sees all of a statement") for qw(ann boss);
is(value($as{watcher}, $seen), 'ann|1|q||1',  'pg_read_all_stats sees no reason, which may name a group');
is(value($as{bob},     $seen), 'ann|0|||1',   'another role sees only the counts');
$as{$_}->do('SELECT rsjoin_statements_reset()') for qw(bob watcher);
is(logged('count(*)'), 1, 'and neither can reset it');
$db->do('CREATE DATABASE other');
my $other = session($node, 'other');
$other->do('CREATE EXTENSION rsjoin; SELECT rsjoin_statements_reset()');
is(value($other, 'SELECT count(*) FROM rsjoin_statements') . logged('count(*)'),
    '01', 'each database has its own');
$as{ann}->do('SELECT rsjoin_statements_reset()');
is(logged('count(*)'), 0, 'a role can reset its own');

done_testing();
