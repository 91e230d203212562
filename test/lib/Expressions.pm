# Random typed expressions, and random tables to evaluate them over. All follows from Perl's seed.
package Expressions;

use strict;
use warnings;

use Chance qw(pick chance);
use Exporter 'import';
use List::Util qw(first);

our @EXPORT_OK = qw(pick chance define_types new_table expression any_type zones parameter_types
  new_parameters);

# The moments at which each zone changed its offset: by an hour or half of one, at midnight or back
# across it, by a whole day, and by odd minutes and seconds.
my %changes = (
    'UTC'                 => [ '2000-01-01 00:00', '1970-01-01 00:00' ],
    'America/New_York'    => [ '2024-03-10 07:00', '2024-11-03 06:00', '1883-11-18 17:00' ],
    'Europe/Berlin'       => [ '2024-03-31 01:00', '2024-10-27 01:00' ],
    'Europe/Moscow'       => [ '2010-03-27 23:00', '2014-10-25 22:00' ],
    'Australia/Lord_Howe' => [ '2024-04-06 15:00', '2024-10-05 15:30' ],
    'America/Sao_Paulo'   => [ '2017-10-15 03:00', '2018-02-18 02:00' ],
    'America/St_Johns'    => ['2006-10-29 02:31'],
    'Pacific/Apia'        => ['2011-12-30 10:00'],
    'Asia/Kathmandu'      => ['1985-12-31 18:30'],
    'Africa/Monrovia'     => ['1972-01-07 00:44:30'],
);

sub zones { my @zones = sort keys %changes; return @zones }

# For each type: its columns with their ordinary values, its ordinary constants, and its special
# values. A column may have a type of its own that is used as this one. `folded` is a domain over
# text, with a nondeterministic collation if the server has ICU.
my @special_times =
  ('infinity', '-infinity', '4714-11-26 BC', '294276-12-29', '0001-12-31 23:59 BC');
