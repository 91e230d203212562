# A writer waits for no lock that its write would not need without the sample.
use strict;
use warnings;

use PostgreSQL::Test::Utils;
use Rsjoin qw(start_node session value error_of is_right status);
use Test::More;

my $node = start_node('writer_waits', 'autovacuum = off');
my ($db, $holder) = map { session($node) } 1 .. 2;
$db->do(<<'SQL');
CREATE TABLE notes (id int, n int, body text);
ALTER TABLE notes ALTER body SET STORAGE EXTERNAL;
INSERT INTO notes SELECT i, 0, repeat('x', 10000) FROM generate_series(1, 10) i;
CREATE TABLE events (day int, n int) PARTITION BY LIST (day);
CREATE TABLE events_1 PARTITION OF events FOR VALUES IN (1);
INSERT INTO events VALUES (1, 0);
SELECT rsjoin_create('of_notes', 'TABLE notes'), rsjoin_create('of_events', 'TABLE events');
SQL
my $toast = value($db, q{SELECT reltoastrelid::regclass FROM pg_class WHERE oid = 'notes'::regclass});

# A write that waits ends with its timeout. A lock timeout would not show that, since a writer
# survives any error but a cancel.
sub writer {
    my $writer = session($node);
    $writer->do(q{SET statement_timeout = '10s'});
    return $writer;
}

my $update = 'UPDATE notes SET n = n + 1 WHERE id = 1';
my @cases  = (
    [ 'the TOAST index',        "REINDEX INDEX ${toast}_index", 'of_notes',  $update ],
    [ 'the TOAST table',        "CLUSTER $toast USING " . ($toast =~ s/.*\.//r) . '_index', 'of_notes', $update ],
    [ 'the catalog of rules',   'LOCK pg_rewrite',  'of_notes',  'DELETE FROM notes WHERE id = 2' ],
    [ 'the catalog of parents', 'LOCK pg_inherits', 'of_events', 'DELETE FROM events_1 WHERE n = 1' ]);
for my $case (@cases) {
    my ($name, $lock, $sample, $write) = @{$case};
    $db->do('INSERT INTO events VALUES (1, 1)');
    value($db, "TABLE $sample");
    my $writer = writer();
    $writer->do("$write AND false");    # fills PostgreSQL's own caches, and none of the sample's
    $holder->do("BEGIN; $lock");
    is(error_of($writer, $write), q{}, "a lock on $name holds up no write");
    $holder->do('ROLLBACK');
    is_right($db, $sample, "a lock on $name: the write is not lost");
}

# The definition is out of date by the time of the commit, where no timeout could end a wait.
my $writer = writer();
$writer->do("BEGIN; $update");
$db->do('GRANT SELECT ON of_notes TO PUBLIC');
$writer->do('TABLE events_1');
my $builds = status($db, 'of_notes', 'builds');
$holder->do(q{SET idle_in_transaction_session_timeout = '10s'; BEGIN; LOCK pg_class});
$writer->do('COMMIT');
is(error_of($holder, 'ROLLBACK'), q{}, 'a commit waits for no catalog');
is(value($db, q{SELECT verdict('of_notes')}), "right, rows 9, builds $builds", 'and needs no rebuild');

is(value($writer, "BEGIN; SET LOCAL lock_timeout = '7s'; $update; SHOW lock_timeout"),
    '7s', q{the writer's own lock_timeout stays});

done_testing();
