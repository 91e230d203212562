# The conditions for an estimate hold for each aggregation of a statement, and each is reported.
use strict;
use warnings;

use Answers  qw(reader ask explain_of load_sales);
use JSON::PP qw(decode_json);
use Rsjoin   qw(start_node session value error_of status);
use Test::More;

my $node = start_node('stages_conditions', 'autovacuum = off',
    'jit = off', 'max_parallel_workers_per_gather = 0');
my $other = session($node);
my $db    = reader($node, 0.1);
load_sales($other);
$other->do(<<'SQL');
CREATE TABLE visits AS SELECT id, id % 3 AS region_id, id % 7 AS pages FROM generate_series(1, 40000) id;
ANALYZE visits;
SELECT rsjoin_create('v', 'SELECT region_id, pages FROM visits', 10000, 1);
SQL

sub prewarm { return $other->do('SELECT rsjoin_prewarm(name) FROM rsjoin_samples') }
prewarm();

my $sold = 'SELECT region_id, sum(amount) AS sold FROM sales GROUP BY 1';
my $seen = 'SELECT region_id, sum(pages) AS seen FROM visits GROUP BY 1';
my $both =
  "SELECT region_id, sold, seen FROM ($sold) s JOIN ($seen) t USING (region_id) ORDER BY 1";
my $mixed = $both =~ s/sum[(]pages[)]/max(pages)/r;
my $top =
'SELECT region_id FROM visits WHERE pages > 3 OR region_id > 0 GROUP BY 1 ORDER BY count(*) DESC LIMIT 2';
my $series =
"SELECT region_id, sum(amount) FROM sales JOIN ($top) top USING (region_id) GROUP BY 1 ORDER BY 1";

# The rows of a statement, its notices, and for each aggregation its sample or the word "exact".
sub run {
    my ($sql) = @_;
    my $notice = q{};
    local $SIG{__WARN__} = sub { $notice .= $_[0] };
    my $statement = $db->prepare($sql);
    $statement->execute;
    my @parts = $notice =~ /aggregation \d+.*?: (?|estimated from sample "(\w+)"|(exact))/g;
    @parts = $notice =~ /sample "(\w+)"/ if !@parts;
    return {
        rows   => $statement->{NUM_OF_FIELDS} ? $statement->fetchall_arrayref : [],
        notice => $notice,
        parts  => "@parts" };
}

sub parts_are {
    my ($sql, $parts, $name) = @_;
    local $Test::Builder::Level = $Test::Builder::Level + 1;    ## no critic (ProhibitPackageVars)
    return is(run($sql)->{parts}, $parts, $name);
}

sub column_of {
    my ($answer, $column) = @_;
    return join q{ }, map { $_->[$column] } @{ $answer->{rows} };
}

sub reasons {
    my ($sql) = @_;
    return value($db,
        q{SELECT string_agg(concat_ws('|', sample, matches, reason), E'\n') FROM rsjoin_why(?)},
        $sql);
}

sub counters {
    return join q{ }, map { status($other, $_, 'answered, fell_back') } qw(q v);
}

note 'What is told of each aggregation';
my $truth  = ask($other, $both);
my $answer = run($both);
my ($worst, @errors) = $answer->{notice} =~ /error of (\d+[.]\d)%/g;
is($answer->{notice} =~ s/\d+[.]\d%/X/gr, <<'TEXT', 'one notice tells of two samples');
NOTICE:  estimated from sample "q" and sample "v", with a worst error of X
DETAIL:  aggregation 1 (s): estimated from sample "q", with an error of X
aggregation 2 (t): estimated from sample "v", with an error of X
TEXT
is($worst,     (sort { $b <=> $a } @errors)[0], 'and its error is the worst of theirs');
is(counters(), '1|0 1|0',                       'each sample counts the statement');
is(
    column_of($answer,                                       $_),
    column_of(run(($sold, $seen)[ $_ - 1 ] . ' ORDER BY 1'), 1),
    "column $_ agrees with its aggregation alone"
) for 1, 2;
isnt(column_of($answer, $_), column_of($truth, $_), "and column $_ is an estimate") for 1, 2;
parts_are("$sold UNION ALL $sold", 'q q', 'one sample answers twice');
is(counters(), '3|0 2|0', 'and counts that once');

