# Samples of 0.1.0, in a database and in a dump, before and after ALTER EXTENSION UPDATE.
use strict;
use warnings;

use PostgreSQL::Test::Utils;
use Rsjoin qw(start_node session value error_of);
use Test::More;

my $node   = start_node('update');
my $db     = session($node);
my $folder = PostgreSQL::Test::Utils::tempdir();
my $dump   = 'test/lib/dump-0.1.0.sql';
$db->do('CREATE ROLE keeper LOGIN; CREATE ROLE analyst; CREATE ROLE tenant');

# The dump creates the extension only if it is not there, and then in its latest version.
sub restore {
    my ($name, $version, $file) = @_;
    $db->do("CREATE DATABASE $name");
    my $copy = session($node, $name);
    $copy->do("CREATE EXTENSION rsjoin VERSION '$version'") if $version;
    $node->command_ok([ 'psql', '-Xq', '-v', 'ON_ERROR_STOP=1', '-f', $file, $name ],
        "$name: restored");
    $copy->do('SET search_path = public, shop');
    $copy->do(slurp_file('test/lib/oracle.sql')) if $file eq $dump;
    return $copy;
}

sub as_role {
    my ($copy, $role, $sql) = @_;
    $copy->do("SET ROLE $role");
    my $result = eval { value($copy, $sql) } // $@;
    $copy->do('RESET ROLE');
    return $result;
}

sub seeded {
    my ($copy) = @_;
    return value($copy, q{SELECT string_agg(id::text, ',' ORDER BY id) FROM seeded});
}

sub check {
    my ($copy, $name) = @_;
    value($copy, 'TABLE q');
    my $builds = value($copy, q{SELECT builds FROM rsjoin_samples WHERE name = 'q'::regclass});
    $copy->do(
        q{SET TimeZone = 'America/New_York'; UPDATE orders SET amount = amount + 1 WHERE id % 3 = 0;
        INSERT INTO orders SELECT -id, day, at, mood, 1 FROM orders WHERE id = 5; DELETE FROM orders WHERE id = -5 AND amount > 1}
    );
    value($copy, 'TABLE q');
    $copy->do('SET TimeZone = GMT');
    like(value($copy, q{SELECT verdict('q')}), qr/^right, rows [1-9]\d+, builds $builds$/,
        "$name: right, in GMT, and live");
    is(as_role($copy, 'analyst', 'SELECT count(*) FROM q'), value($copy, 'TABLE above'),
        "$name: grants and dependent views");
    is(value($copy, q{SELECT state FROM rsjoin_samples WHERE name = 'resting'::regclass}),
        'paused', "$name: a paused sample");
    return;
}

# Everything that belongs to the extension, and what the samples are made of.
sub objects {
    my ($copy) = @_;
    return $copy->selectcol_arrayref(
        q{SELECT concat_ws(' ', pg_describe_object(classid, objid, 0), obj_description(objid, classid::regclass::text),
                CASE WHEN classid = 'pg_proc'::regclass AND (SELECT prokind = 'f' FROM pg_proc WHERE oid = objid) THEN pg_get_functiondef(objid) END,
                (SELECT (evtevent, evtenabled, evttags)::text FROM pg_event_trigger WHERE oid = objid))
        FROM pg_depend WHERE deptype = 'e' AND refobjid = (SELECT oid FROM pg_extension WHERE extname = 'rsjoin')
        UNION ALL SELECT pg_get_viewdef(name) FROM rsjoin_samples
        UNION ALL SELECT pg_get_triggerdef(oid) || tgenabled::text FROM pg_trigger ORDER BY 1});
}

my $old  = restore('old', '0.1.0', $dump);
my $rows = seeded($old);
is($rows, slurp_file($dump) =~ /^-- seeded: (\S+)/m ? $1 : q{}, 'a seed gives what it gave in 0.1.0');
is( $node->safe_psql('postgres', slurp_file('test/lib/seeds.sql')) =~ tr/\n/ /r,
    'single d39d7040 line 51a4d7e9 star 8a03589c triangle dd2eb0dc lookups e745d324 mixed 776376d0 '
      . 'texts d8af2c37 predicate 0dd57188',
    'and so it does for each shape of query');
check($old, 'before the update');
like(as_role($old, 'tenant', 'TABLE above'), qr/ALTER EXTENSION rsjoin UPDATE/,
    'what needs the update says so');
$old->do(
    q{SELECT rsjoin_create('later', 'SELECT id FROM orders'); SELECT rsjoin_resize('later', 500), rsjoin_refresh('later')}
);
like(value($old, q{SELECT verdict('later')}), qr/^right/, 'samples can be made before the update');
$old->do('DROP VIEW later');

my $writer = session($node, 'old');
$writer->do('BEGIN; UPDATE shop.orders SET amount = 0 WHERE id = 1');
is(error_of($old, q{SET LOCAL lock_timeout = '10s'; ALTER EXTENSION rsjoin UPDATE}),
    q{}, 'the update waits for no writer');
$writer->do('COMMIT');
check($old, 'after the update');
is(as_role($old, 'tenant', 'TABLE above'), value($old, 'TABLE above'), 'a view lends its rights');

my $new = restore('new', undef, $dump);
is(seeded($new), $rows, 'a dump of 0.1.0 keeps its seed in 0.2.0');
check($new, 'restored into 0.2.0');
is_deeply(objects($old), objects($new), 'the updated objects equal those of a fresh install');
is(scalar(grep { /TRIGGER/ && !/WHEN/ || /rsjoin_rows[(]NULL/ } @{ objects($old) }) - 1, 0,
    'and no call or trigger has the old form');

# The updated samples are in a schema of their own, and have an enum column.
$node->command_ok([ 'pg_dump', '-Fc', '-f', "$folder/updated", 'old' ], 'dump');
$db->do('CREATE DATABASE empty');
$node->command_ok(
    [ 'pg_restore', '--clean', '--if-exists', '-1', '-d', 'empty', "$folder/updated" ],
    "--clean --if-exists into $_ database") for 'an empty', 'a full';
my $restored = session($node, 'empty');
$restored->do('SET search_path = public, shop');
check($restored, 'dumped after the update');

# The same schema once more, beside the first.
$restored->do('ALTER SCHEMA shop RENAME TO first; DELETE FROM first.orders WHERE id > 10; CREATE SCHEMA shop');
$node->command_ok([ 'pg_restore', '-1', '-n', 'shop', '-d', 'empty', "$folder/updated" ], 'a second copy');
is( value($restored, 'SELECT (SELECT count(*) FROM first.q) < (SELECT count(*) FROM shop.q)'),
    1, 'each copy has its own rows');

done_testing();
