# A transaction that has written reads a sample, and a migration commits after the statement's
# snapshot. The read gives what the query gives, or under an older snapshot a serialization failure.
use strict;
use warnings;

use Rsjoin qw(start_node session value error_of wait_until_blocked set_setting);
use Test::More;

my $node = start_node('reads_behind_migrations', 'autovacuum = off');
my ($db, $reader, $migrator) = map { session($node) } 1 .. 3;

my $tables = <<'SQL';
SET client_min_messages = warning;
DROP SCHEMA IF EXISTS s CASCADE;
CREATE SCHEMA s;
CREATE TABLE a (k int NOT NULL);
INSERT INTO a VALUES (1), (2);
SQL
$_->do('SET search_path = s, public') for $db, $reader, $migrator;

# The reader writes to `a`, and each migration locks `b`.
my $plain = 'CREATE TABLE b (k int, v int); INSERT INTO b VALUES (1, 10), (2, 20);';
my $parted = 'CREATE TABLE b (k int PRIMARY KEY, v int) PARTITION BY LIST (k);
    CREATE TABLE b0 PARTITION OF b DEFAULT; INSERT INTO b VALUES (1, 10), (2, 20);';
my $join  = 'SELECT a.k, v FROM a JOIN b USING (k)';
my @cases = (
    {   name    => 'a partition is split',
        setup   => $parted,
        query   => $join,
        migrate => 'ALTER TABLE b DETACH PARTITION b0; CREATE TABLE b1 PARTITION OF b FOR VALUES IN (1);
            CREATE TABLE b2 PARTITION OF b FOR VALUES IN (2); INSERT INTO b TABLE b0; DROP TABLE b0',
        may_fail => 1 },
    {   name    => 'rows move out of the default partition',
        setup   => $parted,
        query   => $join,
        migrate => 'CREATE TABLE b1 (LIKE b); INSERT INTO b1 VALUES (1, 11); DELETE FROM b WHERE k = 1;
            ALTER TABLE b ATTACH PARTITION b1 FOR VALUES IN (1)' },
    {   name    => 'a view shows a new column',
        setup   => "$plain CREATE VIEW w AS TABLE b",
        query   => 'SELECT a.k, v FROM a JOIN w USING (k)',
        migrate => 'ALTER TABLE b ADD n int; UPDATE b SET n = v + 1; CREATE OR REPLACE VIEW w AS SELECT k, n AS v FROM b' },
    {   name    => 'a function is replaced with its data',
        setup   => "$plain CREATE FUNCTION is_large(int) RETURNS boolean IMMUTABLE RETURN \$1 > 15",
        query   => "$join WHERE is_large(v)",
        migrate => 'LOCK b; UPDATE b SET v = v * 100;
            CREATE OR REPLACE FUNCTION is_large(int) RETURNS boolean IMMUTABLE RETURN $1 > 1500' },
    {   name    => 'keys are swapped under a new primary key',
        setup   => $plain,
        query   => $join,
        migrate => 'UPDATE b SET k = 3 - k, v = v + 1; ALTER TABLE b ADD PRIMARY KEY (k)' },
    {   name    => 'a duplicate gives way to a primary key',
        setup   => "$plain INSERT INTO b VALUES (2, 21)",
        query   => 'SELECT a.k, 0 AS v FROM a LEFT JOIN b USING (k)',
        migrate => 'DELETE FROM b WHERE v = 21; INSERT INTO a VALUES (3); ALTER TABLE b ADD PRIMARY KEY (k)',
        # The planner drops this join too, and so is no oracle under an older snapshot.
        oracle => 'SELECT a.k, 0 AS v FROM a LEFT JOIN b ON b.k + 0 = a.k' },
    {   name    => 'a NULL gives way to NOT NULL',
        setup   => "$plain UPDATE b SET v = NULL WHERE k = 2",
        query   => 'SELECT a.k, 0 AS v FROM a LEFT JOIN b USING (k) WHERE b.v IS NULL',
        migrate => 'UPDATE b SET v = 0; INSERT INTO a VALUES (3); ALTER TABLE b ALTER v SET NOT NULL',
        oracle  => 'SELECT a.k, 0 AS v FROM a LEFT JOIN b USING (k) WHERE b.v + 0 IS NULL' });

sub rows_of {
    my ($source) = @_;
    return "SELECT coalesce(string_agg(DISTINCT r::text, ' '), 'none') FROM ($source) r" if $source =~ /rsjoin_draw/;
    return "SELECT coalesce(string_agg(r::text, ' ' ORDER BY r::text), 'none') FROM ($source) r";
}

sub result_or_code {
    my ($statement) = @_;
    return eval { $statement->pg_result; ($statement->fetchrow_array)[0] } // $statement->state;
}

sub start {
    my ($sql) = @_;
    my $statement = $reader->prepare($sql, { pg_async => DBD::Pg::PG_ASYNC() });
    $statement->execute;
    return $statement;
}

# Each way returns what the reader got, once the migration has committed.
sub behind_lock {
    my ($migrate, $sql) = @_;
    $migrator->do("BEGIN; $migrate");
    my $statement = start($sql);
    wait_until_blocked($db, 1);
    $migrator->do('COMMIT');
    return result_or_code($statement);
}
my $draws = q{SELECT (d ->> 'k')::int, (d ->> 'v')::int FROM rsjoin_draw('q', 500) d};
my %ways  = (
    'a read that waits' => sub { behind_lock($_[0], rows_of('TABLE q')) },
    'a draw that waits' => sub { behind_lock($_[0], rows_of($draws)) },
    'a cursor'          => sub {
        $reader->do('DECLARE c CURSOR FOR ' . rows_of('TABLE q'));
        $migrator->do($_[0]);
        return result_or_code(start('FETCH c'));
    },
    'a stable function' => sub {
        $migrator->do('SELECT pg_advisory_lock(1)');
        my $statement = start('SELECT read_later()');
        wait_until_blocked($db, 1);
        $migrator->do($_) for $_[0], 'SELECT pg_advisory_unlock(1)';
        return result_or_code($statement);
    });
$db->do(
    sprintf q{CREATE FUNCTION public.read_later() RETURNS text STABLE LANGUAGE plpgsql
              AS $$ BEGIN PERFORM pg_advisory_xact_lock(1); RETURN (%s); END $$}, rows_of('TABLE s.q'));

sub check {
    my ($case, $index, $level, $way) = @_;
    $db->do("$tables $case->{setup}; SELECT rsjoin_create('q', '$case->{query}')");
    $reader->do("BEGIN ISOLATION LEVEL $level; INSERT INTO a VALUES (1)");
    my $got  = $ways{$way}->($case->{migrate});
    my $name = "$case->{name}: $way, $level, $index";
    if ($case->{may_fail} && $level ne 'READ COMMITTED') {
        is($got, '40001', $name);
    } else {
        my $oracle = $case->{oracle} // $case->{query};
        $oracle = "SELECT DISTINCT * FROM ($oracle) o" if $way =~ /draw/;
        # An index must not stand in for the rows that it was not built over.
        my $expected = eval {
            $reader->do('SET LOCAL enable_indexscan = off; SET LOCAL enable_bitmapscan = off');
            value($reader, rows_of($oracle));
        };
        is($got, $expected, $name);
    }
    return $reader->do('ROLLBACK');
}

for my $index (qw(full thin)) {
    set_setting($_, 'rsjoin.thin_above', $index eq 'thin' ? '0' : '-1') for $db, $reader;
    for my $case (@cases) {
        check($case, $index, 'READ COMMITTED', $_) for sort keys %ways;
        check($case, $index, $_, 'a read that waits') for 'REPEATABLE READ', 'SERIALIZABLE';
    }
}

# The newer snapshot does not show a cursor what its transaction has written since.
$db->do("$tables $plain SELECT rsjoin_create('q', '$join')");
$reader->do('BEGIN; INSERT INTO a VALUES (1); DECLARE c CURSOR FOR ' . rows_of('TABLE q') . '; DELETE FROM a');
$migrator->do('TRUNCATE b; INSERT INTO b VALUES (1, 11)');
is(value($reader, 'FETCH c'), '(1,11) (1,11)', 'a cursor behind a TRUNCATE keeps its own writes as they were');
$reader->do('ROLLBACK');

$reader->do('BEGIN; INSERT INTO a VALUES (1); DECLARE c CURSOR FOR ' . rows_of('TABLE q') . '; TRUNCATE b');
like(error_of($reader, 'FETCH c'), qr/has altered the tables/, 'a cursor behind its own TRUNCATE is an error');
$reader->do('ROLLBACK');

# Without a migration, a read keeps the statement's snapshot.
$reader->do('BEGIN; INSERT INTO a VALUES (1); DECLARE c CURSOR FOR ' . rows_of('TABLE q'));
$migrator->do('UPDATE b SET v = 12; GRANT SELECT ON b TO PUBLIC; CREATE INDEX ON b (v); ANALYZE b');
is(value($reader, 'FETCH c'), '(1,11) (1,11)', 'a cursor behind harmless DDL keeps its snapshot');
$reader->do('ROLLBACK');

# A standby has no writes of its own, so it reads all that is committed once it has its locks.
$node->backup('copy');
my $standby = PostgreSQL::Test::Cluster->new('standby');
$standby->init_from_backup($node, 'copy', has_streaming => 1);
$standby->start;
my $primary = $db;
($db, $reader) = map { session($standby) } 1 .. 2;
$reader->do('SET search_path = s, public');
for my $case (@cases) {
    $primary->do("$tables $case->{setup}; SELECT rsjoin_create('q', '$case->{query}')");
    $migrator->do("BEGIN; $case->{migrate}");
    $primary->do('SELECT pg_current_xact_id(), pg_switch_wal()');
    $node->wait_for_catchup($standby);
    my $statement = start(rows_of('TABLE q'));
    wait_until_blocked($db, 1);
    $migrator->do('COMMIT');
    is(result_or_code($statement), value($primary, rows_of($case->{query})), "$case->{name}: a standby");
}

done_testing();
