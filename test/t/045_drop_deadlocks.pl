# Whichever command drops a sample or its triggers, a writer of its tables is no deadlock's victim.
use strict;
use warnings;

use PostgreSQL::Test::Utils;
use Rsjoin qw(start_node session value error_of begin_async is_right wait_until_blocked);
use Test::More;

my $node = start_node('drop_deadlocks', 'deadlock_timeout = 50ms');
my ($db, $writer, $dropper) = map { session($node) } 1 .. 3;
$db->do('CREATE ROLE keeper; CREATE ROLE landlord; CREATE ROLE stranger');

# No command drops a or b. The sample uses them, and everything in the schema things.
sub set_up {
    $db->do(
        q{DROP SCHEMA IF EXISTS things, samples CASCADE; DROP TABLE IF EXISTS a, b, checked;
        CREATE EXTENSION IF NOT EXISTS rsjoin;
        CREATE TABLE a (x int); CREATE TABLE b (x int); GRANT ALL ON a, b TO keeper;
        CREATE SCHEMA samples AUTHORIZATION landlord; GRANT ALL ON SCHEMA samples TO PUBLIC;
        CREATE SCHEMA things AUTHORIZATION keeper; GRANT USAGE ON SCHEMA things TO PUBLIC; SET ROLE keeper;
        CREATE FUNCTION things.f(int) RETURNS boolean IMMUTABLE RETURN true;
        CREATE OPERATOR things.=== (LEFTARG = int, RIGHTARG = int, FUNCTION = int4eq);
        CREATE COLLATION things.plain FROM "C";
        CREATE TYPE things.mood AS ENUM ('glad');
        CREATE DOMAIN things.amount AS int;
        CREATE TYPE things.pair AS (one int, other int);
        CREATE TYPE things.shape AS (side int, x int);
        CREATE TABLE things.typed OF things.shape;
        CREATE TABLE things.c (x int CHECK (things.f(x)), note text, pair things.pair, amount things.amount,
            CHECK (x OPERATOR(things.===) x));
        CREATE TABLE things.p (x int, y int) PARTITION BY LIST (x);
        CREATE TABLE things.p1 PARTITION OF things.p DEFAULT;
        CREATE VIEW things.v AS TABLE b;
        SELECT rsjoin_create('samples.q', $$
            SELECT a.x, 'glad'::things.mood AS mood, (1::things.amount)::int AS amount, note COLLATE things.plain, (pair).one, y, side
            FROM a JOIN things.v USING (x) JOIN things.c USING (x) JOIN things.p1 USING (x) JOIN things.typed USING (x)
            WHERE things.f(a.x) AND a.x OPERATOR(things.===) 1$$);
        RESET ROLE});
    return;
}

# Starts the command after a transaction's first write. The transaction then writes to all of the
# sample's tables, and uses its view. Returns the errors of both.
sub between_writes {
    my ($command, $table) = @_;
    $writer->do("BEGIN; INSERT INTO $table VALUES (1)");
    begin_async($dropper, $command);
    wait_until_blocked($db, 1);

    # Whoever finds a deadlock is its victim. By now the command has looked, and will not again.
    $db->do('SELECT pg_sleep(0.07)');
    my $error = error_of(
        $writer,
        join q{;},
        (map { "INSERT INTO $_ VALUES (1)" } qw(a b things.v things.c things.p things.typed)),
        'LOCK samples.q IN ACCESS SHARE MODE');
    $writer->do('COMMIT');
    return $error . error_of($dropper);
}

my $columns =
    q{1 AS x, NULL::things.mood AS mood, 1 AS amount, NULL::text COLLATE things.plain AS note, }
  . q{1 AS one, 1 AS y, 1 AS side};
for my $command (
    'DROP EXTENSION rsjoin CASCADE',
    'DROP SCHEMA samples CASCADE',
    'DROP SCHEMA things CASCADE',
    'DROP OWNED BY keeper',
    'DROP OWNED BY landlord CASCADE',
    'SET LOCAL ROLE landlord; DROP VIEW samples.q',
    'SET LOCAL ROLE keeper; DROP FUNCTION IF EXISTS things.missing, things.f CASCADE',
    'DROP OPERATOR things.=== (int, int) CASCADE',
    'DROP COLLATION things.plain CASCADE',
    'DROP TYPE things.mood CASCADE',
    'DROP DOMAIN things.amount CASCADE',
    'DROP VIEW things.v CASCADE',
    'DROP TABLE things.c CASCADE',
    'DROP TABLE things.p1 CASCADE',
    'ALTER TABLE things.c DROP note CASCADE',
    'ALTER TABLE things.p DROP y CASCADE',
    'ALTER TYPE things.pair DROP ATTRIBUTE one CASCADE',
    'ALTER TYPE things.shape DROP ATTRIBUTE side CASCADE',
    "CREATE OR REPLACE VIEW samples.q AS SELECT $columns FROM generate_series(1, 1)",
    qq{CREATE OR REPLACE RULE "_RETURN" AS ON SELECT TO samples.q DO INSTEAD SELECT $columns},
  )
{
    my $name = $command =~ s/ AS .*//r;
    for my $table (qw(a b)) {
        set_up();
        is( between_writes($command, $table)
              . value($db, q{SELECT count(*) FROM pg_trigger WHERE tgname LIKE 'rsjoin%'}),
            0, "$name: the sample goes, and a writer that began with $table commits");
    }
}

