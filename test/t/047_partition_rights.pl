# A table's owner adds partitions under someone else's sample.
use strict;
use warnings;

use Rsjoin qw(start_node session value error_of begin_async is_right wait_until_blocked);
use Test::More;

my $node = start_node('partition_rights');
my $db   = session($node);
$db->do(
    q{CREATE ROLE loader LOGIN; CREATE ROLE stranger LOGIN; GRANT CREATE ON SCHEMA public TO PUBLIC;
    GRANT CREATE ON DATABASE postgres TO PUBLIC});
my ($one, $other) = map { session($node, 'postgres', 'loader') } 1 .. 2;

# The tables pass to the loader before the sample is created, or after it.
sub set_up {
    my ($when) = @_;
    my $hand_over = 'ALTER TABLE a OWNER TO loader; ALTER TABLE b OWNER TO loader';
    my $create    = q{SELECT rsjoin_create('q', 'SELECT x FROM a JOIN b USING (x)')};
    $db->do($_)
      for 'DROP TABLE IF EXISTS a, b, b1 CASCADE; DROP SCHEMA IF EXISTS archive, loader CASCADE',
      'CREATE TABLE a (x int) PARTITION BY LIST (x); CREATE TABLE b (x int) PARTITION BY LIST (x)',
      $when eq 'before' ? ($hand_over, $create) : ($create, $hand_over);
    return;
}

sub is_complete {
    my ($name, $error) = @_;
    return fail("$name: $error") if $error;
    $db->do('INSERT INTO a VALUES (1); INSERT INTO b VALUES (1)');
    return is_right($db, 'q', $name);
}

set_up('before');
$one->do('BEGIN; CREATE TABLE a1 PARTITION OF a DEFAULT');
my $error = error_of($other, q{SET LOCAL lock_timeout = '2s'; CREATE TABLE b1 PARTITION OF b DEFAULT});
$one->do('COMMIT');
is_complete('two tables at once, without a wait', $error);

for my $case (
    [ 'CREATE TABLE',     'COMMIT',   'CREATE TABLE b1 PARTITION OF b DEFAULT' ],
    [ 'ATTACH PARTITION', 'COMMIT',   'CREATE TABLE b1 (x int); ALTER TABLE b ATTACH PARTITION b1 DEFAULT' ],
    [ 'CREATE TABLE',     'ROLLBACK', 'CREATE TABLE b1 PARTITION OF b DEFAULT' ],
  )
{
    my ($name, $end, $command) = @{$case};
    set_up('after');
    $one->do('BEGIN; CREATE TABLE a1 PARTITION OF a DEFAULT');
    begin_async($other, $command);
    wait_until_blocked($db, 1);
    $one->do($end);
    $error = error_of($other);
    $one->do('CREATE TABLE IF NOT EXISTS a1 PARTITION OF a DEFAULT');
    is_complete("a new owner's $name, behind a $end for the other table", $error);
}

set_up('after');
my $granter = session($node);
$granter->do('BEGIN; GRANT SELECT ON q TO stranger');
begin_async($one, 'CREATE TABLE a1 PARTITION OF a DEFAULT; CREATE TABLE b1 PARTITION OF b DEFAULT');
wait_until_blocked($db, 1);
$granter->do('COMMIT');
is_complete('behind a GRANT on the sample', error_of($one));

my $elements = 'CREATE TABLE a1 PARTITION OF a DEFAULT CREATE TABLE b1 PARTITION OF public.b DEFAULT';
for my $when (qw(before after)) {
    set_up($when);
    is_complete("CREATE SCHEMA, with tables owned since $when the sample",
        error_of($one, "CREATE SCHEMA archive $elements"));
}
set_up('after');
is_complete('CREATE SCHEMA AUTHORIZATION',
    error_of($db, "CREATE SCHEMA AUTHORIZATION loader $elements"));

set_up('after');
my $stranger = session($node, 'postgres', 'stranger');
like(error_of($stranger, "CREATE SCHEMA $_ $elements"), qr/must be/, "a stranger's CREATE SCHEMA $_")
  for 'archive', 'AUTHORIZATION loader';
is(value($db, q{SELECT relacl FROM pg_class WHERE oid = 'q'::regclass}), q{}, 'grants nothing');

done_testing();