my $narrow = $both =~ s/sum[(]pages[)]/sum(pages - 3)/r;
like(
    run($narrow)->{notice},
    qr/sample "q", with a worst.*\naggregation 2 [(]t[)]: exact, since .*column "seen"/s,
    'an aggregation whose error is too large runs exactly, and says so');
is(counters(), '4|0 2|1', 'and its sample counts a fallback');
$answer = run($mixed);
like(
    $answer->{notice},
    qr/^aggregation 2 [(]t[)]: exact, since .* aggregate max/m,
    'so does one with max');
is(column_of($answer, 2), '6 6 6', 'whose numbers are the true ones');
parts_are($series, 'v q', 'a series limit may come from another sample');

like(
    explain_of($db, $mixed),
qr/Part: aggregation 1 [(]s[)]\s+Sample: q\n.*Part: aggregation 2 [(]t[)]\s+Answer: exact\s+Reason: .*max/s,
    'EXPLAIN tells what is known');
like(
    explain_of($db, "ANALYZE $narrow"),
qr/Answer: estimated\s+Worst Error: .*[(]s[)]\s+Sample: q\n.*Answer: estimated.*Rows Read: 20000\n.*[(]t[)]\s+Sample: v\n.*Answer: exact\s+Reason: .*never executed/s,
    'EXPLAIN ANALYZE tells what happened');
my $plan = decode_json(explain_of($db, "(ANALYZE, FORMAT JSON) $narrow"))->[0]{Plan};
is_deeply(
    [
        $plan->{Answer},
        map { join q{|}, @{$_}{qw(Part Sample Answer)}, $_->{Reason} ? 'reason' : 'error' }
          @{ $plan->{Aggregations} }
    ],
    [ 'estimated', 'aggregation 1 (s)|q|estimated|error', 'aggregation 2 (t)|v|exact|reason' ],
    'also in JSON');
is(
    reasons($both),
    "q|t|aggregation 1 (s): the sample matches\nv|t|aggregation 2 (t): the sample matches",
    'rsjoin_why has a row for each');
like(
    reasons($mixed),
    qr/^q[|]t[|]aggregation 1 .*\nf[|]aggregation 2 [(]t[)]: .* max/,
    'and for one that no sample can answer');
