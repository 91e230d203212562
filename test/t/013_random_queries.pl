# Random queries against PostgreSQL's own result. FUZZ_SECONDS and FUZZ_SEED make a longer run.
use strict;
use warnings;

use Chance qw(pick chance);
use PostgreSQL::Test::Utils;
use Rsjoin qw(start_node session value);
use Test::More;

my $node = start_node('random_queries', 'jit = off', 'rsjoin.thin_above = 0');
my $db   = session($node);
$db->do('CREATE EXTENSION citext');

# Columns of one kind can be compared, each with its spellings of the values 0 to 2. The
# numerics 1 and -1 have the same hash, and so have the two long texts.
my %kinds = (
    number => {
        smallint => ['%d'],
        int      => ['%d'],
        bigint   => ['%d'],
        numeric  => [ '%d', '%d.0', '%d.00', '-%d' ],
        real     => ['%d'],
        float8   => ['%d'] },
    string => {
        text      => [ 'a%d', 'A%d', '133665%.0s', '27472%.0s' ],
        varchar   => [ 'a%d', 'a%d ' ],
        'char(4)' => ['a%d'],
        citext    => [ 'a%d', 'A%d' ] });

sub new_table {
    my ($name, $keyed) = @_;
    my @columns =
      map { { name => "c$_", kind => $_ < 3 || chance(0.3) ? 'number' : 'string' } } 1 .. 4;
    $_->{type} =
      $_->{kind} eq 'number' && chance(0.5) ? 'int' : pick(sort keys %{ $kinds{ $_->{kind} } })
      for @columns;
    $_->{is_required} = chance(0.2) for @columns;
    my $parts = chance(0.2);
    $db->do(
        sprintf 'CREATE TABLE %s (%s %s) %s',
        $name,
        join(', ', map { "$_->{name} $_->{type}" . ($_->{is_required} ? ' NOT NULL' : q{}) } @columns),
        $keyed || chance(0.3) ? pick((', UNIQUE (c1)') x 3, ', UNIQUE (c1, c2)') : q{},
        $parts      ? 'PARTITION BY LIST (c1)'                   : q{});
    $db->do(
        "CREATE TABLE ${name}_0 PARTITION OF $name FOR VALUES IN (0); CREATE TABLE ${name}_1 PARTITION OF $name DEFAULT"
    ) if $parts;
    return { name => $name, columns => \@columns };
}

sub literal {
    my ($column) = @_;
    return !$column->{is_required} && chance(0.1)
      ? 'NULL'
      : sprintf q{'} . pick(@{ $kinds{ $column->{kind} }{ $column->{type} } }) . q{'},
      rand(rand 4) % 3;
}

sub change {
    my ($table) = @_;
    my ($one, $other) = map { pick(@{ $table->{columns} }) } 1 .. 2;
    my $row   = '(' . join(', ', map { literal($_) } @{ $table->{columns} }) . ')';
    my $where = "WHERE $one->{name} = " . literal($one);
    return
        "INSERT INTO $table->{name} VALUES "
      . join(', ', ($row) x pick(1, 1, 1, 2))
      . ' ON CONFLICT DO NOTHING'
      if chance(0.8);
    return "DELETE FROM $table->{name} $where" if chance(0.4) || $other->{name} =~ /[12]/;
    return "UPDATE $table->{name} SET $other->{name} = " . literal($other) . " $where";
}

my @tables;

sub inner_query {
    my @aliases = map { pick(@tables) } 0 .. rand 5;
    my $operand = sub {
        my ($alias, $kind) = @_;
        my $column = pick(grep { $_->{kind} eq $kind } @{ $aliases[$alias]{columns} });
        return $kind eq 'number' ? '1' : q{'a1'} if !$column;
        return
            sprintf chance(0.85) ? '%s'
          : $kind eq 'number'    ? pick('abs(%s - 1)', 'coalesce(%s, 0)')
          :                        'lower(%s)', "a$alias.$column->{name}";
    };
    my $compare = sub {
        my ($one, $operator, $other) = @_;
        my $kind = pick(qw(number number number string));
        return $operand->($one, $kind) . " $operator " . $operand->($other, $kind);
    };
    my $any        = sub { int rand @aliases };
    my @conditions = map { $compare->($_, q{=}, int rand $_) } grep { chance(0.9) } 1 .. $#aliases;
    push @conditions, $compare->($any->(), q{=}, $any->()) while chance(0.6);
    push @conditions, $compare->($any->(), pick('<=', '<>', 'IS NOT DISTINCT FROM'), $any->())
      while chance(0.25);
    push @conditions, $operand->($any->(), 'number') . ' < 2' while chance(0.3);
    my @from = map {
        sprintf chance(0.15) ? '(SELECT * FROM %s WHERE c2 <> 1) a%d' : '%s a%d',
          $aliases[$_]{name}, $_
    } 0 .. $#aliases;
    return sprintf 'SELECT %s FROM %s WHERE %s',
      chance(0.5) ? q{*} : join(', ', map { $operand->($any->(), 'number') } 1 .. 2),
      join(', ', @from), join ' AND ', 'true', @conditions;
}

