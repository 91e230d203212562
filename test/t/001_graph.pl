# The paper's graph queries against exact frequencies. With EDGES, on that file with k = 100,000.
use strict;
use warnings;

use PostgreSQL::Test::Utils;
use Rsjoin qw(start_node session value status paper_query);
use Test::More;

my $node   = start_node('graph', 'work_mem = 256MB');
my $db     = session($node);
my $k      = $ENV{EDGES} ? 100_000 : 10_000;
my $window = $ENV{EDGES} ? 200_000 : 6_000;

$db->do('CREATE TABLE edges (src int, dst int); CREATE TABLE G (src int, dst int)');
if ($ENV{EDGES}) {
    my $cat = $ENV{EDGES} =~ /[.]gz$/ ? 'zcat' : 'cat';
    $db->do("COPY edges FROM PROGRAM '$cat $ENV{EDGES} | grep ^[0-9]' (FORMAT csv)");
}
else {
    $db->do(
        q{SELECT setseed(0.5); INSERT INTO edges SELECT DISTINCT floor(3000 * random() ^ 3), floor(3000 * random() ^ 3)
              FROM generate_series(1, 20000)});
}
$db->do(
    q{SELECT setseed(0.5);
    CREATE TABLE stream AS SELECT row_number() OVER (ORDER BY random()) - 1 AS arrival, * FROM (TABLE edges ORDER BY 1, 2) e;
    CREATE INDEX ON stream (arrival); ANALYZE});
my $edges = value($db, 'SELECT count(*) FROM stream');

# For each edge and each place in the pattern, the join rows that have the edge there.
sub weigh {
    my ($shape, $n) = @_;
    $db->do('DROP TABLE IF EXISTS weights, walks');
    $db->do(
        q{CREATE TABLE walks AS SELECT 0 AS length, v, 1.0::float AS arriving, 1.0::float AS leaving
              FROM (SELECT src FROM G UNION SELECT dst FROM G) vertices (v)});
    $db->do(
        qq{ANALYZE walks; INSERT INTO walks SELECT $_, v, sum(arriving), sum(leaving) FROM (
                   SELECT dst AS v, arriving, 0 AS leaving FROM G JOIN walks ON v = src AND length = $_ - 1
                   UNION ALL SELECT src, 0, leaving FROM G JOIN walks ON v = dst AND length = $_ - 1) steps GROUP BY v}
    ) for 1 .. ($shape eq 'line' ? $n - 1 : 1);
    my $weights = $shape eq 'line'
      ? "SELECT x.length + 1 AS place, G.*, x.arriving * y.leaving AS weight
         FROM G JOIN walks x ON x.v = src JOIN walks y ON y.v = dst AND x.length + y.length = $n - 1"
      : "SELECT place, G.*, leaving ^ ($n - 1) AS weight FROM G JOIN walks ON v = src AND length = 1, generate_series(1, $n) place";
    $db->do(
        "ANALYZE walks; CREATE TABLE weights AS SELECT * FROM ($weights) w JOIN stream USING (src, dst) WHERE weight > 0; ANALYZE weights"
    );
    return value($db, 'SELECT sum(weight) FROM weights WHERE place = 1');
}

