# Random workloads: the advice runs, takes the memory that it states, serves what it says, and leaves
# no more advice. ADVICE_SEEDS is the number of workloads.
use strict;
use warnings;

use Answers    qw(reader sample_of);
use Chance qw(pick);
use List::Util qw(max min uniq);
use Rsjoin     qw(start_node session value error_of set_setting status);
use Test::More;

my $node = start_node('advice_random', 'work_mem = 16MB', 'max_parallel_workers_per_gather = 0');
my $db   = session($node);
$db->do(<<'SQL');
SELECT setseed(0.26);
CREATE SCHEMA "My Shop";
SET search_path = "My Shop", public;
CREATE TABLE "select" AS SELECT id, 'zone''s ' || id % 3 AS name FROM generate_series(0, 11) id;
CREATE TABLE "Us$$ers" AS
    SELECT id, id % 12 AS zone, 'plan ' || id % 4 AS name, 20 + id % 50 AS age FROM generate_series(0, 39999) id;
CREATE TABLE goods AS SELECT id, id % 5 AS "kind; --", md5(id::text) AS name FROM generate_series(0, 999) id;
CREATE TABLE "sa""les" (id int, "user" int, good int, day date, channel text, amount numeric(10, 2), wait real)
    PARTITION BY HASH (id);
CREATE TABLE part0 PARTITION OF "sa""les" FOR VALUES WITH (MODULUS 2, REMAINDER 0);
CREATE TABLE part1 PARTITION OF "sa""les" FOR VALUES WITH (MODULUS 2, REMAINDER 1);
INSERT INTO "sa""les"
    SELECT id, CASE WHEN random() > 0.05 THEN floor(40000 * random()) END, floor(1001 ^ random()) - 1,
           date '2026-01-01' + floor(360 * random())::int, (ARRAY['web', 'web', 'app', 'shop'])[1 + id % 4],
           CASE WHEN id % 5000 = 0 THEN 20000 ELSE 10 / random() ^ 0.3 END, 1 + 9 * random()
    FROM generate_series(1, 200000) id;
CREATE TABLE clicks AS
    SELECT floor(40000 * random())::int AS "user", 'page ' || id % 3 AS page, 1 + id % 7 AS seconds
    FROM generate_series(1, 120000) id;
ALTER TABLE "select" ADD PRIMARY KEY (id);
ALTER TABLE "Us$$ers" ADD PRIMARY KEY (id);
ALTER TABLE goods ADD PRIMARY KEY (id);
SET default_statistics_target = 1000;
ANALYZE;
SQL

my $sales = '"sa""les" s';

# The FROM clause that has the aliases of these expressions.
sub from {
    my ($root, $text) = @_;
    my $join = sub { pick('JOIN', 'LEFT JOIN') };
    $root .= ' ' . $join->() . ' "Us$$ers" u ON u.id = s."user"' if $text =~ /\b[uz][.]/;
    $root .= ' ' . $join->() . ' "select" z ON u.zone = z.id'    if $text =~ /\bz[.]/;
    $root .= ' ' . $join->() . ' goods g ON g.id = s.good'       if $text =~ /\bg[.]/;
    return "FROM $root";
}

sub key {
    return pick('s.channel', 'u.name', 'z.name', 'g."kind; --"', q{date_trunc('quarter', s.day)},
        'g.name');
}

sub condition {
    return pick('true', 'true', q{s.day >= '2026-04-01'}, q{s.channel <> 'app'}, 'u.age < 50',
        q{s.day = '2026-02-02'});
}

sub plain {
    my $measure = pick(
        'count(*)',                 'sum(s.amount)',
        'avg(s.wait), count(s.id)', 'sum(u.age)',
        'count(DISTINCT s."user")', 'count(DISTINCT u.id), sum(s.wait)',
        'max(s.amount)',            'percentile_cont(0.5) WITHIN GROUP (ORDER BY s.wait)');
    my ($key, $condition) = (pick(q{}, key(), key()), condition());
    my $from = from($sales, "$measure $key $condition");
    return $key ? "$key, $measure $from WHERE $condition GROUP BY 1" : "$measure $from WHERE $condition";
}

