# Writers, readers, panels, migrations and faults at once. SOAK_SECONDS makes it long.
# The actors are in SoakJoins.pm, SoakShop.pm, SoakOutliers.pm and SoakEntities.pm, and check what they
# read as they go.
use strict;
use warnings;

use PostgreSQL::Test::Utils;
use Rsjoin qw(start_node session value eventually status set_setting segments);
use Soak   qw(disturb run_actors);
use SoakEntities;
use SoakJoins;
use SoakOutliers;
use SoakShop;
use Test::More;
use Time::HiRes qw(time);

my $node = start_node(
    'soak',
    'max_connections = 45',
    'max_parallel_workers_per_gather = 0',
    'rsjoin.max_memory = 64MB',
    'deadlock_timeout = 200ms',
    'log_lock_waits = on');
my $db = session($node);
SoakJoins::set_up($db);
SoakShop::set_up($db);
SoakOutliers::set_up($db);
SoakEntities::set_up($db);
my @actors = (SoakJoins::actors(), SoakShop::actors(), SoakOutliers::actors(), SoakEntities::actors(), [ 'fault', \&disturb ]);

# How often each outcome came, by the kind of index that key joins had in its round.
my %counts  = (thin => {}, full => {});
my $crashes = 0;

sub round {
    my ($number) = @_;
    my $kind     = $number % 2 ? 'full' : 'thin';
    my $crash    = $number % 3 == 2;
    set_setting($db, 'rsjoin.thin_above', $kind eq 'thin' ? '0' : '-1');
    $db->disconnect;
    my %outcomes = run_actors($node, \@actors, seed => $number, crash => $crash);
    $crashes++ if $crash;

    # A read that names a sample fails without memory, so here there are only panels and writers.
    my @squeezed = (SoakOutliers::actors(), SoakEntities::writers(), [ 'fault', \&SoakOutliers::squeeze_memory ]);
    my %more     = $number % 5 == 3 || $number % 5 == 4 ? run_actors($node, \@squeezed, seed => $number) : ();
    $outcomes{$_} += $more{$_} for keys %more;

    $db = session($node);
    set_setting($db, 'rsjoin.max_memory', '64MB');
    $db->do("COMMIT PREPARED '$_'") for @{ $db->selectcol_arrayref('SELECT gid FROM pg_prepared_xacts') };
    $outcomes{"WRONG SAMPLE: $_ after round $number"}++
      for SoakJoins::wrong_samples($db), SoakShop::wrong_samples($db), SoakEntities::wrong_samples($db);
    $outcomes{"WRONG INDEX: sales is not $kind after round $number"}++
      if status($db, 'sales', q{CASE WHEN thin THEN 'thin' ELSE 'full' END}) ne $kind;
    $outcomes{'rounds'}++;
    $counts{$kind}{$_} += $outcomes{$_} for keys %outcomes;
    return;
}

my @required = (
    'rounds', 'writes', 'reads', 'cursors', 'DDL and refreshes', 'cancels', 'terminates', 'interrupted',
    'reads of joins after own writes',
    'writes to one table of the shop',
    'writes to all tables of the shop',
    'migrations', 'estimated panels', 'exact panels',
    'writes of outliers', 'sums with outliers', 'changes of max_memory',
    'writes of entities', 'reads of entities', 'reads of entities after own writes', 'changes of a sample with entities',
    'reads beside migrations after own writes',
    'reads of the shop after own writes');

sub lacks_an_outcome {
    return grep { !$counts{thin}{$_} || !$counts{full}{$_} } @required;
}

# A busy machine may need more than four rounds for every outcome to come.
my $deadline = time + ($ENV{SOAK_SECONDS} // 0);
my $rounds   = 0;
round(++$rounds) while $rounds < 4 || time < $deadline || $rounds < 20 && lacks_an_outcome();

my %promises = (
    'FAILED'       => 'no statement fails',
    'WRONG WAIT'   => 'no panel waits for a relation that it does not name',
    'WRONG PANEL'  => 'no panel differs from its query',
    'WRONG READ'   => 'no read differs from its query',
    'WRONG SAMPLE' => 'no sample differs from its query at rest',
    'WRONG INDEX'  => 'the index is of that kind');
for my $kind (sort keys %counts) {
    my $counts = $counts{$kind};
    for my $fault (sort keys %promises) {
        is(join("\n", map { "$counts->{$_} times $_" } grep { /^$fault/ } sort keys %{$counts}),
            q{}, "$kind: $promises{$fault}");
    }
    ok($counts->{$_}, sprintf '%s: %d %s', $kind, $counts->{$_} // 0, $_) for @required;
}
is(scalar(() = slurp_file($node->logfile) =~ /terminating any other active server processes/g),
    $crashes, "no crash but the $crashes that were injected");

$db->do('DROP VIEW ' . value($db, q{SELECT string_agg(name::text, ', ') FROM rsjoin_samples}));
ok(eventually(sub { segments($node) <= 4 }), q{no segment is left but the server's own and the registry's});

done_testing();