# The sample's tables must not be held while the command waits for one that only it needs.
set_up();
$db->do('CREATE TABLE checked (x int CHECK (things.f(x)))');
is(between_writes('DROP FUNCTION things.f CASCADE', 'checked'),
    q{}, 'a writer of a table that only loses a constraint');

set_up();
$db->do(
    q{CREATE FUNCTION things.on_row(int, samples.q DEFAULT NULL) RETURNS boolean IMMUTABLE RETURN true;
    CREATE TABLE checked (x int); SELECT rsjoin_create('samples.next', 'SELECT x FROM checked WHERE things.on_row(x)')}
);
is( between_writes('DROP TABLE things.c CASCADE', 'checked')
      . value($db, q{SELECT to_regclass('samples.next')}),
    q{}, 'a sample that goes with another');

# With a writer at work, any exclusive lock on a would time out.
set_up();
$db->do('CREATE VIEW samples.above AS TABLE samples.q');
$writer->do('BEGIN; INSERT INTO a VALUES (1)');
$dropper->do(q{SET lock_timeout = '2s'});
for my $command (
    'DROP EXTENSION rsjoin CASCADE',
    'DROP SCHEMA things CASCADE',
    'DROP OWNED BY keeper CASCADE',
    'DROP VIEW samples.q CASCADE',
    'DROP FUNCTION things.f CASCADE',
    'DROP TRIGGER rsjoin_q_b ON b',
    'ALTER TABLE things.c DROP note CASCADE',
    'ALTER TYPE things.pair DROP ATTRIBUTE one CASCADE',
    'CREATE OR REPLACE VIEW samples.q AS SELECT 1',
  )
{
    like(error_of($dropper, "SET LOCAL ROLE stranger; $command"),
        qr/must be owner|permission denied/, "$command: a stranger takes no lock");
}
for my $case (
    [ 'SET LOCAL ROLE keeper; DROP SCHEMA things, samples CASCADE', qr/must be owner/ ],
    [ 'DROP TABLE things.c, things.missing CASCADE',                qr/does not exist/ ],
    [ 'DROP TABLE things.c',                                        qr/other objects depend/ ],
    [ 'DROP VIEW samples.q',                                        qr/other objects depend/ ],
    [ 'DROP FUNCTION rsjoin_capture CASCADE',                       qr/requires it/ ],
    [ 'DROP TABLE IF EXISTS samples.q CASCADE',                     qr/is not a table/ ],
    [ 'DROP MATERIALIZED VIEW things.v CASCADE',                    qr/is not a materialized view/ ],
    [ 'DROP VIEW things.c CASCADE',                                 qr/is not a view/ ],
  )
{
    like(error_of($dropper, $case->[0]), $case->[1], "$case->[0]: refused without a lock");
}
$db->do('CREATE TABLE checked (x int)');
is(error_of($dropper, 'DROP TABLE checked CASCADE'), q{}, 'a drop that spares the sample does not wait');
$writer->do('COMMIT');

# The log has a line for each wait that outlasts deadlock_timeout.
my $log_start = -s $node->logfile;
$db->do('CREATE TABLE checked (x int); CREATE POLICY p ON checked');
$writer->do('BEGIN; LOCK checked');
like(error_of($dropper, q{SET LOCAL log_lock_waits = on; SET LOCAL lock_timeout = '300ms'; DROP POLICY p ON checked}),
    qr/lock timeout/, 'a drop meets its lock_timeout');
is(scalar(() = slurp_file($node->logfile, $log_start) =~ /still waiting for/g), 1, 'after a single wait');
$writer->do('COMMIT');

# The name comes to mean another view while the command waits.
$db->do(
    q{CREATE TABLE parted (x int) PARTITION BY LIST (x); CREATE TABLE part PARTITION OF parted DEFAULT;
    SELECT rsjoin_create('moved', 'TABLE parted')});
$writer->do('BEGIN; INSERT INTO parted VALUES (1); ALTER VIEW moved RENAME TO kept; CREATE VIEW moved AS SELECT');
begin_async($dropper, 'RESET lock_timeout; DROP VIEW moved');
wait_until_blocked($db, 1);
$writer->do('COMMIT');
is(error_of($dropper), q{}, 'a drop whose name has changed its meaning');
is_right($db, 'kept', 'leaves the sample that had the name');

done_testing();
