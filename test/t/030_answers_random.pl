# Aggregate queries in many spellings, over samples that hold their whole join, must give exactly
# PostgreSQL's rows and types. FUZZ_SECONDS and FUZZ_SEED make a longer run.
use strict;
use warnings;

use Answers    qw(reader ask sample_of);
use Chance qw(pick chance);
use List::Util qw(shuffle);
use Rsjoin     qw(start_node session value);
use Test::More;

my $node  = start_node('answers_random', 'jit = off', 'max_worker_processes = 0', 'TimeZone = UTC');
my $exact = session($node);
my $db    = reader($node, 0.05);

# Each foreign key but that to products loses rows in some way, and reviews and tags repeat them.
$exact->do(<<'SQL');
SELECT setseed(0.5);
CREATE FUNCTION upto(n int) RETURNS int RETURN floor(n * random());
CREATE TABLE regions (id int PRIMARY KEY, name text NOT NULL);
CREATE TABLE customers (id int PRIMARY KEY, region_id int REFERENCES regions, name varchar(9), n int);
CREATE TABLE products (id bigint PRIMARY KEY, name text, n int NOT NULL);
CREATE TABLE shops (id int PRIMARY KEY, name text, n int);
CREATE TABLE reviews (product_id int, name text, n int);
CREATE TABLE tags (id int, name text, n int);
CREATE TABLE sales (id int PRIMARY KEY, at timestamptz, customer_id int REFERENCES customers,
    product_id int NOT NULL REFERENCES products, shop_id int NOT NULL, amount numeric(6, 2), n smallint, name text)
    PARTITION BY HASH (id);
CREATE TABLE sales_0 PARTITION OF sales FOR VALUES WITH (MODULUS 2, REMAINDER 0);
CREATE TABLE sales_1 PARTITION OF sales FOR VALUES WITH (MODULUS 2, REMAINDER 1);
INSERT INTO regions SELECT i, 'r' || i % 2 FROM generate_series(0, 2) i;
INSERT INTO customers SELECT i, nullif(i % 4, 3), nullif('c' || upto(3), 'c0'), nullif(upto(4), 0) FROM generate_series(0, 9) i;
INSERT INTO products SELECT i, nullif('p' || i % 3, 'p0'), i % 4 FROM generate_series(0, 7) i;
INSERT INTO shops SELECT i, 's' || i % 2, i FROM generate_series(0, 3) i;
INSERT INTO reviews SELECT upto(6), 'v' || upto(2), nullif(upto(4), 0) FROM generate_series(1, 12);
INSERT INTO tags SELECT i % 4, 't' || i % 2, i FROM generate_series(0, 5) i;
INSERT INTO sales SELECT i, '2024-01-30'::timestamptz + i * interval '1 hour', nullif(upto(11), 10), upto(8), upto(5),
    nullif(upto(30), 0) / 4.0, nullif(upto(4), 0), 's' || upto(3) FROM generate_series(1, 150) i;
CREATE TABLE stores (LIKE shops INCLUDING INDEXES);
CREATE TABLE kiosks () INHERITS (stores);
INSERT INTO stores TABLE shops;
INSERT INTO kiosks TABLE shops;
CREATE TABLE depots (id int UNIQUE DEFERRABLE, n int);
CREATE UNIQUE INDEX ON depots (n) WHERE id > 0;
CREATE TABLE returns AS TABLE sales;
ALTER TABLE returns ALTER shop_id SET NOT NULL, ADD FOREIGN KEY (shop_id) REFERENCES shops NOT VALID;
ANALYZE;
SQL

# For each alias its table, the alias that it is joined to, and the two sides of that equality.
my @order = qw(c r p h v t);
my %links = (
    c => [ 'customers', 's', 'c.id',         's.customer_id' ],
    r => [ 'regions',   'c', 'r.id',         'c.region_id' ],
    p => [ 'products',  's', 'p.id',         's.product_id' ],
    h => [ 'shops',     's', 'h.id',         's.shop_id' ],
    v => [ 'reviews',   's', 'v.product_id', 's.product_id' ],
    t => [ 'tags',      's', 't.id',         's.shop_id' ]);
