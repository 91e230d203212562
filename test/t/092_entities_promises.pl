# Distinct counts and rollups keep the promises about their results, whatever the sizes and the values
# of the entities, and the conditions for an estimate hold for them. PROMISE_SEEDS is the number of
# samples to try in each family, and PROMISE_FAMILY a pattern for the families to run.
use strict;
use warnings;

use Answers  qw(reader ask sample_of explain_of);
use Promises qw(with_truth try_statement is_kept broken_promises served_share summary);
use Rsjoin   qw(start_node session value error_of eventually);
use Test::More;

my $SEEDS = $ENV{PROMISE_SEEDS} // 4;
my $node = start_node(
    'entities_promises', 'jit = off', 'fsync = off',
    'autovacuum = off',
    'max_parallel_workers_per_gather = 0',
    'work_mem = 32MB');
my $exact = session($node);
my $db    = reader($node, 0.1);

# Each family has about 60,000 hits in 20,000 usual sessions, and `more` adds others, each with its
# size. Crawlers have a tenth of the rows. A sample has 10,000 rows, so a session with more than 100
# is left out. The kinds of statement in `declines` need not be served.
sub crawlers { my ($size) = @_; return "SELECT -2 * i, $size FROM generate_series(1, 6700 / $size) i" }
my $sizes    = 'rows unbounded';
my @FAMILIES = (
    { name => 'plain',                  declines => q{} },
    { name => 'crawlers of 30 rows',    declines => $sizes, more => crawlers(30) },
    { name => 'crawlers of 90 rows',    declines => $sizes, more => crawlers(90) },
    { name => 'crawlers of 110 rows',   declines => "$sizes keys percentile", more => crawlers(110) },
    { name => 'crawlers of 1,100 rows', declines => $sizes, more => crawlers(1100) },
    { name => 'a large NULL entity',    declines => $sizes, more => 'VALUES (NULL::int, 20000)' },
    { name => 'a small NULL entity',    declines => 'unbounded', more => 'VALUES (NULL::int, 30)' },
    { name => 'heavy values',           declines => q{},    amount => '(1 - random()) ^ -0.9' },
    { name => 'heavy sizes',            declines => "$sizes keys percentile", size => 'floor((1 - random()) ^ -0.75)' });

# A usual session has a hit each minute, and the others are spread over ten days.
sub load_family {
    my (%family) = @_;
    $family{size}   //= '1 + floor(-2.5 * ln(1 - random()))';
    $family{amount} //= '1 + 20 * random() ^ 2';
    $family{more}   //= 'SELECT 0, 0';
    $exact->do(<<"SQL");
SELECT setseed(0.25);
DROP TABLE IF EXISTS hits CASCADE;
CREATE TABLE hits AS
    SELECT session_id, session_id / 2 AS user_id, abs(coalesce(session_id, i)) % 3 AS site,
           timestamp '2024-01-01' + interval '1 min' * CASE WHEN session_id > 0 THEN session_id / 2 + i
                                                            ELSE 14400 * random() END AS at,
           floor(4 * random() ^ 1.5)::int AS page, ($family{amount})::numeric(12, 2) AS amount
    FROM (SELECT id, ($family{size})::int FROM generate_series(1, 20000) id UNION ALL $family{more}) s (session_id, size),
         generate_series(1, size) i;
ANALYZE hits;
CREATE VIEW sessions AS
    SELECT session_id, min(site) AS site, count(*) AS views, sum(amount) AS spent, max(at) - min(at) AS took,
           bool_or(page = 3) AS bought
    FROM hits GROUP BY 1;
CREATE VIEW entries AS SELECT DISTINCT ON (session_id) page FROM hits ORDER BY session_id, at, page;
CREATE VIEW steps AS SELECT lag(page) OVER (PARTITION BY session_id ORDER BY at, page) AS previous FROM hits;
CREATE VIEW funnel AS
    SELECT a.user_id AS came, b.user_id AS stayed
    FROM (SELECT user_id, min(at) AS at FROM hits WHERE page < 2 GROUP BY 1) a
    LEFT JOIN (SELECT user_id, max(at) AS at FROM hits WHERE page > 0 GROUP BY 1) b ON b.user_id = a.user_id AND b.at > a.at;
SQL
    return;
}

sub create_sample {
    my ($seed) = @_;
    $exact->do("DROP VIEW IF EXISTS q; SELECT rsjoin_create('q', 'TABLE hits', 10000, $seed, '{user_id, session_id}')");
    $exact->do(q{SELECT rsjoin_prewarm('q')});
    return;
}

