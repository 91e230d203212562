# Each condition for an answer from a sample, and cached plans across changes of what they rest on.
use strict;
use warnings;

use Answers qw(reader ask sample_of explain_of load_sales);
use Rsjoin  qw(start_node session value error_of status eventually set_setting);
use Test::More;

my $node  = start_node('answers_conditions', 'autovacuum = off');
my $other = session($node);
my $db    = reader($node, 0.1);
load_sales($other);

my $total = 'SELECT sum(amount) FROM sales';
my $truth = value($other, $total);
my $join  = 'FROM sales s LEFT JOIN products p ON p.id = s.product_id';

sub rows_of {
    my ($answer) = @_;
    return [
        sort map {
            join q{|},
              map { $_ // q{} }
              @{$_}
        } @{ $answer->{rows} } ];
}

sub is_estimated {
    my ($sql, @parameters) = @_;
    local $Test::Builder::Level = $Test::Builder::Level + 1;    ## no critic (ProhibitPackageVars)
    return is(sample_of($db, $sql, @parameters), 'q', "estimated: $sql");
}

# It gives PostgreSQL's rows with no notice, and says why.
sub is_exact {
    my ($sql, $reason) = @_;
    local $Test::Builder::Level = $Test::Builder::Level + 1;    ## no critic (ProhibitPackageVars)
    my $answer = ask($db, $sql);
    is_deeply(
        [ $answer->{sample}, rows_of($answer) ],
        [ q{},               rows_of(ask($other, $sql)) ],
        "exact: $sql"
    );
    my $why = value($db, q{SELECT string_agg(reason, ' ') FROM rsjoin_why(?)}, $sql)
      || explain_of($db, "ANALYZE $sql");
    return like($why, $reason, 'for the right reason');
}

note 'An estimate';
my $answer = ask($db, $total);
is($answer->{sample}, 'q', 'one notice names the sample');
like($answer->{rows}[0][0], qr/^\d+[.]\d\d$/, 'a sum keeps its digits');
cmp_ok(abs($answer->{rows}[0][0] / $truth - 1), '<', 0.1, 'and is near the truth');
isnt($answer->{rows}[0][0], $truth, 'but not on it');
like(
    explain_of($db, $total),
    qr/Estimate.*Sample: q.*Seq Scan on sales/s,
    'EXPLAIN shows both ways'
);
like(
    explain_of($db, "(ANALYZE, VERBOSE) $total"),
    qr/Answer: estimated.*Worst Error: \d.*Rows Read: 20000\n.*never executed/s,
    'EXPLAIN ANALYZE shows that it read the whole sample'
);
is(status($other, 'q', 'answered, fell_back'), '2|0', 'both are counted');
like(error_of($db, 'SET rsjoin.max_error = 1'), qr/must be below 1/, 'an error of 100% is refused');
like(error_of($db, q{SELECT rsjoin_why('DELETE FROM sales')}),
    qr/one SELECT/, 'rsjoin_why takes a SELECT');

for my $value (
    'amount::int2',  'amount::int8', 'amount::real', 'amount::float8',
    'amount::money', q{amount * interval '1 s'}
  )
{
    my $size = $value =~ /interval/ ? "extract(epoch FROM sum($value))" : "sum($value)::numeric";
    $answer = ask($db, "SELECT $size FROM sales");
    ok($answer->{sample} && abs($answer->{rows}[0][0] / $truth - 1) < 0.1,
        "a sum of $value is scaled");
}

note '1. Only what a client itself selects';
$db->do("SET plan_cache_mode = force_generic_plan; PREPARE total AS $total");
is_estimated('EXECUTE total');
$db->do(<<"SQL");
CREATE TABLE kept (sum numeric);
CREATE FUNCTION in_sql() RETURNS numeric LANGUAGE sql AS '$total';
CREATE FUNCTION in_loop(query text) RETURNS numeric LANGUAGE plpgsql AS
    'DECLARE sum numeric; BEGIN FOR sum IN EXECUTE query LOOP RETURN sum; END LOOP; END';
CREATE FUNCTION keep() RETURNS trigger LANGUAGE plpgsql AS
    'DECLARE sum numeric; BEGIN EXECUTE ''EXECUTE total'' INTO sum; INSERT INTO kept VALUES (sum); RETURN NULL; END';
CREATE TABLE deferred (); CREATE TABLE ruled ();
CREATE CONSTRAINT TRIGGER keep AFTER INSERT ON deferred INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION keep();
CREATE RULE tell AS ON INSERT TO ruled DO INSTEAD $total;
SQL
for my $case (
    [ "CREATE TABLE a AS $total",                        'TABLE a' ],
    [ 'CREATE TABLE b AS EXECUTE total',                 'TABLE b' ],
    [ 'EXPLAIN ANALYZE CREATE TABLE c AS EXECUTE total', 'TABLE c' ],
    [ 'SELECT sum(amount) INTO d FROM sales',            'TABLE d' ],
    [ "CREATE MATERIALIZED VIEW e AS $total",            'TABLE e' ],
    [ 'REFRESH MATERIALIZED VIEW e',                     'TABLE e' ],
    [ "INSERT INTO kept $total",                         'DELETE FROM kept RETURNING *' ],
    [ "WITH w AS (INSERT INTO kept $total) $total",      'DELETE FROM kept RETURNING *' ],
    [ 'INSERT INTO deferred DEFAULT VALUES',             'DELETE FROM kept RETURNING *' ],
    ['INSERT INTO ruled DEFAULT VALUES'],
    ['SELECT in_sql()'],
    ["SELECT in_loop('$total')"],
    [q{SELECT in_loop('EXECUTE total')}],
    ["SELECT substring(query_to_xml('$total', true, true, '')::text FROM '<sum>(.*)</sum>')"])
{
    my ($sql, $look) = @{$case};
    $answer = ask($db, $sql);
    is($answer->{sample} . ($look ? value($db, $look) : $answer->{rows}[0][0]),
        $truth, "exact: $sql");
}

$db->do("COPY ($total) TO STDOUT");
my ($line, $copied) = (q{}, q{});
$copied .= $line while $db->pg_getcopydata($line) >= 0;
is($copied, "$truth\n", 'exact: COPY');

my $tenants = 'SELECT tenant, count(*) FROM sales WHERE tenant < 2 GROUP BY 1 ORDER BY 1';
$db->do("BEGIN; DECLARE c SCROLL CURSOR FOR $tenants");
is(sample_of($db, 'FETCH ALL c'), 'q', 'a cursor is estimated');
is(join(q{ }, map { ask($db, "FETCH $_ c")->{rows}[0][0] } qw(PRIOR PRIOR LAST FIRST)),
    '1 0 1 0', 'and scrolls');
$db->do(
    "DECLARE held CURSOR WITH HOLD FOR $total; DECLARE small CURSOR WITH HOLD FOR $total WHERE tenant = 2; CLOSE c"
);
like(
    error_of($db, 'SAVEPOINT s; TRUNCATE sales'),
    qr/active queries/,
    'one that has not run keeps its tables'
);
$db->do('ROLLBACK TO s');
is(sample_of($db, 'COMMIT'),  'q', 'a held one is estimated at COMMIT');
is(value($db, 'FETCH small'), value($other, "$total WHERE tenant = 2"), 'or falls back there');

note '2. Aggregations of count, sum, avg and percentiles';
is_exact('SELECT count(DISTINCT tenant) FROM sales',               qr/DISTINCT/);
is_exact('SELECT count(*), max(amount) FROM sales',                qr/aggregate max/);
is_exact('SELECT tenant FROM sales GROUP BY 1',                    qr/no count, sum, avg/);
is_exact("SELECT avg(count) FROM ($tenants) t",                    qr/groups of another aggregation/);
is_exact("SELECT DISTINCT count > 0 FROM ($tenants) t",            qr/DISTINCT/);
is_exact("$total INTERSECT $total",                                qr/set operation/);
is_exact("$total WHERE random() < 2",                              qr/volatile/);
is_estimated("SELECT * FROM ($tenants) t JOIN regions ON id = tenant");
is_estimated("SELECT ($total)");
is_estimated("WITH t AS ($total) SELECT sum / ($total) FROM t");
is_estimated("$total UNION ALL $total");
is_estimated("SELECT *, rank() OVER (ORDER BY count) FROM ($tenants) t WHERE count > 0 LIMIT 5");

note '3. A sample covers the join';
is_exact('SELECT sum(id) FROM sales',                      qr/no column .* sales[.]id/);
is_exact('SELECT count(*) FROM products',                  qr/also joins table "sales"/);
is_exact('SELECT count(*) FROM regions',                   qr/no sample/);
is_exact("$total JOIN regions ON regions.id >= region_id", qr/"regions", .* unique key/);
is_estimated(
    'SELECT name, count(s.id) FROM sales s LEFT JOIN regions r ON r.id = region_id GROUP BY ROLLUP (1)'
);
is_estimated(
    "$total WHERE tenant = ? AND region_id IN (SELECT id FROM regions WHERE now() IS NOT NULL)", 1);
value($other,
    q{SELECT rsjoin_create('one', 'SELECT amount FROM sales WHERE tenant = 1', 15000, 1)});
is_estimated("$total WHERE tenant = 1");
ok(eventually(sub { status($other, 'one', 'state') eq 'ready' }),
    'which starts the build of a competitor');
is(sample_of($db, "$total WHERE tenant = 1"), 'one', 'which holds a larger share of the join');
$db->do("SET plan_cache_mode = auto; PREPARE tenant AS $total WHERE tenant = \$1");
is(
    join(q{ }, map { sample_of($db, "EXECUTE tenant($_)") } (1) x 7, 0),
    'one ' x 7 . 'q',
    'a parameter that chooses the sample keeps the plans custom'
);
$db->do('SET plan_cache_mode = force_generic_plan');
$other->do('DROP VIEW one');

is_estimated("$total LEFT JOIN regions r ON r.id = region_id + 1 WHERE r.id IS NULL");

note '4. Privileges, row security and own writes';
$other->do(
    'CREATE ROLE viewer; CREATE ROLE team; GRANT SELECT ON sales TO viewer; GRANT SELECT ON q TO team'
);
$db->do('SET ROLE viewer');
is(sample_of($db, 'EXECUTE total'), q{}, 'a role that may not read the sample');
is_exact($total, qr/no sample that you may read/);
for my $case (
    [ 'GRANT SELECT (tenant) ON q TO viewer',  q{} ],
    [ 'GRANT SELECT (amount) ON q TO viewer',  'q' ],
    [ 'REVOKE SELECT ON q FROM viewer',        q{} ],
    [ 'GRANT team TO viewer',                  'q' ],
    [ 'ALTER VIEW q SET (security_invoker)',   q{} ],
    [ 'ALTER VIEW q RESET (security_invoker)', 'q' ],
    [ 'REVOKE team FROM viewer',               q{} ],
    [ 'ALTER ROLE viewer SUPERUSER',           'q' ],
    [ 'ALTER ROLE viewer NOSUPERUSER',         q{} ],
    [ 'GRANT SELECT ON q TO viewer',           'q' ],
    [
        'CREATE POLICY own ON sales USING (tenant = 1); ALTER TABLE sales ENABLE ROW LEVEL SECURITY',
        q{}
    ])
{
    $other->do($case->[0]);
    is(sample_of($db, 'EXECUTE total'), $case->[1], "after $case->[0]");
}
is(value($db, 'EXECUTE total'), value($other, "$total WHERE tenant = 1"), 'the policy holds');
$other->do(
    'ALTER TABLE sales DISABLE ROW LEVEL SECURITY; REVOKE SELECT ON sales FROM viewer;
     CREATE VIEW mine WITH (security_barrier) AS SELECT * FROM sales WHERE tenant = 1; GRANT SELECT ON mine TO viewer'
);
like(error_of($db, $_), qr/permission denied for table sales/, 'the tables still need SELECT')
  for $total, 'EXECUTE total';
is_estimated('SELECT sum(amount) FROM mine WHERE region_id > 0');
is_exact('SELECT sum(amount) FROM mine WHERE 1 / amount > 0', qr/leakproof/);
$other->do(
    'GRANT SELECT ON sales, regions TO viewer;
     CREATE POLICY own ON regions USING (id = 1); ALTER TABLE regions ENABLE ROW LEVEL SECURITY'
);
is(value($db, 'SELECT count(*) FROM sales JOIN regions r ON r.id = region_id'),
    20000, 'a policy on a table that is looked up holds too');
$db->do('RESET ROLE');

my $by_region = 'SELECT name, count(*) FROM sales JOIN regions r ON r.id = region_id GROUP BY 1';
for my $own_writes (qw(on off)) {
    $db->do(
        "BEGIN; SET LOCAL rsjoin.own_writes = $own_writes; UPDATE sales SET amount = amount + 1 WHERE id = 1"
    );
    is(value($db, 'EXECUTE total') - $truth,
        1, "a transaction sees its write, with own_writes $own_writes");
    $db->do('ROLLBACK');
}
$db->do(q{BEGIN; UPDATE regions SET name = 'new' WHERE id = 1});
is(sample_of($db, $by_region), q{}, 'and one to a table that is looked up');
is_estimated('EXECUTE total');
$db->do('ROLLBACK');

note '5. The sample is ready';
$other->do('VACUUM FULL sales');
is(ask($db, 'EXECUTE total')->{rows}[0][0], $truth, 'a query does not wait for a build');
ok(eventually(sub { status($other, 'q', 'state') eq 'ready' }), 'but starts it');
is_estimated('EXECUTE total');
$other->do(q{BEGIN; SELECT rsjoin_replace('q', query) FROM rsjoin_samples});
$db->do("PREPARE late AS $total");
is(sample_of($db, $_), q{}, 'nor for a lock on the sample')
  for 'EXECUTE total', 'EXECUTE late', $total;
$other->do('ROLLBACK');
is_estimated('EXECUTE late');

note '6. The answer is good enough';
my $categories = "SELECT category, sum(amount) $join GROUP BY 1";
my $too_rough  = qr/Reason: the error of column/;
is_exact("$total WHERE tenant = 2",                       qr/selects \d+ of the 8192 /);
is_exact("$total WHERE tenant = 7",                       qr/selects 0 of the 8192 /);
is_exact('SELECT tenant, count(*) FROM sales GROUP BY 1', $too_rough);
is_exact('SELECT count(*), sum(amount) FILTER (WHERE tenant = 7) FROM sales', qr/has no bound/);
is_exact(q{SELECT sum(amount + 'NaN') FROM sales},                            qr/has no bound/);
is_exact('SELECT sum(amount - 28) FROM sales',                                $too_rough);
is_exact("$categories $_",                                                    $too_rough)
  for q{}, 'HAVING sum(amount) > 100000', 'ORDER BY 1 LIMIT 3', 'ORDER BY 2 LIMIT 3',
  'ORDER BY 2 DESC LIMIT 5',
  'ORDER BY 2 DESC LIMIT 3 OFFSET 2', 'ORDER BY -sum(amount) DESC LIMIT 3',
  'HAVING sum(amount) > 0 ORDER BY 2 DESC LIMIT 3',
  'ORDER BY sum(amount) DESC, sum(count(*)) OVER () LIMIT 3';
is_estimated("$categories ORDER BY 2 DESC LIMIT ?", 4);
is_estimated("$categories ORDER BY coalesce(sum(amount), 0) DESC NULLS LAST, 1 LIMIT 3");
is_estimated("SELECT * FROM ($categories) c ORDER BY sum DESC LIMIT 3");
$db->do('SET rsjoin.error_scale = "column"');
is_estimated($categories);
is_exact("$total WHERE tenant = 2", qr/must rest on 400/);

# A group that is not shown is no scale for one that is.
is_exact("$categories $_", $too_rough)
  for 'HAVING category = 4', 'ORDER BY 2 LIMIT 1', 'ORDER BY category DESC LIMIT 1',
  'ORDER BY 2 DESC OFFSET 4 LIMIT 9';
is_exact("WITH c AS ($categories) SELECT to_json(c) FROM c WHERE category = 4", $too_rough);
is_estimated("$categories $_") for 'LIMIT 2000', 'HAVING category > 2', 'ORDER BY 1 DESC LIMIT 2';
$db->do("CREATE VIEW categories AS $categories ORDER BY count(*)");
is_estimated(
    'SELECT to_json(c), rank() OVER (ORDER BY sum) FROM categories c WHERE sum > 0 ORDER BY 2 LIMIT 3'
);
$db->do("PREPARE categories AS $categories");
is_estimated('EXECUTE categories');
$db->do('RESET rsjoin.error_scale');
is(sample_of($db, 'EXECUTE categories'), q{}, 'a cached plan follows the scale');
my $rare =
  'SELECT tenant = 2 AND amount = 10 AND region_id = 0 AS is_rare, count(*) FROM sales GROUP BY 1';
is_exact($_, qr/shows none of the groups/)
  for "$rare HAVING count(*) < 5", "SELECT * FROM ($rare) r WHERE is_rare";
my $estimated_count = ask($db, 'SELECT count(*) FROM sales')->{rows}[0][0];
is_exact("SELECT 1000000 / (count(*) - $estimated_count) FROM sales", qr/division by zero/);
like(
    error_of($db, 'SELECT sum(1 / tenant) FROM sales'),
    qr/division by zero/,
    'an error of the query is raised'
);

$other->do(
    'CREATE TABLE big AS SELECT generate_series(1, 60000) AS id; CREATE INDEX ON big (id); ANALYZE big'
);
value($other, q{SELECT rsjoin_create('whole', 'TABLE big', 60000)});
value($other, 'SELECT count(*) FROM whole');
is(sample_of($db, 'SELECT sum(id) FROM big WHERE id % 9999 = 0'),
    'whole', 'a whole join needs no number of rows');
is_exact('SELECT sum(id) FROM big WHERE id = 5', qr/exact plan is cheaper/);

note 'A cached plan follows the setting and the sample';
for my $case (
    [ $db,    'SET rsjoin.max_error = 0',                               q{} ],
    [ $db,    'SET rsjoin.max_error = 0.1',                             'q' ],
    [ $db,    'SET rsjoin.max_error = 0.001',                           q{} ],
    [ $db,    'SET rsjoin.max_error = 0.1',                             'q' ],
    [ $other, q{SELECT rsjoin_resize('q', 100)},                        q{} ],
    [ $other, q{SELECT rsjoin_resize('q', 20000)},                      'q' ],
    [ $other, 'ALTER TABLE sales DISABLE TRIGGER USER',                 q{} ],
    [ $other, 'ALTER TABLE sales ENABLE TRIGGER USER',                  'q' ],
    [ $other, 'ALTER TABLE sales ALTER CONSTRAINT sold DEFERRABLE',     q{} ],
    [ $other, 'ALTER TABLE sales ALTER CONSTRAINT sold NOT DEFERRABLE', 'q' ],
    [ $other, 'ALTER TABLE sales ALTER product_id DROP NOT NULL',       q{} ],
    [ $other, 'ALTER TABLE sales ALTER product_id SET NOT NULL',        'q' ],
    [ $other, 'ALTER TABLE sales DROP CONSTRAINT sold',                 q{} ],
    [
        $other,
        q{SELECT rsjoin_replace('q', 'SELECT tenant, region_id, amount, 0 AS category FROM sales')},
        'q'
    ],
    [
        $other,
        q{SELECT rsjoin_replace('q', 'SELECT tenant, region_id, amount, 0 AS category FROM sales WHERE id > 1')},
        q{}
    ],
    [ $other, 'DROP VIEW q',                                            q{} ],
    [ $other, q{SELECT rsjoin_create('q', 'SELECT amount FROM sales')}, 'q' ])
{
    my ($who, $change, $sample) = @{$case};
    $who->do($change);
    value($other, 'SELECT count(*) FROM q') if $change !~ /DROP VIEW/;
    is(sample_of($db, 'EXECUTE total'), $sample, "after $change");
}

note 'Other kinds of sample';
my $triples = 'FROM sales a JOIN sales b USING (region_id) JOIN sales c USING (region_id)';
value($other, qq{SELECT rsjoin_create('triples', 'SELECT a.amount $triples', 2000, 1)});
value($other, 'SELECT count(*) FROM triples');
$db->do(q{SET statement_timeout = '1min'});
cmp_ok(abs(ask($db, "SELECT sum(a.amount) $triples")->{rows}[0][0] / ($truth * 20000**2) - 1),
    '<', 0.1, 'a join of 24 trillion rows');
set_setting($other, 'rsjoin.thin_above', 1000);
$other->do(
    qq{DROP VIEW triples; SELECT rsjoin_create('thin', 'SELECT amount, category $join', 5000, 1)});
value($other, q{SELECT rsjoin_prewarm('thin')});
$answer = ask($db, "SELECT sum(amount) $join WHERE category >= 0");
is("$answer->{sample} " . status($other, 'thin', 'thin'), 'thin 1', 'a thin star');
cmp_ok(abs($answer->{rows}[0][0] / $truth - 1), '<', 0.1, 'is within the error');

note 'The exact plan';
value($other, q{SELECT rsjoin_prewarm('q')});
$db->do(
    'SET parallel_setup_cost = 0; SET parallel_tuple_cost = 0; SET min_parallel_table_scan_size = 0'
);
is_estimated("$total WHERE amount > 0");
is_exact("$total WHERE amount > 45.5", qr/Answer: exact.*Workers Launched: [1-9]/s);
my $plan = explain_of($db, "(COSTS OFF) $total") =~ s/\A.*?->  //sr;
$db->do('SET rsjoin.max_error = 0');
is(
    $plan =~ s/^ +//gmr,
    explain_of($db, "(COSTS OFF) $total") =~ s/^ +//gmr,
    'the exact plan is the usual one'
);

done_testing();
