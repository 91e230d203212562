# The entities that a sample holds, against its query. The estimates from them are tested elsewhere.
use strict;
use warnings;

use PostgreSQL::Test::Cluster;
use PostgreSQL::Test::Utils;
use Rsjoin qw(start_node session value error_of begin_async status set_setting wait_until_blocked);
use Test::More;

my $node = start_node('entities', 'autovacuum = off', 'jit = off', q{statement_timeout = '60s'});
my $db   = session($node);
$db->do('CREATE EXTENSION citext; CREATE ROLE analyst;' . slurp_file('test/lib/entities.sql'));

my $QUERY = 'SELECT v.id, visitor, visit, title FROM views v JOIN pages p ON p.id = page WHERE v.id % 17 <> 0';
my $READ  = q{SELECT count(*) FROM rsjoin_entities('q', 'visitor')};

sub add_views {
    my ($first_id, $last_id) = @_;
    return $db->do("INSERT INTO views SELECT i, i / 6, md5((i / 2)::text)::uuid, i % 52 FROM generate_series($first_id, $last_id) i");
}

sub load {
    my ($kind) = @_;
    set_setting($db, 'rsjoin.thin_above', $kind eq 'thin' ? '0' : '-1');
    $db->do(<<"SQL");
DROP TABLE IF EXISTS views, pages, keyed CASCADE;
CREATE TABLE pages AS SELECT id, 'page ' || id AS title FROM generate_series(1, 50) id;
ALTER TABLE pages ADD PRIMARY KEY (id);
CREATE TABLE views (id int, visitor int, visit uuid, page int, note text) PARTITION BY RANGE (id);
CREATE TABLE views_0 PARTITION OF views FOR VALUES FROM (MINVALUE) TO (100000);
SELECT rsjoin_create('q', '$QUERY', 1000, 1, '{visitor, visit}');
SQL
    return add_views(1, 5000);
}

