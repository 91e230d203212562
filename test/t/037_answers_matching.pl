# Large statements and large self-joins are matched in bounded memory.
use strict;
use warnings;

use Answers qw(reader ask);
use PostgreSQL::Test::Utils;
use Rsjoin qw(start_node session value);
use Test::More;

my $node  = start_node('answers_matching', 'autovacuum = off', 'jit = off');
my $other = session($node);
$other->do(<<'SQL');
CREATE TABLE d AS SELECT id, id % 3 AS kind FROM generate_series(0, 99) id;
CREATE TABLE f AS SELECT i % 100 AS d, i % 7 AS a FROM generate_series(1, 700) i;
CREATE TABLE edges AS SELECT i AS src, (i * 7 + j) % 20 AS dst FROM generate_series(0, 19) i, generate_series(0, 1) j;
ALTER TABLE d ADD PRIMARY KEY (id);
ANALYZE;
SELECT rsjoin_create('q', 'SELECT f.d, f.a, d.kind FROM f JOIN d ON d.id = f.d');
SQL
value($other, 'SELECT count(*) FROM q');
my $join = 'FROM f JOIN d ON d.id = f.d';

sub why {
    my ($query) = @_;
    return value($other, q{SELECT string_agg(coalesce(reason, 'matches'), ', ') FROM rsjoin_why(?)}, $query);
}

# The most private memory, in kB, that a new connection has once it has planned the query.
sub planning_memory {
    my ($query) = @_;
    my $db = reader($node, 0.1);
    my $peak = sub { slurp_file("/proc/$db->{pg_pid}/status") =~ /^VmPeak:\s*(\d+)/m ? $1 : 0 };
    ask($db, "EXPLAIN SELECT count(*) $join");
    my $before = $peak->();
    ask($db, "EXPLAIN $query");
    return $peak->() - $before;
}

sub terms {
    my ($separator, $format, $count) = @_;
    return join $separator, map { $format =~ s/#/$_/gr } 1 .. $count;
}
my %shapes = (
    'a list of pairs' => sub { "SELECT count(*) $join WHERE (f.d, f.a) IN (" . terms(q{,}, '(#, 1)', @_) . ')' },
    'an OR'           => sub { "SELECT count(*) $join WHERE " . terms(' OR ',  'd.id + a = 2 * #', @_) },
    'an AND'          => sub { "SELECT count(*) $join WHERE " . terms(' AND ', 'f.d <> 50 + #',    @_) },
    'a CASE' => sub { 'SELECT sum(CASE ' . terms(q{ }, 'WHEN d.id = # THEN #', @_) . " END) $join" });

for my $shape (sort keys %shapes) {
    my ($small, $large) = map { $shapes{$shape}->($_) } 250, 2000;
    is(why($large), 'matches', "$shape of 2,000 terms matches");
    is(ask(reader($node, 0.1), $large)->{rows}[0][0], value($other, $large), "$shape: the same result");
    cmp_ok(planning_memory($large), '<', 16 * planning_memory($small) + 32_768, "$shape: linear memory");
}

like(why($shapes{'an OR'}->(20_000)), qr/more than 100000 expression nodes/, 'a larger statement is not tried');
like(why('SELECT ARRAY[' . terms(q{,}, 'sum(a + #)', 501) . "] $join"), qr/more than 500 aggregates/, 'nor one with many aggregates');
my $doubling = 'WITH c0 AS (SELECT a FROM f), '
  . join(', ', map { "c$_ AS MATERIALIZED (SELECT a + a AS a FROM c" . ($_ - 1) . ')' } 1 .. 22);
like(why("$doubling SELECT sum(a) FROM c22"), qr/grow too large/, 'nor one that doubles with each subquery');

sub path {
    my ($length, @order) = @_;
    return 'FROM ' . join(', ', map { "edges e$_" } @order) . ' WHERE ' . join ' AND ',
      map { "e$_.dst = e" . ($_ + 1) . '.src' } 1 .. $length - 1;
}

for my $length (6, 9) {
    my @order = 1 .. $length;
    value($other, q{SELECT rsjoin_create('paths', ?, 100000)}, "SELECT e1.src, e$length.dst " . path($length, @order));
    value($other, 'SELECT count(*) FROM paths');
    for my $from ([ reverse @order ], [ (grep { $_ % 2 } @order), grep { $_ % 2 == 0 } @order ]) {
        my $query  = 'SELECT sum(e1.src) ' . path($length, @{$from}) . " AND e$length.dst < 15";
        my $answer = ask(reader($node, 0.1), $query);
        is("$answer->{sample} $answer->{rows}[0][0]", 'paths ' . value($other, $query), "a self-join in the order @{$from}");
    }
    like(why('SELECT sum(e3.src) ' . path($length, reverse @order)), qr/no column .* edges[.]src/, 'and the true reason where there is no match');
    $other->do('DROP VIEW paths');
}

done_testing();
