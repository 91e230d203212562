# A validated foreign key can have orphans. An answer is then still right, or exact.
use strict;
use warnings;

use Answers qw(reader ask);
use Rsjoin  qw(start_node session value set_setting);
use Test::More;

my $node  = start_node('foreign_keys', 'autovacuum = off');
my $other = session($node);
my $db    = reader($node, 0.1);

my $inner = 'FROM facts f JOIN kinds k ON k.id = f.kind_id';
my $left  = 'FROM facts f LEFT JOIN kinds k ON k.id = f.kind_id';

# The sample's join, the query, and whether the sample can still answer once there are orphans.
my @cases = (
    [ $left,  "SELECT count(*) $inner",                        1 ],
    [ $left,  "SELECT count(k.id) $left",                      1 ],
    [ $left,  "SELECT count(*) $left WHERE k.id IS NULL",      1 ],
    [ $left,  'SELECT count(*) FROM facts',                    1 ],
    [ $inner, "SELECT count(*) $inner",                        1 ],
    [ $inner, 'SELECT count(*) FROM facts',                    0 ],
    [ $inner, "SELECT count(*) $left",                         0 ],
    [ $inner, "SELECT count(*) - count(k.name) $left",         0 ],
    [ "$inner JOIN facts g ON g.v = f.v", 'SELECT count(*) FROM facts f JOIN facts g USING (v)', 0 ]);

my %ways = (
    'DISABLE TRIGGER ALL' =>
      'ALTER TABLE kinds DISABLE TRIGGER ALL; DELETE FROM kinds WHERE id::int < 3; ALTER TABLE kinds ENABLE TRIGGER ALL',
    'a replica\'s insert' =>
      'SET LOCAL session_replication_role = replica; INSERT INTO facts SELECT 77, i FROM generate_series(1, 300) i');

sub check {
    my ($query, $is_estimated, $name) = @_;
    value($other, 'SELECT count(*) FROM s');
    my $answer = ask($db, $query);
    return is("$answer->{rows}[0][0] $answer->{sample}",
        value($other, $query) . ($is_estimated ? ' s' : q{ }), $name);
}

for my $index ([ 'full', -1, 'int' ], [ 'thin', 0, 'int' ], [ 'full with text keys', -1, 'text' ]) {
    my ($kind, $thin_above, $type) = @{$index};
    set_setting($other, 'rsjoin.thin_above', $thin_above);
    for my $way (sort keys %ways) {
        for my $case (@cases) {
            my ($join, $query, $survives) = @{$case};
            $other->do(<<"SQL");
CREATE TABLE kinds (id $type PRIMARY KEY, name text);
CREATE TABLE facts (kind_id $type NOT NULL REFERENCES kinds, v int);
INSERT INTO kinds SELECT i, 'kind' FROM generate_series(0, 9) i;
INSERT INTO facts SELECT i % 10, i FROM generate_series(1, 1000) i;
SELECT rsjoin_create('s', 'SELECT f.v, k.name $join');
SQL
            check($query, 1, "$kind, $query, over $join: without orphans");
            $other->do($ways{$way});
            check($query, $survives, "$kind, $query, over $join: after $way");
            $other->do('DROP TABLE facts, kinds CASCADE');
        }
    }
}

note 'A sample that is smaller than its join';
set_setting($other, 'rsjoin.thin_above', 0);
$other->do(<<"SQL");
CREATE TABLE kinds (id int PRIMARY KEY, name text);
CREATE TABLE facts (kind_id int NOT NULL REFERENCES kinds, v int);
INSERT INTO kinds SELECT i, 'kind' FROM generate_series(0, 9) i;
INSERT INTO facts SELECT i % 10, i FROM generate_series(1, 30000) i;
SELECT rsjoin_create('s', 'SELECT f.v, k.name $inner', 3000, 1);
SQL
value($other, 'SELECT count(*) FROM s');
is(ask($db, 'SELECT count(*) FROM facts')->{sample}, 's', 'is used without orphans');
$other->do('SET LOCAL session_replication_role = replica; DELETE FROM kinds WHERE id < 3');
check('SELECT count(*) FROM facts', 0, 'and not with them');

done_testing();