my %types = (
    int2 => {
        columns   => { i2 => 'upto(40) - 8' },
        constants => [ 1, 2,  7,     -3 ],
        specials  => [ 0, -1, 32767, -32768 ]
    },
    int4 => {
        columns   => { i4 => 'upto(20000) - 5000', 'units checked' => '1 + upto(9)' },
        constants => [ 1, 3,  10,    1000,       -7 ],
        specials  => [ 0, -1, 32768, 2147483647, -2147483648 ]
    },
    int8 => {
        columns   => { i8 => '(upto(2000) - 500) * 10 ^ upto(6)' },
        constants => [ 2, 60, 100000, -5 ],
        specials  => [qw(0 -1 2147483648 9007199254740993 9223372036854775807 -9223372036854775808)]
    },
    float4 => {
        columns   => { f4 => '(upto(900) - 300) / 10.0' },
        constants => [ 0.1, 2, -2.5 ],
        specials  => [qw(0 -0 NaN Infinity -Infinity 3e38 1e-38 1e-45 2147483648)]
    },
    float8 => {
        columns   => { f8 => '(random() - 0.3) * 1000', halves => '(upto(40) - 10) / 2.0' },
        constants => [ 0.1, 0.5, 3, -100 ],
        specials => [qw(0 -0 NaN Infinity -Infinity 1.7e308 -1e200 1e-308 5e-324 2147483647.5 1e19)]
    },
    numeric => {
        columns => {
            mixed                  => 'round((upto(4000) - 1000) / 8.0, upto(5))',
            fine                   => 'round((random() * 10 ^ upto(7))::numeric, 10)',
            'amount numeric(12,2)' => 'upto(100000) / 100.0',
            'cost price'           => 'upto(50) / 2.0'
        },
        constants => [qw(1 1.0 0.5 2.50 100 0.001 -12.345 3600)],
        specials  => [
            qw(0 0.000 NaN Infinity -Infinity 9999999999.99 9223372036854775807 -9223372036854775808
              92233720368547758.08 9007199254740993 3999999999999999 1e-18 1e-19 1e-40 1e30 -9e33 1e200
              0.99999999999999999999 123456789012345678901234567890.123456789)
        ]
    },
    money => {
        columns   => { cash => '(upto(9000) - 2000) / 100.0' },
        constants => [ 1, -0.05 ],
        specials  => [ 0, '92233720368547758.07' ]
    },
    interval => {
        columns   => { span => 'make_interval(0, upto(3), 0, upto(3) * 15, upto(3) * 12)' },
        constants => [
            '1 day',  '-1 day',   '90 min', '1 mon', '1 mon 1 day', '-1 year 2 days 3 hours',
            '7 days', '52 weeks', '24 hours'
        ],
        specials => [ '0', '1 mon -30 days', '0.000001 s', '170000000 years' ]
    },
    text => {
        columns => {
            word => q{(ARRAY['a', 'A', 'b', 'B', 'ab', 'é', 'Zoo', '12'])[1 + upto(8)]},
            'code varchar(900)' => q{'c' || upto(700)}
        },
        constants => [qw(a B ab c1 c35)],
        specials  => [ q{}, 'a ', 'long' x 200 ]
    },
    folded => {
        columns   => { nick => q{(ARRAY['ann', 'Ann', 'ANN', 'bob', 'Bob', 'cy'])[1 + upto(6)]} },
        constants => [qw(ann BOB)],
        specials  => [ q{}, 'änn' ]
    },
    bpchar => {
        columns => {
            padded          => q{chr(97 + upto(3)) || repeat(' ', upto(3))},
            'fixed char(3)' => 'chr(97 + upto(4))'
        },
        constants => [ 'a', 'b  ' ],
        specials  => [ q{}, q{ } ]
    },
    citext => {
        columns   => { mail => q{(ARRAY['x@y', 'X@Y', 'x@Y', 'z', 'Z', 'w'])[1 + upto(6)]} },
        constants => [ 'X@y', 'z' ],
        specials  => [q{}]
    },
    uuid => {
        columns   => { token => 'md5(upto(30)::text)' },
        constants => ['c4ca4238a0b923820dcc509a6f75849b'],
        specials  => [ '0' x 32, 'f' x 32 ]
    },
    mood => {
        columns   => { feeling => '(enum_range(NULL::mood))[1 + upto(3)]' },
        constants => [qw(sad fine)],
        specials  => ['odd']
    },
    bool => {
        columns   => { flag => 'random() < 0.6' },
        constants => [qw(true false)],
        specials  => ['false']
    },
    date => {
        columns   => { born => 'moment()' },
        constants => [qw(2024-03-10 2011-12-30 2000-01-01)],
        specials  => [ 'infinity', '-infinity', '4714-11-24 BC', '5874897-12-31' ]
    },
    time => {
        columns   => { clock => 'moment()' },
        constants => ['12:00'],
        specials  => [ '00:00', '24:00' ]
    },
    timestamp => {
        columns   => { wall => 'moment()' },
        constants => [ '2024-03-10 02:30', '2024-11-03 01:30', '2000-01-01' ],
        specials  => \@special_times
    },
    timestamptz => {
        columns   => { at => 'moment()', 'seen instant' => 'moment()' },
        constants => [ '2024-03-31 01:00Z', '2010-06-01 12:00Z', '2000-01-01' ],
        specials  => \@special_times
    },
);
my @types = sort keys %types;

