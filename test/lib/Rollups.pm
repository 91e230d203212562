# Makes random statements that count distinct entities or aggregate a rollup, and near misses of them.
#
# Each shape is a function of an entity's column. No result depends on the plan: the column `at` is
# unique and breaks all ties, and the only floats that are added up are multiples of a quarter.
package Rollups;

use strict;
use warnings;

use Exporter 'import';
use List::Util qw(shuffle);
use Shapes     qw(statement_of pick chance list group_by source);

our @EXPORT_OK = qw(load_hits new_statement);

# The sample holds all of hits. It has the sessions, and must look the users up. Some hits have no
# entity, or one that those tables lack, and some users differ only in their case.
sub load_hits {
    my ($db) = @_;
    $db->do(<<'SQL');
SELECT setseed(0.5);
CREATE COLLATION caseless (provider = icu, locale = 'und-u-ks-level2', deterministic = false);
CREATE FUNCTION upto(n int) RETURNS int RETURN floor(n * random());
CREATE TABLE hits AS
    SELECT 0 AS dropped, nullif(s, 1)::bigint AS session_id, nullif(upto(60), 0)::bigint AS referrer_id,
           (CASE upto(9) WHEN 0 THEN 'U' WHEN 1 THEN NULL ELSE 'u' END || s % 40)::varchar(9) AS user_id,
           nullif('p' || upto(1 + upto(5)), 'p4') AS page, '2024-01-01'::date + upto(5) AS day,
           '2024-01-01'::timestamp + i * interval '1 min' AS at, nullif(upto(4), 0) AS n,
           (nullif(upto(30), 0) / 4.0)::numeric(6, 2) AS amount, nullif(upto(3), 0) / 4::float8 AS weight
    FROM (SELECT i, upto(1 + upto(120)) AS s FROM generate_series(1, 300) i) h;
ALTER TABLE hits DROP dropped;
CREATE TABLE sessions (id bigint PRIMARY KEY, tier text);
INSERT INTO sessions SELECT i, nullif('t' || upto(4), 't0') FROM generate_series(0, 130) i WHERE i % 9 <> 4;
CREATE TABLE users (id varchar(9) PRIMARY KEY, tier text);
INSERT INTO users SELECT 'u' || i, nullif('t' || upto(3), 't0') FROM generate_series(0, 45) i WHERE i % 9 <> 4;
ANALYZE;
SELECT rsjoin_create('q', 'SELECT h.*, s.tier FROM hits h LEFT JOIN sessions s ON s.id = h.session_id', 1000,
                     entities => '{user_id, session_id}');
SQL
    $db->do(q{SELECT rsjoin_prewarm('q')});
    return;
}

my %OWNERS = (session_id => 'sessions', user_id => 'users');

sub some { my ($count, @choices) = @_; return (shuffle @choices)[ 0 .. $count - 1 ] }

sub equal { my (@sides) = @_; return join ' = ', shuffle @sides }

sub condition {
    return 'n > 9' if chance(0.03);
    return pick('true', 'true', 'n > 1', 'n <> $1::int', 'amount < 5', q{page <> 'p0'});
}

sub hits { return chance(0.15) ? source('SELECT * FROM hits WHERE ' . condition()) : 'hits' }

