# rsjoin.max_staleness, and the images that readers hold.
use strict;
use warnings;

use DBD::Pg qw(:async);
use PostgreSQL::Test::Utils;
use Rsjoin qw(start_node session value error_of begin_async is_right eventually status
  set_setting segments);
use Test::More;

my $node = start_node('staleness', 'autovacuum = off');
my ($db, $reader, $other, $owner) = map { session($node) } 1 .. 4;

# While the gate is shut, whoever evaluates a condition waits there.
my $query = 'SELECT id, a.k FROM a JOIN b USING (k) WHERE gate(a.id)';
$db->do(
    q{
    CREATE TABLE a (id int, k int, note text DEFAULT 'note'); CREATE TABLE b (k int);
    INSERT INTO a SELECT i, i % 10 FROM generate_series(1, 100) i;
    INSERT INTO b SELECT generate_series(0, 9);
    CREATE FUNCTION gate(int) RETURNS boolean IMMUTABLE LANGUAGE plpgsql
        AS 'BEGIN PERFORM pg_advisory_lock_shared(1), pg_advisory_unlock_shared(1); RETURN true; END';
    CREATE ROLE keeper; CREATE ROLE guest; GRANT ALL ON a, b TO keeper});
$db->do(q{SELECT rsjoin_create('q', ?, 100000)}, undef, $query);
$db->do('ALTER VIEW q OWNER TO keeper; GRANT SELECT ON q TO guest');
$_->do(q{SET rsjoin.max_staleness = '1h'; SET statement_timeout = '60s'}) for $reader, $other;

sub shut_gate { return $db->do('SELECT pg_advisory_lock(1)') }
sub open_gate { return $db->do('SELECT pg_advisory_unlock(1)') }
sub rows_for  { return value(shift, 'SELECT count(*) FROM q') }
sub now       { return value($db,   'SELECT clock_timestamp()') }

sub await_worker_at_gate {
    eventually(
        sub {
            value(
                $db, q{SELECT count(*) FROM pg_stat_activity
                       WHERE backend_type LIKE 'rsjoin%' AND wait_event = 'advisory'});
        }) or BAIL_OUT('no worker came');
    return;
}

# Opens the gate once the statement waits. Returns its result, or else says that it did not wait.
sub after_waiting {
    my ($session, $sql) = @_;
    my $statement = $session->prepare($sql, { pg_async => PG_ASYNC });
    $statement->execute;
    my $has_waited;
    eventually(
        sub {
            $has_waited =
              value($db, 'SELECT cardinality(pg_blocking_pids(?))', $session->{pg_pid});
            $has_waited || $session->pg_ready;
        });
    open_gate();
    $session->pg_result;
    my $result = join q{|}, @{ $statement->fetchall_arrayref->[0] };
    return $has_waited ? $result : "$result, without waiting";
}

# Leaves a builder at the gate.
sub begin_rebuild {
    rows_for($reader);
    shut_gate();
    begin_async($owner, q{SELECT rsjoin_refresh('q')});
    return await_worker_at_gate();
}

sub as_of_is_between {
    my ($from, $to, $name) = @_;
    return is(status($db, 'q', "as_of BETWEEN '$from' AND '$to'"), 1, $name);
}

is(rows_for($reader), 100, 'the first read waits for the build');
$db->do('INSERT INTO a VALUES (101, 1)');
eventually(sub { !status($db, 'q', 'pending_rows') });
is(rows_for($db), 101, 'a write is applied');
my $before = now();
as_of_is_between($before, 'infinity', 'a sample with nothing pending is as of now');

begin_rebuild();
my $after = now();
$db->do('INSERT INTO a VALUES (102, 1)');
is(status($db, 'q', 'state'), 'building', 'during a rebuild');
is(value($reader, q{SELECT count(*), rsjoin_join_size('q') FROM q}),
    '101|101', 'a reader gets the state from before');
as_of_is_between($before, $after, 'and as_of says when that was');
$other->do(q{BEGIN; SET LOCAL rsjoin.max_staleness = '10ms'; SELECT pg_sleep(0.02)});
is(after_waiting($other, 'SELECT count(*) FROM q'), 102, 'one for whom that is too old waits');
$other->do('COMMIT');
is(error_of($owner), q{}, 'the rebuild ends');

