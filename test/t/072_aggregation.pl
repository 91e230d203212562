# The aggregation of a sample's rows gives PostgreSQL's groups, states honest errors, and stays
# within work_mem.
use strict;
use warnings;

use Answers                 qw(reader ask sample_of explain_of);
use PostgreSQL::Test::Utils qw(slurp_file);
use Rsjoin                  qw(start_node session);
use Test::More;

my $node  = start_node('aggregation', 'autovacuum = off', 'jit = off', 'max_parallel_workers_per_gather = 0');
my $exact = session($node);
my $db    = reader($node, 0.1);
$_->{pg_expand_array} = 0 for $exact, $db;
$exact->do(<<'SQL');
CREATE TABLE kinds AS
    SELECT id, 'kind ' || id AS name, repeat(md5(id::text), 4000) AS page FROM generate_series(0, 2) id;
ALTER TABLE kinds ADD PRIMARY KEY (id);
CREATE TABLE t AS
    SELECT id, id % 3 AS kind_id, id % 7 AS k, id % 40 AS g, 'v' || id % 5 AS s,
           CASE WHEN id % 2 = 0 THEN 3000000000::oid END AS o, (id % 10)::float8 AS f,
           round(id % 12 / 4.0, id % 3) AS n
    FROM generate_series(1, 1200) id;
CREATE TABLE wide AS SELECT id, id || repeat('x', 100000) AS page FROM generate_series(1, 600) id;
CREATE TABLE many AS SELECT id, (id % 100)::float8 AS f FROM generate_series(1, 100000) id;
CREATE VIEW counts AS SELECT g, count(*) AS c FROM t GROUP BY 1;
ANALYZE;
SELECT rsjoin_create('whole', 'TABLE t'), rsjoin_create('pages', 'TABLE wide'),
       rsjoin_create('fifth', 'TABLE many', 20000, 1);
SQL
$exact->do('SELECT rsjoin_prewarm(name) FROM rsjoin_samples');

# The lookup takes the rows through PostgreSQL's executor.
my $lookup = 't JOIN kinds ON kinds.id = kind_id AND name <> s';

sub lines_of {
    my ($answer) = @_;
    return map { join q{|}, map { $_ // 'NULL' } @{$_} } @{ $answer->{rows} };
}

sub agrees {
    my ($query) = @_;
    my ($got, $want) = map { ask($_, $query) } $db, $exact;
    return is_deeply([ $got->{sample}, $got->{columns}, sort(lines_of($got)) ],
        [ 'whole', $want->{columns}, sort(lines_of($want)) ], $query);
}

subtest 'a narrow value is read without the upper bits of its Datum' => sub {
    agrees("SELECT sum(hashtext(s)), avg(hashint4(k)) FROM $_") for 't', $lookup;
    agrees("SELECT coalesce(o, 3000000000::oid), count(*) FROM $_ GROUP BY 1") for 't', $lookup;
    agrees('SELECT count(*) FROM t WHERE hashtext(s) < k');
};

subtest 'groups are those of PostgreSQL' => sub {
    for my $from ('t', $lookup) {
        agrees("SELECT k, s, grouping(s, k), count(o), sum(n), avg(n) FROM $from GROUP BY CUBE (k, s)");
        agrees("SELECT k, s, count(*) FROM $from GROUP BY $_ k, ROLLUP (k, s), GROUPING SETS ((), ())")
          for 'ALL', 'DISTINCT';
        agrees("SELECT k, count(*), sum(n), avg(f) FROM $from WHERE g + k < 0 GROUP BY ROLLUP (k)");
        agrees("SELECT trim_scale(n), sum(k::int2), sum(n::money), avg(g * interval '25 hours') FROM $from GROUP BY n");
        agrees("SELECT ARRAY[k, kind_id], sum(n) FILTER (WHERE k = 1), sum(g::int8) FROM $from GROUP BY 1");
        agrees("SELECT k, (SELECT name FROM kinds x WHERE x.id = k), count(*) FROM $from GROUP BY ROLLUP (k)");
    }
};

subtest 'a whole row of the groups' => sub {
    my $groups = '(SELECT g, count(*) AS c FROM t GROUP BY 1 ORDER BY sum(k))';
    agrees("SELECT x, to_json(x), (SELECT to_json(x)::text) FROM $groups x (a) WHERE x IS NOT NULL");
    agrees("SELECT to_json(y), (y.x).c FROM (SELECT x FROM $groups x) y");
    agrees("WITH w (a) AS $groups SELECT to_json(w) FROM w");
    agrees('SELECT x, to_json(x), pg_typeof(x) FROM counts x (a)');
    for my $from ("$groups x", 'counts x') {
        my $query = "SELECT to_json(x) FROM $from ORDER BY c";
        my @paged = map { lines_of(ask($db, "$query LIMIT 4 OFFSET 4 * $_")) } 0 .. 9;
        is_deeply([ sort @paged ], [ sort(lines_of(ask($exact, $query))) ], "is on one page: $query");
    }
};

subtest 'the error of very large or small values is not understated' => sub {
    for my $measure (qw(sum avg)) {
        is(sample_of($db, "SELECT $measure(f * $_) FROM many"), 'fifth', "$measure times $_ is estimated")
          for '1e60::float8', '1e-60::float8';
        is(sample_of($db, "SELECT $measure(f * $_) FROM many"), q{}, "$measure times $_ is exact")
          for '1e110::float8', '1e-170::float8';
    }
};

subtest 'each grouping set has its own scale' => sub {
    my $chart = reader($node, 0.1);
    $chart->do(q{SET rsjoin.error_scale = 'column'});
    my $bars = sub { sample_of($chart, "SELECT id % $_[0], count(*) FROM many GROUP BY ROLLUP (1) $_[1]") };
    is($bars->(400, q{}),                         q{},     'a total does not excuse thin bars');
    is($bars->(10,  q{}),                         'fifth', 'thick bars are estimated');
    is($bars->(400, 'ORDER BY 2 DESC LIMIT 1'),   'fifth', 'a top-N may cut a whole set');
    is($bars->(10,  'HAVING count(*) > 50000'),   'fifth', 'HAVING may hide a whole set');
};

subtest 'memory stays near work_mem' => sub {
    my $sums  = join ', ', map { "sum(f + $_)" } 1 .. 60;
    my $keys  = 'k, s, o, f, n, g, kind_id, k + 1';
    my $full  = qr/do not fit into work_mem/;
    my @cases = (
        [ 'toasted keys', "SELECT count(*) FROM $lookup GROUP BY page", qr/Answer: estimated/ ],
        [ 'wide keys',    'SELECT count(*) FROM wide GROUP BY page, id, ROLLUP (id + 1, id + 2) LIMIT 0', $full ],
        [ 'many sets and sums', "SELECT $sums FROM t GROUP BY id, CUBE ($keys) LIMIT 0", $full ],
    );
    for my $case (@cases) {
        my ($name, $query, $outcome) = @{$case};
        my $fresh = reader($node, 0.1);
        my $peak  = sub { slurp_file("/proc/$fresh->{pg_pid}/status") =~ /^VmHWM:\s*(\d+)/m ? $1 / 1024 : 0 };
        explain_of($fresh, $query);
        my $before = $peak->();
        like(explain_of($fresh, "ANALYZE $query"), $outcome, "$name: the sample is tried");
        cmp_ok($peak->() - $before, '<', 40, "$name: megabytes");
    }
};

done_testing();