# Aggregates some of these measures by some of these keys.
sub aggregation {
    my ($from, $keys, $measures) = @_;
    my @keys     = some(int rand 1 + (@{$keys} > 1 ? 2 : @{$keys}), @{$keys});
    my @measures = ($measures->[0], map { pick(@{$measures}) } 1 .. pick(0, 1, 2));
    my $sets     = @keys && chance(0.15) ? pick(qw(ROLLUP CUBE)) . ' (' . list(@keys) . ')' : undef;
    return join q{ }, 'SELECT', list(@keys, shuffle @measures), "FROM $from", group_by($sets // @keys),
      chance(0.1) ? "HAVING $measures[0] > 2" : ();
}

sub distinct {
    my ($column) = @_;
    return pick(
        ("count(DISTINCT $column)") x 2,
        "count(DISTINCT $column) FILTER (WHERE " . condition() . ')',
        'count(DISTINCT CASE WHEN ' . condition() . " THEN $column END)",
        "count(DISTINCT CASE n WHEN 1 THEN $column WHEN 2 THEN NULL ELSE $column END)");
}

sub row_measures {
    return qw{count(*) count(n) sum(amount) sum(weight) avg(amount) avg(n)},
      'percentile_disc(0.5) WITHIN GROUP (ORDER BY amount)';
}

sub distinct_counts {
    my ($e) = @_;
    return aggregation(
        hits() . ' h WHERE ' . condition(),
        [ qw(day page n), 'amount > 3' ],
        [ distinct($e), row_measures(), "sum(amount) / nullif(count(DISTINCT $e), 0)" ]);
}

sub two_entities {
    return aggregation(
        'hits WHERE ' . condition(),
        [qw(day page)],
        [ distinct('session_id') . ' - ' . distinct('user_id'), distinct('user_id'), row_measures() ]);
}

sub through_a_join {
    my ($e) = @_;
    my ($owners, $on) = ("$OWNERS{$e} o", equal('o.id', "h.$e"));
    my $from = pick(
        (map { "hits h $_ JOIN $owners ON $on WHERE" } q{}, 'LEFT'),
        "$owners RIGHT JOIN hits h ON $on AND tier > 't1' WHERE",
        "$owners, hits h WHERE $on AND");
    return aggregation("$from " . condition(), [qw(day tier)], [ distinct(pick('o.id', $e)), row_measures() ]);
}

# A row for each entity, with its column as e, and some of its totals.
sub totals {
    my ($e) = @_;
    my $columns =
        'count(*) AS views, sum(amount) AS spent, max(at) - min(at) AS took, min(day) AS since, '
      . q{count(DISTINCT page) AS pages, bool_or(page = 'p1') AS bought};
    return source("SELECT o.id AS e, $columns FROM hits JOIN $OWNERS{$e} o ON o.id = $e GROUP BY 1")
      if chance(0.15);
    return source(
        join q{ }, "SELECT $e AS e, $columns FROM",
        hits(), 'h WHERE', condition(), "GROUP BY $e", pick((q{}) x 4, 'HAVING count(*) < 6', 'ORDER BY 2'));
}

# Some totals as t, perhaps joined to their owners, and the keys that this gives.
sub named_totals {
    my ($e) = @_;
    return (totals($e) . ' t', 'since') if chance(0.7);
    my $owners = pick(
        ($OWNERS{$e}) x 2,
        "(SELECT id, max(tier) AS tier FROM $OWNERS{$e} GROUP BY 1)",
        "(SELECT DISTINCT ON (id) * FROM $OWNERS{$e})");
    return (totals($e) . ' t ' . pick(q{}, 'LEFT') . " JOIN $owners o ON o.id = t.e", 'tier');
}

sub bounces {
    my ($from, @keys) = named_totals(shift);
    my @bounces = (
        'count(*) FILTER (WHERE views = 1)',
        'sum(CASE WHEN views = 1 THEN 1 ELSE 0 END)',
        'avg((views = 1)::int)',
        'avg(CASE WHEN bought THEN 0.25::float4 END)');
    return aggregation($from, \@keys, [ pick(@bounces), qw{count(*) count(e) sum(views) avg(views) avg(took)} ]);
}

sub by_length {
    my ($e) = @_;
    my $visits = source("SELECT day, count(*) AS views, count(DISTINCT page) AS pages FROM hits GROUP BY day, $e");
    return aggregation(
        pick(totals($e), $visits) . ' t WHERE ' . pick('true', 'views > 1'),
        [ 'least(views, 4)', 'pages' ],
        [qw{count(*) sum(views) avg(pages)}]);
}

sub first_pages {
    my ($e) = @_;
    my ($rows, $order) = ('FROM ' . hits() . ' h WHERE ' . condition(), pick('at', 'at DESC'));
    my $window = "OVER (PARTITION BY $e" . pick(q{}, ', day') . " ORDER BY $order)";
    my $firsts = pick(
        "SELECT DISTINCT ON ($e) page, day $rows ORDER BY $e, $order",
        "SELECT DISTINCT ON (day, $e) page, day $rows ORDER BY day, $e, $order",
        "SELECT DISTINCT $e, first_value(page) $window AS page, first_value(day) $window AS day $rows",
        "SELECT page, day FROM (SELECT *, row_number() $window AS place $rows) p WHERE place = 1",
        "SELECT lag(page) $window AS page, day $rows",
        "SELECT (array_agg(page ORDER BY $order))[1] AS page, min(day) AS day $rows GROUP BY $e",
        "SELECT page, day FROM hits JOIN (SELECT $e, min(at) AS at $rows GROUP BY 1) f USING ($e, at)");
    return aggregation(source($firsts) . ' f', [qw(page day)], [qw{count(*) count(page)}]);
}

sub values_of_customers {
    my ($e) = @_;
    my @keys = chance(0.4) ? 'day' : ();
    my $spent = join q{ }, 'SELECT', list($e, @keys),
      ', sum(amount) AS spent, sum(weight) AS weight FROM', hits(), 'h', group_by($e, @keys);
    return aggregation(
        source($spent) . ' t',
        \@keys,
        [
            qw{avg(spent) avg(weight) sum(spent)/count(*)}, "count(DISTINCT $e)",
            'count(*) FILTER (WHERE spent > 9)'
        ]);
}

sub percentiles {
    my ($from, @keys) = named_totals(shift);
    my $call = pick('percentile_cont(0.5)', 'percentile_disc(0.9)', 'percentile_cont(0.25)');
    my $of   = pick('spent', 'views DESC', 'pages');
    return aggregation(
        $from, \@keys,
        [
            "$call WITHIN GROUP (ORDER BY $of)",
            'percentile_disc(ARRAY[0.1, 0.5]) WITHIN GROUP (ORDER BY took) FILTER (WHERE bought)', 'count(*)'
        ]);
}

sub funnels {
    my ($e) = @_;
    my $step = sub {
        source(
            pick(
                "SELECT $e AS e, min(at) AS at, min(day) AS day FROM hits WHERE page = '$_[0]' GROUP BY 1",
                "SELECT $e AS e, at, day FROM hits WHERE page = '$_[0]'"));
    };
    my @joins = map { pick('LEFT', 'LEFT', q{}) . ' JOIN ' . $step->($_) } qw(p1 p2);
    my $from  = join q{ }, $step->('p0'), "a $joins[0] b ON", equal('a.e', 'b.e'), 'AND b.at > a.at',
      "$joins[1] c ON", equal('c.e', pick('a.e', 'b.e')), 'AND c.at > b.at';
    my @counts = map { "count(DISTINCT $_)" } shuffle qw(a.e b.e c.e);
    return aggregation($from, ['a.day'], [ @counts, 'count(c.at)' ]) if chance(0.7);
    return aggregation(source("SELECT a.day, b.e AS x, c.e AS y FROM $from") . ' f', ['day'], [ 'count(DISTINCT y)', 'count(DISTINCT x)' ]);
}

sub retention {
    my ($e) = @_;
    my $cohorts = source("SELECT $e, min(day) AS since FROM hits GROUP BY 1");
    my $active  = pick('hits', source("SELECT DISTINCT $e, day FROM hits"));
    my $from    = pick(
        (map { "$cohorts c $_ JOIN $active a USING ($e)" } q{}, 'LEFT', 'RIGHT'),
        "$active a, $cohorts c WHERE " . equal("a.$e", "c.$e"));
    return aggregation($from, [ 'since', 'day - since' ], [ "count(DISTINCT a.$e)", "count(DISTINCT c.$e)", 'count(*)' ]);
}

sub sublinks {
    my ($e) = @_;
    my $rows = 'FROM ' . hits() . ' i WHERE ' . condition();
    my $test = pick(
        "$e IN (SELECT $e $rows AND page = 'p2')",
        "($e, day) IN (SELECT $e, max(day) $rows GROUP BY 1 HAVING count(*) > 1)",
        map { "$_ EXISTS (SELECT 1 $rows AND i.at > h.at AND " . equal("i.$e", "h.$e") . pick(')', ' LIMIT 1)') } q{}, 'NOT');
    return aggregation("hits h WHERE $test AND " . condition(), [qw(day page)], [ distinct($e), 'count(*)' ]);
}

sub set_operations {
    my ($e) = @_;
    my ($one, $other) = map { "SELECT day, $e FROM hits WHERE page = '$_'" } qw(p0 p1);
    my $operation = pick('UNION', 'UNION ALL', 'INTERSECT', 'EXCEPT', 'EXCEPT ALL');
    return aggregation(source("$one $operation $other") . ' s', ['day'], [ "count(DISTINCT $e)", 'count(*)' ]);
}

# Each has a column e and a day, but its rows for one entity depend on those of another.
sub across_entities {
    my ($e) = @_;
    my ($own, $other) = ("SELECT h.$e AS e, h.day FROM hits h", "SELECT $e FROM hits i WHERE n = 1");
    my $firsts = sub { "SELECT * FROM (SELECT $e AS e, day, rank() OVER ($_[0] ORDER BY at) AS r FROM hits) p WHERE r < 3" };
    my $query  = pick(
        (map { $firsts->($_) } q{}, 'PARTITION BY day', "PARTITION BY $e IS NULL", 'PARTITION BY user_id COLLATE caseless'),
        (map { "$own ORDER BY at $_" } 'LIMIT 50', 'OFFSET 5', 'FETCH FIRST 9 ROWS WITH TIES'),
        "SELECT $e AS e, min(day) AS day FROM hits GROUP BY 1 ORDER BY min(at) LIMIT 9",
        "SELECT $e AS e, min(day) AS day, sum(count(*)) OVER () FROM hits GROUP BY 1 ORDER BY 3",
        "SELECT DISTINCT ON (page, day) $e AS e, day FROM hits ORDER BY page, day, at",
        "SELECT $e AS e, day FROM hits GROUP BY ROLLUP (2, 1)",
        "SELECT min($e) AS e, day FROM hits GROUP BY 2",
        'SELECT user_id COLLATE caseless AS e, min(day) AS day FROM hits GROUP BY 1',
        'SELECT session_id / 2 AS e, min(day) AS day FROM hits GROUP BY 1',
        (
            map { "$own JOIN hits i ON $_" } 'i.referrer_id = h.session_id',
            'i.page = h.page AND i.amount = 1',
            "i.$e < h.$e AND i.amount = 1",
            "i.$e = h.$e OR i.at = h.at + '1 min'",
            'i.user_id = h.user_id COLLATE caseless'
        ),
        "$own LEFT JOIN hits i ON i.referrer_id = h.session_id WHERE i.at IS NULL",
        "$own LEFT JOIN hits i ON i.$e = h.$e AND i.n = 1 JOIN hits j ON j.$e IS NOT DISTINCT FROM i.$e AND j.amount = 1",
        "SELECT i.$e AS e, min(h.day) AS day FROM hits h LEFT JOIN hits i ON i.$e = h.$e AND i.n = 1 GROUP BY 1",
        "SELECT o.id AS e, min(day) AS day FROM hits LEFT JOIN $OWNERS{$e} o ON o.id = $e GROUP BY 1",
        (map { "SELECT o.id AS e, day FROM $OWNERS{$e} o $_ JOIN hits ON o.id = $e" } qw(LEFT FULL)),
        "SELECT h.referrer_id AS e, h.day FROM hits h LEFT JOIN hits i ON i.$e = h.$e AND h.referrer_id = h.session_id",
        "SELECT referrer_id AS e, day FROM hits LEFT JOIN sessions o ON o.id = session_id AND referrer_id = o.id",
        "$own, LATERAL ($other AND i.at > h.at ORDER BY at LIMIT 1) l",
        (
            map { "$own WHERE $_" } "$e NOT IN ($other)",
            "$e <> ANY ($other)",
            "$e IN ($other ORDER BY at LIMIT 9)",
            'session_id IN (SELECT referrer_id FROM hits)',
            "EXISTS ($other AND i.at = h.at + '1 min')",
            "EXISTS ($other AND (i.$e = h.$e OR i.amount = h.amount))",
            "NOT EXISTS ($other AND i.$e = h.$e LIMIT 0)",
            "NOT EXISTS ($other AND i.$e = h.$e OFFSET 1)",
            'amount > (SELECT avg(amount) FROM hits)'
        ),
        "$own UNION ALL SELECT id, NULL FROM $OWNERS{$e}",
        'SELECT session_id AS e, day FROM hits UNION SELECT referrer_id, day FROM hits',
        'SELECT user_id AS e, day FROM hits UNION SELECT user_id COLLATE caseless, day FROM hits');
    return aggregation(source($query) . ' m', ['day'], [ 'count(DISTINCT e)', 'count(*)' ]);
}

sub other_values {
    my $value = pick(
        qw{page referrer_id session_id/2 lower(user_id)},
        'coalesce(session_id, 0)',
        '(session_id, day)',
        'user_id COLLATE caseless',
        (map { "CASE WHEN n > 1 THEN session_id ELSE $_ END" } 0, 'referrer_id'),
        'CASE WHEN n > 1 THEN user_id ELSE NULL::varchar COLLATE caseless END');
    return aggregation('hits', [qw(day page)], [ "count(DISTINCT $value)", row_measures() ]);
}

# A percentile needs one row for each entity, and each of these may have more.
sub several_rows {
    my ($e) = @_;
    my ($totals, $owners) = (totals($e) . ' t', "$OWNERS{$e} o");
    my $from = pick(
        (map { "$totals $_ JOIN $owners ON o.id <= t.e" } q{}, 'LEFT'),
        "$totals JOIN $owners ON o.tier = 't' || views",
        "$totals CROSS JOIN $owners LEFT JOIN $OWNERS{$e} p ON o.id = t.e AND p.id = t.e",
        "$totals, $owners JOIN $OWNERS{$e} p USING (id)",
        "$totals, generate_series(1, 2)",
        (
            map { "$totals JOIN ($_) o ON o.id = t.e" } "SELECT DISTINCT id, i FROM $owners, generate_series(1, 2) i",
            "SELECT id FROM $owners, generate_series(1, 2) i GROUP BY id, i",
            "SELECT id, generate_series(1, 2) FROM $owners GROUP BY id"
        ),
        "$totals LEFT JOIN (SELECT DISTINCT id FROM $owners) o ON true LEFT JOIN $OWNERS{$e} p ON o.id = t.e AND p.id = t.e",
        "$totals JOIN hits ON $e = t.e",
        source("SELECT generate_series(1, count(*)) AS views FROM hits GROUP BY $e") . ' t',
        source("SELECT count(*) AS views FROM hits GROUP BY $e, day") . ' t');
    return "SELECT percentile_disc(0.5) WITHIN GROUP (ORDER BY views) FROM $from";
}

my %SHAPES = (
    'distinct counts'         => \&distinct_counts,
    'two entities'            => \&two_entities,
    'through a join'          => \&through_a_join,
    'bounces'                 => \&bounces,
    'by length'               => \&by_length,
    'first pages'             => \&first_pages,
    'values of customers'     => \&values_of_customers,
    'percentiles'             => \&percentiles,
    'funnels'                 => \&funnels,
    'retention'               => \&retention,
    'sublinks'                => \&sublinks,
    'set operations'          => \&set_operations,
    'no entity at a time'     => \&across_entities,
    'no single row'           => \&several_rows,
    'no count of an entity'   => \&other_values);

# As in Shapes.pm. The name of a near miss begins with "no".
sub new_statement {
    my $shape = pick(sort(keys %SHAPES), ('no entity at a time') x 3);
    return statement_of($shape, sub { $SHAPES{$shape}->(pick(sort keys %OWNERS)) });
}

1;