like(
    reasons($both =~ s/sum[(]pages/sum(id/r),
    qr/\nv[|]f[|]aggregation 2 [(]t[)]: .*no column/,
    'or that its sample cannot');

note 'rsjoin_error';
for my $case ([ 'a join', $both ], [ 'a series limit', $series ], [ 'an exact part', $mixed ]) {
    $answer = run("SELECT round(100 * rsjoin_error()::numeric, 1), * FROM ($case->[1]) r");
    is(
        $answer->{rows}[0][0],
        ($answer->{notice} =~ /worst error of (.*)%/)[0],
        "it is the notice's figure above $case->[0]");
}
is(value($db, 'SELECT rsjoin_error()'), 0, 'and 0 afterwards');

note 'An exact aggregation runs once';

# The statement's parts, and how often it scanned sales and visits.
sub scans_of {
    my ($sql) = @_;
    my $scans =
q{SELECT pg_stat_get_xact_numscans('sales'::regclass), pg_stat_get_xact_numscans('visits'::regclass)};
    $db->do('BEGIN');
    my @before = $db->selectrow_array($scans);
    my $parts  = run($sql)->{parts};
    my @after  = $db->selectrow_array($scans);
    $db->do('COMMIT');
    return join q{ }, "$parts:", map { $after[$_] - $before[$_] } 0, 1;
}
is(scans_of($both),   'q v: 0 0',     'an estimated one does not run');
is(scans_of($mixed),  'q exact: 0 1', 'one with max');
is(scans_of($narrow), 'q exact: 0 1', 'one whose estimate has failed');
is(scans_of("SELECT sold / seen, sum(sold) OVER () FROM ($mixed) m WHERE sold > seen"),
    'q exact: 0 1', 'under expressions that are probed');
is(scans_of("SELECT sold - 560000, seen FROM ($mixed) m"),
    ': 1 1', 'where such an expression then makes all of it exact');
is(scans_of("SELECT sold - 560000, seen FROM ($both) m"),
    ': 1 1', 'and where nothing had run before that');
is(scans_of($series =~ s/count[(][*][)]/max(id)/r),  'exact q: 0 1', 'as a series limit');
is(scans_of($series =~ s/sum[(]amount/max(amount/r), 'v exact: 1 0', 'under a series limit');

note 'Parallel plans';
$db->do(
'SET max_parallel_workers_per_gather = 2; SET parallel_setup_cost = 0; SET parallel_tuple_cost = 0; SET min_parallel_table_scan_size = 0'
);

# The argument keeps the planner from evaluating it in the leader.
$other->do(<<'SQL');
CREATE FUNCTION process(int) RETURNS int LANGUAGE internal STABLE PARALLEL SAFE AS 'pg_backend_pid';
SQL
$db->do('SET parallel_leader_participation = off');
$answer = run($both =~ s/sum[(]pages[)]/bool_and(process(id) <> $db->{pg_pid})::int/r);
is(
    "$answer->{parts}: " . column_of($answer, 2),
    'q exact: 1 1 1',
    'workers run an exact aggregation');
my $pairs =
"SELECT region_id, tenant, min(amount), bool_and(process(id) <> $db->{pg_pid}) FROM sales WHERE (region_id, tenant) IN
    (SELECT region_id, tenant FROM sales WHERE tenant = 0 OR region_id = 0 GROUP BY 1, 2 ORDER BY count(*) DESC LIMIT 4) GROUP BY 1, 2 ORDER BY 1, 2";
$answer = run($pairs);
is_deeply(
    [ @{$answer}{qw(parts rows)} ],
    [ 'q exact', [ map { [ @{$_}, '10.00', 1 ] } [ 0, 0 ], [ 0, 1 ], [ 1, 0 ], [ 2, 0 ] ] ],
    'and are given the keys of its series limit');
$db->do('SET max_parallel_workers_per_gather = 0');

note 'Prepared statements';
my $limited = $series =~ s/LIMIT 2/LIMIT \$2/r =~
  s/GROUP BY 1 ORDER BY 1/WHERE tenant = \$1 GROUP BY 1 ORDER BY 1/r;
$db->do(
    "PREPARE pair AS $both; PREPARE series AS $series; PREPARE limited (int, int, text) AS $limited"
);
for my $mode (qw(auto force_custom_plan force_generic_plan)) {
    $db->do("SET plan_cache_mode = $mode");
    my @calls = map { [ $_ % 3, 2 + $_ % 2 ] } 1 .. 8;
    is_deeply(
        [ map { run("EXECUTE limited($_->[0], $_->[1], 'unused')") } @calls ],
        [ map { run($limited =~ s/\$(\d)/$_->[$1 - 1]/gr) } @calls ],
        "$mode answers as for constants");
    parts_are(q{EXECUTE limited(1, 2, '')}, 'v q',     'from both samples');
    parts_are(q{EXECUTE limited(2, 2, '')}, 'v exact', 'or from one, for a small tenant');
}
$db->do(
    'PREPARE many AS SELECT pages, count(*) FROM visits WHERE pages IN
    (SELECT id FROM sales GROUP BY 1 ORDER BY max(id) LIMIT $1) GROUP BY 1');
parts_are('EXECUTE many(1000)', 'exact v', 'a generic plan takes a thousand series');
like(
    explain_of($db, 'ANALYZE EXECUTE many(1001)'),
    qr/\A.*\n *Answer: exact(?s:.*)more than 1000 rows/,
    'and no more');
for my $case ([ 'DROP VIEW v', 'q exact' ],
    [ q{SELECT rsjoin_create('v', 'SELECT region_id, pages FROM visits', 10000, 1)}, 'q v' ])
{
    $other->do($case->[0]);
    prewarm();
    parts_are('EXECUTE pair', $case->[1], "a cached plan follows $case->[0]");
}
$db->do('CREATE TABLE kept AS EXECUTE pair');
is_deeply(ask($other, 'TABLE kept')->{rows}, $truth->{rows}, 'what is stored is exact');

note 'Privileges';
$other->do('CREATE ROLE viewer; GRANT SELECT ON sales, visits TO viewer');
$db->do('SET ROLE viewer');
for my $case (
    [ 'GRANT SELECT ON q TO viewer',             'q exact', 'exact q' ],
    [ 'GRANT SELECT (region_id) ON v TO viewer', 'q exact', 'exact q' ],
    [ 'GRANT SELECT (pages) ON v TO viewer',     'q v',     'v q' ],
    [ 'REVOKE SELECT ON q FROM viewer',          'exact v', 'v exact' ],
    [ 'REVOKE SELECT ON v FROM viewer',          q{},       q{} ],
    [ 'GRANT SELECT ON q, v TO viewer',          'q v',     'v q' ])
{
    my ($change, @parts) = @{$case};
    $other->do($change);
    is_deeply(
        [ map { run($_)->{parts} } 'EXECUTE pair', 'EXECUTE series', $both, $series ],
        [ @parts, @parts ],
        "after $change");
}
$other->do('REVOKE SELECT ON v FROM viewer');
unlike(
    reasons($both) . run($both)->{notice} . explain_of($db, "ANALYZE $both"),
    qr/^v[|]|"v"|Sample: v/m,
    'a sample that a role may not read is not named to it');
$other->do(
'GRANT SELECT ON v TO viewer; REVOKE SELECT ON visits FROM viewer; GRANT SELECT (region_id) ON visits TO viewer'
);
my %needs_pages = (
    'a join'                   => $both,
    'a cached plan'            => 'EXECUTE pair',
    'an exact part'            => $mixed,
    'a series limit'           => $series,
    'a sum of sums'            => "SELECT sum(seen) FROM ($seen) t",
    'a scalar subquery'        => 'SELECT sum(amount), (SELECT sum(pages) FROM visits) FROM sales',
    'a column that is ignored' => "SELECT sold FROM ($both) b");
like(
    error_of($db, $needs_pages{$_}),
    qr/permission denied for table visits/,
    "$_ needs SELECT on its columns"
) for sort keys %needs_pages;
$other->do(
"CREATE VIEW seen AS $seen; CREATE VIEW guarded WITH (security_barrier) AS $seen HAVING region_id > 0;
    CREATE VIEW invoked WITH (security_invoker) AS $seen; GRANT SELECT ON guarded, invoked TO viewer"
);

sub through { my ($view) = @_; return $both =~ s/[(]\Q$seen\E[)]/$view/r }
like(error_of($db, through('seen')), qr/permission denied for view seen/, 'a view needs SELECT');
like(
    error_of($db, through('invoked')),
    qr/permission denied for table visits/,
    q{and so does the table of an invoker's view});
$other->do('GRANT SELECT ON seen TO viewer');
parts_are(through('seen'),              'q v', q{an owner's view does not});
parts_are('SELECT sum(seen) FROM seen', 'v',   'also for a sum of sums');
$other->do(
q{CREATE FUNCTION leak(int) RETURNS bool LANGUAGE plpgsql STABLE COST 0.001 AS 'BEGIN RAISE NOTICE ''saw %'', $1; RETURN true; END'}
);
for my $sql (
    through('guarded') =~ s/ORDER/WHERE leak(t.region_id) ORDER/r,
    'SELECT sum(seen) FROM guarded WHERE leak(region_id)')
{
    like(run($sql)->{notice}, qr/\A(?!.*saw 0).*saw 1/s, "a barrier hides its groups from $sql");
}

# Each view has a group that stands in the way of an estimate, and a value that it does not show.
$other->do(<<'SQL');
CREATE VIEW noisy WITH (security_barrier) AS
    SELECT region_id, sum(pages - CASE region_id WHEN 0 THEN 3 ELSE 0 END) AS seen FROM visits
    GROUP BY 1, 'hidden ' || region_id;
CREATE VIEW failing WITH (security_barrier) AS
    SELECT * FROM (SELECT region_id, sum(CASE region_id WHEN 0 THEN ('hidden ' || pages)::int ELSE pages END) AS seen
                   FROM visits GROUP BY 1) t WHERE region_id > 0;
CREATE VIEW padded WITH (security_barrier) AS
    SELECT id AS region_id, seen
    FROM (SELECT id, 'hidden ' || id AS name FROM generate_series(0, 3) id) r
    LEFT JOIN (SELECT region_id, avg(pages) AS seen FROM visits GROUP BY 1) t ON region_id = id
    WHERE coalesce(seen, 0) > length(name) - 8;
GRANT SELECT ON noisy, failing, padded TO viewer;
SQL
for my $view (qw(noisy failing padded)) {
    my $sql  = through($view);
    my $told = sub { join "\n", run($sql)->{notice}, explain_of($db, "ANALYZE $sql") =~ /Reason: .*/g };
    like($told->(), qr/\A(?!.*hidden).*Reason/s, "no reason shows a value from behind $view");
    $db->do('RESET ROLE');
    like($told->(), qr/hidden/, 'except to a role that may read the table');
    $db->do('SET ROLE viewer');
}
$other->do('GRANT SELECT ON visits TO viewer');

note 'Row security';
$other->do(
'CREATE POLICY own ON visits USING (region_id < 2 AND pages = 5); ALTER TABLE visits ENABLE ROW LEVEL SECURITY'
);
my $allowed = column_of(
    ask($other, $seen =~ s/GROUP BY 1/WHERE region_id < 2 AND pages = 5 GROUP BY 1 ORDER BY 1/r),
    1);
for my $sql ($both, 'EXECUTE pair') {
    $answer = run($sql);
    is(
        "$answer->{parts}: " . column_of($answer, 2),
        "q exact: $allowed",
        'a policy makes its aggregation exact');
}
$answer = run('EXECUTE series');
is("$answer->{parts}: " . column_of($answer, 0), 'exact q: 0 1', 'and holds in a series limit');
is(
    value($db, "SELECT sum(seen) FROM ($seen) t"),
    value($db, 'SELECT sum(pages) FROM visits'),
    'and in a sum of sums');
$db->do('RESET ROLE');
parts_are('EXECUTE pair', 'q v', 'but not for a role that bypasses it');
$other->do('ALTER TABLE visits DISABLE ROW LEVEL SECURITY');

note 'What a rewrite must not change';
$other->do(<<'SQL');
CREATE TABLE prices AS SELECT (id % 3)::numeric(4, 1) AS coarse, (id % 3)::numeric(5, 2) AS fine FROM visits;
ANALYZE prices;
SELECT rsjoin_create('p', 'TABLE prices', 10000, 1);
SQL
prewarm();
my $first_two = 'SELECT region_id, count(*) AS n FROM visits GROUP BY 1 ORDER BY 2 DESC LIMIT 2';
for my $rows ($first_two, 'SELECT region_id FROM visits TABLESAMPLE BERNOULLI (50) REPEATABLE (1)') {
    my $once = "WITH c AS ($rows) $sold UNION ALL SELECT region_id, count(*) FROM c GROUP BY 1";
    like(run($once)->{parts}, qr/^q/, "a CTE is used once: $rows");
    my $twice = "$once UNION ALL SELECT max(region_id), 0 FROM c";
    parts_are($twice, q{}, 'and twice');
    like(reasons($twice), qr/LIMIT or TABLESAMPLE more than once/, 'which is the reason');
}

my $lower = <<"SQL";
SELECT s.region_id AS id, max(amount)
FROM (($top) t JOIN regions r ON r.id >= t.region_id) JOIN sales s ON s.region_id = t.region_id GROUP BY 1
SQL
$answer = run("SELECT id, max, seen FROM ($lower) l JOIN ($seen) t ON region_id = id ORDER BY 1");
is("$answer->{parts}: " . column_of($answer, 0), 'exact v: 1 2', 'a series limit that a lower join uses stays a join');

# In each statement the first column is exact.
my $visited = '(SELECT count(*) FROM visits)';
my %keys    = (
    'ROLLUP of a constant' => <<"SQL",
SELECT (label, region_id)::text, n, m
FROM (SELECT 'all'::text AS label, region_id, count(*) AS n, $visited AS m FROM sales GROUP BY ROLLUP (1, 2)) g
SQL
    'ROLLUP of equal keys' => <<"SQL",
SELECT (a, b)::text, n, m
FROM (SELECT s.region_id AS a, region_id AS b, count(*) AS n, $visited AS m
      FROM sales s JOIN (SELECT id AS region_id FROM regions) r USING (region_id) GROUP BY ROLLUP (1, 2)) g
SQL
    'the scale of a series limit' => <<'SQL');
SELECT t.fine, count(*)
FROM prices p JOIN (SELECT fine FROM prices WHERE fine > 0 GROUP BY 1 ORDER BY count(*) DESC LIMIT 2) t ON t.fine = p.coarse
GROUP BY 1
SQL
for my $name (sort keys %keys) {
    my $sql = "$keys{$name} ORDER BY 1";
    is(column_of(run($sql), 0), column_of(ask($other, $sql), 0), "$name keeps its keys");
}

# The statement's own plan reads one partition, and its exact aggregation all three.
note 'Locks of a cached plan';
$other->do('CREATE TABLE calls (region_id int, minutes int) PARTITION BY LIST (region_id)');
$other->do("CREATE TABLE calls_$_ PARTITION OF calls FOR VALUES IN ($_)") for 0 .. 2;
$other->do('INSERT INTO calls SELECT id, id FROM regions; ANALYZE calls');
$db->do(<<"SQL");
PREPARE called AS SELECT sold, longest FROM ($sold) s
    JOIN (SELECT region_id, max(minutes) AS longest FROM calls GROUP BY 1) c USING (region_id) WHERE region_id = 1
SQL
parts_are('EXECUTE called', 'q exact', 'it is planned');
$db->do(q{SET lock_timeout = '5s'});
$other->do('BEGIN; LOCK calls_2');
parts_are('EXECUTE called', q{}, 'it neither reads a locked partition nor waits for it');
$other->do('COMMIT');
parts_are('EXECUTE called', 'q exact', 'and is used again afterwards');

note 'Own writes';
$db->do('BEGIN; INSERT INTO visits VALUES (0, 0, 1000000)');
for my $sql ($both, 'EXECUTE pair') {
    is(
        run($sql)->{rows}[0][2],
        $truth->{rows}[0][2] + 1_000_000,
        'a transaction sees its write in a join');
}
$db->do('INSERT INTO visits SELECT 0, 0, 5 FROM generate_series(1, 20000)');
like(column_of(run('EXECUTE series'), 0), qr/^0 /, 'and in a series limit');
$db->do('ROLLBACK');
prewarm();
parts_are('EXECUTE pair', 'q v', 'and is estimated again afterwards');

note 'Cursors';
my %rows = map { $_ => run($_)->{rows} } $both, $mixed;
$db->do("BEGIN; DECLARE c SCROLL CURSOR FOR $both");
parts_are('FETCH ALL c', 'q v', 'a cursor is estimated');
is_deeply(
    [ map { run("FETCH $_ c")->{rows}[0] } qw(PRIOR PRIOR LAST FIRST) ],
    [ @{ $rows{$both} }[ 2, 1, 2, 0 ] ],
    'and scrolls');
$db->do(
"CLOSE c; DECLARE estimated CURSOR FOR $both; DECLARE mixed CURSOR FOR $mixed; DECLARE held SCROLL CURSOR WITH HOLD FOR $mixed"
);
like(
    error_of($db, 'SAVEPOINT s; TRUNCATE visits'),
    qr/active queries/,
    'one that has not run keeps its tables');
$db->do('ROLLBACK TO s');
$other->do(
    'UPDATE visits SET pages = pages + 9 WHERE id % 5 = 0; DELETE FROM sales WHERE id % 5 = 0');
prewarm();
is_deeply(run('FETCH ALL estimated')->{rows}, $rows{$both},  'both samples are as at DECLARE');
is_deeply(run('FETCH ALL mixed')->{rows},     $rows{$mixed}, 'and so is an exact part');
parts_are('COMMIT', 'q exact', 'a held cursor is announced at COMMIT');
is_deeply(run('FETCH ALL held')->{rows}, $rows{$mixed}, 'and has those rows too');

done_testing();
