# Outliers follow their tables, and their scan keeps out of everyone's way. The giants of these tables
# are groups of their own, so an estimate has those exactly if the outliers are right.
use strict;
use warnings;

use Answers qw(reader ask sample_of explain_of);
use PostgreSQL::Test::Cluster;
use Rsjoin qw(start_node session value error_of begin_async status eventually set_setting wait_until_blocked);
use Test::More;

my $node  = start_node('outliers', 'autovacuum = off', 'jit = off');
my $other = session($node);
my $db    = reader($node, 0.1);
$db->do(q{SET rsjoin.error_scale = 'column'; SET statement_timeout = '60s'});

my $JOIN = 'orders o LEFT JOIN customers c ON c.id = customer';
my $BY_SIZE =
  "SELECT CASE WHEN abs(amount) > 1000 THEN coalesce(region, 'none') END, sum(amount), count(*) FROM $JOIN GROUP BY 1 ORDER BY 1";

# While the gate is closed, a filter with `gate` stops at the orders with a negative id.
sub load {
    my ($filter) = @_;
    return $other->do(<<"SQL");
DROP TABLE IF EXISTS orders, customers CASCADE;
CREATE OR REPLACE FUNCTION gate(int) RETURNS boolean IMMUTABLE LANGUAGE plpgsql COST 1
    AS 'BEGIN IF \$1 < 0 THEN PERFORM pg_advisory_lock_shared(1), pg_advisory_unlock_shared(1); END IF; RETURN true; END';
CREATE TABLE customers AS SELECT id, 'region ' || id % 3 AS region, 10 + id % 7 AS credit FROM generate_series(1, 100) id;
ALTER TABLE customers ADD PRIMARY KEY (id);
CREATE TABLE orders (id int, customer int, amount numeric, note text) PARTITION BY RANGE (id);
CREATE TABLE orders_0 PARTITION OF orders FOR VALUES FROM (MINVALUE) TO (100000);
INSERT INTO orders SELECT id, 1 + id % 101, CASE WHEN id % 3000 = 0 THEN 50000 + id WHEN id % 7001 = 0 THEN -20000 ELSE 10 + id % 81 END
    FROM generate_series(1, 60000) id;
ANALYZE;
SELECT rsjoin_create('q', 'SELECT amount, customer, region, credit FROM $JOIN $filter', 5000, 1);
SQL
}

sub giants {
    my ($answer) = @_;
    return join '; ', map { "@{$_}" } grep { defined $_->[0] } @{ $answer->{rows} };
}