my %columns = (
    s => [qw(id at customer_id product_id shop_id amount n name)],
    c => [qw(id region_id name n)],
    r => [qw(id name)],
    v => [qw(product_id name n)],
    map { $_ => [qw(id name n)] } qw(p h t)
);
my @filters = (
    's.n > 1',
    's.n >= 1',
    's.n IN (2, 3)',
    's.n = 2',
    's.amount BETWEEN 1 AND 6',
    q{s.at::date > '2024-01-31'},
    's.customer_id IS NOT NULL',
    'c.n > 1',
    'c.id IS NULL',
    q{coalesce(c.name, '') <> 'c1'},
    q{r.name = 'r0'},
    'p.id > 1',
    's.product_id > 1',
    'v.n < s.n',
    'h.n IS DISTINCT FROM 1',
    '(s.n = 1 OR p.n = 1)',
    'EXISTS (SELECT FROM reviews e WHERE e.product_id = s.product_id)',
    's.product_id IN (SELECT product_id FROM reviews)',
    'NOT EXISTS (SELECT FROM tags e WHERE e.id = s.shop_id)',
    'NOT EXISTS (SELECT FROM shops e WHERE e.id = s.shop_id AND e.n > 1)',
    's.n IN (SELECT e.id FROM shops e)'
);
my @query_filters = (
    's.at < now()',
    's.n <= (SELECT max(n) FROM shops e WHERE e.id < s.shop_id)',
    'c.n NOT IN (SELECT e.n FROM shops e WHERE e.id = s.n)',
    'h.id IS NULL',
    'r.id IS NULL',
    'EXISTS (SELECT FROM shops e WHERE e.id = s.shop_id AND e.n > s.n)',
    '1 = 1'
);

sub aliases_in { my ($sql) = @_; return $sql =~ /\b([a-z])[.]/g }

sub fits {
    my ($join, @expressions) = @_;
    return grep {
        !grep { $_ !~ /[se]/ && !$join->{kinds}{$_} }
          aliases_in($_)
    } @expressions;
}

