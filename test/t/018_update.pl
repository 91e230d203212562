# Samples of each earlier version, in a database and in a dump, before and after ALTER EXTENSION UPDATE.
use strict;
use warnings;

use PostgreSQL::Test::Utils;
use Rsjoin qw(start_node session value error_of is_right set_setting);
use Test::More;

my $node   = start_node('update');
my $db     = session($node);
my $folder = PostgreSQL::Test::Utils::tempdir();
$db->do('CREATE ROLE keeper LOGIN; CREATE ROLE analyst; CREATE ROLE tenant; CREATE ROLE loader');

# The dump creates the extension only if it is not there, and then in its latest version.
sub restore {
    my ($name, $version, $file) = @_;
    $db->do("CREATE DATABASE $name");
    my $copy = session($node, $name);
    $copy->do("CREATE EXTENSION rsjoin VERSION '$version'") if $version;
    $node->command_ok([ 'psql', '-Xq', '-v', 'ON_ERROR_STOP=1', '-f', $file, $name ],
        "$name: restored");
    $copy->do('SET search_path = public, shop');
    $copy->do(slurp_file('test/lib/oracle.sql'));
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

# What the dumps of all versions have.
sub check_common {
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

# What came with 0.2.0. The writes give an order its first return, and take another's last.
sub check_added_in_0_2 {
    my ($copy, $name) = @_;
    my @samples = qw(optional returned kept events keyed tokyo);
    my $builds  = q{SELECT builds FROM rsjoin_samples WHERE name = ?::regclass};
    set_setting($copy, 'rsjoin.thin_above', 0);
    value($copy, "TABLE $_") for @samples;
    my %before = map { $_ => value($copy, $builds, $_) } @samples;
    $copy->do(
        q{UPDATE returns SET id = id % 20 + 1; UPDATE orders SET at = at + interval '1 hour', amount = amount + 1});
    for my $sample (@samples) {
        $copy->do(sprintf q{SET TimeZone = '%s'}, $sample eq 'tokyo' ? 'Asia/Tokyo' : 'GMT');
        like(value($copy, 'SELECT verdict(?)', $sample),
            qr/^right, rows [1-9]\d*, builds $before{$sample}$/, "$name: $sample is right and live");
    }
    $copy->do('SET TimeZone = GMT');
    is(value($copy, q{SELECT thin FROM watch WHERE name = 'keyed'}),
        1, "$name: a thin sample, in a view over rsjoin_samples");
    is( as_role($copy, 'analyst', 'SELECT count(reason) FROM optional'),
        value($copy, 'SELECT count(*) FROM returns'),
        "$name: a granted column");
    like(as_role($copy, 'analyst', 'SELECT amount FROM optional'),
        qr/permission denied/, "$name: a column that is not granted");
    is( as_role($copy, 'tenant', 'SELECT total::numeric(10, 2) FROM revenue'),
        value($copy, 'SELECT sum(amount) FROM orders'),
        "$name: an estimate in a view that lends its rights");
    $copy->do(
        q{SET LOCAL ROLE loader; CREATE TABLE shop.returns_2 PARTITION OF returns DEFAULT; INSERT INTO returns VALUES (100, 'lost')}
    );
    is_right($copy, 'events', "$name: a partition from the table's owner");
    $copy->do('DROP TABLE returns_2');
    set_setting($copy, 'rsjoin.thin_above', 1_000_000);
    return;
}

sub check {
    my ($copy, $version, $stage) = @_;
    check_common($copy, "$version, $stage");
    check_added_in_0_2($copy, "$version, $stage") if $version ne '0.1.0';
    return;
}

sub check_commands {
    my ($copy, $name) = @_;
    $copy->do(
        q{SELECT rsjoin_create('later', 'SELECT id FROM orders'); SELECT rsjoin_resize('later', 500), rsjoin_refresh('later')}
    );
    is_right($copy, 'later', "$name: a sample can be made");
    $copy->do(
        q{DROP VIEW later; CREATE FUNCTION any_id(int) RETURNS boolean IMMUTABLE RETURN true;
        SELECT rsjoin_create('later', 'SELECT id FROM orders WHERE any_id(id)'); DROP FUNCTION any_id CASCADE});
    is(value($copy, q{SELECT to_regclass('later'), count(*) FROM pg_trigger WHERE tgname LIKE 'rsjoin_later%'}),
        '|0', "$name: and dropped");
    return;
}

# What the server tells a client that asks for an estimate.
sub estimate_messages {
    my ($copy) = @_;
    $copy->do(
        q{CREATE TABLE big AS SELECT i % 10 + 10 AS x FROM generate_series(1, 300000) i; ANALYZE big;
        SELECT rsjoin_create('of_big', 'TABLE big')});
    value($copy, 'TABLE of_big');
    my $messages = q{};
    $node->psql($copy->{pg_db},
        q{LOAD 'rsjoin'; SET rsjoin.max_error = 0.05; SET client_min_messages = debug1; SELECT sum(x) FROM big},
        stderr => \$messages);
    $copy->do('DROP TABLE big CASCADE');
    return $messages;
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

is( $node->safe_psql('postgres', slurp_file('test/lib/seeds.sql')) =~ tr/\n/ /r,
    'single d39d7040 line 51a4d7e9 star 8a03589c triangle dd2eb0dc lookups e745d324 mixed 776376d0 '
      . 'texts d8af2c37 predicate 0dd57188',
    'for each shape of query, a seed gives what it gave in 0.1.0');

for my $version ('0.1.0', '0.2.0') {
    my $dump   = "test/lib/dump-$version.sql";
    my $suffix = $version =~ tr/./_/r;
    my ($rows) = slurp_file($dump) =~ /^-- seeded: (\S+)/m;

    my $old = restore("old_$suffix", $version, $dump);
    is(seeded($old), $rows, "$version: a seed gives the rows that it gave then");
    check($old, $version, 'before the update');
    check_commands($old, "$version, before the update");
    if ($version eq '0.1.0') {
        like(as_role($old, 'tenant', 'TABLE above'),
            qr/ALTER EXTENSION rsjoin UPDATE/, "$version: lending rights needs the update, and says so");
    }
    like(estimate_messages($old),
        $version eq '0.1.0' ? qr/ALTER EXTENSION rsjoin UPDATE/ : qr/estimated from sample/,
        "$version: before the update, an estimate is made or asks for the update");

    my $writer = session($node, "old_$suffix");
    $writer->do('BEGIN; UPDATE shop.orders SET amount = 0 WHERE id = 1');
    is(error_of($old, q{SET LOCAL lock_timeout = '10s'; ALTER EXTENSION rsjoin UPDATE}),
        q{}, "$version: the update waits for no writer");
    $writer->do('COMMIT');
    check($old, $version, 'after the update');
    check_commands($old, "$version, after the update");
    is(as_role($old, 'tenant', 'TABLE above'), value($old, 'TABLE above'), "$version: a view lends its rights");
    like(estimate_messages($old), qr/estimated from sample/, "$version: an estimate after the update");
    is(error_of($old, q{SELECT rsjoin_prewarm('q')}), q{}, "$version: the update brings rsjoin_prewarm");
    my $ids = q{SELECT string_agg(data->>'id', ',' ORDER BY data->'id') FROM rsjoin_entities('seeded', 'id')};

    # A seed repeats a build, and not the upkeep since.
    value($old, q{SELECT rsjoin_refresh('seeded')});
    my $before = seeded($old);
    value($old, q{SELECT rsjoin_set_entities('seeded', '{id}')});
    is(seeded($old), $before, "$version: entities leave an earlier sample's rows as they are");
    like(value($old, $ids), qr/\d,\d/, "$version: and it has some");

    my $new = restore("new_$suffix", undef, $dump);
    is(seeded($new), $rows, "$version: a dump keeps its seed in this version");
    check($new, $version, 'restored into this version');
    is_deeply(objects($old), objects($new), "$version: the updated objects equal those of a fresh install");
    is_deeply([ grep { /^CREATE CONSTRAINT/ && !/WHEN/ || /rsjoin_rows[(]NULL/ } @{ objects($old) } ],
        [], "$version: no call or trigger has the form of 0.1.0");

    # The updated samples are in a schema of their own, and have an enum column.
    my ($file, $target) = ("$folder/updated_$suffix", "empty_$suffix");
    $node->command_ok([ 'pg_dump', '-Fc', '-f', $file, "old_$suffix" ], "$version: dump");
    $db->do("CREATE DATABASE $target");
    $node->command_ok([ 'pg_restore', '--clean', '--if-exists', '-1', '-d', $target, $file ],
        "$version: --clean --if-exists into $_ database")
      for 'an empty', 'a full';
    my $restored = session($node, $target);
    $restored->do('SET search_path = public, shop');
    is(value($restored, $ids), value($old, $ids), "$version: the dump has the same entities");
    check($restored, $version, 'dumped after the update');

    # The same schema once more, beside the first.
    $restored->do('ALTER SCHEMA shop RENAME TO first; DELETE FROM first.orders WHERE id > 10; CREATE SCHEMA shop');
    $node->command_ok([ 'pg_restore', '-1', '-n', 'shop', '-d', $target, $file ], "$version: a second copy");
    is(value($restored, 'SELECT (SELECT count(*) FROM first.q) < (SELECT count(*) FROM shop.q)'),
        1, "$version: each copy has its own rows");
}

done_testing();
