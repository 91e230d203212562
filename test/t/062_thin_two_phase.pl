# Thin samples follow prepared transactions, also across a build and across kill -9.
use strict;
use warnings;

use Rsjoin qw(start_node session error_of begin_async is_thin_part status);
use Test::More;
use Thin qw(load_facts change_facts are_right waiter close_gate);

my $node = start_node('thin_two_phase', 'rsjoin.thin_above = 0', 'autovacuum = off');
my ($db, $reader, $writer) = map { session($node) } 1 .. 3;
my $change = change_facts();
load_facts($db);

sub prepare_both {
    $db->do("BEGIN; $change; PREPARE TRANSACTION 'kept'");
    $db->do(q{BEGIN; INSERT INTO facts SELECT 0, 1, -1 FROM facts; INSERT INTO kinds VALUES (0, -1); PREPARE TRANSACTION 'undone'});
    return;
}

sub finish_both {
    my ($name) = @_;
    are_right($db, "prepared, $name");
    $db->do(q{ROLLBACK PREPARED 'undone'});
    are_right($db, "rolled back, $name");
    $db->do(q{COMMIT PREPARED 'kept'});
    are_right($db, "committed, $name");
    return;
}

$db->do('TABLE part; TABLE whole; TABLE gated');
prepare_both();
finish_both('on a live sample');
is(status($db, 'part', 'builds'), 1, 'two-phase commit forces no rebuild');

prepare_both();
$db->do(q{SELECT rsjoin_refresh('part'), rsjoin_refresh('whole')});
finish_both('across a build');

prepare_both();
close_gate($writer);
begin_async($reader, q{SELECT rsjoin_refresh('gated')});
my $log_size = -s $node->logfile;
kill 'KILL', (waiter($db))[1];
$node->wait_for_log(qr/ready to accept connections/, $log_size);
error_of($reader);
($db, $reader, $writer) = map { session($node) } 1 .. 3;
$db->do('BEGIN READ ONLY');
is_thin_part($db, $_, "$_ after kill -9 of a builder, read only") for qw(part gated);
$db->do('COMMIT');
finish_both('across a crash');

done_testing();