# A join is the kind of each alias, further conditions in their ONs, and those in WHERE. This makes
# one that has each part of `like` with chance `keep`.
sub new_join {
    my ($like, $keep) = @_;
    my $join = { kinds => {}, on => {} };
    for my $alias (@order) {
        my $parent = $links{$alias}[1];
        next if $parent ne 's' && !$join->{kinds}{$parent};
        my $is_kept = chance($keep);
        my $kind =
            $is_kept                             ? $like->{kinds}{$alias}
          : chance($alias =~ /[vt]/ ? 0.2 : 0.6) ? pick('JOIN', 'LEFT JOIN', 'LEFT JOIN')
          :                                        undef;
        next if !$kind;
        $join->{kinds}{$alias} = $kind;
        $join->{on}{$alias} =
          $is_kept ? $like->{on}{$alias} : chance(0.15) && pick("$alias.name > 'c1'", 's.n > 1');
    }
    $join->{where} = [
        fits(
            $join,
            (grep { chance($keep) } @{ $like->{where} // [] }),
            grep { chance(0.04) } @filters
        ) ];
    return $join;
}

sub on {
    my ($join, $alias) = @_;
    my @sides = @{ $links{$alias} }[ 2, 3 ];
    $sides[1] .= '::bigint' if chance(0.05);
    return join ' AND ', shuffle(join(' = ', shuffle(@sides)), $join->{on}{$alias} || ());
}

# FROM and WHERE.
sub spell {
    my ($join, @more) = @_;
    my %kinds = %{ $join->{kinds} };
    my ($from, @where) = ('sales s', @{ $join->{where} }, @more);
    for my $alias (grep { $kinds{$_} } @order) {
        my $kind  = delete $kinds{$alias} or next;
        my $table = "$links{$alias}[0] $alias";
        $table = "(SELECT * FROM $links{$alias}[0]) $alias" if chance(0.1);
        if ($alias eq 'c' && $kinds{r} && !$join->{on}{r} && chance(0.3)) {
            $table = "($table " . delete($kinds{r}) . ' regions r ON ' . on($join, 'r') . ')';
        }
        if ($kind eq 'JOIN' && chance(0.3)) {
            $from .= " CROSS JOIN $table";
            push @where, on($join, $alias);
        }
        elsif ($kind ne 'JOIN' && chance(0.15)) {
            $from =
                "$table RIGHT JOIN "
              . ($from =~ /JOIN/ ? "($from)" : $from) . ' ON '
              . on($join, $alias);
        }
        else { $from .= " $kind $table ON " . on($join, $alias) }
    }
    return "FROM $from" . (@where ? ' WHERE ' . join ' AND ', shuffle(@where) : q{});
}

sub all_columns {
    my ($join) = @_;
    return map {
        my $alias = $_;
        map { "$alias.$_" } @{ $columns{$alias} }
    } 's', sort keys %{ $join->{kinds} };
}

my @keys = (
    (map { "$_.name" } 's', @order),
    qw(s.n c.n p.id s.product_id c.id),
    'c.id IS NULL',
    q{date_trunc('month', s.at AT TIME ZONE 'Asia/Tokyo')},
    q{coalesce(r.name, 'none')},
    's.n + p.n'
);
my @measures = (
    'count(*)',
    'count(1)',
    'count(s.id)',
    'count(c.id)',
    'count(h.n)',
    'sum(s.amount)',
    'sum(s.n)',
    'avg(s.amount)',
    'avg(c.n)',
    'sum(p.id)',
    'sum(s.amount::float8)',
    'sum(s.amount::money)',
    q{avg(s.at - '2024-01-01')},
    'coalesce(sum(s.amount::numeric), 0)',
    'count(*) FILTER (WHERE v.n > 1)',
    q{sum(CASE WHEN c.name = 'c1' THEN s.amount ELSE 0 END)},
    'sum(s.amount) / nullif(sum(s.n), 0)',
    '100.0 * count(*) / nullif(sum(count(*)) OVER (), 0)',
    'count(s)',
    'sum((SELECT e.n FROM shops e WHERE e.id = s.shop_id))'
);

sub some {
    my ($count, @choices) = @_;
    return grep { defined } (shuffle @choices)[ 0 .. $count - 1 ];
}

# Its rows come in a fixed order.
sub new_query {
    my ($join) = @_;
    my @by     = some(pick(0, 1, 1, 2), fits($join, @keys));
    my @select = (@by, some(pick(1, 1, 2, 3), fits($join, @measures)));
    my $from   = spell($join, grep { chance(0.07) } fits($join, @query_filters));
    my $group  = join ', ', chance(0.5) ? 1 .. @by : @by;

    # PostgreSQL 15 does not sort by a key that equals a constant or another key, even where ROLLUP
    # makes it NULL. So the order rests on GROUPING, and two equal keys get no grouping sets.
    if (@by && chance(0.2) && 2 > grep { /p[.]id|product_id/ } @by) {
        $group = pick(
            "ROLLUP ($group)",
            "CUBE ($group)",
            "DISTINCT ROLLUP ($group), CUBE ($group)",
            "GROUPING SETS (($group), (), ())"
        );
        push @select, 'GROUPING(' . join(', ', @by) . ')';
    }
    elsif ("@by" eq 'c.id' && $from !~ /customers[)]/) {
        push @select, 'c.n', '(SELECT e.name FROM shops e WHERE e.id = c.id)';
    }
    my $query = sprintf 'SELECT %s FROM_ %s %s',
      join(', ', map { qq{$select[$_] AS "Column $_"} } 0 .. $#select),
      @by ? "GROUP BY $group" : q{}, chance(0.15) ? 'HAVING count(*) > 9' : q{};
    my $with = q{};
    if (chance(0.3) && $query !~ /count[(]s[)]|\(SELECT/ && "@by" ne 'c.id') {
        my $list = join ', ', (map { "$_ AS " . tr/./_/r } all_columns($join)), '1 AS one';
        $query =~ s/\b([a-z])[.]/$1_/g;
        my $way = pick(qw(subquery cte view));
        $exact->do("DROP VIEW IF EXISTS w; CREATE VIEW w AS SELECT $list $from") if $way eq 'view';
        $with = "WITH w AS (SELECT $list $from)" if $way eq 'cte';
        $from = $way eq 'subquery' ? "FROM (SELECT $list $from) w" : 'FROM w';
    }
    my $order = 'ORDER BY ' . join ', ', map { $_ . pick(q{}, ' DESC') } reverse 1 .. @select;
    $query =
        "$with "
      . ($query =~ s/FROM_/$from/r)
      . " $order"
      . pick(q{}, ' LIMIT 3', ' LIMIT 2000 OFFSET 1');
    return pick(
        $query,
        $query,
        "WITH stage AS ($query) SELECT row_to_json(final) AS row FROM stage final",
        qq{SELECT *, row_number() OVER () FROM ($query) source WHERE "Column 0" IS NOT NULL LIMIT 1000}
    );
}

sub as_text {
    my ($answer) = @_;
    return join "\n", $answer->{columns}, map {
        join q{|},
          map { $_ // 'NULL' }
          @{$_}
    } @{ $answer->{rows} };
}

sub create {
    my ($query) = @_;
    $exact->do('DROP VIEW IF EXISTS q');
    value($exact, q{SELECT rsjoin_create('q', ?, 100000)}, $query);
    return value($exact, 'SELECT count(*) FROM q');
}

my $seed     = $ENV{FUZZ_SEED} // 0;
my $deadline = time + ($ENV{FUZZ_SECONDS} // 0);
my ($rounds, $queries, $matched, @faults) = (0, 0, 0);
while (!@faults && ($rounds < 150 || time < $deadline)) {
    srand $seed + ++$rounds;
    my $join  = new_join({}, 0);
    my $share = pick(1, 1, 0.8);
    my $list  = join ', ', 's.name',
      map { "$_ AS " . tr/./_/r } grep { chance($share) } all_columns($join);
    my $definition = "SELECT $list " . spell($join);
    create($definition);
    for (1 .. 20) {
        my $query  = new_query(new_join($join, pick(1, 0.8, 0.8)));
        my $answer = ask($db, $query);
        $queries++;
        $matched++ if $answer->{sample};
        push @faults, sprintf 'seed %d: %s over %s', $seed + $rounds, $query, $definition
          if as_text($answer) ne as_text(ask($exact, $query));
    }
}
is_deeply(\@faults, [], "$queries queries, of which $matched were matched")
  or diag join "\n", @faults;
cmp_ok($matched, '>', $queries / 2, 'most are matched');

# A sample's join, a query that it covers, and those that it just fails to.
my $customers = 'customers c ON c.id = s.customer_id';
my $reviewed  = 'EXISTS (SELECT FROM reviews v WHERE v.product_id = s.product_id';
for my $case ([
        'sales s WHERE s.n > 1',
        'sales s WHERE s.n = 3',
        'sales s',
        'sales s WHERE s.n >= 1',
        'sales s WHERE s.n > 1 OR s.n IS NULL',
        'sales_0 s WHERE s.n > 1',
        'ONLY sales s WHERE s.n > 1'
    ],
    [
        "sales s JOIN $customers",
        "sales s JOIN $customers AND c.id > 1",
        "sales s LEFT JOIN $customers",
        'sales s',
        "sales s RIGHT JOIN $customers",
        "sales s FULL JOIN $customers",
        'sales s JOIN customers c ON c.id = s.n'
    ],
    [ "sales s LEFT JOIN $customers", "sales s JOIN $customers", "sales s RIGHT JOIN $customers" ],
    [
        'sales s JOIN products p ON p.id = s.product_id',
        'sales s',
        'sales s TABLESAMPLE BERNOULLI (100)'
    ],
    [
        'sales s JOIN products p ON p.id = s.product_id AND p.n > 0',
        'sales s, products p WHERE s.product_id = p.id AND 0 < p.n',
        'sales s'
    ],
    [
        'returns s JOIN shops h ON h.id = s.shop_id',
        'shops h JOIN returns s ON s.shop_id = h.id',
        'returns s',
        'returns s LEFT JOIN shops h ON h.id = s.shop_id'
    ],
    [
        'sales s',
        'sales s JOIN shops h ON h.id = s.shop_id',
        'sales s JOIN tags t ON t.id = s.shop_id',
        'sales s JOIN shops h ON h.id > s.shop_id',
        'sales s JOIN shops h ON h.n = s.shop_id',
        'sales s JOIN depots h ON h.id = s.shop_id',
        'sales s JOIN depots h ON h.n = s.shop_id',
        'sales s LEFT JOIN stores h ON h.id = s.shop_id'
    ],
    [
        '(SELECT amount FROM sales) s',
        'sales s LEFT JOIN products p ON p.id = s.product_id',
        'sales s JOIN products p ON p.id = s.product_id',
        "sales s JOIN $customers"
    ],
    [
        'sales s LEFT JOIN tags t ON t.id = s.shop_id',
        'tags t RIGHT JOIN sales s ON t.id = s.shop_id',
        'sales s',
        'sales s LEFT JOIN tags t ON t.id = s.shop_id AND t.n > 1'
    ],
    [
        "sales s WHERE $reviewed)",
        'sales s WHERE s.product_id IN (SELECT product_id FROM reviews)',
        "sales s WHERE NOT $reviewed)",
        "sales s WHERE $reviewed AND v.n > 1)",
        'sales s JOIN reviews USING (product_id)'
    ],
    [
        'sales s JOIN sales b ON b.n = s.n JOIN sales c ON c.n = b.n AND c.id < 9',
        'sales c, sales s, sales b WHERE c.id < 9 AND b.n = c.n AND s.n = c.n',
        'sales s, sales b, sales c WHERE c.id < 9 AND b.n = s.n'
    ],
    [
        '(TABLE sales UNION ALL TABLE returns) s',
        '(TABLE sales UNION ALL TABLE returns) s WHERE n = 1',
        'sales s',
        '(TABLE sales UNION TABLE returns) s'
    ])
{
    my ($join, $hit, @misses) = @{$case};
    create("SELECT s.* FROM $join");
    my $answer = ask($db, "SELECT count(*), sum(s.amount) FROM $hit");
    is(
        "$answer->{sample} " . as_text($answer),
        'q ' . as_text(ask($exact, "SELECT count(*), sum(s.amount) FROM $hit")),
        "$join covers $hit"
    );
    is(value($db, 'SELECT bool_or(matches) FROM rsjoin_why(?)', "SELECT count(*) FROM $_"),
        0, "but not $_")
      for @misses;
}

# Rarer forms than the random ones, each with its parameters.
create('TABLE sales');
for my $case ([
        'SELECT date_trunc(?, at), count(*) + ? FROM sales WHERE n > ? GROUP BY 1 ORDER BY 1 LIMIT ?',
        'day',
        1,
        1,
        3
    ],
    [
        'SELECT sum(n * ?) FILTER (WHERE name = ANY (?)) FROM sales HAVING count(*) > ?', 2,
        [ 's0', 's1' ],                                                                   9
    ],
    map { [$_] } split /\n/,
    <<'SQL')
SELECT n, count(*) FROM sales GROUP BY DISTINCT ROLLUP (n), ROLLUP (n) ORDER BY 1, 2
SELECT n + 1, n, count(*) FROM sales GROUP BY ROLLUP (n, n + 1) ORDER BY 1, 2, 3
SELECT count(*) FROM sales WHERE false GROUP BY GROUPING SETS ((), (n))
SELECT s, count(*) FROM sales s GROUP BY id ORDER BY id
SELECT name COLLATE "C", ROW(n, shop_id), count(*) FROM sales GROUP BY 1, 2 ORDER BY 1, 2
SELECT count(ROW(n, NULL)), count(NULL), sum(NULL::int), avg(2), count(*) FILTER (WHERE NULL) FROM sales
SELECT n, count(*) FROM sales GROUP BY 1 ORDER BY 2 DESC, 1 OFFSET (SELECT 1) FETCH FIRST 1 ROW WITH TIES
SELECT count(*) FROM sales s WHERE n IN (WITH w AS (SELECT s.shop_id AS x) SELECT x FROM w UNION SELECT 1)
SELECT count(*) FROM sales s LEFT JOIN shops h ON h.id = s.shop_id WHERE h.id IS NULL
SELECT y, count(*) FROM sales s LEFT JOIN LATERAL (SELECT s.n AS y FROM shops WHERE id = s.shop_id) l ON true GROUP BY 1 ORDER BY 1
WITH a AS (TABLE sales), b AS (WITH a AS (SELECT * FROM a WHERE n > 1) SELECT count(*) FROM a) TABLE b
SQL
{
    my $answer = ask($db, @{$case});
    is("$answer->{sample} " . as_text($answer), 'q ' . as_text(ask($exact, @{$case})), $case->[0]);
}

my $days = q{FROM sales WHERE at::date > '2024-01-31'};
create("SELECT n $days");
my $statement = $db->prepare("SELECT count(*) $days", { pg_prepare_now => 1 });
is(sample_of($db, $statement), 'q', 'a condition on the day, in the same time zone');
$db->do(q{SET TimeZone = 'Asia/Tokyo'});
is(sample_of($db, $_), q{}, 'but not in another') for $statement, "SELECT count(*) $days";

done_testing();