# The sample's rows as edges, the rows that are not in the join, and the worst chi-square over the
# places, in standard deviations. The 20 bins have about equal expected counts.
sub examine {
    my ($rows, $shape, $n, $size, $sampled) = @_;
    $sampled //= $k;
    my @v      = qw(a b c d e f);
    my $places = join ', ',
      map { $shape eq 'line' ? "($_, $v[$_ - 1], $v[$_])" : "($_, g1_src, g${_}_dst)" } 1 .. $n;
    $db->do(
        qq{DROP TABLE IF EXISTS seen; CREATE TABLE seen AS
               SELECT e.*, count(*) AS times FROM $rows, LATERAL (VALUES $places) e (place, src, dst) WHERE e.dst IS NOT NULL GROUP BY 1, 2, 3; ANALYZE seen}
    );
    my @scores = map {
        value(
            $db, qq{
            WITH binned AS (
                SELECT place, weight, coalesce(times, 0) AS times,
                       least(19, floor(20 * sum(weight) OVER (PARTITION BY place ORDER BY $_) / $size)) AS bin
                FROM weights LEFT JOIN seen USING (place, src, dst)),
            bins AS (SELECT place, sum(times) AS observed, sum(weight) * $sampled / $size AS expected FROM binned GROUP BY place, bin),
            tests AS (SELECT sum((observed - expected) ^ 2 / expected) AS statistic, count(*) - 1.0 AS df FROM bins GROUP BY place)
            SELECT max((cbrt(statistic / df) - 1 + 2 / (9 * df)) / sqrt(2 / (9 * df))) FROM tests})
    } 'weight, arrival', 'arrival';
    return (
        value(
            $db,
            'SELECT count(*) FROM seen LEFT JOIN weights USING (place, src, dst) WHERE weight IS NULL'
        ),
        @scores);
}

sub check {
    my ($sample, $shape, $n, $size) = @_;
    my $same_source = join ' AND ', 'true',
      $shape eq 'star' ? map { "g${_}_src = g1_src" } 2 .. $n : ();
    is(value($db, "SELECT count(*), count(DISTINCT s) FROM $sample s WHERE $same_source"),
        "$k|$k", "$sample: full and distinct");
    my ($strangers, $by_weight, $by_arrival) = examine($sample, $shape, $n, $size);
    is($strangers, 0, "$sample: every row is in the join");
    cmp_ok($by_weight,  '<', 4, "$sample: frequencies by weight");
    cmp_ok($by_arrival, '<', 4, "$sample: frequencies by arrival");
    my $error = (value($db, "SELECT rsjoin_join_size('$sample')") / $size - 1) * sqrt $k;
    cmp_ok(abs $error, '<', 5, sprintf '%s: size %.0f, off by %.2f standard errors',
        $sample, $size, $error);
    return;
}

sub create {
    my ($sample, $query) = @_;
    return value($db, "SELECT rsjoin_create(?, ?, $k, 1)", $sample, paper_query($query));
}

# Streams all edges in; with a window, also deletes the oldest.
sub stream {
    my ($sample, $keep) = @_;
    my $batch = $ENV{EDGES} ? 1000 : 200;
    for my $first (map { $_ * $batch } 0 .. $edges / $batch) {
        value($db, "SELECT rsjoin_join_size('$sample')");
        $db->do(
            "INSERT INTO G SELECT src, dst FROM stream WHERE arrival >= $first AND arrival < $first + $batch;"
              . (
                $keep
                ? "DELETE FROM G USING stream s WHERE (s.src, s.dst) = (G.src, G.dst)
                          AND arrival >= $first - $keep AND arrival < $first - $keep + $batch"
                : q{}));
    }
    return;
}

for my $query (qw(line3 line4 line5 star4 star5 star6)) {
    my ($shape, $n) = $query =~ /(\D+)(\d)/;
    $db->do('TRUNCATE G');
    stream(create("streamed_$query", $query));
    create("built_$query", $query);
    my $size = weigh($shape, $n);
    check($_, $shape, $n, $size) for "streamed_$query", "built_$query";
    is(status($db, "streamed_$query", 'builds'), 1, "$query was streamed without a rebuild");
    $db->do("DROP VIEW streamed_$query, built_$query");
}

# Line-3 with optional sides. For each edge, the join rows that have it first and those that have it second.
my %sides = (
    left => [
        'G g1 LEFT JOIN G g2 ON g2.src = g1.dst LEFT JOIN G g3 ON g3.src = g2.dst',
        'greatest(coalesce(n, 0), 1)', 'greatest(coalesce(n, 0), 1)' ],
    not_exists => [
        'G g1 JOIN G g2 ON g2.src = g1.dst WHERE NOT EXISTS (SELECT FROM G g3 WHERE g3.src = g2.dst)',
        '(n IS NULL)::int', 'coalesce(n, 0)' ]);