# Nobody has asked for the rows of the state before this batch. They are written for it because the
# last rows are too old for the last reader.
$db->do('INSERT INTO a VALUES (103, 1)');
is(value($db, q{SELECT rsjoin_join_size('q')}), 103, 'a state has only been counted');
$other->do(q{SET rsjoin.max_staleness = '1ms'; SELECT rsjoin_weight('q'); SELECT pg_sleep(0.01)});
$other->do(q{SET rsjoin.max_staleness = '1h'});
shut_gate();
$before = now();
$db->do('INSERT INTO a SELECT i, 1 + i % 2 * 9 FROM generate_series(1001, 21000) i');
$after = now();
await_worker_at_gate();
is(rows_for($reader), 103, 'during a large batch a reader gets that state');
as_of_is_between($before, $after, 'which was current until the write');
is(after_waiting($db->clone, 'SELECT count(*) FROM q'), 10_103, 'without the setting it waits');
is(status($db, 'q', 'builds'), 2, 'that took no rebuild');

# The time of a write says nothing about a state that TRUNCATE has ended before.
$before = now();
rows_for($reader);
$db->do('TRUNCATE a');
$after = now();
$db->do('SELECT pg_sleep(0.2)');
shut_gate();
$db->do('INSERT INTO a SELECT i, i % 10 FROM generate_series(1, 50) i');
is(rows_for($reader), 10_103, 'a reader is served after TRUNCATE');
eventually(sub { rows_for($reader) && status($db, 'q', 'state') eq 'building' });
as_of_is_between($before, $after, 'with a state from before it');
$other->do(q{BEGIN; SET LOCAL rsjoin.max_staleness = '200ms'});
is(after_waiting($other, 'SELECT count(*) FROM q'), 50, 'unless that is too long ago');
$other->do('COMMIT');

for my $own_writes (qw(on off)) {
    begin_rebuild();
    $db->do('INSERT INTO b VALUES (1)');
    my $rows = value($db, 'SELECT count(*) FROM a JOIN b USING (k)');
    $other->do("BEGIN; SET LOCAL rsjoin.own_writes = $own_writes; INSERT INTO a VALUES (0, 2)");
    is( after_waiting($other, 'SELECT count(*) FROM q'),
        $rows + ($own_writes eq 'on'),
        "a writer takes no stale state, with own_writes $own_writes");
    $other->do('ROLLBACK');
    error_of($owner);
}

begin_rebuild();
$reader->do('SET ROLE guest');
is(rows_for($reader), 60, 'a guest is served');
for my $privilege ('SELECT ON q %s guest', 'SELECT ON a %s keeper') {
    $db->do(sprintf "REVOKE $privilege", 'FROM');
    like(error_of($reader, $_), qr/permission denied/, sprintf "$_, without $privilege", 'for')
      for 'TABLE q', q{SELECT rsjoin_join_size('q')};
    $db->do(sprintf "GRANT $privilege", 'TO');
}
$reader->do('RESET ROLE');
open_gate();
error_of($owner);

my $replace = q{SELECT rsjoin_replace('q', 'SELECT %s FROM %s JOIN b USING (k) WHERE gate(a.id)')};
$db->do('CREATE VIEW part AS TABLE a; GRANT SELECT ON part TO keeper');
for my $case (
    [ 'other outputs', sprintf($replace, 'a.k AS id, id AS k', 'a'),      '60|9' ],
    [ 'another query', sprintf($replace, 'id, a.k',            'part a'), '60|50' ],
    [ 'a view under it', 'CREATE OR REPLACE VIEW part AS SELECT * FROM a WHERE id <= 20', '24|20' ],
    [ 'its function',    'ALTER FUNCTION gate STRICT',                                    '24|20' ],
    [ 'its owner',       'ALTER VIEW q OWNER TO CURRENT_USER',                            '24|20' ])
{
    my ($name, $change, $expected) = @{$case};
    rows_for($reader);
    shut_gate();
    $db->do($change);
    is(after_waiting($reader, 'SELECT count(*), max(id) FROM q'),
        $expected, "no state is used across a change: $name");
}
rows_for($reader);
shut_gate();
$db->do(q{SELECT rsjoin_resize('q', 7); INSERT INTO a VALUES (0, 0)});
await_worker_at_gate();
is(after_waiting($reader, 'SELECT count(*) FROM q'), 7, 'nor across a resize');

# A predicate runs after the applier has looked at the sample's size.
$db->do(
    q{DROP VIEW q; SELECT rsjoin_create('q', 'SELECT id FROM a, b WHERE gate(a.id + b.k)', 100000)});
