# Makes random statements with several aggregations.
#
# Each shape is a function from some keys to a query whose columns are those keys, and then the
# numbers a and b. So any shape can be a part of any other. No result depends on the plan: each LIMIT
# breaks its ties, and the only floats that are added up are multiples of a quarter.
package Shapes;

use strict;
use warnings;

use Chance qw(pick chance);
use Exporter 'import';
use List::Util qw(shuffle uniq);

our @EXPORT_OK = qw(load_shapes new_statement statement_of pick chance list group_by source);

# The samples hold all of sales and of visits, and plans has none.
sub load_shapes {
    my ($db) = @_;
    $db->do(<<'SQL');
SELECT setseed(0.5);
CREATE FUNCTION upto(n int) RETURNS int RETURN floor(n * random());
CREATE TABLE sales AS
    SELECT '2024-01-01'::date + upto(9) * 3 / 2 AS day, nullif('c' || upto(1 + upto(7)), 'c1') AS country,
           nullif('h' || upto(4), 'h0')::varchar(9) AS channel, nullif(upto(5), 0)::smallint AS shop,
           (nullif(upto(30), 0) / 4.0)::numeric(6, 2) AS amount, nullif(upto(4), 0) AS n,
           nullif(upto(3), 0) * nullif(upto(2), 0) / 4::float8 AS weight,
           round(upto(3), upto(3)) AS price, nullif(upto(50), 0) * interval '1 hour' AS took
    FROM generate_series(1, 300);
CREATE TABLE visits AS SELECT * FROM sales WHERE random() < 0.3;
CREATE TABLE plans AS SELECT * FROM sales WHERE random() < 0.2;
CREATE TABLE countries (country text PRIMARY KEY, name text);
INSERT INTO countries SELECT 'c' || i, nullif('name ' || i % 3, 'name 0') FROM generate_series(2, 8) i;
ANALYZE;
SELECT rsjoin_create('sold', 'TABLE sales', 1000), rsjoin_create('seen', 'TABLE visits', 1000);
SQL
    $db->do(q{SELECT rsjoin_prewarm('sold'), rsjoin_prewarm('seen')});
    return;
}

my @KEYS = qw(day country channel shop);
my (@ctes, @views, $depth, $has_exact_part);    # These belong to the statement that is being made.

sub list { my @items = @_; return join ', ', @items }

sub of {
    my ($alias, @columns) = @_;
    return map { "$alias.$_" } @columns;
}

sub some_keys { my ($count) = @_; return (shuffle @KEYS)[ 0 .. $count - 1 ] }

# A choice that no sample can answer.
sub exactly { my (@choices) = @_; $has_exact_part = 1; return pick(@choices) }

sub select_list {
    my ($keys, @numbers) = @_;
    return 'SELECT ' . list(@{$keys}, "$numbers[0] AS a", "$numbers[1] AS b");
}

sub group_by { my (@keys) = @_; return @keys ? 'GROUP BY ' . list(@keys) : q{} }

sub table { return chance(0.05) ? exactly('plans') : pick(qw(sales sales visits)) }

sub condition {
    return 'n > 9' if chance(0.03);
    return pick('true', 'true', 'n > 1', 'n <> $1::int', 'amount < 5', 'weight IS NULL');
}

sub measure {
    return exactly('max(amount)', 'count(DISTINCT n)') if chance(0.03);
    return pick(
        qw{count(*) count(*) count(n) sum(amount) sum(n) sum(weight) avg(amount)},
        'count(*) FILTER (WHERE n = 1)',
        'sum(amount) / nullif(sum(n), 0)');
}

# A query as an item of FROM: a subquery, a CTE or a view.
sub source {
    my ($query) = @_;
    if (chance(0.15) && $query !~ /cte_|\$1/) {
        push @views, 'CREATE VIEW view_' . @views . " AS $query";
        return "view_$#views";
    }
    return "($query)" if chance(0.6);
    push @ctes, 'cte_' . @ctes . ' AS ' . pick(q{}, q{}, 'MATERIALIZED') . " ($query)";
    return "cte_$#ctes";
}