for my $name (sort keys %sides) {
    my ($from, $ends, $starts) = @{ $sides{$name} };
    my $query = "SELECT g1.src AS a, g1.dst AS b, g2.dst AS c FROM $from";
    my $size  = $name eq 'left' || $ENV{EDGES} ? $k : $k / 10;
    $db->do('TRUNCATE G');
    stream(value($db, "SELECT rsjoin_create('streamed_$name', ?, $size, 1)", $query));
    value($db, "SELECT rsjoin_create('built_$name', ?, $size, 1)", $query);
    $db->do(
        qq{DROP TABLE IF EXISTS seconds, firsts;
        CREATE TABLE seconds AS SELECT stream.*, $ends AS tails FROM stream LEFT JOIN (SELECT src AS dst, count(*) AS n FROM G GROUP BY 1) o USING (dst);
        CREATE TABLE firsts AS SELECT stream.*, $starts AS weight FROM stream LEFT JOIN (SELECT src AS dst, sum(tails) AS n FROM seconds GROUP BY 1) o USING (dst);
        DROP TABLE weights; CREATE TABLE weights AS SELECT * FROM (SELECT 1 AS place, * FROM firsts UNION ALL
            SELECT 2, arrival, src, dst, tails * n FROM seconds JOIN (SELECT dst AS src, count(*) AS n FROM G GROUP BY 1) i USING (src)) w WHERE weight > 0});
    my $rows = value($db, 'SELECT sum(weight) FROM weights WHERE place = 1');
    for my $sample ("streamed_$name", "built_$name") {
        is(value($db, "SELECT count(*) FROM $sample"), $size, "$sample: full");
        my ($strangers, @scores) = examine($sample, 'line', 2, $rows, $size);
        is($strangers, 0, "$sample: every edge is in the join");
        cmp_ok($_, '<', 4, "$sample: frequencies") for @scores;
        my $error = (value($db, "SELECT rsjoin_join_size('$sample')") / $rows - 1) * sqrt $size;
        cmp_ok(abs $error, '<', 5, sprintf '%s: size %.0f, off by %.2f standard errors', $sample, $rows, $error);
    }
    is(status($db, "streamed_$name", 'builds'), 1, "$name was streamed without a rebuild");
    $db->do("DROP VIEW streamed_$name, built_$name");
}

{
    my $size = weigh('line', 3);
    create('fair', 'line3');

    # Every twentieth row is replaced by one of the heaviest, or of the newest.
    my $biased = sub {
        return
          "((TABLE fair LIMIT $k * 0.95) UNION ALL (SELECT a, b, c, d FROM fair JOIN weights ON (place, src, dst) = (2, b, c)
                 ORDER BY $_[0] DESC LIMIT $k * 0.05)) s";
    };
    cmp_ok((examine($biased->('weight'), 'line', 3, $size))[1],
        '>', 4, 'a bias to heavy edges is caught');
    cmp_ok((examine($biased->('arrival'), 'line', 3, $size))[2],
        '>', 4, 'a bias to new edges is caught');

    $db->do(
        'CREATE TABLE degrees AS SELECT v, leaving + arriving AS degree FROM walks WHERE length = 1'
    );
    $db->do(
        'DELETE FROM G USING degrees WHERE v = src AND degree > (SELECT percentile_disc(0.93) WITHIN GROUP (ORDER BY degree) FROM degrees);
             DELETE FROM G USING degrees WHERE v = dst AND degree > (SELECT percentile_disc(0.98) WITHIN GROUP (ORDER BY degree) FROM degrees)'
    );
    my $rest = weigh('line', 3);
    cmp_ok($rest / $size, '<', 0.01, 'the hubs carried 99% of the join');
    check('fair', 'line', 3, $rest);
    is(status($db, 'fair', 'builds'), 1, 'the hubs went without a rebuild');
    $db->do('DROP VIEW fair; TRUNCATE G; CREATE INDEX ON G (src, dst)');
}

stream(create('sliding', 'line3'), $window);
check('sliding', 'line', 3, weigh('line', 3));
is(status($db, 'sliding', 'builds'), 1, 'the window slid without a rebuild');

done_testing();
