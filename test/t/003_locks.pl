# Builds against writers that hold locks. The isolation tester cannot see a wait for a worker.
use strict;
use warnings;

use PostgreSQL::Test::Utils;
use Rsjoin qw(start_node session value error_of begin_async is_right wait_until_blocked status);
use Test::More;

my $node = start_node('locks', 'deadlock_timeout = 200ms');
my ($db, $writer, $reader) = map { session($node) } 1 .. 3;
$db->do(
    q{CREATE TABLE a (x int); CREATE TABLE b (x int); SELECT rsjoin_create('q', 'SELECT * FROM a JOIN b USING (x)')}
);

for my $command ('TRUNCATE %s', 'ALTER TABLE %s ADD y float DEFAULT random()') {
    $db->do(q{SELECT rsjoin_refresh('q'); TRUNCATE a});
    $writer->do('BEGIN;' . sprintf $command, 'b');
    begin_async($reader, 'TABLE q');
    wait_until_blocked($db, 2);
    is(status($db, 'q', 'state'), 'building', 'monitoring does not wait');
    is( error_of(
            $writer,
            sprintf($command, 'a') . '; INSERT INTO a VALUES (1); INSERT INTO b VALUES (1); COMMIT'
        ),
        q{},
        "a writer with $command in the other order commits");
    is(error_of($reader), q{}, 'and the read ends');
    is_right($db, 'q', 'right');
}

# Tables that are never without a writer, and one writer that goes through them backwards.
$db->do('CREATE TABLE busy1 (x int); CREATE TABLE busy2 (x int); CREATE TABLE busy3 (x int)');
my @crowd = map { session($node) } 0 .. 9;
$db->do('CREATE SEQUENCE stop');
begin_async(
    $crowd[$_],
    sprintf q{DO $$ BEGIN WHILE NOT (SELECT is_called FROM stop) LOOP
    %s COMMIT; END LOOP; END $$}, join q{},
    map { "INSERT INTO busy$_ VALUES (1); PERFORM pg_sleep(0.25 + random() / 10);" }
      $_ == 9 ? (3, 2, 1) : $_ % 3 + 1) for 0 .. 9;
$db->do('SELECT pg_sleep(0.1)');
is( error_of(
        $db,
        q{SELECT rsjoin_create('busy', 'SELECT FROM busy1, busy2, busy3 WHERE busy3.x = 0', 10000000)}
    ),
    q{},
    'a create gets in among busy writers');
$db->do(q{SELECT nextval('stop')});
is(error_of($_), q{}, 'whose writes do not fail') for @crowd;
$db->do('INSERT INTO busy3 VALUES (0)');
is( value(
        $db,
        q{SELECT rsjoin_join_size('busy') = (SELECT count(*) FROM busy1) * (SELECT count(*) FROM busy2)}
    ),
    1, 'right');

done_testing();