my @shapes = (
    (\&plain) x 6,
    sub {
        my $key = pick('s.page', 'u.name', 'z.name');
        "$key, sum(s.seconds) " . from('clicks s', $key) . ' GROUP BY 1';
    },
    sub {
        my $key = key();
        "k, sum(n) FROM (SELECT $key AS k, s.day, count(*) AS n @{[from($sales, $key)]} GROUP BY 1, 2) d GROUP BY 1";
    },
    sub {
        my $condition = condition();
        "count(*) FROM (SELECT s.\"user\" @{[from($sales, $condition)]} WHERE $condition GROUP BY 1 HAVING count(*) > 2) r";
    },
    sub {
        "channel, extract(quarter FROM day), count(*) FROM $sales JOIN (SELECT channel AS top FROM $sales"
          . ' GROUP BY 1 ORDER BY count(*) DESC LIMIT 1) t ON top = channel GROUP BY 1, 2';
    },
    sub { "(SELECT sum(amount) FROM $sales) / (SELECT count(*) FROM clicks)" });

my @present = (
    qq{SELECT s.channel, s.wait FROM $sales},
    qq{SELECT s.amount, u.name AS plan FROM $sales LEFT JOIN "Us\$\$ers" u ON u.id = s."user"},
    qq{SELECT s.day, g.name FROM goods g JOIN $sales ON g.id = s.good WHERE s.channel <> 'app'});

my (%count, @ratios, @failures);
for my $seed (1 .. $ENV{ADVICE_SEEDS} // 10) {
    srand $seed;
    set_setting($db, 'rsjoin.thin_above', pick(0, 1_000_000));
    $db->do('SELECT rsjoin_drop(name) FROM rsjoin_samples; SELECT rsjoin_statements_reset()');
    $db->do(q{SELECT rsjoin_create('present', ?, 3000, 1)}, undef, pick(@present)) if rand() < 0.5;
    my @statements = map { "SELECT /* $_ */ " . pick(@shapes)->() } 0 .. 2 + rand 4;
    my $viewer     = reader($node, pick(0.05, 0.1));
    $viewer->do('SET search_path = "My Shop", public; SET rsjoin.error_scale = '
          . pick(q{'column'}, 'value'));
    $viewer->{PrintWarn} = 0;

    my $advise = sub {
        $viewer->selectall_arrayref('SELECT * FROM rsjoin_advise(?)', { Slice => {} }, \@statements);
    };
    my $steps = $advise->();
    my $fail  = sub {
        push @failures, join "\n", "seed $seed: @_", @statements, map { @{$_}{qw(sql detail)} } @{$steps};
    };
    my %stated;
    for my $step (@{$steps}) {
        my ($kind, $name) = $step->{sql} =~ /rsjoin_(\w+)\('(.*?)',/;
        $count{$kind}++;
        $stated{$name} += $step->{memory_bytes};
        my $error = error_of($db, $step->{sql} =~ s/sample_size =>/seed => $seed, $&/r);
        $fail->($error) if $error;
    }
    $db->do('SELECT rsjoin_prewarm(name) FROM rsjoin_samples');
    for my $name (sort keys %stated) {
        my $bytes = status($db, $name, 'memory_bytes');
        push @ratios, $bytes / $stated{$name};

        # Memory comes in segments of 2 MB.
        $fail->("$name takes $ratios[-1] of the memory")
          if abs($bytes - $stated{$name}) > max($stated{$name} / 3, 2 << 20);
    }
    $viewer->{PrintWarn} = 1;
    for my $number (uniq map { $_->{detail} =~ m{^Serves: SELECT /[*] (\d+)}gm } @{$steps}) {
        $count{served}++;
        next if sample_of($viewer, $statements[$number]);
        $fail->("$number is exact: "
              . value($db, 'SELECT reason FROM rsjoin_statements ORDER BY run_at DESC'));
    }
    $count{statements} += @statements;
    $viewer->{PrintWarn} = 0;
    $fail->("there is more: $_->{sql}") for @{ $advise->() };
}
note join ', ', map { "$_ $count{$_}" } sort keys %count;
note sprintf 'memory: %.2f to %.2f of what was stated', min(@ratios), max(@ratios);
is(scalar @failures, 0, 'the advice holds') or diag join "\n\n", @failures;
cmp_ok($count{served} / $count{statements}, '>', 0.4, 'and serves many of the statements');
ok($count{$_}, "it has used rsjoin_$_") for qw(create replace resize);

done_testing();
