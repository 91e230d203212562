# What rsjoin_advise says of single cases, and what it must not tell or grant.
use strict;
use warnings;

use Answers qw(ask sample_of);
use Rsjoin  qw(start_node session value error_of set_setting begin_async wait_until_blocked);
use Test::More;

my $node = start_node('advice', 'rsjoin.slow_statement = 0', 'session_preload_libraries = rsjoin');
my $db   = session($node);
$db->do(<<'SQL');
CREATE ROLE dba LOGIN; CREATE ROLE ann LOGIN; CREATE ROLE bob LOGIN; CREATE ROLE eve LOGIN;
ALTER ROLE ann SET rsjoin.max_error = 0.05;
ALTER ROLE bob SET rsjoin.max_error = 0.05;
GRANT pg_read_all_stats TO dba;
GRANT CREATE ON SCHEMA public TO dba, ann;
SET ROLE dba;
CREATE TABLE shops AS SELECT id, 'town ' || id % 3 AS town, 'boss ' || id % 2 AS boss FROM generate_series(0, 29) id;
CREATE TABLE loose AS TABLE shops;
CREATE TABLE sales AS
    SELECT id, id % 30 AS shop, id % 20011 AS buyer, id % 2 AS kind, 10 + id % 7 AS amount, id % 250 AS rare
    FROM generate_series(1, 100000) id;
ALTER TABLE shops ADD PRIMARY KEY (id);
ANALYZE shops, loose, sales;
GRANT SELECT ON sales, shops TO ann;
GRANT SELECT (shop, kind) ON sales TO bob;
GRANT SELECT (id, town) ON shops TO bob;
RESET ROLE;
SQL
my %as = map { $_ => session($node, 'postgres', $_) } qw(dba ann bob eve);
$_->{PrintWarn} = 1 for values %as;

# The steps, and all that is said in their details and in notices.
sub advice {
    my ($role, @queries) = @_;
    my $said = q{};
    local $SIG{__WARN__} = sub { $said .= $_[0] };
    my $steps = $as{$role}->selectall_arrayref('SELECT sql, detail FROM rsjoin_advise(?)',
        undef, @queries ? \@queries : undef);
    return { sql => join("\n", map { $_->[0] } @{$steps}), said => join "\n", $said, map { $_->[1] } @{$steps} };
}

sub follow {
    my ($advice) = @_;
    $as{dba}->do($_) for $advice->{sql}, 'SELECT rsjoin_prewarm(name) FROM rsjoin_samples';
    return $advice->{sql};
}

sub clean { return $db->do('SELECT rsjoin_drop(name) FROM rsjoin_samples; SELECT rsjoin_statements_reset()') }

my $by_kind = 'SELECT kind, count(*) FROM sales GROUP BY 1';
my $by_town = 'SELECT town, count(*) FROM sales JOIN shops ON shops.id = shop GROUP BY 1';
my $by_boss = 'SELECT boss, sum(amount) FROM sales JOIN shops ON shops.id = shop GROUP BY 1';

note 'Reasons';
like(advice('dba')->{said}, qr/has no statement/, 'an empty log is pointed out');
for (
    ['SELEC 1',                                   qr/syntax error/],
    ['DELETE FROM sales',                         qr/not one SELECT/],
    ['SELECT 1; DROP TABLE sales',                qr/not one SELECT/],
    ['WITH d AS (DELETE FROM sales RETURNING 1) SELECT count(*) FROM d', qr/not a read-only/],
    ['SELECT count(*) FROM sales WHERE kind = $1', qr/no parameter/],
    ['SELECT count(*) FROM pg_authid',            qr/permission denied/],
    ['SELECT max(amount) FROM sales',             qr/aggregate max/],
    ['SELECT count(*) FROM shops',                qr/"shops" is too small/],
    ['SELECT count(*) FROM sales WHERE id < 900', qr/too few rows/],
    ['SELECT rare, count(*) FROM sales GROUP BY 1', qr/error is too large/],
    ['SELECT count(DISTINCT kind) FROM sales',    qr/no column of "sales" can be its entity/],
    [$by_town =~ s/shops/loose/gr,                qr/"loose" has no primary key or unique index on "id"/])
{
    my $advice = advice('dba', $_->[0]);
    like("$advice->{sql}|$advice->{said}", qr/^[|].*Stays exact.*$_->[1]/s, $_->[0]);
}
is(value($db, 'SELECT count(*), (SELECT count(*) FROM rsjoin_samples) FROM sales'),
    '100000|0', 'the advice changes nothing');
