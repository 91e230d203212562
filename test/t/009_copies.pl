# Every way to copy a database carries its samples, with no manual step.
use strict;
use warnings;

use PostgreSQL::Test::Utils;
use Rsjoin qw(start_node session value is_thin_part status);
use Test::More;

my $node   = start_node('copies', 'rsjoin.thin_above = 1000');
my $db     = session($node);
my $folder = PostgreSQL::Test::Utils::tempdir();
$db->do('CREATE ROLE keeper LOGIN');

sub new_database {
    my ($name, $options) = @_;
    $db->do("CREATE DATABASE $name OWNER keeper " . ($options // q{}));
    return session($node, $name);
}

# The extension has a schema of its own, which is not on the default path.
sub with_extension {
    my ($copy) = @_;
    $copy->do(
        'CREATE SCHEMA ext; CREATE EXTENSION rsjoin SCHEMA ext; GRANT USAGE ON SCHEMA ext TO PUBLIC'
    );
    return $copy;
}

my $origin = with_extension(new_database('origin'));
$origin->do(
    q{SET ROLE keeper; CREATE SCHEMA shop; SET search_path = shop;
    CREATE TABLE p (gone int, id int, name text COLLATE "C") PARTITION BY HASH (id); ALTER TABLE p DROP gone;
    CREATE TABLE p0 PARTITION OF p FOR VALUES WITH (MODULUS 2, REMAINDER 0);
    CREATE TABLE p1 PARTITION OF p FOR VALUES WITH (MODULUS 2, REMAINDER 1);
    CREATE FUNCTION odd(int) RETURNS boolean IMMUTABLE RETURN $1 % 2 = 1;
    CREATE VIEW v AS SELECT * FROM p WHERE odd(id);
    INSERT INTO p SELECT i % 20, 'n' || i FROM generate_series(1, 60) i;
    SELECT ext.rsjoin_create('"Q 1"', 'SELECT * FROM p old JOIN v new ON old.id = new.id'),
           ext.rsjoin_create('seeded', 'SELECT name FROM p', 99, -5000000000);
    SELECT ext.rsjoin_resize('seeded', 7);
    CREATE TABLE kinds (id int PRIMARY KEY, name text); CREATE TABLE facts (id int NOT NULL, kind int);
    INSERT INTO kinds SELECT i, 'k' || i FROM generate_series(0, 8) i;
    INSERT INTO facts SELECT i, i % 10 FROM generate_series(1, 2000) i;
    SELECT ext.rsjoin_create('thin', 'SELECT f.id, name FROM facts f JOIN kinds k ON k.id = kind', 50);
    CREATE VIEW above AS TABLE seeded}, { pg_direct => 1 });
my $seeded = value($origin, q{SELECT string_agg(name, ',') FROM above});
value($origin, 'TABLE thin');
$origin->disconnect;

sub check {
    my ($server, $database, $has_rows) = @_;
    my $copy = session($server, $database);
    $copy->do('SET search_path = shop, ext;' . slurp_file('test/lib/oracle.sql'));
    is( value($copy, q{SELECT string_agg(name, ',') FROM above}),
        $has_rows ? $seeded : q{},
        "$database: size and seed");
    value($copy, 'TABLE "Q 1"');
    $copy->do(
        q{SET session_replication_role = replica; INSERT INTO p VALUES (1, 'new'), (3, 'new'); DELETE FROM p WHERE id = 5}
    );
    like(
        value($copy, q{SELECT verdict('"Q 1"')}),
        qr/^right, rows [1-9]\d*, builds 1/,
        "$database: live");
    $copy->do(
        q{INSERT INTO kinds VALUES (9, 'new'); INSERT INTO facts SELECT i, 9 FROM generate_series(2001, 4000) i});
    is_thin_part($copy, 'thin', "$database: thin");
    $copy->do('UPDATE kinds SET name = upper(name); DELETE FROM facts WHERE id % 2 = 0');
    is_thin_part($copy, 'thin', "$database: thin and live");
    is(status($copy, 'thin', 'builds'), 1, 'without a rebuild');
    $copy->do('DROP VIEW "Q 1", thin, seeded CASCADE');
    is(value($copy, 'SELECT count(*) FROM pg_trigger'), 0, "$database: dropped whole");
    return;
}

my %dumps = (
    plain       => [ [],               [ 'psql', '-X', '-v', 'ON_ERROR_STOP=1', '-f' ] ],
    custom      => [ ['-Fc'],          ['pg_restore'] ],
    parallel    => [ [ '-Fd', '-j2' ], [ 'pg_restore', '-j2' ] ],
    schema_only => [ [ '-Fc', '-s' ],  ['pg_restore'] ],
    one_schema  => [ [ '-Fc', '-n', 'shop', '-U', 'keeper' ], [ 'pg_restore', '-U', 'keeper' ] ]);
for my $name (sort keys %dumps) {
    my ($dump, $restore) = @{ $dumps{$name} };
    my $copy = new_database($name);
    with_extension($copy) if $name eq 'one_schema';
    $node->command_ok([ 'pg_dump', @{$dump}, '-f', "$folder/$name", 'origin' ], "$name: dump");
    $node->command_ok([ @{$restore}, "$folder/$name", '-d', $name ], "$name: restore");
    $node->command_ok([ 'pg_restore', '--clean', "$folder/$name", '-d', $name ],
        'again, over itself')
      if $name eq 'custom';
    check($node, $name, $name ne 'schema_only');
}
$node->command_ok([ 'pg_dump', '-U', 'keeper', '-f', "$folder/all", 'origin' ],
    'an owner can dump the whole database');

new_database('templated', 'TEMPLATE origin');
check($node, 'templated', 1);
is(value(session($node, 'origin'), q{SELECT count(*) FROM shop."Q 1"}),
    90, 'the template is independent of its copy');
is(value(session($node, 'origin'), q{SELECT count(*) FROM shop.thin WHERE name LIKE 'k%'}), 50, 'its thin sample too');

my $latin = with_extension(new_database('latin', q{TEMPLATE template0 ENCODING LATIN1 LOCALE 'C'}));
$latin->do(
    q{SET client_encoding = UTF8; CREATE TABLE U&"t\00e9" (U&"\00fc" text); INSERT INTO U&"t\00e9" VALUES (U&'\00df')}
);
$latin->do(q{SELECT ext.rsjoin_create(U&'\00e4', U&'TABLE t\00e9')});
is( value(
        $latin,
        q{SELECT s = jsonb_build_object(U&'\00fc', U&'\00df') FROM ext.rsjoin_sample(U&'\00e4') s}),
    1, 'LATIN1');

$_->disconnect for $db, $latin;
$node->stop;
my $upgraded = PostgreSQL::Test::Cluster->new('upgraded');
$upgraded->init;
my $programs = $node->config_data('--bindir');
command_ok(
    [   'pg_upgrade', '--no-sync',         '-d', $node->data_dir,
        '-D',         $upgraded->data_dir, '-b', $programs,
        '-B',         $programs,           '-s', $upgraded->host,
        '-p',         $node->port,         '-P', $upgraded->port ],
    'pg_upgrade');
$upgraded->append_conf('postgresql.conf', 'rsjoin.thin_above = 1000');
$upgraded->start;
check($upgraded, 'origin', 1);

done_testing();