# Each paragraph has a kind of statement, the least share of them that must be served, and those
# statements, as in 081_stages_promises.pl. An entity adds a bounded amount to the first three kinds,
# and each of its rows does to the next two. In the fifth, a huge entity has only a few rows.
my (%floors, %lines);
for my $paragraph (split /\n\n/, <<'TEXT') {
distinct 0.9
SELECT 'all', count(DISTINCT session_id) FROM hits WHERE site = 0
SELECT 'all', count(DISTINCT user_id) FILTER (WHERE page = 2) FROM hits
SELECT 'all', count(*)::float8 / count(DISTINCT session_id) FROM hits WHERE site < 2
SELECT page, count(DISTINCT session_id), count(DISTINCT user_id), count(*) FROM hits GROUP BY 1
SELECT page, count(DISTINCT session_id) FROM hits GROUP BY 1 {ORDER BY 2 DESC LIMIT 3} # top 3
SELECT 'all', count(DISTINCT stayed)::float8 / count(DISTINCT came) FROM funnel

bounded 0.8
SELECT 'all', avg((views = 1)::int) FROM sessions
SELECT 'all', count(*) - count(*) FILTER (WHERE bought) FROM sessions
SELECT 'all', avg(spent) FROM sessions
SELECT 'all', avg(views) FROM sessions
SELECT least(views, 2), count(*) FROM sessions GROUP BY 1
SELECT page / 2, count(*) FROM entries GROUP BY 1

percentile 0.4
SELECT 'all', percentile_cont(0.5) WITHIN GROUP (ORDER BY spent) FROM sessions
SELECT 'all', percentile_disc(0.3) WITHIN GROUP (ORDER BY spent DESC) FROM sessions WHERE site < 2

rows 0.8
SELECT 'all', count(*) FROM steps WHERE previous = 0
SELECT 'all', count(*) FROM hits WHERE page < 2 AND session_id IN (SELECT session_id FROM hits WHERE page = 3)
SELECT 'all', count(*) FROM (SELECT DISTINCT session_id, at::date, page FROM hits) d

keys 0.8
SELECT 'all', count(*) FROM (SELECT DISTINCT session_id, page FROM hits) d
SELECT 'all', avg(spent) FROM (SELECT sum(amount) AS spent FROM hits GROUP BY session_id, page / 2) s
SELECT late, count(*) FROM (SELECT page > 0 AS late FROM hits GROUP BY 1, user_id) s GROUP BY 1

unbounded 0.6
SELECT 'all', avg(views) FROM sessions WHERE views > 1
SELECT 'all', extract(epoch FROM avg(took)) FROM sessions
SELECT 'all', sum(views * views) FROM sessions
TEXT
    my ($title, @lines) = split /\n/, $paragraph;
    my ($kind,  $floor) = split q{ }, $title;
    ($floors{$kind}, $lines{$kind}) = ($floor, \@lines);
}