sub has_the_giants {
    my ($name, $reader, $sql) = @_;
    my $answer;
    local $Test::Builder::Level = $Test::Builder::Level + 1;    ## no critic (ProhibitPackageVars)
    eventually(sub { ($answer = ask($reader // $db, $sql // $BY_SIZE))->{sample} });
    return is("$answer->{sample}: " . giants($answer), 'q: ' . giants(ask($other, $BY_SIZE)), $name);
}

sub reason_for {
    my ($sql) = @_;
    return explain_of($db, "ANALYZE $sql") =~ /Reason: (.*)/ ? $1 : 'estimated';
}

for my $kind (qw(full thin)) {
    subtest "a $kind index" => sub {
        set_setting($other, 'rsjoin.thin_above', $kind eq 'thin' ? '0' : '-1');
        load(q{});
        value($other, 'SELECT count(*) FROM q');
        is(sample_of($db, 'SELECT count(*) FROM orders'), 'q', 'serves a count');
        is(status($other, 'q', 'outliers, outlier_rows'), $kind eq 'thin' ? 'none|0' : 'ready|28', 'which starts no scan');
        like(reason_for($BY_SIZE), $kind eq 'thin' ? qr/outliers are not ready/ : qr/estimated/, 'the first sum');
        has_the_giants('has the giants');
        is(status($other, 'q', 'outlier_rows, outlier_bytes BETWEEN 1000 AND memory_bytes'), '28|1', 'and no other rows');

        my %writes = (
            'an insert of equal rows' => 'INSERT INTO orders SELECT 5, 7, 77777 FROM generate_series(1, 3)',
            'a delete of one of them' => 'DELETE FROM orders WHERE ctid = (SELECT max(ctid) FROM orders WHERE amount = 77777)',
            'updates across the cut'  => 'UPDATE orders SET amount = CASE id WHEN 3000 THEN 1 ELSE -9999 END WHERE id IN (3000, 3001)',
            'an update of an unused column, and a delete' => q{UPDATE orders SET note = 'x'; DELETE FROM orders WHERE id = 6000},
            'changed partners' => q{UPDATE customers SET region = 'moved' WHERE id % 2 = 0; DELETE FROM customers WHERE id % 5 = 0},
            'new partners'     => q{INSERT INTO customers SELECT 5 * i, 'new', 1 FROM generate_series(1, 20) i ON CONFLICT DO NOTHING},
            'a rollback'       => 'BEGIN; DELETE FROM orders WHERE amount > 1000; ROLLBACK',
            'a partition with rows' => 'CREATE TABLE orders_1 (LIKE orders); INSERT INTO orders_1 VALUES (100000, 1, 123456);
                                        ALTER TABLE orders ATTACH PARTITION orders_1 DEFAULT; UPDATE orders SET id = 100001 WHERE id = 9000');
        for my $name (sort { $b cmp $a } keys %writes) {
            $other->do($writes{$name});
            has_the_giants("after $name");
        }
        is(status($other, 'q', 'builds'), 1, 'all without another build');
        has_the_giants('row by row too', $db, $BY_SIZE =~ s/GROUP BY/WHERE amount NOT IN (SELECT 7) GROUP BY/r);
        is( ask($db, 'SELECT count(*) FROM orders')->{rows}[0][0],
            ask($db, 'SELECT count(*), sum(amount) FROM orders')->{rows}[0][0], 'a count is the same beside a sum');

        $other->do('INSERT INTO orders SELECT 5, 1, 500 + i % 400 FROM generate_series(1, 2000) i');
        has_the_giants('after the cut has risen');
        cmp_ok(status($other, 'q', 'outlier_rows'), '<=', 500, 'at most a tenth of the sample size is held');
        $other->do('INSERT INTO orders SELECT 6, 1, 1e7 FROM generate_series(1, 600) i');
        value($other, q{SELECT count(*) FROM q});
        like(reason_for($BY_SIZE), qr/error of column "sum" is .* in the group \(.*sample_size|whole join/, 'too many giants make it exact');
        $other->do('DELETE FROM orders WHERE id IN (5, 6)');
        has_the_giants('and once they are gone, a new scan lowers the cut');

        ok(eventually(sub { sample_of($db, "SELECT sum(credit) FROM $JOIN") }), q{a partner's column is served});
        $other->do(q{INSERT INTO customers VALUES (0, 'rich', 1e8); INSERT INTO orders VALUES (7, 0, 1)});
        like(reason_for("SELECT sum(credit) FROM $JOIN"), qr/the error of/, 'but not while it has a giant');
        $other->do('DELETE FROM customers WHERE id = 0');
        is(reason_for("SELECT sum(credit) FROM $JOIN"), 'estimated', 'which counts only until it is deleted');

        $other->do('BEGIN; CREATE TEMP TABLE kept ON COMMIT DROP AS SELECT * FROM orders WHERE id % 2 = 0; TRUNCATE orders;
                    INSERT INTO orders TABLE kept; COMMIT');
        has_the_giants('after TRUNCATE');
    };
}

subtest 'the range of an expression' => sub {
    load(q{});
    $other->do(q{INSERT INTO customers VALUES (0, 'rich', 1e8); INSERT INTO orders VALUES (7, 0, 1)});
    value($other, q{SELECT rsjoin_prewarm('q')});
    is(status($other, 'q', 'outliers'), 'ready', 'rsjoin_prewarm waits for the scan');
    like(reason_for("SELECT sum($_) FROM $JOIN"), qr/the error of/, "$_ is bounded by its column")
      for '-credit', 'credit * 2.5 + 1', 'coalesce(credit, 0) / 100.0', 'credit::numeric::money', q{credit * interval '1 s'},
      'CASE WHEN amount > 0 THEN credit END', 'greatest(credit, 5)', 'abs(round(1 - credit))', 'amount * credit', 'credit ^ 2',
      'credit * extract(day FROM now())';
    is(reason_for("SELECT sum($_) FROM $JOIN"), 'estimated', "$_ is not")
      for 'least(credit, 20)', 'credit % 5', '(credit > 12)::int', 'length(credit::text)', 'credit / (1 + abs(customer) % 2)';

    like(reason_for("SELECT sum($_) FROM $JOIN"), qr/subquery as a factor/, "$_ has a range, but none that is known")
      for 'credit * (SELECT 2)', 'amount / (SELECT max(credit) FROM customers)';
    value($other, q{SELECT rsjoin_refresh('q')});
    like(reason_for('SELECT sum(amount / (1 + abs(customer))) FROM orders'), qr/outliers are not ready/, 'any other sum uses the outliers of its columns');

    $other->do(q{DROP VIEW q; SELECT rsjoin_create('q', 'SELECT amount, customer FROM orders', 5000)});
    value($other, q{SELECT rsjoin_prewarm('q')});
    $db->do('SET enable_mergejoin = off; SET cpu_operator_cost = 0.1');
    like(reason_for("SELECT sum(credit) FROM $JOIN"), qr/lacks column customers.credit/, 'a column of a lookup has no range');
    $db->do('SET rsjoin.outliers = off');
    is(reason_for("SELECT sum(least(credit, 20)) FROM $JOIN"), 'estimated', 'which it needs only under rsjoin.outliers');
    $db->do('RESET rsjoin.outliers; RESET enable_mergejoin; RESET cpu_operator_cost');
};

subtest 'a scan in progress' => sub {
    my $job   = session($node);
    my $gated = $BY_SIZE =~ s/GROUP BY/WHERE gate(o.id) GROUP BY/r;
    my $start_scan = sub {
        load('WHERE gate(o.id)');
        $other->do('UPDATE orders SET id = -1 WHERE id = 1; INSERT INTO orders SELECT 2, 1, 1 FROM generate_series(1, 3000)');
        value($other, 'SELECT count(*) FROM q');
        $other->do('SELECT pg_advisory_lock(1)');
        $db->do("BEGIN; DECLARE unread CURSOR FOR $gated; ROLLBACK");
        wait_until_blocked($other, 1);
    };
    $start_scan->();
    is(status($other, 'q', 'state, outliers, outlier_progress BETWEEN 0.5 AND 0.99'), 'ready|scanning|1', 'shows in rsjoin_samples');
    $other->do('DELETE FROM orders WHERE id IN (3000, 60000); UPDATE orders SET amount = 88888 WHERE id IN (10, 6000);
                UPDATE customers SET region = region || id % 2');
    is(value($other, 'SELECT count(*) FROM q'), 5000, 'holds up no read');
    $other->do('SELECT pg_advisory_unlock(1)');
    has_the_giants('and misses no write', $db, $gated);

    $start_scan->();
    begin_async($job, 'BEGIN; ALTER TABLE orders ADD extra int');
    wait_until_blocked($other, 2);
    $other->do('SELECT pg_advisory_unlock(1)');
    is(error_of($job), q{}, 'DDL goes ahead');
    ok(eventually(sub { status($other, 'q', 'outliers') eq 'none' }), 'since the scan has given up');
    $job->do('COMMIT');
    has_the_giants('the next sum starts another', $db, $gated);

    $start_scan->();
    value($other, q{SELECT pg_terminate_backend(pid, 60000) FROM pg_stat_activity WHERE backend_type = 'rsjoin builder'});
    $other->do('SELECT pg_advisory_unlock(1); DELETE FROM orders WHERE id = 3000');
    has_the_giants('as it does after a scan was terminated', $db, $gated);
};

subtest 'a full index whose key join comes and goes' => sub {
    set_setting($other, 'rsjoin.thin_above', '-1');
    load(q{});
    value($other, q{SELECT rsjoin_prewarm('q')});
    $other->do(q{ALTER TABLE customers DROP CONSTRAINT customers_pkey; INSERT INTO customers VALUES (72, 'twin', 1)});
    value($other, q{SELECT rsjoin_prewarm('q')});
    like(reason_for($BY_SIZE), qr/the error of/, 'only bounds a many-to-many join');
    $other->do(q{DELETE FROM customers WHERE region = 'twin'; ALTER TABLE customers ADD PRIMARY KEY (id)});
    has_the_giants('and has outliers again with the key');

    my $job = session($node);
    $job->do('BEGIN; LOCK customers');
    $other->do('INSERT INTO orders VALUES (1, 1, 99999)');
    is(value($db, 'SELECT count(*) FROM q'), 5000, q{a read does not wait for an outlier's partner});
    like(reason_for('SELECT sum(amount) FROM orders'), qr/outliers are not ready/, 'and a sum is exact meanwhile');
    $job->do('COMMIT');
    has_the_giants('until the lock has gone');
};

subtest 'without room' => sub {
    set_setting($other, 'rsjoin.thin_above', '0');
    load(q{});
    $other->do(q{UPDATE orders SET note = repeat(md5(id::text), 20000) WHERE abs(amount) > 1000;
                 SELECT rsjoin_replace('q', 'SELECT amount, customer, region, credit, note FROM } . "$JOIN')");
    for my $limit (qw(12MB 30MB 38MB)) {
        set_setting($other, 'rsjoin.max_memory', $limit);
        value($other, q{SELECT rsjoin_refresh('q')});
        ok(eventually(sub { !sample_of($db, $BY_SIZE) && status($other, 'q', 'outliers') eq 'failed' }), "outliers do not fit into $limit");
        like(status($other, 'q', 'state, outlier_error'), qr/^ready\|.*max_memory/, 'and say so');
        ok(eventually(sub { sample_of($db, 'SELECT count(*) FROM orders') }), 'counts are still served');
        set_setting($other, 'rsjoin.max_memory', '2GB');
        value($other, q{SELECT rsjoin_prewarm('q')});
        is(sample_of($db, $BY_SIZE), 'q', 'and sums, once there is room');
    }
};

subtest 'a standby' => sub {
    load(q{});
    $node->backup('copy');
    my $standby = PostgreSQL::Test::Cluster->new('standby');
    $standby->init_from_backup($node, 'copy', has_streaming => 1);
    $standby->start;
    my $reader = reader($standby, 0.1);
    $reader->do(q{SET rsjoin.error_scale = 'column'; SET rsjoin.max_staleness = '1h'});
    ok(eventually(sub { sample_of($reader, 'SELECT count(*) FROM orders') }), 'serves counts');
    is(status($reader, 'q', 'outliers'), 'none', 'without a scan');
    has_the_giants('and sums after one', $reader);
    is(status($reader, 'q', 'outliers, outlier_rows'), 'ready|28', 'which it shows');
    value($reader, q{SELECT rsjoin_prewarm('q')});
    is(sample_of($reader, "SELECT sum(credit) FROM $JOIN"), 'q', 'rsjoin_prewarm waits for the other tables too');

    $other->do('UPDATE orders SET amount = 1e6 WHERE id = 1');
    $node->wait_for_catchup($standby);
    $reader->do(q{SET rsjoin.max_staleness = '1ms'; SELECT count(*) FROM q; SET rsjoin.max_staleness = '1h'});
    has_the_giants('the next image has new outliers', $reader);
};

done_testing();
