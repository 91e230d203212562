# What a reader builds is for everyone, whatever the reader's own transaction is like.
use strict;
use warnings;

use Rsjoin qw(start_node session value status set_setting);
use Test::More;
use Thin qw(load_facts facts_join change_facts are_right spares_serializable_writer);

my $node = start_node('thin_reader_builds', 'rsjoin.thin_above = 0', 'autovacuum = off');
my ($db, $reader, $writer) = map { session($node) } 1 .. 3;
my ($join, $change) = (facts_join(), change_facts());
load_facts($db);

$db->do('CREATE ROLE guest');
for my $begin (
    'BEGIN READ ONLY',
    'BEGIN ISOLATION LEVEL REPEATABLE READ',
    'BEGIN ISOLATION LEVEL SERIALIZABLE',
    'BEGIN ISOLATION LEVEL SERIALIZABLE READ ONLY DEFERRABLE',
    'BEGIN; INSERT INTO notes VALUES (1); SAVEPOINT s',
    'BEGIN; SET ROLE guest; SET row_security = off')
{
    $db->do(qq{DROP VIEW part, whole; SELECT rsjoin_create('part', '$join', 100), rsjoin_create('whole', '$join', 20000);
               GRANT SELECT ON part, whole TO guest});
    $reader->do("$begin; SELECT");
    $db->do($change);
    is(value($reader, 'SELECT min(v), max(w), count(*), (SELECT count(*) FROM whole) FROM part'),
        value($db, "SELECT min(v), max(w), 100, count(*) FROM ($join) j"), "a build after $begin");
    is(value($db, q{SELECT count(*) FROM pg_locks WHERE pid = ? AND relation::regclass::text ~ '^(facts|kinds)'}, $reader->{pg_pid}),
        0, "a build after $begin leaves no lock on the tables");
    $reader->do('ROLLBACK');
    are_right($db, "a build after $begin, then ROLLBACK");
    is(status($db, 'part', 'builds'), 1, "a build after $begin outlives the ROLLBACK");
}

for my $level ('READ COMMITTED', 'SERIALIZABLE') {
    for my $own_writes (qw(on off)) {
        for my $end (qw(ROLLBACK COMMIT)) {
            my $case   = "a build after own writes, $level, own_writes = $own_writes, to end in $end";
            my $before = value($db, "SELECT min(v), max(w), count(*) FROM ($join) j");
            $reader->do("BEGIN ISOLATION LEVEL $level; SET LOCAL rsjoin.own_writes = $own_writes; $change;
                DELETE FROM kinds WHERE id = (SELECT max(id) FROM kinds); SELECT rsjoin_refresh('part'), rsjoin_refresh('whole')");
            is(value($reader, 'SELECT min(v), max(w), (SELECT count(*) FROM whole) FROM part'),
                $own_writes eq 'off' ? $before : value($reader, "SELECT min(v), max(w), count(*) FROM ($join) j"), $case);
            $reader->do($end);
            are_right($db, $case);
        }
    }
}

spares_serializable_writer($reader, $writer, q{SELECT rsjoin_refresh('part')}, 'a build');
spares_serializable_writer($reader, $writer, q{SELECT rsjoin_draw('part', 50)}, 'a draw');
set_setting($_, 'rsjoin.thin_above', '1500') for $db, $reader;
$db->do('ANALYZE facts');
$reader->do(q{BEGIN ISOLATION LEVEL SERIALIZABLE; SELECT rsjoin_refresh('part')});
is(value($db, q{SELECT count(*) FROM pg_locks WHERE mode = 'SIReadLock'}), 0, q{counting the root's rows takes no predicate lock});
$reader->do('COMMIT');

done_testing();