rows_for($reader);
shut_gate();
$db->do('INSERT INTO a SELECT i, 1 FROM generate_series(101, 200) i');
await_worker_at_gate();
$db->do(q{SELECT rsjoin_resize('q', 5)});
open_gate();
eventually(
    sub {
        !value($db,
            q{SELECT count(*) FROM pg_stat_activity WHERE backend_type = 'rsjoin applier' AND state = 'active'}
        );
    });
is(value($db, q{SELECT rsjoin_weight('q') > 1, (SELECT count(*) FROM q)}),
    '1|5', 'a resize in the middle of a batch takes effect');

# Images and memory. Memory comes back by whole segments, so an image takes several.
$_->do('RESET rsjoin.max_staleness') for $reader, $other;
$db->do('DROP VIEW q');
my $empty = (segments($node))[1];
$db->do(
    q{CREATE TABLE wide AS SELECT i AS id, 0 AS version, repeat(md5(i::text), 60) AS pad FROM generate_series(1, 100) i;
      CREATE TABLE n AS SELECT generate_series(1, 200) AS x;
      SELECT rsjoin_create('q', 'SELECT * FROM wide, n', 100000)});
sub bytes    { return status($db, 'q', 'memory_bytes') }
sub versions { return value($db, 'SELECT count(*), min(version), max(version) FROM q') }

sub fetch_versions {
    my ($session) = @_;
    my %count;
    $count{$_}++ for @{ $session->selectcol_arrayref('FETCH ALL FROM c') };
    return join q{|}, %count;
}
value($db, q{SELECT rsjoin_join_size('q')});
my $index = bytes();
versions();
my $image = bytes() - $index;
cmp_ok($image, '>', 1e6, 'rows take memory once they are read, and it is reported');

my $cursor = 'BEGIN; DECLARE c CURSOR FOR SELECT version FROM q; MOVE 1 IN c';
$reader->do($cursor);
$db->do('UPDATE wide SET version = 1');
is(versions(), '20000|1|1', 'an open cursor holds up no writer and no reader');
$other->do($cursor);
$db->do($_) for 'UPDATE wide SET version = 2', q{SELECT rsjoin_refresh('q')};
is(versions(), '20000|2|2', 'and no rebuild');
cmp_ok(bytes(), '>', $index + 2 * $image, 'each cursor holds its image');
is(fetch_versions($reader), '0|19999', 'and keeps its state');
my $held = bytes();
$reader->do('CLOSE c');
cmp_ok(bytes(), '<', $held, 'an image goes when its cursor is closed');
$reader->do('COMMIT');
$held = bytes();
value($db, 'SELECT pg_terminate_backend(?, 60000)', $other->{pg_pid});
cmp_ok(bytes(), '<', $held, 'or its connection ends');

$reader->do(
    q{BEGIN; DECLARE c CURSOR FOR SELECT rsjoin_join_size('q') UNION ALL SELECT count(*) FROM q});
$db->do('INSERT INTO n VALUES (0)');
is(value($reader, 'FETCH c'), 20_100, 'a cursor has only counted a state');
$db->do('DELETE FROM n WHERE x = 0');
is(versions(),                '20000|2|2', 'when the sample moves on');
is(value($reader, 'FETCH c'), 20_100,      'and still gets its rows');
$reader->do('COMMIT');

# There is room for the index and one image.
my $builds = status($db, 'q', 'builds');
my $limit  = 4 * int(($index + 1.5 * $image) / 4096) + 1;
$db->do(q{SELECT rsjoin_refresh('q')});
set_setting($db, 'rsjoin.max_memory', "${limit}kB");
$reader->do($cursor);
$db->do('UPDATE wide SET version = 3');
is(versions(), '20000|3|3', 'a read needs no room for an image');
cmp_ok(bytes(), '<=', 1024 * $limit, 'images count against rsjoin.max_memory');
is(fetch_versions($reader), '2|19999', 'the cursor keeps its own');
$reader->do('COMMIT');
$limit = 4 * int(($index + 0.3 * $image) / 4096) + 1;
set_setting($db, 'rsjoin.max_memory', "${limit}kB");
$db->do('UPDATE wide SET version = 4 WHERE id = 1');
is(versions(), '20000|3|4', 'nor for a single one');
cmp_ok(bytes(), '<=', 1024 * $limit, 'a lower limit frees it');
is(status($db, 'q', 'state, builds'), 'ready|' . ($builds + 1), 'none of that costs the index');

set_setting($db, 'rsjoin.max_memory', '1GB');
is_right($db, 'q', 'with room again');
$db->do('DROP VIEW q');
ok(eventually(sub { (segments($node))[1] < $empty + $image / 2 }), 'a dropped sample leaves no image behind');

done_testing();
