# Random statements over random tables of each family keep what an estimate promises, and enough of
# them are served. PROMISE_SEEDS sets the number of tables in each family, and PROMISE_FAMILY is a
# pattern for the families to run.
use strict;
use warnings;

use Answers  qw(reader);
use Families qw(draw_tables draw_sample);
use Panels   qw(pick draw_statements);
use Promises qw(with_truth try_statement judge broken_promises served_share summary);
use Rsjoin   qw(start_node session);
use Test::More;

my $SEEDS = $ENV{PROMISE_SEEDS} // 3;
my $SIZE  = 10_000;
my $node  = start_node('promises', 'jit = off', 'autovacuum = off', 'max_worker_processes = 0', 'work_mem = 64MB');
my $exact = session($node);
my $db    = reader($node, 0.1);

# `floor` is the least share of the statements that must be served. Without outliers, a family that
# `misleads` breaks the promises, and one that `declines` shows its tail and falls below its floor.
my @FAMILIES = (
    { name => 'plain',                       floor => 0.60 },
    { name => 'log-normal',                  floor => 0.35, off => 'declines' },
    { name => 'Pareto',                      floor => 0.55, off => 'declines' },
    { name => 'steep tail',                  floor => 0.55, off => 'misleads' },
    { name => 'giants',                      floor => 0.60, off => 'misleads' },
    { name => 'rare huge groups',            floor => 0.55, off => 'misleads' },
    { name => 'just under the cut',          floor => 0.15, off => 'misleads', filters => [ q{}, ('WHERE region > 0') x 2 ] },
    { name => 'long tail of groups',         floor => 0.60 },
    { name => 'NULLs',                       floor => 0.40 },
    { name => 'spikes',                      floor => 0.60 },
    { name => 'tail in a partner',           floor => 0.04, off => 'misleads' },
    { name => 'tail in a many-to-many join', floor => 0.04, off => 'misleads', indexes => [qw(full full)] },
);

# Draws a family's tables, and gives statements with their truths. A case depends only on its family and its seed.
sub draw_case {
    my ($name, $seed, $filters) = @_;
    draw_tables($exact, $name, $seed);
    srand 1000 * unpack('%16C*', $name) + $seed;
    return map { with_truth($exact, $_) } draw_statements($exact, $filters);
}

sub verdicts {
    my ($case, $outliers, @statements) = @_;
    my @verdicts;
    for my $statement (@statements) {
        my %settings = (max_error => pick(0.05, 0.1, 0.2), error_scale => pick(qw(value column)), outliers => $outliers);
        my $verdict  = try_statement($db, $statement, %settings);
        push @verdicts, { %{$verdict}, case => "$case, $verdict->{case}" };
    }
    return @verdicts;
}

for my $family (grep { $_->{name} =~ ($ENV{PROMISE_FAMILY} // q{.}) } @FAMILIES) {
    my ($name, @on, @off) = ($family->{name});
    for my $seed (1 .. $SEEDS) {
        my @statements = draw_case($name, $seed, $family->{filters});
        for my $index (@{ $family->{indexes} // [qw(thin full)] }) {
            my $sample_seed = int rand 1e6;
            my $case        = "$name, seed $seed, $index sample with seed $sample_seed";
            draw_sample($exact, $index, $SIZE, $sample_seed);
            push @on,  verdicts($case, 'on',  @statements);
            push @off, verdicts($case, 'off', @statements) if $family->{off};
        }
    }
    is(join("\n", broken_promises(@on)), q{}, "$name: " . summary(@on));
    cmp_ok(served_share(@on), '>=', $family->{floor}, "$name: enough is served");
    next if !$family->{off};
    my $fails = $family->{off} eq 'misleads' ? broken_promises(@off) : served_share(@off) < $family->{floor};
    ok($fails, "$name $family->{off} without outliers: " . summary(@off));
}

# A fair sample of the changed table is what a biased sampler would draw from the original one.
subtest 'a sampler that favours large amounts fails' => sub {
    my @statements = draw_case('plain', 1);
    $exact->do(<<'SQL');
DELETE FROM facts WHERE amount < 50 AND id % 8 = 0;
INSERT INTO facts SELECT * FROM facts WHERE amount >= 50 AND id % 8 = 0;
SQL
    draw_sample($exact, 'full', $SIZE, 1);
    like(join("\n", broken_promises(verdicts('biased', 'on', @statements))), qr/outside the stated error/, 'by its numbers');
};

subtest 'the judge sees each kind of fault' => sub {
    my %bars   = (a => [100], b => [80], c => [50], d => [2]);
    my %rare   = map { $_ => [1] } 1 .. 9;
    my $faults = sub {
        my ($statement, $rows, %more) = @_;
        my %result = (rows => $rows, stated => 0.05, max_error => 0.1, error_scale => 'column', sizes => sub { [ 1, 1, 1, 1 ] }, %more);
        return join "\n", broken_promises({ %{ judge({ truth => \%bars, %{$statement} }, \%result) }, case => 'made up' });
    };
    is($faults->({}, { %bars, d => [6] }), q{}, 'a small bar is measured against the largest');
    like($faults->({}, { %bars, d => [6] }, error_scale => 'value'), qr/outside twice/, 'but not under the value scale');
    like($faults->({ truth => { %bars, '1/' => [232] } }, { %bars, '1/' => [232], d => [9] }), qr/outside the stated/, 'and not against a total');
    like($faults->({}, { %bars, d => [undef] }), qr/outside twice/, 'a wrong NULL');
    like($faults->({ adds_up => 1 }, { %bars{qw(a b d)} }), qr/outside twice/, 'a tall bar that is missing');
    like($faults->({}, \%bars, stated => 0.11), qr/above max_error/, 'too large a stated error');
    like($faults->({ truth => { %bars, %rare } }, \%bars), qr/lack groups/, 'missing groups that left a sign');
    is($faults->({ truth => { %bars, %rare } }, \%bars, sizes => sub { [ 20, 16, 10, 1 ] }), q{}, 'but not those that left none');
    like($faults->({ top => 2 }, { %bars{qw(a c)} }), qr/wrong side/, 'a top-N that cuts a winner');
    like($faults->({ above => 65 }, { %bars{qw(a b c)} }), qr/wrong side/, 'a HAVING that shows too much');
    is($faults->({ above => 75 }, { %bars{'a'} }), q{}, 'but not one that is close');
};

done_testing();
