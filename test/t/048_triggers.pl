# Users rename a sample's triggers, and make them again by hand.
use strict;
use warnings;

use Rsjoin qw(start_node session value error_of is_right status);
use Test::More;

my $node = start_node('triggers');
my ($db, $writer, $owner) = map { session($node) } 1 .. 3;

sub set_up {
    $db->do(
        q{DROP TABLE IF EXISTS a, p CASCADE; CREATE TABLE a (x int); CREATE TABLE p (x int) PARTITION BY LIST (x);
        CREATE TABLE p1 PARTITION OF p FOR VALUES IN (1); INSERT INTO a VALUES (1), (2); INSERT INTO p VALUES (1)}
    );
    return;
}
my $create = q{SELECT rsjoin_create('q', 'SELECT x FROM a JOIN p USING (x)')};

for my $case (
    [ 'a renamed trigger', "$create; ALTER VIEW q RENAME TO old; ALTER TRIGGER rsjoin_q_a ON a RENAME TO other" ],
    [   'a renamed trigger with clones',
        "$create; ALTER VIEW q RENAME TO old; ALTER TRIGGER rsjoin_q_p ON p RENAME TO other"
    ],
    [ 'a constraint of the table',   'ALTER TABLE a ADD CONSTRAINT rsjoin_q_a CHECK (x > 0)' ],
    [ 'a constraint of a partition', 'ALTER TABLE p1 ADD CONSTRAINT rsjoin_q_p CHECK (x > 0)' ],
  )
{
    set_up();
    $db->do($case->[1]);
    like(error_of($db, $create) || value($db, q{SELECT verdict('q')}),
        qr/^right, rows 1/, "the name is taken by $case->[0]");
}

sub recreate {
    my ($table) = @_;
    my $text = value($db, 'SELECT pg_get_triggerdef(oid) FROM pg_trigger WHERE tgrelid = ?::regclass', $table);
    $db->do("DROP TRIGGER rsjoin_q_$table ON $table; $text");
    return;
}

# A partition that comes later copies its parent's trigger.
sub is_live {
    my ($name) = @_;
    $db->do($_) for 'CREATE TABLE p2 PARTITION OF p DEFAULT', 'TABLE q';
    $db->do(
        'SET LOCAL session_replication_role = replica; INSERT INTO a VALUES (1); INSERT INTO p VALUES (1), (2)');
    is_right($db, 'q', "$name: follows replicated writes");
    return is(status($db, 'q', 'state'), 'ready', "$name: not paused");
}

for my $table (qw(a p)) {
    set_up();
    $db->do($create);
    recreate($table);
    is_live("the trigger of $table, made again");

    # This is the trigger that an earlier version of rsjoin would have left.
    set_up();
    $db->do("$create; ALTER EVENT TRIGGER rsjoin_after_alter DISABLE");
    recreate($table);
    $db->do('ALTER EVENT TRIGGER rsjoin_after_alter ENABLE ALWAYS');
    is(status($db, 'q', 'state'), 'paused', "the trigger of $table, made again unnoticed: paused");
    $db->do(q{SELECT rsjoin_refresh('q')});
    is_live("the trigger of $table, after a refresh");
}

# A write that the trigger has missed must be in the sample once that is live again.
set_up();
$db->do("$create; ALTER EVENT TRIGGER rsjoin_after_alter DISABLE");
recreate('a');
$db->do('ALTER EVENT TRIGGER rsjoin_after_alter ENABLE ALWAYS');
$writer->do('BEGIN; SET LOCAL session_replication_role = replica; INSERT INTO a VALUES (1)');
like(error_of($owner, q{SET LOCAL lock_timeout = '50ms'; SELECT rsjoin_refresh('q')}),
    qr/lock timeout/, 'the refresh waits for a writer');
$writer->do('COMMIT');
$owner->do(q{SELECT rsjoin_refresh('q')});
is_live('after that writer');

for my $command ('a DISABLE TRIGGER rsjoin_q_a', 'a ENABLE REPLICA TRIGGER rsjoin_q_a',
    'p1 DISABLE TRIGGER rsjoin_q_p')
{
    set_up();
    $db->do("$create; ALTER TABLE $command");
    $db->do('DROP TRIGGER ' . ($command =~ /^a/ ? 'rsjoin_q_p ON p' : 'rsjoin_q_a ON a'));
    $db->do(q{SELECT rsjoin_refresh('q')});
    is(status($db, 'q', 'state'), 'paused', "a refresh leaves ALTER TABLE $command");
}

done_testing();
