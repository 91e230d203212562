# What a former owner may still do to a sample, and what an error tells a reader of some columns.
use strict;
use warnings;

use Rsjoin qw(start_node session error_of begin_async wait_until_blocked);
use Test::More;

my $node = start_node('rights');
my ($db, $giver, $user) = map { session($node) } 1 .. 3;
$db->do(
    q{CREATE ROLE keeper; CREATE TABLE t (x int, note text); INSERT INTO t VALUES (1, '{"pin": 4711 oops}');
    GRANT ALL ON t TO keeper; GRANT ALL ON SCHEMA public TO keeper;
    SELECT rsjoin_create('q', $$SELECT x, note::jsonb ->> 'name' AS name FROM t$$)});
$user->do('SET ROLE keeper');

for my $call (q{resize('q', 5)}, q{refresh('q')}, q{set_entities('q', '{}')}, q{replace('q', 'SELECT x, note AS name FROM t')}) {
    $db->do('ALTER VIEW q OWNER TO keeper');
    $giver->do('BEGIN; ALTER VIEW q OWNER TO CURRENT_USER');
    begin_async($user, "SELECT rsjoin_$call");
    wait_until_blocked($db, 1);
    $giver->do('COMMIT');
    like(error_of($user), qr/must be owner/, "rsjoin_$call, given away while it waits");
}

$db->do('GRANT SELECT (name) ON q TO keeper');
like(error_of($db, 'SELECT name FROM q'), qr/CONTEXT:.*4711/, "the context of the owner's error quotes the input");
my $error = error_of($user, 'SELECT name FROM q');
like($error, qr/could not compute a column/, 'a reader of one column gets an error too');
unlike($error, qr/4711/, 'without the input');

done_testing();
