# Two-phase commit, also across a crash.
use strict;
use warnings;

use PostgreSQL::Test::Utils;
use Rsjoin qw(start_node session value is_right status);
use Test::More;

my $node = start_node('two_phase');
my $db   = session($node);
$db->do(
    q{CREATE TABLE a (x int); INSERT INTO a VALUES (0); SELECT rsjoin_create('q', 'SELECT * FROM a, a b')}
);

sub prepare_both {
    my ($x) = @_;
    $db->do(
        "BEGIN; INSERT INTO a VALUES ($x); DELETE FROM a WHERE x = $x - 1; PREPARE TRANSACTION 'kept'"
    );
    $db->do(q{BEGIN; INSERT INTO a VALUES (-1); PREPARE TRANSACTION 'undone'});
    return;
}

sub finish_both {
    my ($name) = @_;
    is_right($db, 'q', "prepared, $name");
    $db->do(q{ROLLBACK PREPARED 'undone'});
    is_right($db, 'q', "rolled back, $name");
    $db->do(q{COMMIT PREPARED 'kept'});
    is_right($db, 'q', "committed, $name");
    return;
}

prepare_both(1);
finish_both('before the first build');
prepare_both(2);
finish_both('on a live sample');
is(status($db, 'q', 'builds'), 1, 'without a rebuild');

prepare_both(3);
$db->disconnect;
$node->stop('immediate');
$node->start;
$db = session($node);
is_right($db, 'q', 'after a crash');
$db->do(q{SELECT rsjoin_refresh('q')});
finish_both('across a crash and two builds');

$db->do(q{BEGIN; TRUNCATE a; INSERT INTO a VALUES (7); PREPARE TRANSACTION 'truncate'});
is(value($db, 'SELECT x FROM (SELECT a_x FROM q) s (x)'),
    3, 'a prepared TRUNCATE neither shows nor blocks');
$db->do(q{COMMIT PREPARED 'truncate'});
is_right($db, 'q', 'a committed one shows');

$db->do(q{BEGIN; DROP VIEW q; PREPARE TRANSACTION 'drop'});
$db->do(q{ROLLBACK PREPARED 'drop'});
$db->do('INSERT INTO a VALUES (8)');
is_right($db, 'q', 'after a drop that was undone');

done_testing();