sub statement_in {
    my ($line) = @_;
    my ($text, $limit) = split / # /, $line;
    return with_truth($exact,
        { sql => $text =~ tr/{}//dr, uncut => $text =~ s/[{].*[}]//r, split q{ }, $limit // q{} });
}

sub verdicts_on {
    my ($seed, $statements) = @_;
    my %settings = (max_error => 0.1, error_scale => $seed % 2 ? 'value' : 'column');
    my @verdicts = map { try_statement($db, $_, %settings) } @{$statements};
    $_->{case} = "seed $seed, $_->{case}" for @verdicts;
    return @verdicts;
}

for my $family (grep { $_->{name} =~ ($ENV{PROMISE_FAMILY} // q{.}) } @FAMILIES) {
    load_family(%{$family});
    my (%statements, %verdicts);
    $statements{$_} = [ map { statement_in($_) } @{ $lines{$_} } ] for keys %lines;
    for my $seed (1 .. $SEEDS) {
        create_sample($seed);
        push @{ $verdicts{$_} }, verdicts_on($seed, $statements{$_}) for sort keys %lines;
    }
    my @all = map { @{ $verdicts{$_} } } sort keys %lines;
    is(join("\n", broken_promises(@all)), q{}, "$family->{name}: " . summary(@all));
    for my $kind (sort keys %lines) {
        my $report = "$family->{name}, $kind: " . summary(@{ $verdicts{$kind} });
        if ($family->{declines} =~ /\b$kind\b/) { note $report; next }
        cmp_ok(served_share(@{ $verdicts{$kind} }), '>=', $floors{$kind}, $report);
    }
}

subtest 'a key that depends on the entity gives a huge one no more rows' => sub {
    load_family(more => crawlers(1100));
    $exact->do(<<'SQL');
CREATE TABLE devices AS SELECT DISTINCT session_id AS id, session_id % 20 AS kind FROM hits;
CREATE TABLE amounts AS SELECT id, id AS kind FROM generate_series(0, 30) id;
ALTER TABLE devices ADD PRIMARY KEY (id);
ALTER TABLE amounts ADD PRIMARY KEY (id);
ALTER TABLE hits ADD price int;
UPDATE hits SET price = CASE WHEN session_id < 0 THEN amount ELSE 0 END;
ANALYZE;
SELECT rsjoin_create('q', 'SELECT hits.*, d.kind, a.kind AS size FROM hits
    JOIN devices d ON d.id = session_id JOIN amounts a ON a.id = price', 10000, 1, '{session_id}');
SQL
    $exact->do(q{SELECT rsjoin_prewarm('q')});
    $db->do('SET rsjoin.max_error = 0.5');
    my ($plain, $fixed, $free) = map {
        value($db,
                'SELECT rsjoin_error(), count(*) FROM (SELECT FROM hits JOIN devices d ON d.id = session_id'
              . " JOIN amounts a ON a.id = price GROUP BY session_id, page$_) s")
    } q{}, ', d.kind', ', a.kind';
    cmp_ok($plain, '>',  0,      'it is estimated');
    cmp_ok($fixed, '==', $plain, 'with the same error');
    cmp_ok($free,  '>',  $plain, 'which the key of another lookup widens');
    $db->do('SET rsjoin.max_error = 0.1');
    $exact->do('DROP TABLE devices, amounts CASCADE');
};

# A hundred crawlers have three rows each in the sample, so none stands out there. Its entities
# are a hundredth of all, and lack every crawler one time in three.
subtest 'crawlers that hide' => sub {
    $exact->do(<<'SQL');
DROP TABLE IF EXISTS hits CASCADE;
CREATE TABLE hits AS
    SELECT CASE WHEN i % 6 = 0 THEN -(i / 6 % 100) ELSE 3 * i / 4 END AS session_id, i % 5 AS page
    FROM generate_series(1, 180000) i;
ANALYZE hits;
SQL
    my @statements = map { statement_in($_) } q{SELECT 'all', count(DISTINCT session_id) FROM hits},
      q{SELECT 'all', count(*) FROM (SELECT count(*) OVER (PARTITION BY session_id) AS n FROM hits) h WHERE n > 0},
      q{SELECT 'all', sum(n * n) FROM (SELECT count(*) AS n FROM hits GROUP BY session_id) s};
    my @verdicts;
    for my $seed (1 .. 2 * $SEEDS) {
        $exact->do("DROP VIEW IF EXISTS q; SELECT rsjoin_create('q', 'TABLE hits', 1800, $seed, '{session_id}')");
        $exact->do(q{SELECT rsjoin_prewarm('q')});
        push @verdicts, verdicts_on($seed, \@statements);
    }
    is(join("\n", broken_promises(@verdicts)), q{}, summary(@verdicts));
    cmp_ok(served_share(grep { $_->{case} =~ /DISTINCT/ } @verdicts), '>=', 0.9, 'distinct counts are served');
};

# The tall bars would excuse any error of the short ones, but not their absence.
subtest 'a long tail of groups' => sub {
    $exact->do(<<'SQL');
DROP TABLE IF EXISTS hits CASCADE;
CREATE TABLE hits AS
    SELECT id AS session_id, CASE WHEN id % 20 = 0 THEN id ELSE id % 3 END AS url
    FROM generate_series(1, 20000) id, generate_series(1, 3);
ANALYZE hits;
SQL
    $exact->do($_) for q{SELECT rsjoin_create('q', 'TABLE hits', 10000, 1, '{session_id}')}, q{SELECT rsjoin_prewarm('q')};
    $db->do(q{SET rsjoin.max_error = 0.1; SET rsjoin.error_scale = 'column'});
    for my $form ('SELECT %s, count(DISTINCT session_id) FROM hits GROUP BY 1',
        'SELECT %s, count(*) FROM (SELECT min(url) AS url FROM hits GROUP BY session_id) s GROUP BY 1')
    {
        my ($tail, $no_tail) = map { sprintf $form, $_ } 'url', 'least(url, 3)';
        is(scalar @{ ask($db, $tail)->{rows} }, 1003, "all groups: $tail");
        like(explain_of($db, "ANALYZE $tail"), qr/Reason: .*perhaps lacks/, 'since the sample shows that it lacks some');
        my $answer = ask($db, $no_tail);
        is("$answer->{sample} " . @{ $answer->{rows} }, 'q 4', 'without the tail it is served, and has all groups');
    }
};

subtest 'a rollup with thin groups gives up after a preview' => sub {
    $exact->do(<<'SQL');
DROP TABLE IF EXISTS hits CASCADE;
CREATE TABLE hits AS SELECT md5((i / 3)::text) AS session_id, i / 3 AS step FROM generate_series(1, 300000) i;
ANALYZE hits;
SELECT rsjoin_create('q', 'TABLE hits', 70000, 1, '{session_id}');
SQL
    $exact->do(q{SELECT rsjoin_prewarm('q')});
    my $db      = reader($node, 0.05);
    my $cohorts = sub {
        my ($keys) = @_;
        return explain_of($db,
            "ANALYZE SELECT count(*) FROM (SELECT min(step) AS first FROM hits GROUP BY session_id) s GROUP BY $keys");
    };
    like($cohorts->($_), qr/Reason: the largest group .*Rows Read: \d{4}\n/s, "thin: $_")
      for 'first % 365', 'first % 7, (first % 11)::text';
    like($cohorts->($_), qr/Answer: estimated/, "thick enough: $_") for 'first % 15', 'first % 2, first % 3';
};

# Counting a rollup's other keys only narrows the share of huge entities, such as the NULL one.
subtest 'other keys that cannot be counted' => sub {
    $exact->do(<<'SQL');
DROP TABLE IF EXISTS hits CASCADE;
CREATE TABLE hits AS
    SELECT CASE WHEN i % 200 <> 0 THEN i / 3 END AS session_id, i % 7 AS page, repeat(md5(i::text), 10) AS url
    FROM generate_series(1, 100000) i;
ANALYZE hits;
SELECT rsjoin_create('q', 'TABLE hits', 20000, 1, '{session_id}');
SQL
    $exact->do(q{SELECT rsjoin_prewarm('q')});
    $db->do(q{SET work_mem = '4MB'});
    for my $rollup ('url FROM hits) d', 'page, 10 / page FROM hits) d WHERE page <> 0') {
        my ($verdict) = verdicts_on(1, [ statement_in("SELECT 'all', count(*) FROM (SELECT DISTINCT session_id, $rollup") ]);
        ok($verdict->{is_served} && is_kept($verdict), "served within its error: $rollup");
    }
    $db->do('RESET work_mem');
};

# One session has half of the orders, and nothing in the sample of hits tells that.
subtest 'an entity that is huge in another table' => sub {
    load_family();
    $exact->do(<<'SQL');
CREATE TABLE orders AS SELECT CASE WHEN i % 2 = 0 THEN 7 ELSE i END AS session_id FROM generate_series(1, 16000) i;
CREATE TABLE baskets AS SELECT id AS session_id, array_fill(1, ARRAY[CASE id WHEN 7 THEN 20000 ELSE 1 END]) AS items
    FROM generate_series(1, 20000) id;
ALTER TABLE baskets ADD PRIMARY KEY (session_id);
ANALYZE orders, baskets;
SQL
    create_sample(1);
    my $counts = '(SELECT session_id, count(*) AS n FROM orders GROUP BY 1) o USING (session_id)';
    for my $case (
        [ 0, 'count(*) FROM sessions JOIN orders USING (session_id)' ],
        [ 0, 'count(*), count(DISTINCT session_id) FROM hits JOIN orders USING (session_id)' ],
        [ 0, 'avg(n) FROM (SELECT count(*) AS n FROM hits JOIN orders USING (session_id) GROUP BY session_id) s' ],
        [ 0, "avg(n) FROM sessions JOIN $counts" ],
        [ 0, 'count(*) FROM sessions JOIN baskets USING (session_id), unnest(items)' ],
        [ 0, 'count(*) FROM (SELECT unnest(items) FROM sessions JOIN baskets USING (session_id)) i' ],
        [ 1, 'count(DISTINCT session_id) FROM hits JOIN orders USING (session_id)' ],
        [ 1, 'count(*) FROM (SELECT FROM hits JOIN orders USING (session_id) GROUP BY session_id) s' ],
        [ 1, "avg((n IS NULL)::int) FROM sessions LEFT JOIN $counts" ],
        [ 1, 'count(*) FROM sessions JOIN (SELECT DISTINCT session_id FROM orders) o USING (session_id)' ],
        [ 1, 'count(*) FROM sessions JOIN generate_series(1, 3) step ON views >= step' ],
        [ 1, 'count(*) FROM sessions JOIN (VALUES (1), (2)) v (step) ON views >= step' ],
        [ 1, 'count(*) FROM hits WHERE session_id IN (SELECT session_id FROM hits JOIN orders USING (session_id))' ])
    {
        my ($matches, $sql) = ($case->[0], "SELECT 'all', $case->[1]");
        like(why($sql), $matches ? qr/^1/ : qr/^0.*could be missed/, "rsjoin_why: $case->[1]");
        my ($verdict) = verdicts_on(1, [ statement_in($sql) ]);
        ok(is_kept($verdict), $verdict->{is_served} ? 'within its error' : 'exact');
    }
};

# The conditions
$db->do('SET rsjoin.max_error = 0.1; SET rsjoin.error_scale = value');
load_family(more => crawlers(1100));
create_sample(1);
my $visitors = 'SELECT count(DISTINCT session_id) FROM hits';
my $bounces  = 'SELECT count(*) FROM (SELECT FROM hits GROUP BY session_id HAVING count(*) = 1) s';
my $buyers   = "$visitors h WHERE EXISTS (SELECT FROM hits WHERE session_id = h.session_id AND page = 3)";
my @shapes   = ($visitors, $bounces, $buyers);

sub samples_of {
    my ($session, @statements) = @_;
    return join q{ }, map { sample_of($session, $_) || 'exact' } @statements;
}

sub reason_of { my ($sql) = @_; return (explain_of($db, "ANALYZE $sql") =~ /Reason: (.*)/)[0] }

sub why { my ($sql) = @_; return value($db, 'SELECT matches, reason FROM rsjoin_why(?)', $sql) }

subtest 'what is told' => sub {
    my $notice = q{};
    local $SIG{__WARN__} = sub { $notice .= $_[0] };
    my $error = value($db, "SELECT round(100 * rsjoin_error()::numeric, 1) FROM ($visitors) v WHERE count > 0");
    is($notice, qq{NOTICE:  estimated from sample "q", with a worst error of $error%\n}, 'the notice');
    is(why($_), '1|', "rsjoin_why matches $_") for @shapes;
    like(why($_->[0]), qr/^0[|].*$_->[1]/, "rsjoin_why: $_->[1]")
      for [ 'SELECT count(DISTINCT page) FROM hits', 'no entity of the sample' ],
      [ 'SELECT count(*) FROM (SELECT DISTINCT at FROM hits) d', 'a DISTINCT across them' ],
      [ 'SELECT count(*) FROM sessions WHERE views > (SELECT avg(page) FROM hits)', 'session_id at a time.*sublink' ],
      [ 'SELECT avg(spent) FROM sessions WHERE bought', 'one huge value could be missed' ];
    like(reason_of("$visitors WHERE user_id < 100"), qr/selects \d+ of the sampled values of session_id/, 'too few entities');
    like(reason_of('SELECT avg(took) FROM sessions'), qr/a few values of session_id, or its NULLs/, 'huge entities');
    is(value($db, $visitors), value($db, 'SELECT count(session_id) FROM sessions'), 'two spellings agree');
};

subtest 'prepared statements' => sub {
    my $sql = 'SELECT count(*) FROM (SELECT FROM hits WHERE site < $1 GROUP BY session_id HAVING count(*) > $2) s';
    $db->do("PREPARE longer (int, int) AS $sql");
    my @calls = map { [ 2 + $_ % 2, $_ % 3 ] } 1 .. 7;
    my @wanted = map { ask($db, $sql =~ s/\$(\d)/$_->[$1 - 1]/gr) } @calls;
    is($wanted[0]{sample}, 'q', 'constants are served');
    for my $mode (qw(force_generic_plan auto)) {
        $db->do("SET plan_cache_mode = $mode");
        is_deeply([ map { ask($db, "EXECUTE longer($_->[0], $_->[1])") } @calls ], \@wanted, "$mode answers as for those");
    }
    $db->do("PREPARE visitors AS $visitors");
    for my $case ([ 'user_id', 'exact' ], [ q{}, 'exact' ], [ 'session_id, user_id', 'q' ]) {
        $exact->do($_) for "SELECT rsjoin_set_entities('q', '{$case->[0]}')", q{SELECT rsjoin_prewarm('q')};
        is(samples_of($db, 'EXECUTE visitors'), $case->[1], "a cached plan follows the entities {$case->[0]}");
    }
};

subtest 'privileges' => sub {
    $exact->do('CREATE ROLE viewer; GRANT SELECT ON hits TO viewer');
    $db->do('SET ROLE viewer');
    for my $case (
        [ 'GRANT SELECT (page) ON q TO viewer',       'exact exact exact exact' ],
        [ 'GRANT SELECT (session_id) ON q TO viewer', 'q q q q' ],
        [ 'REVOKE SELECT (page) ON q FROM viewer',    'q q exact q' ],
        [ 'GRANT SELECT ON q TO viewer',              'q q q q' ])
    {
        $exact->do($case->[0]);
        is(samples_of($db, @shapes, 'EXECUTE visitors'), $case->[1], "after $case->[0]");
    }
    $exact->do('REVOKE SELECT ON hits FROM viewer; GRANT SELECT (page) ON hits TO viewer');
    like(error_of($db, $_), qr/permission denied for table hits/, "$_ needs its columns") for @shapes;
    like(error_of($db, 'SELECT count(*) FROM entries'), qr/permission denied for view/, 'and a view its own');

    $exact->do('GRANT SELECT ON hits TO viewer; CREATE POLICY own ON hits USING (site = 1)');
    $exact->do('ALTER TABLE hits ENABLE ROW LEVEL SECURITY; SET ROLE viewer');
    is_deeply(ask($db, $_), ask($exact, $_), "a policy makes $_ exact") for @shapes;
    is_deeply(ask($db, 'EXECUTE visitors'), ask($exact, $visitors), 'and a cached plan');
    $_->do('RESET ROLE') for $db, $exact;
    $exact->do('ALTER TABLE hits DISABLE ROW LEVEL SECURITY');
};

subtest 'a cursor' => sub {
    my $bars = 'SELECT site, count(DISTINCT session_id) FROM hits GROUP BY 1 ORDER BY 1';
    $exact->do(q{SELECT rsjoin_prewarm('q')});
    my $before = ask($db, $bars);
    $db->do("BEGIN; DECLARE c SCROLL CURSOR FOR $bars");
    $exact->do($_) for 'DELETE FROM hits WHERE session_id % 10 = 0', q{SELECT rsjoin_prewarm('q')};
    is_deeply(ask($db, 'FETCH ALL c'), { %{$before}, sample => 'q' }, 'has the entities as at DECLARE');
    is_deeply(ask($db, 'FETCH PRIOR c')->{rows}, [ $before->{rows}[-1] ], 'and scrolls');
    $db->do('COMMIT');
    cmp_ok(ask($db, $bars)->{rows}[0][1], '<', $before->{rows}[0][1], 'a new statement has them as they are');
};

subtest 'without rsjoin_prewarm' => sub {
    $exact->do(q{DROP VIEW q; SELECT rsjoin_create('q', 'TABLE hits', 10000, 1, '{session_id}')});
    is(value($exact, 'SELECT count(*) FROM q'), 10_000, 'the sample is built');
    ok(eventually(sub { sample_of($db, $visitors) }), 'a worker scans for its entities');
};

subtest 'a standby' => sub {
    $node->backup('copy');
    my $standby = PostgreSQL::Test::Cluster->new('standby');
    $standby->init_from_backup($node, 'copy', has_streaming => 1);
    $standby->start;
    my $reader = reader($standby, 0.1);
    is(samples_of($reader, @shapes), 'exact exact exact', 'needs max_staleness');
    $reader->do(q{SET rsjoin.max_staleness = '1h'});
    ok(eventually(sub { samples_of($reader, @shapes) eq 'q q q' }), 'and then serves entities');
    for my $line ($lines{distinct}[0], $lines{bounded}[0]) {
        my $verdict = try_statement($reader, statement_in($line), max_error => 0.1, error_scale => 'value');
        ok($verdict->{is_served} && is_kept($verdict), "served within its error: $line");
    }
};

done_testing();