sub equalities {
    my ($one, $other, @keys) = @_;
    return join(' AND ', map { join ' = ', shuffle("$one.$_", "$other.$_") } @keys) || 'true';
}

sub groups {
    my (@keys) = @_;
    my $sets = @keys && chance(0.1) ? pick(qw(ROLLUP CUBE)) . ' (' . list(@keys) . ')' : undef;
    return join q{ }, select_list(\@keys, measure(), measure()), 'FROM', table(), 'WHERE',
      condition(), group_by($sets // @keys), chance(0.1) ? 'HAVING count(*) > 3' : ();
}

sub top {
    my (@keys) = @_;
    my $rank   = pick('count(*)', 'sum(amount)', 'coalesce(sum(n), 0)');
    my $rows   = join q{ }, 'FROM', table(), 'WHERE', condition(), group_by(@keys);
    my $cut =
      pick('LIMIT 3', 'LIMIT 5', 'LIMIT $1::int', 'LIMIT 3 OFFSET 1', 'LIMIT 0', 'LIMIT 99');
    my $by = list(@keys);
    return pick("SELECT $by, $rank AS size $rows ORDER BY size DESC, $by $cut",
        "SELECT * FROM (SELECT $by, $rank AS size $rows) ranked ORDER BY size DESC, $by $cut");
}

sub series_limit {
    my (@keys) = @_;
    my @series = @keys && chance(0.8) ? @keys[ 0 .. rand @keys ] : exactly(@KEYS);
    my ($table, $top, $by) = (table() . ' s', source(top(@series)), list(@series));
    my ($on, $own) = (equalities('s', 't', @series), list(of('s', @series)));
    my $from = pick(
        "$table JOIN $top t ON $on WHERE",
        "$top t JOIN $table USING ($by) WHERE",
        "$table, $top t WHERE $on AND",
        "$table JOIN $top t ON $on LEFT JOIN countries c ON c.country = s.country WHERE",
        "$table WHERE ($own) IN (SELECT $by FROM $top t) AND");
    my %is_joined = map { $_ => $from !~ / IN [(]SELECT \Q$by\E FROM/ } @series;
    my @shown     = map { ($is_joined{$_} && chance(0.3) ? 't' : 's') . ".$_" } @keys;
    my $sets      = @keys && chance(0.05) ? exactly('ROLLUP (' . list(@shown) . ')') : undef;
    return join q{ }, select_list(\@shown, measure(), measure()), "FROM $from", condition(),
      group_by($sets // @shown);
}

# Groups whose numbers add up, by these keys and some more.
sub partial_sums {
    my (@keys) = @_;
    my @by = uniq(@keys, some_keys(pick(1, 2)));
    return join q{ }, select_list(\@by, 'sum(a)', 'sum(b)'), 'FROM', source(partial_sums(@by)), 'p',
      group_by(@by)
      if chance(0.15);
    my @sums = shuffle(
        qw{count(*) count(n) sum(amount) sum(n) sum(weight) count(*)::numeric},
        'coalesce(sum(amount), 0)',
        'sum(n) FILTER (WHERE amount > 3)',
        'count(weight) FILTER (WHERE n = 1)');
    return join q{ }, select_list(\@by, @sums), 'FROM', table(), 'WHERE', condition(),
      group_by(@by);
}

sub sum_of_sums {
    my (@keys) = @_;
    my $inner  = source(partial_sums(@keys, 'country'));
    my @sums   = shuffle(
        qw{sum(a) sum(b) sum(a)::bigint sum(b::float8)},
        'sum(a) / nullif(sum(b), 0)',
        'sum(coalesce(b, 0))',
        'sum(a * 2.0)',
        q{sum(b) FILTER (WHERE p.country > 'c2')},
        q{sum(CASE WHEN p.country = 'c0' THEN a ELSE 0 END)});
    my $rest = pick(
        q{}, q{},
        q{WHERE p.country <> 'c2'},
        'WHERE p.country IS NULL',
        'JOIN countries USING (country)',
        'LEFT JOIN countries c ON c.country = p.country');
    my @by = of('p', @keys);
    return join q{ }, select_list(\@by, @sums), "FROM $inner p $rest",
      group_by(@by && chance(0.1) ? 'ROLLUP (' . list(@by) . ')' : @by);
}

sub percentile {
    my $call = sub {
        my ($fraction, $value) = @_;
        return join q{ }, pick(qw(percentile_cont percentile_disc)) . "($fraction)",
          "WITHIN GROUP (ORDER BY $value", pick(q{}, 'DESC', 'NULLS FIRST'), ')',
          pick(q{}, q{}, 'FILTER (WHERE n > 1)');
    };
    my ($fraction, $value) =
      (pick(0, 0.1, 0.5, 0.5, 0.95, 1, '$1::int / 7.0'), pick(qw(amount n weight)));
    return pick(
        $call->($fraction, $value),
        $call->($fraction, "$value * 2"),
        'extract(epoch FROM ' . $call->($fraction, 'took') . ')',
        '(' . $call->("ARRAY[0.25, $fraction]::float8[]", $value) . ')[2]');
}

sub percentiles {
    my (@keys) = @_;
    return join q{ }, select_list(\@keys, percentile(), pick(percentile(), measure())), 'FROM',
      table(), 'WHERE', condition(), group_by(@keys);
}

sub gap_filling {
    my (@keys) = @_;
    my $groups = source(part(uniq(@keys, 'day'))) . ' g';
    my $days   = pick(
        q{generate_series('2024-01-01'::timestamp, '2024-01-15', '1 day') d (day)},
        q{(SELECT '2024-01-01'::date + i AS day FROM generate_series(0, 14) i) d});
    my @shown = map { $_ eq 'day' ? 'd.day::date' : "g.$_" } @keys;
    return join q{ }, select_list(\@shown, 'coalesce(a, 0)', pick('b', 'coalesce(b, 0)')), 'FROM',
      pick("$days LEFT JOIN $groups ON g.day = d.day", "$groups RIGHT JOIN $days USING (day)"),
      pick((q{}) x 6, 'WHERE g.day IS NULL', 'WHERE a IS NULL OR a > 2');
}

sub lookup {
    my (@keys) = @_;
    my @shown =
      map { $_ eq 'country' ? pick('c.country', 'g.country', 'name') . ' AS country' : "g.$_" }
      @keys;
    return join q{ }, select_list(\@shown, 'a', pick('b', 'b * length(name)')), 'FROM',
      source(part(uniq(@keys, 'country'))), 'g', pick(q{}, qw(LEFT RIGHT FULL)), 'JOIN countries c',
      pick('USING (country)', 'ON c.country = g.country'),
      pick(q{}, q{}, 'WHERE a > 2', q{WHERE name > 'n'});
}

sub side_by_side {
    my (@keys) = @_;
    my $one    = source(part(@keys));
    my $other  = $one =~ /^\w/ && chance(0.4) ? $one : source(part(@keys));
    my $using  = @keys         && chance(0.5);
    my @shown =
      $using ? @keys : map { pick("x.$_", "y.$_", "coalesce(x.$_, y.$_)") . " AS $_" } @keys;
    return join q{ },
      select_list(
        \@shown,
        pick('x.a', 'x.a - y.a'),
        pick('y.b', 'y.b / nullif(x.b, 0)', 'coalesce(x.b, y.b)')
      ),
      "FROM $one x", pick(q{}, qw(LEFT RIGHT FULL)), "JOIN $other y",
      $using ? 'USING (' . list(@keys) . ')' : 'ON ' . equalities('x', 'y', @keys);
}

sub union_all {
    my (@keys) = @_;
    my @branches = map { '(' . part(@keys) . ')' } 0 .. pick(1, 1, 2);
    push @branches, select_list([ map { 'NULL' } @keys ], 1, 'NULL') if chance(0.15);
    return join ' UNION ALL ', @branches;
}

sub labelled_union {
    my (@keys) = @_;
    my $row = sub {
        "SELECT '$_[0]' AS label, " . measure() . ' AS a, ' . measure() . ' AS b FROM ' . table();
    };
    my $union = join ' UNION ',
      map { $row->($_) . ' WHERE ' . condition() } qw(x y z) [ 0 .. pick(1, 2) ];
    my @shown = map { { day => 'NULL::date', shop => 'length(label)' }->{$_} // 'label' } @keys;
    return
        select_list([ map { "$shown[$_] AS $keys[$_]" } 0 .. $#keys ], qw(a b))
      . ' FROM '
      . source($union) . ' u';
}

sub scalar_subqueries {
    my (@keys) = @_;
    my $scalar = sub {
        join q{ }, '(SELECT', pick(measure(), percentile()), 'FROM', table(), 'WHERE', condition(),
          ')';
    };
    my $share = sub { "$_[0] / nullif(" . $scalar->() . ', 0)' };
    return select_list([],     $scalar->(), $share->($scalar->())) if !@keys;
    return select_list(\@keys, 'a',         $share->('b')) . ' FROM ' . source(part(@keys)) . ' g'
      if chance(0.5);
    return join q{ }, select_list(\@keys, $share->(measure()), $scalar->()), 'FROM', table(),
      group_by(@keys);
}

# A window, a condition or a limit above any shape.
sub dressed {
    my ($query, @keys) = @_;
    my $from  = 'FROM ' . source($query) . ' w';
    my $order = list('a DESC', @keys, 'b', 'a::text', 'b::text');
    return pick(
        select_list(\@keys, 'a', pick('sum(b::numeric) OVER ()', 'rank() OVER (ORDER BY a)'))
          . " $from",
        "SELECT * $from WHERE " . pick('a > 2', 'b IS NOT NULL', map { "$_ IS NOT NULL" } @keys),
        "SELECT * $from ORDER BY $order LIMIT 4");
}

# Each looks like a sum of sums, but something sees the inner groups or their aggregates.
sub unmergeable {
    my (@keys) = @_;
    my $by     = list(uniq(@keys, 'day'));
    my %query  = (outer => 'sum(a)', inner => 'count(*)', map { $_ => q{} } qw(distinct tail rest));
    my $miss   = pick(
        (
            map { { outer => $_ } }
              qw{avg(a) max(a) count(a) count(*) sum(1) sum(a*a) sum(a+1) sum(a/2)}
        ),
        (
            map { { outer => $_ } } 'sum(DISTINCT a)',
            'sum(coalesce(b, 1))',
            'sum(extract(day FROM day))'
        ),
        (
            map { { outer => $_ } } 'sum(a) FILTER (WHERE b > 1)',
            'sum(CASE WHEN a > 3 THEN a END)',
            'sum(a + b)'
        ),
        (
            map { { outer => $_ } } 'sum(round(b))',
            'sum(b::int)',
            'sum(CASE WHEN day IS NULL THEN a ELSE 1 END)'
        ),
        (
            map { { inner => $_ } } 'avg(n)',
            'count(DISTINCT n)',
            'sum(n) + sum(shop)',
            'count(*) + 1'
        ),
        (
            map { { inner => $_ } } 'sum(count(*)) OVER ()',
            'sum(amount)::numeric(9, 0)',
            'nullif(count(*), 2)'
        ),
        (
            map { { tail => $_ } } 'HAVING count(*) > 2',
            "ORDER BY $by LIMIT 7",
            "ORDER BY $by OFFSET 1"
        ),
        (map { { rest => $_ } } 'WHERE a > 2', 'JOIN generate_series(1, 30) i ON i = a'),
        { rest     => 'WHERE EXISTS (SELECT FROM plans e WHERE e.n = p.a)' },
        { rest     => ', LATERAL (SELECT WHERE a > 2) l' },
        { distinct => 'DISTINCT ON (count(*))', tail => "ORDER BY count(*), $by" },
        { sets     => "ROLLUP ($by)" },
        { group    => 'a' });
    %query = (%query, %{$miss});
    my $inner =
        "SELECT $query{distinct} $by, $query{inner} AS a, sum(weight) AS b FROM sales GROUP BY "
      . ($query{sets} // $by)
      . " $query{tail}";
    return join q{ }, select_list(\@keys, $query{outer}, 'sum(b)'), 'FROM', source($inner),
      "p $query{rest}",
      group_by(@keys, $query{group} // ());
}

# Each looks like a series limit, but its join does more than choose rows by their keys.
sub unlimitable {
    my (@keys) = @_;
    my ($one, $two) = some_keys(2);
    my ($top, $on)  = (source(top($one)) . ' t', "s.$one = t.$one");
    my $rest = pick(
        'JOIN ' . source(top($one, $two)) . " t ON $on",
        (map { "$_ JOIN $top ON $on" } qw(LEFT RIGHT FULL)),
        (map { "JOIN $top ON $_" } "s.$one <= t.$one", "$on OR n = 1", "$on AND size > 20 * n"),
        "JOIN $top ON s.$one IS NOT DISTINCT FROM t.$one",
"JOIN (SELECT $one FROM sales GROUP BY $one, n ORDER BY count(*) DESC, $one, n LIMIT 9) t ON $on",
"JOIN (SELECT $one FROM sales GROUP BY GROUPING SETS ($one, $one) ORDER BY count(*) DESC, 1 LIMIT 4) t ON $on",
        "WHERE s.$one NOT IN (SELECT $one FROM $top)",
        "WHERE n = 1 OR s.$one IN (SELECT $one FROM $top)",
"WHERE s.$one IN (SELECT $one FROM sales WHERE n = s.n GROUP BY 1 ORDER BY count(*) DESC, 1 LIMIT 2)"
    );
    my @by = of('s', @keys);
    return join q{ }, select_list(\@by, 'count(*)', 'sum(amount)'), "FROM sales s $rest",
      group_by(@by);
}

my %SINGLE = (
    'groups'       => \&groups,
    'series limit' => \&series_limit,
    'sum of sums'  => \&sum_of_sums,
    'percentiles'  => \&percentiles);
my %COMPOSED = (
    'gap filling'       => \&gap_filling,
    'lookup'            => \&lookup,
    'side by side'      => \&side_by_side,
    'union all'         => \&union_all,
    'labelled union'    => \&labelled_union,
    'scalar subqueries' => \&scalar_subqueries);
my %NEAR_MISSES = ('no sum of sums' => \&unmergeable, 'no series limit' => \&unlimitable);
my %SHAPES      = (%SINGLE, %COMPOSED, %NEAR_MISSES);

sub part {
    my (@keys) = @_;
    $depth++;
    my $shape =
        chance(0.05)              ? exactly(sort keys %NEAR_MISSES)
      : $depth < 3 && chance(0.3) ? pick(sort keys %COMPOSED)
      :                             pick('groups', sort keys %SINGLE);
    my $query = $SHAPES{$shape}->(@keys);
    $depth--;
    return chance(0.1) ? dressed($query, @keys) : $query;
}

# A statement's shape, its text, its parameters and the commands that create its views. `write` gives
# the text. Unless the statement has an exact part, samples could answer all of its aggregations.
sub statement_of {
    my ($shape, $write) = @_;
    ($depth, $has_exact_part, @ctes, @views) = (0, 0);
    my $sql = $write->();
    $sql = 'WITH ' . list(@ctes) . " $sql" if @ctes;
    return {
        shape          => $shape,
        sql            => $sql,
        parameters     => [ $sql =~ /\$1/ ? pick(1, 2, 3) : () ],
        views          => [@views],
        has_exact_part => $has_exact_part };
}

sub new_statement {
    my $shape = pick(sort keys %SHAPES);
    my @keys  = some_keys(pick(0, 1, 1, 2));
    return statement_of(
        $shape,
        sub {
            my $sql = $SHAPES{$shape}->(@keys);
            return chance(0.2) ? dressed($sql, @keys) : $sql;
        });
}

1;