# A query with optional sides grows as a tree. Each part of its FROM clause has its SQL and its aliases,
# and an alias has its columns.
my ($aliases_left, $next_alias);

sub operand {
    my ($part, $kind) = @_;
    my $alias  = pick(@{ $part->{aliases} });
    my $column = pick(grep { $_->{kind} eq $kind } @{ $alias->{columns} })
      // return $kind eq 'number' ? '1' : q{'a1'};
    return sprintf chance(0.88) ? '%s' : $kind eq 'number' ? pick('abs(%s - 1)', 'coalesce(%s, 0)') : 'lower(%s)',
      "$alias->{name}.$column->{name}";
}

sub one_of {
    my ($part) = @_;
    return { aliases => [ pick(@{ $part->{aliases} }) ] };
}

sub equalities {
    my ($outer, $inner) = @_;
    $outer = one_of($outer) if chance(0.8);
    return map { operand($outer, $_) . ' = ' . operand($inner, $_) }
      map { pick(qw(number number number string)) } 1 .. pick(0, (1) x 9, 2, 2);
}

sub condition {
    my ($part, $may_nest) = @_;
    my ($x, $y) = map { operand($part, 'number') } 1 .. 2;
    return pick("$x < 2", "$x IS NULL", "$x IS NULL", "$x IS NOT NULL", "coalesce($x, 1) = 1", "$x <= $y", "$x = $y",
        "($x = 1 OR $y IS NULL)")
      if !$may_nest || $aliases_left < 1 || chance(0.4);
    my $inner = part(1);
    my $value = operand($inner, 'number');
    my @where = map { condition($inner, 1) } grep { chance(0.25) } 1 .. 2;
    my $from  = sub { "FROM $inner->{sql} WHERE " . join ' AND ', 'true', @where, @_ };
    return pick(
        map({ "$_ (SELECT " . $from->(equalities($part, $inner), map { condition($part) } grep { chance(0.15) } 1) . ')' }
            'EXISTS', 'NOT EXISTS', 'NOT EXISTS'),
        "$x IN (SELECT $value " . $from->() . ')',
        "($x, $y) IN (SELECT $value, " . operand($inner, 'number') . q{ } . $from->() . ')',
        "$x IS NOT NULL AND $x NOT IN (SELECT $value " . $from->("$value IS NOT NULL") . ')');
}

sub select_from {
    my ($part, $may_nest) = @_;
    my $number = sub { pick((operand($part, 'number')) x 5, '1', operand($part, 'number') . ' + ' . operand($part, 'number')) };
    return sprintf 'SELECT %s AS c1, %s AS c2, %s::text AS c3 FROM %s WHERE %s', $number->(), $number->(),
      operand($part, 'string'), $part->{sql}, join ' AND ', 'true', map { condition($part, $may_nest) } grep { chance(0.3) } 1 .. 2;
}

sub named {
    my ($sql, $columns) = @_;
    my $name = 'a' . $next_alias++;
    $columns //= [ map { { name => "c$_", kind => $_ < 3 ? 'number' : 'string' } } 1 .. 3 ];
    return { sql => "$sql $name", aliases => [ { name => $name, columns => $columns } ] };
}

sub table {
    my $table = pick(@tables);
    return named($table->{name}, $table->{columns});
}

