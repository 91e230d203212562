# What rsjoin_advise says of single cases, and what it must not tell or grant.
use strict;
use warnings;

use Answers qw(ask sample_of);
use Rsjoin  qw(start_node session value error_of set_setting);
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

note 'Grants';
ask($as{ann}, $by_boss);
ask($as{bob}, $by_town);
like(follow(advice('dba')), qr/GRANT SELECT \(town\) ON public.sales_sample TO bob;/,
    'a role gets only the columns that it may read');
is(sample_of($as{bob}, $by_town), 'sales_sample', 'which serve it');
is(advice('dba')->{sql},          q{},            'and no advice is left');
clean();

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

note 'Cancels';
like(error_of($db, 'SET statement_timeout = 20; SELECT rsjoin_advise()'), qr/statement timeout/, 'it can be cancelled');
is(value($db, 'SELECT count(*) FROM rsjoin_advise()'), 2, 'and works afterwards');

done_testing();
