# Runs every SQL example in the README and docs/, page by page. Shards have a test of their own.
use strict;
use warnings;

use PostgreSQL::Test::Utils;
use Rsjoin qw(start_node);
use Test::More;

my $node = start_node('docs');

sub examples {
    my ($page) = @_;
    return slurp_file($page) =~ /^```sql\n(.*?)^```/gms;
}

# Each page starts from the README's first example.
my ($first) = examples('README.md');
my $count = 0;
for my $page ('README.md', grep { !/shards/ } glob 'docs/*.md') {
    my @examples = grep { $_ ne $first } examples($page);
    my $database = 'page' . ++$count;
    $node->safe_psql('postgres', "CREATE DATABASE $database");
    for my $example ($first, @examples) {

        # A count would end \watch only from psql 16 on.
        my ($status, undef, $error) = $node->psql($database, $example =~ s/\\watch.*/;/r);
        is($status, 0, "$page: " . (split /\n/, $example)[0]) or diag $error;
    }
}

done_testing();