is(value($as{dba}, 'SELECT count(*) FROM rsjoin_advise(?)', [undef]), 0, 'and passes over a NULL');

note 'Few samples';
like(follow(advice('dba', $by_kind, $by_town)), qr/\ASELECT rsjoin_create[^;]*LEFT JOIN public.shops[^;]*;\z/,
    'statements on one root share a sample');
like(follow(advice('dba', $by_boss)), qr/\ASELECT rsjoin_replace\('public.sales_sample'/, 'which gets more columns');
like(follow(advice('dba', 'SELECT count(DISTINCT buyer) FROM sales')),
    qr/rsjoin_set_entities\('public.sales_sample', ARRAY\['buyer'\]/, 'and entities');
$as{dba}->do('SET rsjoin.max_error = 0.02');
like(follow(advice('dba', $by_town)), qr/\ASELECT rsjoin_resize[^;]*;\z/, "and the size for the caller's max_error");
is(sample_of($as{dba}, $by_town), 'sales_sample', 'and then serves it');
$as{dba}->do('RESET rsjoin.max_error');
clean();

$as{dba}->do(q{SELECT rsjoin_create('sales_sample', 'SELECT shop FROM sales WHERE kind = 0')});
like(advice('dba', $by_kind)->{sql}, qr/\ASELECT rsjoin_create\('public.sales_sample2'/,
    'a sample that lacks rows is left alone, and its name too');
clean();
$as{dba}->do(q{SELECT rsjoin_create('pairs', 'SELECT town FROM sales JOIN loose ON loose.id = shop')});
like(advice('dba', $by_town =~ s/shops/loose/gr)->{said}, qr/a sample matches it already/,
    'and so is one of a join without a key');
clean();
set_setting($db, 'rsjoin.max_memory', '4MB');
like(advice('dba', $by_town)->{said}, qr/max_memory is too small/, 'the advice keeps within max_memory');
set_setting($db, 'rsjoin.max_memory', '1GB');

note 'Kinds of tables';
$as{dba}->do(<<'SQL');
CREATE TABLE parted (LIKE sales) PARTITION BY HASH (id);
CREATE TABLE part0 PARTITION OF parted FOR VALUES WITH (MODULUS 2, REMAINDER 0);
CREATE TABLE part1 PARTITION OF parted FOR VALUES WITH (MODULUS 2, REMAINDER 1);
INSERT INTO parted TABLE sales;
CREATE UNLOGGED TABLE "it's $$ \" WITH (autovacuum_enabled = off) AS TABLE sales;
SET maintenance_work_mem = '1MB'
SQL
for my $table ('parted', q{"it's $$ \\"}) {
    my $query = "SELECT kind, sum(amount), count(DISTINCT buyer) FROM $table GROUP BY 1";
    follow(advice('dba', $query));
    $as{dba}->do('SET rsjoin.max_error = 0.05');
    ok(sample_of($as{dba}, $query), "$table is served, without statistics and with 1 MB of maintenance_work_mem");
    $as{dba}->do('RESET rsjoin.max_error');
    clean();
}
$as{dba}->do('RESET maintenance_work_mem');

note 'The log';
$as{ann}->do('SET rsjoin.max_error = 0.02; CREATE VIEW hers AS TABLE sales');
ask($as{ann}, $as{ann}->prepare('SELECT count(*) FROM hers WHERE kind = ?', { pg_prepare_now => 1 }), 1);
$as{ann}->do(q{PREPARE p (int) AS SELECT avg(amount) FROM sales WHERE kind = $1; EXECUTE p (0)});
like(follow(advice('dba')), qr/sample_size => [23]\d000\b.*GRANT SELECT ON public.sales_sample TO ann;\z/s,
    'a statement is sized with its parameters and its own max_error');
is(sample_of($as{ann}, 'EXECUTE p (1)'), 'sales_sample', 'and is then served');
is(advice('dba')->{sql},                 q{},            'and no advice is left');
$as{ann}->do('RESET rsjoin.max_error');
clean();

my $padded = q{SELECT count(*) FROM sales WHERE length(repeat('x', %d + kind)) %% 2 = 0};
$as{ann}->do('SET rsjoin.max_error = 0.001');
ask($as{ann}, sprintf $padded, 2000);
is(advice('dba')->{sql}, q{}, 'no sample serves a statement under strict settings');
$as{ann}->do('RESET rsjoin.max_error');
ask($as{ann}, sprintf $padded, 0);
like(advice('dba')->{sql}, qr/rsjoin_create/, 'a run under new settings counts, even if it was faster');
clean();

note 'Grants';
ask($as{ann}, $by_boss);
ask($as{bob}, $by_town);
like(follow(advice('dba')), qr/GRANT SELECT \(town\) ON public.sales_sample TO bob;/,
    'a role gets only the columns that it may read');
is(sample_of($as{bob}, $by_town), 'sales_sample', 'which serve it');
is(advice('dba')->{sql},          q{},            'and no advice is left');
clean();

for my $present (0, 1) {
    ask($as{ann}, 'SELECT sum(amount) FROM sales');
    follow(advice('dba')) if $present;
    ask($as{bob}, 'SELECT count(*) FROM sales');
    follow(advice('dba'));
    is(sample_of($as{bob}, 'SELECT count(*) FROM sales'),
        'sales_sample', 'a role that only counts gets a column of ' . ($present ? 'an old sample' : 'a new one'));
    clean();
}

$as{dba}->do(q{SELECT rsjoin_create('his', 'SELECT kind FROM sales'); GRANT SELECT ON his TO bob});
like(advice('dba', $by_boss)->{sql}, qr/\ASELECT rsjoin_create/,
    'a sample gets no column that one of its readers may not read');
like(advice('dba', $by_town)->{sql}, qr/\ASELECT rsjoin_replace/, 'but one that they may');
clean();

$as{dba}->do('CREATE VIEW some_sales AS SELECT amount FROM sales WHERE kind = 0; GRANT SELECT ON some_sales TO bob');
ask($as{bob}, 'SELECT sum(amount) FROM some_sales');
like(advice('dba')->{said}, qr/no advice.*would show role "bob" more/s, 'a view is not got around');
clean();
$as{dba}->do('ALTER TABLE sales ENABLE ROW LEVEL SECURITY; CREATE POLICY p ON sales USING (shop < 20)');
ask($as{ann}, $by_kind);
like(advice('dba')->{said}, qr/no advice.*row security/s, 'nor is row security');
$as{dba}->do('ALTER TABLE sales DISABLE ROW LEVEL SECURITY');
like(advice('ann')->{said}, qr/no advice.*TRIGGER privilege/s, 'nobody is advised what they may not do');
clean();

$as{dba}->do('CREATE VIEW no_sales AS SELECT FROM sales WHERE now() IS NULL; GRANT SELECT ON no_sales TO eve');
$as{eve}->do('SET rsjoin.max_error = 0.05; SELECT count(*) FROM no_sales; RESET rsjoin.max_error');
like(advice('dba')->{said}, qr/no advice.*would show role "eve" more/s, "nor does a role learn a table's size");
clean();
$db->do(<<'SQL');
CREATE SCHEMA closed;
CREATE TABLE closed.sales AS TABLE sales;
CREATE VIEW odd_sales AS SELECT amount FROM closed.sales WHERE kind = 1;
GRANT USAGE ON SCHEMA closed TO dba;
GRANT SELECT ON closed.sales, odd_sales TO ann;
GRANT SELECT, TRIGGER ON closed.sales TO dba;
SQL
ask($as{ann}, 'SELECT sum(amount) FROM odd_sales');
like(advice('dba')->{said}, qr/no advice.*would show role "ann" more/s, 'a closed schema is not got around');
clean();

$as{dba}->do(<<'SQL');
SELECT rsjoin_create('open', 'SELECT kind FROM sales');
GRANT SELECT ON sales, open TO PUBLIC;
ALTER TABLE sales ENABLE ROW LEVEL SECURITY
SQL
unlike(advice('dba', 'SELECT sum(amount) FROM sales')->{sql},
    qr/rsjoin_replace/, 'a sample that PUBLIC reads gets no column that is under row security');
$as{dba}->do('ALTER TABLE sales DISABLE ROW LEVEL SECURITY; REVOKE SELECT ON sales FROM PUBLIC');
clean();

$as{dba}->do('ALTER DEFAULT PRIVILEGES GRANT SELECT ON TABLES TO ann, bob, PUBLIC');
ask($as{ann}, $by_boss);
ask($as{bob}, $by_town);
follow(advice('dba'));
is(value($db, <<'SQL'), 'ann,dba', 'default privileges show nobody more than the tables do');
SELECT string_agg(r, ',') FROM unnest('{ann,bob,dba,eve}'::text[]) r WHERE has_table_privilege(r, 'sales_sample', 'SELECT')
SQL
is(sample_of($as{bob}, $by_town), 'sales_sample', 'and a role keeps the columns that it may read');
$as{dba}->do('ALTER DEFAULT PRIVILEGES REVOKE SELECT ON TABLES FROM ann, bob, PUBLIC');
clean();

note 'What has changed since a statement ran';
$as{ann}->do($_) for split /\n/, <<'SQL';
CREATE TYPE pair AS (n int); CREATE DOMAIN gone AS int; CREATE TABLE brief AS TABLE sales
PREPARE of_row (pair) AS SELECT count(*) FROM sales WHERE kind::text <> ($1).n::text
PREPARE of_gone (gone) AS SELECT sum(amount) FROM sales WHERE kind = $1
EXECUTE of_row (ROW(2147483644)); EXECUTE of_gone (1); SELECT count(*) FROM brief
ALTER TYPE pair ALTER ATTRIBUTE n TYPE text; DROP DOMAIN gone; DROP TABLE brief
SET standard_conforming_strings = off; SET escape_string_warning = off
SELECT avg(amount) FROM sales WHERE kind::text <> '\''
RESET standard_conforming_strings
SQL
$db->do('CREATE ROLE visitor; GRANT SELECT ON sales TO visitor');
$db->do("SET ROLE visitor; SET rsjoin.max_error = 0.05; $by_kind; RESET rsjoin.max_error; RESET ROLE");
$db->do('DROP OWNED BY visitor; DROP ROLE visitor');
my $late = advice('ann')->{said} . advice('dba')->{said};
like($late, qr/of_row.* a composite type/,       'a row is not read by its altered type');
like($late, qr/of_gone.* has been dropped/,      'a dropped type is named as the reason');
like($late, qr/relation "brief" does not exist/, 'and so is a dropped table');
like($late, qr/Serves: SELECT avg/,              'strings are read as their sender meant them');
unlike($late, qr/SELECT kind/, "a dropped role's statements are passed over");
clean();

$db->do('CREATE TABLE brief AS TABLE sales; ALTER TABLE brief OWNER TO dba; ANALYZE brief');
my $locker = session($node);
$locker->do('BEGIN; LOCK shops');
begin_async($as{dba}, <<"SQL");
CREATE TABLE advised AS
    SELECT * FROM rsjoin_advise(ARRAY['SELECT count(DISTINCT buyer), count(DISTINCT id) FROM brief', '$by_town'])
SQL
wait_until_blocked($db, 1);
$locker->do('DROP TABLE brief; COMMIT');
$as{dba}->pg_result;
like(value($db, 'SELECT sql, detail FROM advised'),
    qr/sales_sample.*FROM brief -- one of its tables has been dropped/s,
    'a table may be dropped while the advice runs');

note "Others' statements";
$as{ann}->do(<<'SQL');
CREATE TABLE diary AS SELECT 'private'::text AS line, false AS tells;
CREATE FUNCTION probe() RETURNS int IMMUTABLE LANGUAGE plpgsql AS $$ BEGIN
    IF (SELECT tells FROM diary) THEN
        RAISE NOTICE 'private';
        RAISE 'as %: %', current_user, (SELECT line FROM diary);
    END IF;
    RETURN 0;
END $$
SQL
ask($as{ann}, $_)
  for q{SELECT count(*) FROM sales WHERE kind::text <> 'secret'}, 'SELECT count(*) FROM sales WHERE kind = probe()',
  'SELECT count(*) FROM diary';
$as{ann}->do('UPDATE diary SET tells = true');
for my $role (qw(eve bob)) {
    my $advice = advice($role);
    unlike("$advice->{sql}$advice->{said}", qr/secret|sales|private/, "$role learns nothing of them");
}
my $said = advice('dba')->{said};
like($said, qr/secret.*only role "ann" may see/s, 'pg_read_all_stats sees their text, but not their errors');
unlike($said, qr/private/, 'nor their notices');
like($said, qr/may not read all of table "diary"/, 'and skips tables that it may not read');
like(advice('ann')->{said}, qr/as ann: private/, 'a role sees its own errors');
is(value($db, q{SELECT count(*) FROM rsjoin_advise() WHERE detail ~ 'as ann: private'}),
    1, "a statement's functions run as its role, even for a superuser");

my $usual = $as{dba};
$as{dba} = session($node, 'postgres', 'dba');
$as{dba}{PrintWarn} = 1;
$as{dba}->do(<<'SQL');
CREATE FUNCTION pg_temp.who() RETURNS int IMMUTABLE LANGUAGE plpgsql AS $$
    BEGIN RAISE INFO 'ran as %', current_user; RETURN 0; END $$;
CREATE TEMP VIEW sales AS SELECT pg_temp.who() AS kind;
GRANT SELECT ON sales TO PUBLIC
SQL
$said = advice('dba')->{said};
unlike($said, qr/ran as ann/, "the caller's temporary objects never run as another role");
like($said, qr/made no temporary object/, 'and it is told what to do');
$as{dba} = $usual;

note 'Cancels';
$locker->do('BEGIN; LOCK sales');
like(error_of($db, 'SET statement_timeout = 20; SELECT rsjoin_advise()'), qr/statement timeout/, 'it can be cancelled');
$locker->do('ROLLBACK');
is(value($db, 'SELECT count(*) FROM rsjoin_advise()'), 2, 'and works afterwards');

note 'A standby';
clean();
$node->backup('base');
my $standby = PostgreSQL::Test::Cluster->new('standby');
$standby->init_from_backup($node, 'base', has_streaming => 1);
$standby->start;
ask(session($standby, 'postgres', 'ann'), $by_town);
my $steps = q{SELECT string_agg(sql, ' ') FROM rsjoin_advise()};
$as{dba}->do(value(session($standby, 'postgres', 'dba'), $steps));
is(value($db, 'SELECT name FROM rsjoin_samples'), 'sales_sample', 'its advice runs on the primary');
$node->wait_for_catchup($standby);
is(value(session($standby, 'postgres', 'dba'), $steps), q{}, 'and then it has no more');

done_testing();