# The forms of each type's expressions. {type} stands for an expression, {=type} for a constant or a
# parameter, <a|b> for one of its choices, T for the result's type, and ANY for one other type.
my %forms;
for (split /\n/, <<'FORMS') {
int2 int4 int8 float4 float8 numeric: {T} <+|-|*> {T}
int2 int4 int8 float4 float8 numeric: {T} <+|-|*|/> {=T}
int2 int4 int8 float4 float8 numeric: {T} / nullif({T}, 0::T)
int2 int4 int8 float4 float8 numeric: CASE WHEN <i2 != 0 THEN {T} / i2|units = 5 THEN {T} * units> END::T
int2 int4 int8 float4 float8 numeric: <-|abs>({T})
int2 int4 int8 float4 float8 numeric: {<int2|int4|int8|float4|float8|numeric>}::T
int2 int4 int8 numeric: {T} <%|/> {<=T|T>}
int4 int8: {<int2|int4>} <+|-|*|/> {T}
int4: {bool}::int4
int4: <length|hashtext>({text}) <%|/> {=int4}
int4: {date} - {date}
int4: {int4}::checked
float8: {float4} <+|-|*|/> {float8}
float8: <floor|round|sqrt>(abs({float8}))
float8: date_part(FIELD, {<timestamp|timestamptz>})
numeric: {numeric} <+|-|*> {<int4|int8|numeric>}
numeric: <round|floor|ceil>({numeric})
numeric: round({numeric}, <0|1|2|5|18|19|-1>)
numeric: {numeric}::<numeric(20, 2)|numeric(9, 1)|numeric(30)|numeric(8, -2)|price>
numeric: floor({numeric} / {<=numeric|=numeric|numeric>})
numeric: floor(extract(epoch FROM {timestamptz}) / <300|86400>) * 300
numeric: extract(FIELD FROM {<timestamp|timestamptz>})
numeric: extract(<year|dow|epoch> FROM {date})
numeric: extract(<epoch|hour> FROM {<interval|time>})
numeric: {money}::numeric
money: {money} <+|-> {money}
money: {money} * {=int2}
money: {<int4|numeric>}::money
interval: {interval} <+|-> {interval}
interval: {interval} * {int2}
interval: {<timestamp|timestamptz>} - {timestamptz}
text: <lower|upper|md5>({text})
text: {text} || {text}
text: left({text}, {int2})
text: {<int4|float8|numeric|bpchar|citext|uuid|mood|bool|date|timestamp|timestamptz>}::text
text: to_char({<timestamp|timestamptz>}, '<YYYY-MM|IYYY-IW Dy|FMMonth DD, Q|DD HH24|MI|YYYY TZ>')
folded: {text}::folded
bpchar: {text}::<bpchar|char(2)>
citext: {text}::citext
uuid: md5({text})::uuid
date: {<timestamp|timestamptz>}::date
date: {date} <+|-> {int2}
time: {time} + {interval}
timestamp timestamptz: date_trunc(UNIT, {T})
timestamp timestamptz: date_trunc(UNIT, {T})
timestamp timestamptz: {T} <+|-> {<=interval|=interval|interval>}
timestamp timestamptz: {<date|timestamp|timestamptz>}::T
timestamp timestamptz: date_bin('15 min', {T}, '2001-01-01')
timestamp: {timestamptz} AT TIME ZONE <PLACE|PLACE|interval '-03:30'>
timestamp: {date} + {time}
timestamptz: {timestamp} AT TIME ZONE <PLACE|PLACE|interval '05:45'>
timestamptz: date_trunc(UNIT, {timestamptz}, PLACE)
bool: {bool} <AND|OR> {bool}
bool: {bool} <AND|OR> {bool} <AND|OR> {bool}
bool: NOT {bool}
bool: {bool} IS <|NOT> <TRUE|FALSE|UNKNOWN>
bool: {ANY} IS <|NOT> NULL
bool: {ANY} COMPARES {ANY}
bool: {ANY} COMPARES {=ANY}
bool: {ANY} <|NOT> IN ({=ANY}, {<=ANY|ANY>}<|, NULL>)
bool: {ANY} BETWEEN {=ANY} AND {ANY}
bool: {ANY} IS <|NOT> DISTINCT FROM {ANY}
bool: {<int2|int4|int8|float4|float8|numeric>} COMPARES {<|=><int2|int4|int8|float4|float8|numeric>}
bool: {<int2|int4|int8|float4|float8|numeric>} COMPARES {<|=><int2|int4|int8|float4|float8|numeric>}
bool: {<date|timestamp|timestamptz>} COMPARES {<|=><date|timestamp|timestamptz>}
bool: {text} COLLATE <"C"|words> COMPARES {text}
bool: {text} <LIKE|ILIKE> '<a%|%1%>'
FORMS
    my ($results, $form) = split /: /, $_, 2;
    push @{ $forms{$_} }, $form =~ s/\bT\b/$_/gr for split q{ }, $results;
}
my @conditionals = (
    'CASE WHEN {bool} THEN {T} <|ELSE {T}|ELSE {=T}> END',
    'CASE WHEN {bool} THEN {=T} WHEN {bool} THEN {T} ELSE {T} END',
    'CASE {ANY} WHEN {=ANY} THEN {T} ELSE {T} END',
    'coalesce({T}, <|{T},> {<T|=T>})',
    'nullif({T}, {<T|=T>})',
    '<greatest|least>({T}, {T})',
);

my @units = qw(second minute hour hour day day week month quarter year decade century milliseconds);
my %words = (
    UNIT     => [ map { "'$_'" } @units ],
    FIELD    => [ map { "'$_'" } @units,  qw(epoch epoch dow isodow doy isoyear julian) ],
    PLACE    => [ map { "'$_'" } zones(), qw(MSK EST UTC+3) ],
    COMPARES => [qw(= <> < <= > >=)],
);

# Numbers and times have the most kernels.
sub any_type {
    return pick(@types, qw(int4 int8 float8 numeric numeric timestamp timestamptz timestamptz));
}

