# Thin samples stay right when workers are stopped, and when there are none.
use strict;
use warnings;

use Rsjoin qw(start_node session value error_of begin_async is_thin_part eventually);
use Test::More;
use Thin qw(load_facts change_facts are_right waiter close_gate open_gate spares_serializable_writer);

my $node = start_node('thin_workers', 'rsjoin.thin_above = 0', 'autovacuum = off');
my ($db, $reader, $writer) = map { session($node) } 1 .. 3;
my $change = change_facts();
load_facts($db);

# Workers that are stopped in the middle of their work.
$db->do('TABLE part; TABLE whole; TABLE gated');
for my $signal (qw(cancel terminate)) {
    close_gate($writer);
    begin_async($reader, q{SELECT rsjoin_refresh('gated')});
    my ($kind, $pid) = waiter($db);
    value($db, "SELECT pg_${signal}_backend(?)", $pid);
    ok(eventually(sub { ((waiter($db))[1] // $pid) != $pid }), "$signal of the $kind");
    open_gate($writer);
    is(error_of($reader), q{}, "the reader outlives $signal of the $kind");
    is_thin_part($db, 'gated', "right after $signal of the $kind");

    # A write starts an applier, but not right after the last one has ended, so the write is repeated.
    close_gate($writer);
    ($kind, $pid) = waiter($db, 'UPDATE kinds SET w = w + 1');
    is($kind, 'rsjoin applier', "an applier is at work, for $signal");
    value($db, "SELECT pg_${signal}_backend(?)", $pid);
    ok(eventually(sub { !value($db, 'SELECT count(*) FROM pg_stat_activity WHERE pid = ?', $pid) }), "$signal ends the applier");
    $db->do($change);
    open_gate($writer);
    is_thin_part($db, 'gated', "right after $signal of the applier");
}

# Without workers, readers do everything.
$node->append_conf('postgresql.conf', 'max_worker_processes = 0');
$node->restart;
($db, $reader, $writer) = map { session($node) } 1 .. 3;
are_right($db, 'no workers: a build');
$db->do($change);
spares_serializable_writer($reader, $writer, 'TABLE part', 'no workers: a batch');
for my $signal (qw(cancel terminate)) {
    for my $read (q{SELECT rsjoin_refresh('gated')}, 'TABLE gated') {
        $db->do($change);
        close_gate($writer);
        begin_async($reader, $read);
        value($db, "SELECT pg_${signal}_backend(?)", (waiter($db))[1]);
        like(error_of($reader), qr/canceling|terminating|closed/, "no workers: $signal of $read");
        $reader = session($node);
        open_gate($writer);
        $db->do($change);
        is_thin_part($db, 'gated', "no workers: right after $signal of $read");
    }
}

done_testing();
