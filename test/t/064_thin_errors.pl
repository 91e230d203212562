# A filter that raises an error fails a thin sample's reads, and no write.
use strict;
use warnings;

use Rsjoin qw(start_node session error_of is_thin_part);
use Test::More;
use Thin qw(load_facts facts_join);

my $node = start_node('thin_errors', 'rsjoin.thin_above = 0', 'autovacuum = off');
my $db   = session($node);
my $join = facts_join();
load_facts($db);

# Only a row that the index meets can fail it, so half of the rows are made bad.
$db->do(qq{SELECT rsjoin_create('divided', '$join WHERE 1 / (f.v + 1) + 1 / (k.w + 1) >= 0', 100)});
for my $bad ([qw(facts v)], [qw(kinds w)]) {
    my ($table, $column) = @{$bad};
    is_thin_part($db, 'divided', "right before $table has bad rows");
    is(error_of($db, "UPDATE $table SET $column = -1 WHERE id % 2 = 0"), q{}, "a write to $table that makes the filter raise commits");
    like(error_of($db, 'TABLE divided'), qr/division by zero/, "reads report the bad rows of $table");
    $db->do("UPDATE $table SET $column = 0");
}
is_thin_part($db, 'divided', 'right once the bad rows are gone');

done_testing();