sub literal {
    my ($type) = @_;
    return "NULL::$type" if chance(0.02);
    return sprintf q{'%s'::%s},
      pick(@{ $types{$type}{ chance(0.06) ? 'specials' : 'constants' } }), $type;
}

# A statement has one parameter of each type.
sub parameter_types { return join ', ', @types }

sub new_parameters {
    return join ', ', map { literal($_) } @types;
}

sub constant {
    my ($type) = @_;
    return chance(0.8) ? literal($type) : q{$} . first { $types[ $_ - 1 ] eq $type } 1 .. @types;
}

# An expression with at most `depth` levels of operations.
sub expression {
    my ($type, $depth) = @_;
    return pick(sort keys %{ $types{$type}{columns} }) =~ s/ .*//r if $depth == 0 || chance(0.1);
    my $form = $forms{$type}
      && chance(0.8) ? pick(@{ $forms{$type} }) : pick(@conditionals) =~ s/\bT\b/$type/gr;
    my $any = any_type();
    $form         =~ s/ANY/$any/g;
    1 while $form =~ s/<([^<>]+)>/pick(split m{[|]}, $1, -1)/e;
    $form         =~ s/\b(UNIT|FIELD|COMPARES|PLACE)\b/pick(@{ $words{$1} })/ge;
    $form =~ s/[{](=?)(\w+)[}]/$1 ? constant("$2") : expression("$2", pick(0, ($depth - 1) x 2))/ge;
    return "($form)";
}

sub define_types {
    my ($db) = @_;
    my $has_icu =
      $db->selectrow_array(q{SELECT count(*) FROM pg_collation WHERE collprovider = 'i'});
    $db->do(
        $has_icu
        ? q{CREATE COLLATION words (provider = icu, locale = 'und');
            CREATE COLLATION caseless (provider = icu, locale = 'und-u-ks-level2', deterministic = false)}
        : q{CREATE COLLATION words FROM "C"; CREATE COLLATION caseless FROM "C"}
    );
    return $db->do(<<'SQL');
CREATE EXTENSION citext;
CREATE TYPE mood AS ENUM ('sad', 'fine', 'glad');
ALTER TYPE mood ADD VALUE 'odd' BEFORE 'fine';
CREATE DOMAIN checked AS int CHECK (VALUE <> 1234);
CREATE DOMAIN price AS numeric;
CREATE DOMAIN instant AS timestamptz;
CREATE DOMAIN folded AS text COLLATE caseless;
CREATE FUNCTION upto(n int) RETURNS int RETURN floor(n * random());
SQL
}

# A column has no special values, or so few that some batches are free of them, or many.
sub new_column {
    my ($type, $column) = @_;
    my ($name, $declared) = split q{ }, $column;
    my @specials = map { pick(@{ $types{$type}{specials} }) } 1 .. 3;
    @specials = qw(NaN 0 9999999999.99) if $name eq 'amount';
    return
      sprintf
      'CASE WHEN random() < %s THEN NULL WHEN random() < %s THEN (ARRAY[%s])[1 + upto(%d)]::%s
                         ELSE (%s)::%5$s END::%s AS %s', pick(0, 0.001, 0.2),
      pick(0, 0, 0, 0.001, 0.001, 0.1),
      join(', ', map { "'$_'" } @specials), scalar @specials, $type,
      $types{$type}{columns}{$column},
      $declared // $type, $name;
}

# Makes the table t. Most of its times lie around the changes of `zone`, by seconds, hours or weeks.
sub new_table {
    my ($db, $rows, $zone) = @_;
    my @moments = map { "'${_}Z'" } map { @{ $changes{$_} } } ($zone) x 20, zones();
    my $moment  = sprintf q{((ARRAY[%s]::timestamptz[])[1 + upto(%d)]
        + (upto(200) - 100) * (ARRAY[0.25, 60, 900, 900, 40000.000001])[1 + upto(5)] * interval '1 s')},
      join(', ', @moments), scalar @moments;
    my @columns = map {
        my $type = $_;
        map { new_column($type, $_) =~ s/moment[(][)]/$moment/r }
          sort keys %{ $types{$type}{columns} }
    } @types;
    return $db->do(
        sprintf 'DROP TABLE IF EXISTS t CASCADE; SELECT setseed(%f);
                 CREATE TABLE t AS SELECT id %% 7 AS shop_id, %s FROM generate_series(1, %d) id; ANALYZE t',
        rand, join(', ', @columns), $rows
    );
}

1;
