# The soak's clicks, whose visitors are entities. In every committed state, each click has the number of
# its visitor's clicks, and all screens have one version. So a read shows by itself whether it is whole.
package SoakEntities;

use strict;
use warnings;

use PostgreSQL::Test::Utils;
use Rsjoin      qw(value status);
use Soak        qw(pick);
use Time::HiRes qw(sleep);

sub set_up {
    my ($db) = @_;
    $db->do(slurp_file('test/lib/entities.sql') . <<'SQL');
CREATE TABLE screens AS SELECT id, 0 AS version FROM generate_series(0, 9) id;
ALTER TABLE screens ADD PRIMARY KEY (id);
CREATE TABLE clicks AS SELECT NULL::int AS owner, 'old ' || i / 3 AS visitor, 3 AS clicks, i % 10 AS screen FROM generate_series(0, 599) i;
SELECT rsjoin_create('some_clicks', 'SELECT visitor, clicks, version FROM clicks JOIN screens s ON s.id = screen', 300, entities => '{visitor}');
SQL
    return;
}

# A writer has visitors of its own. They come in bursts that make the share fall, and one may grow too large.
sub write_clicks {
    my ($db, $id) = @_;
    my ($visitors, $rows) = @{ pick([ 300, 5 ], [ 300, 5 ], [ 300, 1200 ], [ 1, 60 ]) };
    my $visitor = "'$id ' || floor(random() * $visitors)";
    my $write   = pick(
        "INSERT INTO clicks SELECT $id, $visitor, 0, i % 10 FROM generate_series(1, $rows) i",
        "DELETE FROM clicks WHERE owner = $id AND random() < 0.8",
        "UPDATE clicks SET visitor = $visitor WHERE owner = $id AND random() < 0.1",
        'LOCK screens IN SHARE ROW EXCLUSIVE MODE; UPDATE screens SET version = version + 1');
    $db->do(
        "BEGIN; $write; UPDATE clicks c SET clicks = n FROM (SELECT visitor, count(*) FROM clicks WHERE owner = $id GROUP BY 1) v (visitor, n)
         WHERE c.visitor = v.visitor AND clicks <> n;" . pick(('COMMIT') x 5, 'ROLLBACK'));
    sleep rand 0.05;
    return 'writes of entities';
}

sub read_visitors {
    my ($db) = @_;
    $db->do(sprintf q{LOAD 'rsjoin'; SET rsjoin.max_staleness = '%s'}, pick('0', '0', '1s'));
    my $is_private = rand() < 0.2;
    $db->do(q{BEGIN; INSERT INTO clicks VALUES (NULL, 'own', 1, 0)}) if $is_private;
    my ($partial, $versions, $rows) = $db->selectrow_array(
        q{SELECT count(*) FILTER (WHERE clicks <> held), count(DISTINCT version), count(*)
          FROM (SELECT r.*, count(*) OVER (PARTITION BY visitor) AS held
                FROM rsjoin_entities('some_clicks', 'visitor'), jsonb_populate_record(NULL::some_clicks, data) r) rows});
    $db->do('ROLLBACK') if $is_private;
    sleep rand 0.03;
    return 'WRONG READ: entities lack rows, have too many, or mix two states' if $partial || $versions != 1 || $rows > 300;
    return $is_private ? 'reads of entities after own writes' : 'reads of entities';
}

# Each of these costs the entities a scan, or a new build.
sub change_sample {
    my ($db) = @_;
    sleep rand 0.6;
    value(
        $db,
        pick(
            q{SELECT rsjoin_set_entities('some_clicks', '{visitor}')},
            q{SELECT rsjoin_set_entities('some_clicks', '{clicks, visitor}')},
            q{SELECT rsjoin_resize('some_clicks', 140 + 160 * (random() < 0.5)::int)},
            q{SELECT rsjoin_refresh('some_clicks')}));
    return 'changes of a sample with entities';
}

sub wrong_samples {
    my ($db) = @_;
    my $are_right = value($db, q{SELECT wrong = 0 AND rows > 0 FROM entity_differences('some_clicks', 'visitor')});
    return $are_right && status($db, 'some_clicks', 'entity_rows') ? () : 'the shared entities of some_clicks';
}

sub writers { return ([ 'writer', \&write_clicks ]) x 2 }
sub actors  { return (writers(), ([ 'reader', \&read_visitors ]) x 2, [ 'owner', \&change_sample ]) }

1;
