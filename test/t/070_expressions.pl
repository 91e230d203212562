# Random typed expressions as filters, keys and measures, over a sample that holds its whole join, must
# give exactly PostgreSQL's values, types and errors. FUZZ_SECONDS and FUZZ_SEED make a longer run.
use strict;
use warnings;

use Answers     qw(reader ask explain_of);
use Expressions qw(pick chance define_types new_table expression any_type zones parameter_types
  new_parameters);
use List::Util qw(all uniq);
use Rsjoin     qw(start_node session value);
use Test::More;

my $ROWS = 1700;         # three batches and a part of one
my $node = start_node(
    'expressions', 'jit = off',
    'max_worker_processes = 0',
    'autovacuum = off',
    'fsync = off',
    'work_mem = 64MB',
    'plan_cache_mode = force_generic_plan',
    'log_min_messages = log'
);
my $exact = session($node);
my $db    = reader($node, 0.05);
define_types($exact);
$exact->do(<<'SQL');
CREATE TABLE shops AS SELECT id, id % 3 AS size FROM generate_series(0, 5) id;
ALTER TABLE shops ADD PRIMARY KEY (id);
ANALYZE shops;
SQL

sub create_sample {
    my ($query) = @_;
    value($exact, q{SELECT rsjoin_create('q', ?, 100000, 1)}, $query);
    return value($exact, 'SELECT count(*) FROM q');
}

