# Who builds a thin sample: its reader, or a worker.
use strict;
use warnings;

use Rsjoin qw(start_node session value error_of begin_async is_thin_part eventually status set_setting);
use Test::More;
use Thin qw(load_facts facts_join waiter);

my $node = start_node('thin_builders', 'rsjoin.thin_above = 0', 'autovacuum = off');
my ($db, $reader, $writer) = map { session($node) } 1 .. 3;
my $join = facts_join();
load_facts($db);

# The backend type of the process that builds for a read. A lock on a table keeps it waiting meanwhile.
sub builder_of {
    my ($sample, $read) = @_;
    $writer->do('BEGIN; LOCK kinds');
    begin_async($reader, $read // "SELECT rsjoin_refresh('$sample')");
    my ($kind) = waiter($db);
    $writer->do('COMMIT');
    return $kind . error_of($reader);
}
is(builder_of('part', 'TABLE part'), 'client backend', 'a reader builds a small thin sample itself');
is(builder_of('gated'), 'rsjoin builder', 'a sample with a condition goes to a builder');
$db->do(qq{SELECT rsjoin_create('large', '$join', 20001)});
is(builder_of('large'), 'rsjoin builder', 'a large sample goes to a builder');
$db->do('DROP VIEW large');

for my $stop (qw(cancel terminate lock_timeout)) {
    $writer->do('BEGIN; LOCK kinds');
    my $refresh = q{SELECT rsjoin_refresh('part')};
    if ($stop eq 'lock_timeout') {
        begin_async($reader, "SET lock_timeout = '200ms'; $refresh");
    } else {
        begin_async($reader, $refresh);
        value($db, "SELECT pg_${stop}_backend(?)", (waiter($db))[1]);
    }
    like(error_of($reader), qr/canceling|terminating|closed/, "$stop of a reader that builds");
    $writer->do('COMMIT');
    $reader = session($node);
    ok(eventually(sub { status($db, 'part', 'state') eq 'unbuilt' }), "$stop is no failure of the sample");
    is(builder_of('part', 'TABLE part'), 'rsjoin builder', "after $stop, the next try goes to a builder");
    is_thin_part($db, 'part', "right after $stop");
}
is(builder_of('part'), 'client backend', 'after a finished build, readers build again');

# No build can end within the reader's timeout.
$reader->do(q{SET statement_timeout = '100ms'});
for my $sample (qw(part gated)) {
    is_thin_part($db, $sample, "$sample before a timeout");
    my $builds = status($db, $sample, 'builds');
    $writer->do('BEGIN; LOCK kinds');
    ok( eventually(
            sub {
                error_of($reader, "SELECT rsjoin_refresh('$sample')") =~ /statement timeout/ && value($db,
                    q{SELECT count(*) FROM pg_stat_activity WHERE (backend_type, wait_event) = ('rsjoin builder', 'relation')});
            }),
        "a reader that retries $sample gets a builder");
    $writer->do('COMMIT');
    ok(eventually(sub { status($db, $sample, 'state, builds') eq 'ready|' . ($builds + 1) }), "the builder of $sample finishes by itself");
    is_thin_part($db, $sample, "$sample after a timeout");
}
$reader->do('RESET statement_timeout');

# The statistics tell beforehand whether a build will be thin.
set_setting($_, 'rsjoin.thin_above', '1500') for $db, $reader;
$db->do('ANALYZE facts');
is(builder_of('part'), 'client backend', 'a reader builds if the root is known to be above rsjoin.thin_above');
set_setting($_, 'rsjoin.thin_above', '2500') for $db, $reader;
is(builder_of('part'), 'rsjoin builder', 'a full index goes to a builder');

done_testing();
