# Two builds of the library under one server, as after an upgrade of the package without a restart.
use strict;
use warnings;

use PostgreSQL::Test::Utils;
use Rsjoin qw(start_node session value error_of begin_async is_right wait_until_blocked status);
use Test::More;

my $node = start_node('two_builds');
my $db   = session($node);

# The other build is a copy with another identity. A connection chooses by its dynamic_library_path,
# and background workers have the installed one.
my $folder    = PostgreSQL::Test::Utils::tempdir();
my ($library) = glob value($db, q{SELECT setting FROM pg_config WHERE name = 'PKGLIBDIR'}) . '/rsjoin.*';
open my $in, '<:raw', $library or die "$library: $!\n";
my $code = do { local $/ = undef; <$in> };
close $in;
ok($code =~ s/rsjoin build \K\d/x/g, 'the library has an identity');
open my $out, '>:raw', $folder . ($library =~ s{.*/}{/}r) or die "$folder: $!\n";
print {$out} $code;
close $out or die "$folder: $!\n";

$db->do(<<'SQL');
UPDATE pg_proc SET probin = 'rsjoin' WHERE probin LIKE '%/rsjoin';
CREATE TABLE t AS SELECT generate_series(1, 100) AS x;
SELECT rsjoin_create('q', 'TABLE t');
SQL

sub connect_with {
    my ($build) = @_;
    my $connection = session($node);
    $connection->do("SET dynamic_library_path = '$folder:\$libdir'") if $build eq 'copy';
    $connection->do(q{LOAD 'rsjoin'});
    return $connection;
}

sub warnings_of {
    my ($connection, $sql) = @_;
    my $warnings = q{};
    local $connection->{PrintWarn} = 1;
    local $SIG{__WARN__} = sub { $warnings .= shift };
    $connection->do($sql);
    return $warnings;
}

for my $order ([qw(installed copy)], [qw(copy installed)]) {
    my $name = join ' before ', @{$order};
    $node->restart;
    my ($old, $new) = map { connect_with($_) } @{$order};
    if ($order->[0] eq 'installed') {
        is(warnings_of($old, 'TABLE q'), q{},     "$name: one build alone raises no warning");
        is(status($old, 'q', 'state'),   'ready', "$name: and has a shared sample");
    }
    is_right($old, 'q', "$name: the first build reads");
    for my $turn ([ $new, 'second' ], [ $old, 'first' ]) {
        my ($writer, $which) = @{$turn};
        is(error_of($writer, 'UPDATE t SET x = x + 1'), q{}, "$name: the $which build writes");
        is_right($old, 'q', "$name: the first build sees what the $which wrote");
        is_right($new, 'q', "$name: the second build sees what the $which wrote");
    }
    like(warnings_of($_, 'TABLE q'), qr/another version of rsjoin.*Restart/s, "$name: a read says to restart")
      for $old, $new;
}

# A read that began before the second build came, and goes on after each build has changed a row.
$node->restart;
my ($reader, $writer, $holder, $new) = map { connect_with($_) } qw(installed installed installed copy);
$writer->do(<<'SQL');
CREATE FUNCTION gate(int) RETURNS boolean IMMUTABLE LANGUAGE plpgsql
    AS 'BEGIN IF $1 = 1 THEN PERFORM pg_advisory_xact_lock_shared(1); END IF; RETURN true; END';
CREATE TABLE u AS SELECT generate_series(1, 3) AS x;
SELECT rsjoin_create('gated', 'SELECT x FROM u WHERE gate(x)');
SQL
$holder->do('SELECT pg_advisory_lock(1)');
begin_async($reader, 'CREATE TABLE seen AS TABLE gated');
wait_until_blocked($holder, 2);
$new->do('UPDATE u SET x = 20 WHERE x = 2');
$writer->do('UPDATE u SET x = 30 WHERE x = 3');
$holder->do('SELECT pg_advisory_unlock(1)');
is(error_of($reader), q{}, 'a read ends that was under way when the second build came');
like(value($reader, q{SELECT string_agg(x::text, ' ' ORDER BY x) FROM seen}),
    qr/^(?:1 2 3|1 3 20|1 20 30)$/, 'and has a state that existed');

done_testing();