sub part {
    my ($depth) = @_;
    if ($depth == 0 || $aliases_left < 2 || chance(0.15)) {
        $aliases_left--;
        return chance(0.88) ? table() : named('(' . join(' UNION ALL ', map { select_from(table()) } 0 .. 1 + rand 2) . ')');
    }
    return named('(' . select_from(part($depth - 1), 1) . ')') if chance(0.2);
    my ($outer, $inner) = (part($depth - 1), part(int rand $depth));
    my $on = join ' AND ', 'true', equalities($outer, $inner),
      map({ condition($inner, 1) } grep { chance(0.2) } 1), map { condition(one_of($outer)) } grep { chance(0.1) } 1;
    if (chance(0.15)) {
        my $lateral = named(
            sprintf 'LATERAL (SELECT %s AS c1, %s AS c2, %s::text AS c3 FROM %s WHERE %s)',
            operand($inner, 'number'), pick('1', operand($outer, 'number'), operand($outer, 'number') . ' + ' . operand($inner, 'number')),
            operand(pick($outer, $inner), 'string'), $inner->{sql}, $on);
        return { sql => "($outer->{sql} " . pick('JOIN', ('LEFT JOIN') x 3) . " $lateral->{sql} ON true)",
            aliases => [ @{ $outer->{aliases} }, @{ $lateral->{aliases} } ] };
    }
    my $sql = pick(
        "$outer->{sql} JOIN $inner->{sql}",
        ("$outer->{sql} LEFT JOIN $inner->{sql}") x 2,
        "$inner->{sql} RIGHT JOIN $outer->{sql}");
    return { sql => "($sql ON $on)", aliases => [ @{ $outer->{aliases} }, @{ $inner->{aliases} } ] };
}

sub query_with_sides {
    ($aliases_left, $next_alias) = (2 + int rand 4, 0);
    my $part = part(3);
    $aliases_left++;
    my @outputs = (operand($part, 'number'), map { pick("$_->{name}.*", "to_jsonb($_->{name})") } grep { chance(0.7) } @{ $part->{aliases} });
    return sprintf 'SELECT %s FROM %s WHERE %s', join(', ', @outputs), $part->{sql}, join ' AND ', 'true',
      map { condition($part, 1) } grep { chance(0.35) } 1 .. 2;
}

# A key join: each table is looked up by its unique key from one before it.
sub key_join {
    $next_alias = 0;
    my $part = table();
    for (1 .. rand 4) {
        my $inner = table();
        my $name  = $inner->{aliases}[0]{name};
        my $on    = join ' AND ', map({ "$name.c$_ = " . operand(one_of($part), 'number') } 1 .. pick(1, 1, 2)),
          map { condition(pick($inner, one_of($part))) } grep { chance(0.2) } 1;
        $part->{sql} .= pick(' JOIN', ' LEFT JOIN') . " $inner->{sql} ON $on";
        push @{ $part->{aliases} }, @{ $inner->{aliases} };
    }
    my $other = table();
    my $tie   = "SELECT FROM $other->{sql} WHERE $other->{aliases}[0]{name}.c1 = " . operand($part, 'number');
    return sprintf 'SELECT %s, * FROM %s WHERE %s', operand($part, 'number'), $part->{sql},
      pick('true', 'true', condition($part), "EXISTS ($tie)", "NOT EXISTS ($tie)");
}

# Statements that must give the same over a sample as over a table of its rows. Its columns are made by
# expressions, which hand over arrays and records in a form that their receiver may change.
$db->do(
    q{CREATE TYPE pair AS (x numeric, list numeric[]);
    CREATE FUNCTION grown(list numeric[]) RETURNS numeric[] IMMUTABLE LANGUAGE plpgsql AS 'BEGIN list[5] := 9; RETURN list; END';
    CREATE FUNCTION paired(p pair, x numeric) RETURNS pair IMMUTABLE LANGUAGE plpgsql AS 'BEGIN p.x := x; p.list := p.list || x; RETURN p; END';
    CREATE FUNCTION rows_of(statement text, way text) RETURNS text LANGUAGE plpgsql AS $$
    DECLARE c refcursor; r record; lines text[];
    BEGIN
        OPEN c SCROLL FOR EXECUTE statement;
        IF way = 'backward' THEN MOVE LAST FROM c; MOVE NEXT FROM c; END IF;
        IF way = 'again' THEN MOVE FORWARD 2 FROM c; MOVE ABSOLUTE 0 FROM c; END IF;
        LOOP
            IF way = 'backward' THEN FETCH PRIOR FROM c INTO r; ELSE FETCH c INTO r; END IF;
            EXIT WHEN NOT FOUND;
            lines := lines || r::text;
        END LOOP;
        RETURN (SELECT string_agg(line, ' ' ORDER BY line) FROM unnest(lines) line);
    END $$});