# A real share of the entities is held, each with just its rows, and they about fill the room.
sub are_right {
    my ($name, $reader, @entities) = @_;
    local $Test::Builder::Level = $Test::Builder::Level + 1;    ## no critic (ProhibitPackageVars)
    my $check = q{SELECT CASE WHEN wrong = 0 AND rows BETWEEN size / 3 AND size AND weight > 1 AND estimate BETWEEN 0.7 AND 1.3
                              THEN 'right' ELSE d::text END
                  FROM entity_differences('q', ?) d, (SELECT sample_size FROM rsjoin_samples WHERE name = 'q'::regclass) s (size)};
    @entities = qw(visitor visit) if !@entities;
    return is(join(q{ }, map { value($reader // $db, $check, $_) } @entities), join(q{ }, ('right') x @entities), $name);
}

sub weight { return value($db, q{SELECT max(weight) FROM rsjoin_entities('q', 'visitor')}) }

sub visitors {
    my ($reader) = @_;
    return @{ ($reader // $db)->selectcol_arrayref(q{SELECT DISTINCT (data->'visitor')::int FROM rsjoin_entities('q', 'visitor') ORDER BY 1}) };
}

for my $kind (qw(full thin)) {
    subtest "a $kind index" => sub {
        load($kind);
        $db->do("SELECT rsjoin_create('plain', '$QUERY', 1000, 1)");
        is(value($db, 'SELECT count(*) FROM q'), 1000, 'is built');
        is(status($db, 'q', 'thin, entity_rows > 0'), $kind eq 'thin' ? '1|0' : '0|1', 'with its entities only if it reads every row');
        are_right('has them on demand');
        is(value($db, 'SELECT count(*) FROM (TABLE q EXCEPT TABLE plain) rows'), 0, 'and its view is what it is without them');
        is(status($db, 'q', 'entities::text, entity_rows BETWEEN 1600 AND 2000, entities_left_out, entity_bytes BETWEEN 50000 AND memory_bytes'),
            '{visitor,visit}|1|0|1', 'shows them in rsjoin_samples');
        $db->do('DROP VIEW plain');

        my ($held) = visitors();
        my @writes = (
            'an insert of equal rows' => "INSERT INTO views SELECT 5, $held, NULL, 7 FROM generate_series(1, 3)",
            'a delete of one of them' => 'DELETE FROM views WHERE ctid = (SELECT max(ctid) FROM views WHERE visit IS NULL)',
            'changes of the entity'   => 'UPDATE views SET visitor = nullif(visitor + 1, 70), visit = md5(id::text)::uuid WHERE id % 5 = 0',
            'updates across the filter, and of an unused column' => q{UPDATE views SET id = id + 1 WHERE id % 7 = 0; UPDATE views SET note = 'x'},
            'changed partners' => q{UPDATE pages SET title = 'moved' WHERE id % 2 = 0; DELETE FROM pages WHERE id % 5 = 0},
            'new partners'     => q{INSERT INTO pages SELECT i, 'new' FROM generate_series(0, 51) i ON CONFLICT DO NOTHING},
            'a rollback'       => 'BEGIN; DELETE FROM views WHERE id > 1000; ROLLBACK',
            'a partition with rows' => "CREATE TABLE views_1 (note text, page int, visit uuid, visitor int, id int);
                INSERT INTO views_1 VALUES (NULL, 1, NULL, $held, 100000);
                ALTER TABLE views ATTACH PARTITION views_1 DEFAULT; UPDATE views SET id = id + 100000 WHERE id % 3 = 0");
        while (my ($name, $write) = splice @writes, 0, 2) {
            $db->do($write);
            are_right("after $name");
        }
        is(status($db, 'q', 'builds, outliers'), '1|ready', 'all shared, and without another build');
        my ($weight, @before) = (weight(), visitors());
        value($db, q{SELECT rsjoin_refresh('q')});
        is(weight() . " @{[visitors()]}", "$weight @before", 'a new build with that seed holds the same');

        $db->do("INSERT INTO views SELECT 1, v, NULL, 1 FROM generate_series(1, 2000), (VALUES ($held), (NULL)) s (v)");
        is(weight() . " @{[visitors()]}", "$weight @before[ 1 .. $#before ]", 'NULL and a large entity are left out');
        is(status($db, 'q', 'entities_left_out'), 1, 'and the latter is counted');
        $db->do("DELETE FROM views WHERE id = 1 AND visit IS NULL");
        value($db, q{SELECT rsjoin_prewarm('q')});
        is(status($db, 'q', 'entities_left_out') . " @{[visitors()]}", "0 @before", 'until it has shrunk, and a scan has found that');

        add_views(5001, 15000);
        are_right('after growth');
        cmp_ok(weight(), '>', 2 * $weight, 'the share has fallen');
        $db->do('DELETE FROM views WHERE id BETWEEN 5001 AND 15000');
        value($db, q{SELECT rsjoin_prewarm('q')});
        cmp_ok(status($db, 'q', 'entity_rows'), '>', 1600, 'after shrinking, rsjoin_prewarm fills the room again');
        are_right('with whole entities');

        for my $size (400, 2000) {
            value($db, "SELECT rsjoin_resize('q', $size)");
            are_right("after rsjoin_resize to $size");
        }
        $db->do('DROP TABLE views_1');
        are_right('after a partition has gone');
        $db->do('TRUNCATE views');
        is(value($db, $READ), 0, 'none after TRUNCATE');
        add_views(1, 1000);
        $db->do('UPDATE views SET visitor = NULL WHERE id < 100');
        is(value($db, q{SELECT wrong, weight, estimate FROM entity_differences('q', 'visitor')}), '0|1|1', 'all of a small join');
        add_views(1001, 6000);
        are_right('and a share once it has grown');
    };
}

# Where a type has equal values that differ, an entity's rows have both.
my %keys = (
    'bigint'              => '(i / 4 % 32)::bigint << 32 | i / 128',
    'text'                => q{'user ' || i / 4},
    'varchar(20)'         => q{'user ' || i / 4},
    'bpchar'              => q{i / 4 || repeat(' ', i % 2)},
    'citext'              => q{CASE i % 2 WHEN 0 THEN 'user ' ELSE 'USER ' END || i / 4},
    'text COLLATE folded' => q{CASE i % 2 WHEN 0 THEN 'user ' ELSE 'USER ' END || i / 4},
    'numeric'             => 'round(i / 4 - 375, i % 3)',
    'float8'              => 'i / 4 * 0.5',
    'timestamptz'         => 'to_timestamp(i / 4)',
    'inet'                => q{'10.0.0.0'::inet + i / 4},
    'bigint[]'            => 'ARRAY[i / 4, 1]',
    'pair'                => q{ROW(i / 4, 'x')::pair},
    'positive'            => '1 + i / 4',
    'toasted'             => q{i / 4 || repeat('x', CASE WHEN i / 4 % 9 = 0 THEN 3000 ELSE 1 END)});
$db->do(
    q{CREATE COLLATION folded (provider = icu, locale = 'und-u-ks-level2', deterministic = false);
      CREATE TYPE pair AS (a int, b text); CREATE DOMAIN positive AS bigint CHECK (VALUE > 0); CREATE DOMAIN toasted AS text});
for my $kind (qw(full thin)) {
    subtest "keys, in a $kind index" => sub {
        load($kind);
        for my $type (sort keys %keys) {
            my $insert = "INSERT INTO keyed SELECT $keys{$type} FROM generate_series";
            $db->do("DROP VIEW q; DROP TABLE IF EXISTS keyed; CREATE TABLE keyed (key $type); $insert(1, 3000, 3) i");
            $db->do('ALTER TABLE keyed ALTER key SET STORAGE EXTERNAL') if $type eq 'toasted';
            $db->do("$insert(2, 3000, 3) i; SELECT rsjoin_create('q', 'TABLE keyed', 1000, 1, '{key}')");
            value($db, q{SELECT rsjoin_prewarm('q')});
            $db->do("$insert(3, 3000, 3) i; DELETE FROM keyed WHERE ctid::text LIKE '%7)'");
            are_right($type, $db, 'key');
            next if $type ne 'numeric' && $type ne 'bigint';

            # PostgreSQL's own hash is the same for these.
            my $twin = $type eq 'numeric' ? '-key' : 'key # 4294967297';
            cmp_ok(
                value($db, qq{WITH held AS (SELECT DISTINCT (data->'key')::$type AS key FROM rsjoin_entities('q', 'key'))
                              SELECT avg(($twin IN (TABLE held))::int) FROM held}),
                '<', 0.5, "$type: values are not held in bunches");
        }
    };
}

# The core's tests assume ideal hashes. Here four neighbouring keys, or two under two seeds, must be held
# in each of the 16 ways as often as independent ones. The statistic has 15 degrees of freedom at most.
subtest 'uniform subsets' => sub {
    my %columns = (serial => 'i', packed => '(i % 4)::bigint << 32 | i', label => q{'user ' || i}, paired => 'i - (i % 20 = 1)::int');
    my $list    = join ', ', map { "$columns{$_} AS $_" } sort keys %columns;
    $db->do("CREATE TABLE numbered AS SELECT i, $list FROM generate_series(0, 19999) i");
    value($db, q{SELECT rsjoin_create(?, 'TABLE numbered', 8000, ?, ?)}, "seed_$_", $_, [ sort keys %columns ]) for 1, 2;
    my $unevenness = sub {
        my ($column, $seeds) = @_;
        my $keys = 4 / $seeds;
        return value(
            $db, qq{
            WITH held AS (SELECT (data->'i')::int AS i, seed FROM generate_series(0, $seeds - 1) seed, rsjoin_entities('seed_' || seed + 1, '$column')),
                 sets AS (SELECT sum(1 << i % $keys * $seeds + seed) AS way FROM held GROUP BY i / $keys),
                 seen AS (SELECT way, count(*) FROM sets GROUP BY 1 UNION ALL SELECT 0, 20000 / $keys - count(*) FROM sets)
            SELECT sum((coalesce(count, 0) - expected) ^ 2 / expected)
            FROM generate_series(0, 15) way LEFT JOIN seen USING (way), (SELECT count(*) / 20000.0 / $seeds FROM held) s (share),
                 bit_count(way::bit(4)) n, float8(20000 / $keys * share ^ n * (1 - share) ^ (4 - n)) expected});
    };
    for my $column (qw(serial packed label)) {
        cmp_ok($unevenness->($column, 1), '<', 45, "of $column keys");
        cmp_ok($unevenness->($column, 2), '<', 45, 'and across seeds');
    }
    cmp_ok($unevenness->('paired', 1), '>', 45, 'it notices when a tenth of the keys come in pairs');
    $db->do('DROP TABLE numbered CASCADE');
};

subtest 'refusals' => sub {
    load('thin');
    $db->do('CREATE TABLE odd (a int, b int, c int, d int, e int, doc json, price money)');
    my @refusals = (
        [ $QUERY,                                '{nobody}',        qr/sample "r" has no column "nobody"/ ],
        [ $QUERY,                                '{ctid}',          qr/has no column "ctid"/ ],
        [ $QUERY,                                '{NULL}',          qr/an entity must not be null/ ],
        [ $QUERY,                                undef,             qr/entities must not be null/ ],
        [ $QUERY,                                '{visit, title}',  qr/"title" cannot be an entity.*no plain column of the root table, "views"/ ],
        [ 'SELECT visitor + 1 AS v FROM views',  '{v}',             qr/"v" cannot be an entity.*no plain column/ ],
        [ 'SELECT note COLLATE "C" FROM views',  '{note}',          qr/"note" cannot be an entity.*no plain column/ ],
        [ 'SELECT v FROM views v',               '{v}',             qr/"v" cannot be an entity.*no plain column/ ],
        [ 'SELECT b FROM odd, views WHERE a = page', '{b}',         qr/"b" cannot be an entity.*no key join: .* unique index/ ],
        [ 'TABLE odd UNION ALL TABLE odd',       '{a}',             qr/"a" cannot be an entity.*UNION ALL/ ],
        [ 'TABLE odd',                           '{doc}',           qr/"doc" cannot be an entity.*json has no hashable equality/ ],
        [ 'TABLE odd',                           '{price}',         qr/"price" cannot be an entity.*money has no hashable equality/ ],
        [ 'TABLE odd',                           '{a, b, c, d, e}', qr/at most 4 entities/ ]);
    for my $refusal (@refusals) {
        my ($query, $entities, $error) = @{$refusal};
        my $list = $db->quote($entities);
        like(error_of($db, "SELECT rsjoin_create('r', '$query', entities => $list)"), $error, "rsjoin_create: $list of $query");
        like(error_of($db, "SELECT rsjoin_create('r', '$query'); SELECT rsjoin_set_entities('r', $list)"), $error, 'rsjoin_set_entities too');
    }
    like(error_of($db, q{SELECT rsjoin_entities('q', 'id')}), qr/"id" is not an entity of sample "q"/, 'a read by another column');
    like(error_of($db, "SELECT rsjoin_$_"), qr/"views" is not a sample/, "rsjoin_$_")
      for q{entities('views', 'id')}, q{set_entities('views', '{}')};

    $db->do('ALTER TABLE pages DROP CONSTRAINT pages_pkey');
    like(error_of($db, $READ), qr/"visitor" cannot be an entity.*no key join/, 'a read once the key has gone');
    is(value($db, q{SELECT is_part('q')}), 1, 'the sample goes on without them');
    like(status($db, 'q', 'entity_rows, outlier_error'), qr/^0\|column "visitor" cannot be an entity/, 'and shows why');
    $db->do('ALTER TABLE pages ADD PRIMARY KEY (id)');
    are_right('they come back with the key');

    $db->do(
        q{CREATE TABLE forged AS SELECT 1 AS x; SELECT rsjoin_create('r', 'TABLE forged');
          CREATE OR REPLACE RULE rsjoin_query AS ON UPDATE TO r WHERE false DO ALSO SELECT '{7}'::int2[] AS entities FROM (TABLE forged) query});
    is(value($db, 'TABLE r') . status($db, 'r', 'outlier_error'), '1the view has no column 7 to be an entity', 'a rule that lists no column');
    $db->do('DROP VIEW r');
};

# Nothing in the catalogs depends on a type's default operator class.
for my $kind (qw(full thin)) {
    subtest "a hash that goes and comes, in a $kind index" => sub {
        load($kind);
        my $read   = q{SELECT count(*) FROM rsjoin_entities('q', 'key')};
        my $insert = 'INSERT INTO keyed SELECT i, i FROM generate_series(1, 2000) i';
        my $create = 'CREATE OPERATOR CLASS cents DEFAULT FOR TYPE money USING hash AS OPERATOR 1 =, FUNCTION 1 hash_cents(money), FUNCTION 2 hash_cents(money, int8)';
        my $drop   = 'DROP OPERATOR FAMILY cents USING hash';
        $db->do(
            qq{CREATE OR REPLACE FUNCTION hash_cents(money) RETURNS int IMMUTABLE STRICT LANGUAGE internal AS 'hashint8';
               CREATE OR REPLACE FUNCTION hash_cents(money, int8) RETURNS int8 IMMUTABLE STRICT LANGUAGE internal AS 'hashint8extended';
               $create; CREATE TABLE keyed (key money, n int); $insert; DROP VIEW q; SELECT rsjoin_create('q', 'TABLE keyed', 1000, 1, '{key}')});
        for my $meanwhile ($insert, q{SELECT rsjoin_refresh('q'); SELECT rsjoin_prewarm('q')}) {
            value($db, $read);
            $db->do($drop);
            like(error_of($db, $read), qr/money has no hashable equality/, 'they go with it');
            my $other = session($node);
            $other->do($_) for $meanwhile, 'TABLE q', $create;
            are_right('and are whole when it is back', $_, 'key') for session($node), $other;
        }
        $db->do($drop);
    };
}

subtest 'the list' => sub {
    load('thin');
    my $other = session($node);
    $db->do(q{BEGIN; SELECT rsjoin_set_entities('q', '{id}')});
    is(status($db, 'q', 'entities::text') . status($other, 'q', 'entities::text'), '{id}{visitor,visit}', 'changes for its transaction');
    $db->do('ROLLBACK');
    are_right('and not at all after a rollback');
    $db->do(q{BEGIN; SELECT rsjoin_create('r', 'SELECT id, page FROM views WHERE id < 9', entities => '{id}')});
    value($db, $_) for q{SELECT rsjoin_set_entities('r', '{page}')}, q{SELECT rsjoin_replace('r', 'SELECT id, page FROM views WHERE id < 5')};
    is(value($db, q{SELECT count(*) FROM rsjoin_entities('r', 'page')}), 4, 'each change in one transaction takes effect');
    $db->do('ROLLBACK');
    value($db, q{SELECT rsjoin_set_entities('q', '{visitor, visit, visitor}')});
    is(value($db, 'SELECT count(*) FROM q') . status($db, 'q', 'builds, outliers'), '10001|ready', 'the same list costs no build');
    value($db, q{SELECT rsjoin_set_entities('q', '{visit, id, visitor}')});
    are_right('another session follows a change', $other, qw(visit id visitor));
    value($db, $_) for q{SELECT rsjoin_set_entities('q', '{}')}, q{SELECT rsjoin_prewarm('q')};
    is(status($db, 'q', 'entities::text, entity_rows, entity_bytes'), '{}|0|0', 'an empty one frees their memory');

    value($db, q{SELECT rsjoin_set_entities('q', '{visitor, visit}')});
    value($db, q{SELECT rsjoin_replace('q', ?)}, $QUERY =~ s/title/title, page/r =~ s/17/13/r);
    are_right('rsjoin_replace keeps it');
    like(error_of($db, q{SELECT rsjoin_replace('q', 'SELECT id, visitor + 1 AS visitor, visit, note AS title, page FROM views')}),
        qr/"visitor" cannot be an entity.*HINT: .*rsjoin_set_entities/s, 'or refuses the query');
    $db->do('ALTER VIEW q RENAME visitor TO "The user"; ALTER TABLE views RENAME visit TO trip; ALTER VIEW q RENAME TO r; ALTER VIEW r RENAME TO q');
    are_right('renames keep it', $other, 'The user', 'visit');
    value($db, q{SELECT rsjoin_set_entities('q', '{visit, The user}')});

    $db->do(q{CREATE MATERIALIZED VIEW saved AS SELECT * FROM rsjoin_entities('q', 'visit')});
    my $file = PostgreSQL::Test::Utils::tempdir() . '/dump';
    $db->do('CREATE DATABASE restored');
    $node->command_ok([ 'pg_dump', '-Fc', '-f', $file, 'postgres' ], 'a dump');
    $node->command_ok([ 'pg_restore', '-1', '-d', 'restored', $file ], 'and its restore');
    is(status(session($node, 'restored'), 'q', 'entities::text'), '{visit,"The user"}', 'keep it');
    are_right('with whole entities', session($node, 'restored'), 'The user', 'visit');
};

subtest 'privileges' => sub {
    load('thin');
    my $analyst = session($node);
    $analyst->do('SET ROLE analyst');
    like(error_of($analyst, $READ), qr/permission denied for view q/, 'a stranger cannot read them');
    $db->do('GRANT SELECT (visitor, visit) ON q TO analyst');
    like(error_of($analyst, $READ), qr/permission denied for view q/, 'nor can a reader of some columns');
    is(status($db, 'q', 'state'), 'unbuilt', 'and neither starts a build');
    $db->do('GRANT SELECT (id, title) ON q TO analyst');
    is(value($analyst, $READ), value($db, $READ), 'a reader of all columns can');
    like(error_of($analyst, q{SELECT rsjoin_set_entities('q', '{}')}), qr/must be owner/, 'only the owner chooses them');
    $db->do('ALTER VIEW q SET (security_invoker)');
    like(error_of($analyst, $READ), qr/permission denied for table/, 'under security_invoker they need the tables');
};

for my $kind (qw(full thin)) {
    subtest "private reads, with a $kind index" => sub {
        load($kind);
        my $writes = q{UPDATE views SET visitor = visitor + 1 WHERE id % 2 = 0; UPDATE pages SET title = 'own'};
        my @states = (
            [ 'after own writes',      "; $writes",                                            qr/has written to.*rsjoin.own_writes/ ],
            [ 'under REPEATABLE READ', "ISOLATION LEVEL REPEATABLE READ; $writes",             qr/has written to/ ],
            [ 'after own DDL',         q{; SELECT rsjoin_set_entities('q', '{visit, visitor}')}, qr/Commit first/ ],
            [ 'under an own lock',     '; LOCK pages',                                         qr/locked one of its tables/ ],
            [ 'while it is paused',    '; ALTER TABLE views DISABLE TRIGGER ALL',              qr/triggers is disabled/ ]);
        for my $state (@states) {
            my ($name, $begin, $error) = @{$state};
            $db->do("BEGIN $begin");
            are_right("have them $name");
            like(error_of($db, "SELECT count(*) FROM q UNION ALL $READ"), qr/cannot be read now.*$error/s, 'unless the view came first');
            $db->do('ROLLBACK');
        }
        my @shared = visitors();
        $db->do('BEGIN; LOCK pages');
        is("@{[visitors()]}", "@shared", 'a seed gives the shared ones');
        is(error_of($db, "$READ UNION ALL SELECT count(*) FROM q UNION ALL $READ"), q{}, 'the view may come after them');
        $db->do("ROLLBACK; BEGIN; DELETE FROM views WHERE visitor = $shared[0]");
        is(scalar(grep { $_ == $shared[0] } visitors()), 0, 'they show a delete');
        is(value($db, q{SELECT count(*) FROM pg_locks WHERE relation = 'pages'::regclass AND pid = pg_backend_pid()}), 0, 'and leave no lock');
        $db->do('ROLLBACK; BEGIN; SET LOCAL rsjoin.own_writes = off; ALTER TABLE pages DROP CONSTRAINT pages_pkey, ADD UNIQUE (id)');
        like(error_of($db, $READ), qr/cannot be read now/, 'they cannot rest on a key that is newer than the rows');
        $db->do('ROLLBACK');
    };
}

subtest 'one state' => sub {
    load('thin');
    like(error_of($db, "SELECT count(*) FROM q UNION ALL $READ"), qr/has read the sample before.*again/s, 'a statement keeps to its state');
    is(error_of($db, "SELECT count(*) FROM q UNION ALL $READ"), q{}, 'which has them the next time');
    my $count = value($db, $READ);
    $db->do('BEGIN; SET LOCAL rsjoin.own_writes = off; DELETE FROM views');
    is(value($db, $READ), $count, 'without own writes they are those of the committed rows');
    $db->do('ROLLBACK');
};

subtest 'beside locks' => sub {
    my ($job, $reader) = map { session($node) } 1 .. 2;
    load('thin');
    $db->do('ALTER TABLE pages ADD hits int DEFAULT 1');
    value($db, q{SELECT rsjoin_replace('q', ?)}, $QUERY =~ s/title/title, hits/r);
    $reader->do(q{LOAD 'rsjoin'; SET rsjoin.max_staleness = '1h'; TABLE q});
    are_right('a stale reader gets them', $reader);

    for my $staleness (qw(0 1h)) {
        load('full');
        value($db, $READ);
        $job->do('BEGIN; LOCK pages');
        add_views(5001, 5100);
        $reader->do("SET rsjoin.max_staleness = 0; TABLE q; SET rsjoin.max_staleness = '$staleness'");
        begin_async($reader, $READ);
        wait_until_blocked($db, 1);
        $job->do('COMMIT');
        is(error_of($reader), q{}, "max_staleness = $staleness: a read waits for the partners");
        are_right('and has them', $reader);
    }

    # A builder would queue behind the job, which waits for the reader.
    $reader->do('RESET rsjoin.max_staleness');
    for my $change (q{SELECT rsjoin_set_entities('q', '{visit}')}, 'ALTER TABLE views ADD extra int', 'ALTER TABLE pages ADD extra int') {
        load('thin');
        $reader->do(q{BEGIN; SET LOCAL statement_timeout = '10s'; TABLE q; TABLE views; TABLE pages});
        begin_async($job, $change);
        wait_until_blocked($db, 1);
        is(error_of($reader, $READ), q{}, "a read goes ahead of what waits for it: $change");
        is(error_of($db, q{SET LOCAL lock_timeout = '1s'; UPDATE views SET visitor = 1 WHERE id = 1; UPDATE pages SET title = 'x'}), q{}, 'and so do writers')
          if $change =~ /rsjoin/;
        $reader->do('ROLLBACK');
        is(error_of($job), q{}, 'which then succeeds');
    }
};

subtest 'without room' => sub {
    load('thin');
    $db->do(q{UPDATE views SET note = repeat(md5(id::text), 60)});
    value($db, q{SELECT rsjoin_replace('q', ?)}, $QUERY =~ s/title/title, note/r);
    for my $limit (qw(7MB 9MB 12MB)) {
        set_setting($db, 'rsjoin.max_memory', $limit);
        value($db, q{SELECT rsjoin_refresh('q')});
        like(error_of($db, "SELECT count(*) FROM q UNION ALL $READ"), qr/cannot be read now.*max_memory/s, "they do not fit into $limit");
        are_right('so a read finds its own');
        is(value($db, q{SELECT is_part('q')}), 1, 'but the sample does');
    }
    set_setting($db, 'rsjoin.max_memory', '2GB');
    are_right('and they come once there is room');
    is(status($db, 'q', 'entity_rows > 1600'), 1, 'to be shared');
};

subtest 'a standby and a restart' => sub {
    load('thin');
    visitors();
    $node->backup('copy');
    my $standby = PostgreSQL::Test::Cluster->new('standby');
    $standby->init_from_backup($node, 'copy', has_streaming => 1);
    $standby->start;
    my $reader = session($standby);
    are_right('a standby reads them privately', $reader);
    for my $kind (qw(thin full)) {
        set_setting($reader, 'rsjoin.thin_above', $kind eq 'thin' ? '0' : '-1');
        $db->do('UPDATE views SET visitor = visitor + 1 WHERE id % 2 = 0');
        $node->wait_for_catchup($standby);
        $reader->do(q{SET rsjoin.max_staleness = '1ms'; SELECT pg_sleep(0.002); TABLE q; SET rsjoin.max_staleness = '1h'});
        are_right("and shares them under staleness, with a $kind index", $reader);
        is(status($reader, 'q', 'entity_rows > 1600'), 1, 'which it shows');
    }
    $standby->stop;
    $node->restart;
    $db = session($node);
    are_right('they are back after a restart');
};

subtest 'before ALTER EXTENSION UPDATE' => sub {
    $db->do('CREATE DATABASE earlier');
    $db = session($node, 'earlier');
    $db->do(
        q{CREATE EXTENSION rsjoin VERSION '0.2.0'; CREATE TABLE views AS SELECT i / 4 AS visitor FROM generate_series(1, 3000) i;
          SELECT rsjoin_create('q', 'TABLE views', 1000, 1); REVOKE ALL ON FUNCTION rsjoin_create FROM PUBLIC;
          GRANT EXECUTE ON FUNCTION rsjoin_create TO analyst});
    is(value($db, 'SELECT count(*) FROM q') . status($db, 'q', 'state'), '1000ready', 'the earlier functions work');
    $db->do('ALTER EXTENSION rsjoin UPDATE;' . slurp_file('test/lib/entities.sql'));
    value($db, q{SELECT rsjoin_set_entities('q', '{visitor}')});
    are_right('after it, an earlier sample can have entities', $db, 'visitor');
    is(value($db, q{SELECT has_function_privilege('public', f, 'EXECUTE'), has_function_privilege('analyst', f, 'EXECUTE')
                    FROM (SELECT 'rsjoin_create'::regproc::oid) s (f)}), '0|1', 'and rsjoin_create keeps its privileges');
};

done_testing();
