# Distinct counts and rollups, over a sample that holds its whole join, must give exactly PostgreSQL's
# rows and types. Their near misses must run exactly. FUZZ_SECONDS and FUZZ_SEED make a longer run.
use strict;
use warnings;

use Answers qw(reader outcome);
use Rollups qw(load_hits new_statement);
use Rsjoin  qw(start_node session value);
use Test::More;

my $node = start_node(
    'entities_random',
    'jit = off',
    'max_worker_processes = 0',
    'fsync = off',
    'statement_timeout = 20s');
my $exact = session($node);
my $db    = reader($node, 0.05);
load_hits($exact);

my $seed     = $ENV{FUZZ_SEED} // 0;
my $deadline = time + ($ENV{FUZZ_SECONDS} // 0);
my ($rounds, %counts, @faults) = (0);
while (@faults < 5 && ($rounds < 2000 || time < $deadline)) {
    srand $seed + ++$rounds;
    my $statement = new_statement();
    my ($shape, $views) = @{$statement}{qw(shape views)};
    my @call = ($statement->{sql}, @{ $statement->{parameters} });
    my $case = sprintf 'seed %d, %s: %s', $seed + $rounds, $shape, join '; ', @{$views}, @call;
    $exact->do(join q{;}, @{$views}) if @{$views};
    my ($got, $want) = map { outcome($_, @call) } $db, $exact;
    my $fault =
        $want->{has_failed}                ? "fails with $want->{text}"
      : $got->{text} ne $want->{text}      ? "gives\n$got->{text}\nin place of\n$want->{text}"
      : $shape =~ /^no / && $got->{sample} ? 'is served'
      :                                      undef;
    push @faults, "$case $fault" if $fault;

    my $count = $counts{$shape} //= { all => 0, served => 0 };
    $count->{all}++;
    $count->{served}++ if $got->{sample};
    $count->{example} //= "$case: " . value($db, 'SELECT reason FROM rsjoin_why(?)', $call[0])
      if !$got->{sample} && $shape !~ /^no /;
    $exact->do('DROP VIEW ' . join ', ', map { "view_$_" } 0 .. $#{$views}) if @{$views};
}
is(scalar @faults, 0, "$rounds statements give PostgreSQL's results") or diag join "\n\n", @faults;
for my $shape (sort keys %counts) {
    my ($all, $served, $example) = @{ $counts{$shape} }{qw(all served example)};
    my $report = "$shape: $served of $all served";
    if ($shape =~ /^no /) { note $report; next }
    is($served, $all, $report) or diag $example;
}

done_testing();