sub new_statement {
    my $value = sub {
        pick('n', 'list', 'list || n', 'n || list', 'grown(list)', 'grown(grown(list))', 'p', '(p).list || n',
            'paired(p, n)', 'grown((p).list)', 'list[1]', 'r', 'to_jsonb(r)', 'coalesce(list, ARRAY[n])');
    };
    my $columns = join ', ', map { $value->() . " AS v$_" } 0 .. 1 + rand 4;
    my $filter  = pick('true', 'n > 0', 'cardinality(grown(list)) > 2 AND n < 2', '(paired(p, 1)).x = n');
    my $rows    = "SELECT $columns FROM %1\$s r WHERE $filter";
    return pick(
        $rows, $rows,
        "SELECT i, s.* FROM generate_series(0, 2) i, LATERAL ($rows AND n >= i OFFSET 0) s",
        "SELECT i, (SELECT max(s::text) FROM ($rows AND n = i) s) FROM generate_series(0, 2) i",
        "WITH w AS MATERIALIZED ($rows) SELECT * FROM w UNION ALL SELECT * FROM w",
        "SELECT s.*, count(*) OVER (PARTITION BY v0::text) FROM ($rows) s",
        "SELECT i, s.* FROM generate_series(0, 1) i LEFT JOIN ($rows) s ON i = 1");
}

sub compare_statements {
    my ($query) = @_;
    value(
        $db, q{SELECT rsjoin_create('r', ?, 30)},
        "SELECT n, ARRAY[n] || n AS list, paired(NULL, n) AS p FROM (SELECT c::numeric FROM ($query) s (c)) t (n)");
    $db->do('CREATE TABLE copy AS TABLE r');
    my @faults;
    for my $statement (map { new_statement() } 1 .. 4) {
        my $way  = pick(qw(forward backward again));
        my @rows = map { value($db, 'SELECT rows_of(?, ?)', sprintf($statement, $_), $way) } qw(r copy);
        push @faults, "$way: $statement" if $rows[0] ne $rows[1];
    }
    return @faults;
}

my $seed     = $ENV{FUZZ_SEED} // 0;
my $deadline = time + ($ENV{FUZZ_SECONDS} // 0);
my ($queries, $filled, %shapes, @faults) = (0, 0);
my @shapes = ('cycle', 'LEFT JOIN', '> EXISTS', 'NOT EXISTS', 'UNION ALL', 'Stored join', 'by index');
while (!@faults && ($queries < 400 || time < $deadline)) {
    srand $seed + ++$queries;
    $db->do('CREATE SCHEMA s; SET search_path = s, public');
    my $generate = pick((\&inner_query) x 3, (\&query_with_sides) x 5, (\&key_join) x 2);
    @tables = map { new_table("t$_", $generate == \&key_join) } 0 .. rand 3;
    my $query = $generate->();
    value($db, q{SELECT rsjoin_create('q', $1, 10000000), rsjoin_create('few', $1, 1)}, $query);
    my $verdict;
    for my $changes (pick(0, 10), 6, 6, 1) {
        $db->do(join q{;}, 'SELECT', map { change(pick(@tables)) } 1 .. $changes);
        $verdict = value($db, q{SELECT verdict('q', ?)}, $query);

        # A rare join outgrows even q, as that of seed 4718 does.
        my @parts = ('few', $verdict =~ /^right/ ? () : 'q');
        push @faults, sprintf 'seed %d: %s: %s', $seed + $queries, $verdict, $query
          if $verdict !~ /builds 1$/ || grep { !value($db, 'SELECT is_part(?, ?)', $_, $query) } @parts;
    }
    $filled += $verdict !~ /rows 0/;
    my $tree = value($db, q{SELECT string_agg(line, ' ') FROM rsjoin_explain('q') line});
    $shapes{$_} += index($tree, $_) >= 0 for @shapes;
    push @faults, map { sprintf 'seed %d: %s', $seed + $queries, $_ } compare_statements($query)
      if chance(0.3);
    $db->do('DROP SCHEMA s CASCADE');
}
is_deeply(\@faults, [], "$queries queries, of which $filled end with rows") or diag @faults;
cmp_ok($shapes{$_}, '>', $queries / 50, "$shapes{$_} have $_") for @shapes;
cmp_ok($filled, '>', $queries / 2,  'most have rows');

done_testing();