# A statement is a hash of `keys`, `measures`, `from`, and perhaps `sets` and `parameters`. A measure is
# its aggregate, its argument and its FILTER.
sub sql_of {
    my ($statement) = @_;
    my @keys        = @{ $statement->{keys} };
    my $numbers     = join ', ', 1 .. @keys;
    my @measures    = map { "$_->[0]($_->[1])" . ($_->[2] ? " FILTER (WHERE $_->[2])" : q{}) }
      @{ $statement->{measures} };
    my $sets = $statement->{sets};
    return sprintf 'SELECT %s FROM %s%s',
      join(', ', @keys, $sets ? 'GROUPING(' . join(', ', @keys) . ')' : 0, @measures),
      $statement->{from},
      @keys ? ' GROUP BY ' . ($sets // '*') =~ s/[*]/$numbers/gr : q{};
}

# Gives what `ask` does, or the error. The driver makes numbers of floats, so they get all their digits back.
sub run {
    my ($session, $statement, $sql) = @_;
    $session->do(sprintf 'DEALLOCATE ALL; PREPARE s (%s) AS %s',
        parameter_types(), $sql // sql_of($statement));
    my $answer = eval { ask($session, "EXECUTE s ($statement->{parameters})") }
      or return { error => $session->errstr };
    $answer->{types} = [ split q{ }, $answer->{columns} =~ s/.*: //r ];
    my @floats = grep { $answer->{types}[$_] =~ /float/ } 0 .. $#{ $answer->{types} };
    for my $row (@{ $answer->{rows} }) {
        $_ = sprintf '%.17g', $_ for grep { defined } @{$row}[@floats];
        $_ //= 'NULL' for @{$row};
    }
    return $answer;
}

sub as_text {
    my ($answer) = @_;
    return $answer->{error} // join "\n", $answer->{columns},
      sort map { join q{|}, @{$_} } @{ $answer->{rows} };
}

sub with_measures {
    my ($statement, $change) = @_;
    return { %{$statement},
        measures => [ map { [ $change->(@{$_}) ] } @{ $statement->{measures} } ] };
}

# Equal keys can have several spellings, such as 1.0 and 1.00, and a group may show any that its key has
# in the rows. This returns a function that gives an answer's measures by group, however that is spelled.
sub group_reader {
    my ($statement) = @_;
    my @ranks = map {
        my $answer = run($exact, $statement,
            "SELECT $_, dense_rank() OVER (ORDER BY $_) FROM $statement->{from}");
        +{ map { @{$_} } @{ $answer->{rows} } }
    } @{ $statement->{keys} };
    return sub {
        my ($answer) = @_;
        my %groups;
        for my $row (@{ $answer->{rows} }) {
            my @keys = map { $ranks[$_]{ $row->[$_] } // "'$row->[$_]'" } 0 .. $#ranks;
            $groups{"@keys $row->[@ranks]"} = $row;
        }
        return \%groups;
    };
}

# `size` is the sum, or the average, of the values' magnitudes.
sub is_close {
    my ($one, $other, $type, $size) = @_;
    return 1 if $one eq $other;
    return 0 if $type !~ /float/ || "$one $other" =~ /NULL|NaN|Inf/;
    return abs($one - $other) <= $size * ($type eq 'float4' ? 1e-4 : 1e-12);
}

# Empty if the answer is right. Beside spellings, the order of the rows decides how a sum of floats is
# rounded, and whether a sum of large values of both signs overflows on its way.
sub fault_in {
    my ($statement, $answer, $truth) = @_;
    return q{} if as_text($answer) eq as_text($truth);
    if ($answer->{error} || $truth->{error}) {
        return q{}
          if !$answer->{error}
          && $statement->{may_overflow}
          && !run($exact, with_measures($statement, sub { ('count', @_[ 1, 2 ]) }))->{error};
        return sprintf '%s instead of %s', map { $_->{error} // 'rows' } $answer, $truth;
    }
    my @shapes = map { @{ $_->{rows} } . " rows of $_->{columns}" } $answer, $truth;
    return "$shapes[0] instead of $shapes[1]" if $shapes[0] ne $shapes[1];

    my ($first, @types) = (@{ $statement->{keys} } + 1, @{ $truth->{types} });
    my $column = $first;
    my $sizes  = with_measures($statement,
        sub { $types[ $column++ ] =~ /float/ ? ($_[0], "abs($_[1])::numeric", $_[2]) : @_ });
    my $groups_of = group_reader($statement);
    my ($got, $expected, $size) = map { $groups_of->($_) } $answer, $truth, run($exact, $sizes);
    for my $group (sort keys %{$expected}) {
        my ($one, $other) = ($got->{$group} // [], $expected->{$group});
        my $is_right =
          @{$one} && all { is_close($one->[$_], $other->[$_], $types[$_], $size->{$group}[$_]) }
          $first .. $#types;
        return "(@{$one}) instead of (@{$other})" if !$is_right;
    }
    return q{};
}

sub new_statement {
    my ($path) = @_;
    my $depth = pick(1, 1, 2, 2, 3);
    my @keys =
      uniq map { expression(any_type(), pick(0, $depth, $depth)) } 1 .. pick(0, 1, 1, 1, 2, 3);
    my @where = map { expression('bool', $depth) } 1 .. pick(0, 0, 1, 1, 2);
    my ($from, $may_overflow, @measures) = ('t');
    for (1 .. pick(1, 1, 2, 3)) {
        my $type = pick(qw(int2 int4 int8 float4 float8 numeric numeric numeric money interval));
        my @call =
            chance(0.15) ? ('count', q{*})
          : chance(0.15) ? ('count', expression(any_type(), $depth))
          : (
            $type eq 'money' ? 'sum' : pick('sum', 'avg'),
            expression($type, pick(0, $depth, $depth)));
        $may_overflow ||= $call[0] ne 'count' && $type =~ /float|money|interval/;
        push @measures, [ @call, chance(0.25) && expression('bool', $depth) ];
    }
    if ($path eq 'executor' && chance(0.5)) {
        $from .= ' LEFT JOIN shops s ON s.id = shop_id';
        chance(0.5) ? push @keys, 's.size' : push @measures, [ 'sum', 's.size * mixed' ];
    }
    elsif ($path eq 'executor') {
        push @measures, [ 'count', q{*}, 'shop_id IN (SELECT id FROM shops WHERE size > 0)' ];
    }
    return {
        keys     => \@keys,
        measures => \@measures,
        from     => $from . (@where ? ' WHERE ' . join ' AND ', @where : q{}),
        sets     => @keys
          && chance(0.2) ? pick('ROLLUP (*)', 'CUBE (*)', 'GROUPING SETS ((*), ())') : undef,
        parameters   => new_parameters(),
        may_overflow => $may_overflow
    };
}

# What may make a statement run exactly, although it has no error.
my $LEFT_TO_POSTGRES = qr/a value of a sum .* not finite|(?:date|timestamp) out of range/;

my $seed     = $ENV{FUZZ_SEED} // 0;
my $deadline = time + ($ENV{FUZZ_SECONDS} // 0);
my @zones    = zones();
my ($rounds, %counts, @faults) = (0);
while (@faults < 5 && ($rounds < 20 || time < $deadline)) {
    srand $seed + ++$rounds;
    my $zone = $zones[ ($seed + $rounds) % @zones ];
    $_->do("SET TimeZone = '$zone'") for $db, $exact;
    new_table($exact, $ROWS, $zone);
    create_sample('TABLE t');
    for my $path (('sample') x 75, ('executor') x 25) {
        my $statement = new_statement($path);
        my $case      = sprintf 'seed %d in %s: %s with (%s)', $seed + $rounds, $zone,
          sql_of($statement), $statement->{parameters};
        my ($answer, $truth) = eval {
            map { run($_, $statement) } $db, $exact;
        };
        die "$@ for $case\n" if !$truth || !$db->ping;
        my $fault = fault_in($statement, $answer, $truth);
        push @faults, "$fault, for $case" if $fault;
        $counts{$path}{ $truth->{error} ? 'errors' : 'valid' }++;
        next if $truth->{error} || $answer->{error};
        my $plan = explain_of($db,
            ($answer->{sample} ? q{} : 'ANALYZE ') . "EXECUTE s ($statement->{parameters})");
        push @faults, "$1, for $case" if $plan =~ /Reason: (?!$LEFT_TO_POSTGRES)(.*)/;
        next if !$answer->{sample};
        $counts{$path}{answered}++;
        $counts{$path}{vectorised}++ if $plan !~ /Row by Row/;
        $counts{$path}{executed}++   if $plan =~ /Row by Row: all, for a lookup or a sublink/;
    }
}
is(scalar @faults, 0, 100 * $rounds . q{ statements give PostgreSQL's values, types and errors})
  or diag join "\n\n", @faults;

# An error in an estimate only makes its statement run exactly, which would hide any fault.
for my $path (qw(sample executor)) {
    my ($valid, $errors, $answered) = @{ $counts{$path} }{qw(valid errors answered)};
    cmp_ok(
        $answered, '>',
        0.95 * $valid,
        "$path: the sample answers $answered of the $valid without an error"
    );
    ok($errors > $valid / 50 && $errors < $valid / 2, "$path: $errors have an error");
}
my ($vectorised, $executed) = ($counts{sample}{vectorised} // 0, $counts{executor}{executed} // 0);
cmp_ok($vectorised, '>', $counts{sample}{answered} / 3,
    "sample: $vectorised are wholly vectorised");
cmp_ok($executed, '>', 0.95 * $counts{executor}{answered}, "executor: $executed go through it");

# Cases that chance would seldom find. Row n is 10 n minutes after a midnight in New York.
$_->do(q{SET TimeZone = 'America/New_York'}) for $db, $exact;
$exact->do(<<"SQL");
DROP TABLE t CASCADE;
CREATE TABLE t AS
    SELECT n, n % 7 AS shop_id, n::text AS word, timestamptz '2024-10-30' + n * interval '10 min' AS autumn,
           timestamptz '2024-02-05' + n * interval '10 min' AS winter, timestamptz '2010-06-01' + n * interval '10 min' AS summer
    FROM generate_series(1, $ROWS) n;
SQL
create_sample('TABLE t');

sub is_as_postgres {
    my ($key, $measure, $outcome) = @_;
    for my $from ('t', 't WHERE shop_id <= (SELECT max(id) FROM shops)') {
        my $statement = {
            keys       => [ $key // () ],
            measures   => [$measure],
            from       => $from,
            parameters => new_parameters() };
        my ($answer, $truth) = map { run($_, $statement) } $db, $exact;
        like(
            fault_in($statement, $answer, $truth)
              || $answer->{error}
              || "answered by $answer->{sample}",
            $outcome, sql_of($statement));
    }
    return;
}

is_as_postgres($_, [ 'sum', 'n' ], qr/^answered by q/) for split /\n/, <<'SQL';
autumn - interval '52 weeks'
winter + interval '1 month 1 day'
date_trunc('day', summer, 'MSK')
hashtext(word) + n::int8
CASE WHEN n % 2 = 0 THEN (-n / n)::oid ELSE 4294967295::oid END
CASE WHEN n > 1 THEN 1000 / (n - 1) END
n = 1 OR 1000 / (n - 1) > 3
CASE WHEN word <> '1' THEN 1000 / (word::int - 1) END
CASE WHEN n < 0 THEN 1 / (now() IS NULL)::int ELSE n END
floor((n * 10000000000000000::numeric - 1) / 10000000000000000)
SQL
is_as_postgres(undef, $_, qr/^answered by q/)
  for map { ([ 'sum', $_ ], [ 'avg', $_ ]) } '9223372036854775807 - n', 'n * 5000000000000000.001',
  'n * 1e30 + 0.001',
  '2147483647 - n', 'hashtext(word)', q{n * interval '1 mon 1 day 1 s'}, q{n * float8 '-0'};
is_as_postgres(undef, [ $_, '1000 / (n - 1)', 'nullif(n, 1) > 0' ], qr/^answered by q/)
  for qw(count sum);
is_as_postgres(undef, $_, qr/^ERROR.*out of range/)
  for [ 'sum', 'n * 1e304::float8' ], [ 'avg', 'n * 1e160::float8' ],
  [ 'sum',   'n::real * 1e35::real' ],
  [ 'sum',   q{n * interval '10000 years'} ],
  [ 'count', 'n * 2000000' ], [ 'count', 'NULL::int', 'n * 2000000 > 0' ];

# In older minor releases, such as 16.2, money wraps around. The statement then runs exactly.
my $money_wraps = eval { $exact->do(q{SELECT money '90000000000000000' + money '90000000000000000'}) };
is_as_postgres(undef, [ 'sum', q{n * money '10000000000000'} ],
    $money_wraps ? qr/^answered by $/ : qr/^ERROR.*out of range/);

# One row raises the scale of sums that have begun. Other keys put those at other addresses.
for my $key ('n % 2', 'n % 300', 'left(word, 1)', 'left(word, 2)', 'n % 3 * 1.0', 'n % 5 * 1.0') {
    is_as_postgres($key, [ 'sum', "CASE WHEN n = $_ THEN 0.001 ELSE n END" ], qr/^answered by q/)
      for 1, $ROWS;
}

# The clocks go back in these rows, and Kathmandu's hours begin at a quarter past.
for my $key (
    q{to_char(autumn, 'YYYY-MM-DD HH24:00')},
    q{to_char(date_trunc('day', autumn), 'DD HH12')},
    q{concat(extract(dow FROM autumn AT TIME ZONE 'Asia/Kathmandu'), ':', to_char(autumn AT TIME ZONE 'Asia/Kathmandu', 'HH24'))}
  )
{
    is_as_postgres($key, [ 'sum', 'n' ], qr/^answered by q/);
    unlike(
        explain_of($db, "SELECT $key, count(*) FROM t GROUP BY 1"),
        qr/Row by Row/,
        "vectorised: $key"
    );
}
is_as_postgres(q{to_char(autumn, 'HH24:MI')}, [ 'sum', 'n' ], qr/^answered by q/);

$exact->do('DROP VIEW q');
create_sample(
    q{SELECT shop_id, n * 1.5 AS more, date_trunc('day', autumn, 'Europe/Berlin') AS day FROM t});
is_as_postgres(
    q{date_trunc('day', autumn, 'Europe/Berlin')},
    [ 'sum', 'n * 1.5 + 1' ],
    qr/^answered by q/
);

# More distinct values than a dictionary keeps at a time.
$exact->do(
    'DROP TABLE t CASCADE; CREATE TABLE t AS SELECT n, n % 7 AS shop_id FROM generate_series(1, 20000) n'
);
create_sample('TABLE t');
is_as_postgres($_, [ 'sum', 'n' ], qr/^answered by q/)
  for 'left(md5(n::text), 1)', q{date_trunc('year', to_timestamp(n * 86400))};

# A large expression of text columns is evaluated once for each combination of their values.
$exact->do(<<'SQL');
DROP TABLE t CASCADE;
CREATE TABLE t AS
    SELECT n, n % 7 AS shop_id, nullif(repeat('a', n % 4), 'aaa') AS source, nullif(repeat('a', n % 5), 'aaaa') AS medium,
           (n % 3)::text AS digit, md5(n::text) AS token, repeat('x', CASE n WHEN 9000 THEN 5000 ELSE 1 END) AS long,
           md5((n % 3000)::text)::uuid AS page
    FROM generate_series(1, 20000) n;
CREATE FUNCTION noted(text) RETURNS text STABLE LANGUAGE plpgsql AS $$
BEGIN
    PERFORM set_config('test.calls', (current_setting('test.calls')::int + 1)::text, true);
    IF current_setting('test.calls')::int > 20 THEN RAISE 'too many calls'; END IF;
    RETURN $1;
END $$;
SQL
create_sample('TABLE t');

sub channel {
    my ($column, $otherwise) = @_;
    my $patterns = join ' OR ', map { "$column ILIKE '%$_%'" } qw(ab1 cd2 ef3 a4 b55 c66 d77 e88);
    return "CASE WHEN $patterns THEN 'paid' ELSE $otherwise END";
}
my $pair = q{coalesce(source, '-') || '/' || coalesce(medium, '-')};
for my $case (
    [ 'NULLs and empty values',      channel('source', $pair) ],
    [ 'one column',                  channel('source', 'source') ],
    [ 'values that never repeat',    channel('token',  $pair) ],
    [ 'a long value',                channel('long',   'length(long) || medium') ],
    [ 'more than can be remembered', channel('source', 'repeat(digit, 2500) || left(page::text, 1)') ],
    [
        'an error that a CASE prevents',
        'CASE WHEN n % 3 > 0 THEN ' . channel('source', '(6 / digit::int)::text') . ' END'
    ])
{
    subtest $case->[0] => sub { is_as_postgres($case->[1], [ 'sum', 'n' ], qr/^answered by q/) };
}
is_as_postgres(
    undef,
    [ 'sum', 'length(' . channel('source', $pair) . ') * 1.5' ],
    qr/^answered by q/
);
$db->do('SET test.calls = 0');
is(ask($db, 'SELECT ' . channel('source', "noted($pair)") . ', count(*) FROM t GROUP BY 1')->{sample},
    'q', '20 combinations take 20 calls');

done_testing();
