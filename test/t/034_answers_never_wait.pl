# Trying an estimate waits neither for a lock nor for long work, and rsjoin_prewarm does.
use strict;
use warnings;

use Answers qw(reader ask sample_of explain_of);
use Rsjoin  qw(start_node session value error_of status eventually);
use Test::More;

my $node = start_node('never_wait', 'autovacuum = off', 'rsjoin.thin_above = 0');
my ($other, $job) = map { session($node) } 1 .. 2;
my $db = reader($node, 0.1);
$other->do(<<'SQL');
CREATE TABLE customers AS SELECT id, id % 4 AS region FROM generate_series(1, 1000) id;
CREATE TABLE orders AS SELECT id, 1 + id % 10 AS customer_id, id % 7 AS amount FROM generate_series(1, 3000) id;
CREATE TABLE events AS SELECT id, id % 7 AS amount FROM generate_series(1, 400000) id;
ALTER TABLE customers ADD PRIMARY KEY (id);
ALTER TABLE events ADD PRIMARY KEY (id);
ANALYZE;
SELECT rsjoin_create('q', 'SELECT amount, region FROM orders LEFT JOIN customers c ON c.id = customer_id');
SELECT rsjoin_create('e', 'TABLE events', 20000);
SQL
value($other, 'SELECT count(*) FROM q');

# A wait would never end, since the job does not. The timeout only turns that into a failure.
$db->do(q{SET statement_timeout = '20s'});

sub count_orders {
    my $answer = eval { ask($db, 'SELECT count(*) FROM orders') } or return $@;
    return "$answer->{rows}[0][0] $answer->{sample}";
}

subtest 'a migration on a table that the panel does not name' => sub {
    $job->do('BEGIN; ALTER TABLE customers ADD note text');
    is(count_orders(), '3000 q', 'with nothing to catch up on, the panel is estimated');
    $other->do('INSERT INTO orders VALUES (0, 999, 0)');
    is(count_orders(), '3001 ', 'it is exact once the sample needs a partner from that table');
    is(error_of($job, 'ALTER TABLE orders ADD note text; COMMIT'), q{}, 'the migration commits');
    ok(eventually(sub { count_orders() eq '3001 q' }), 'and the panel is estimated again');
};

subtest 'an open transaction keeps only the locks of its exact plan' => sub {
    $other->do('INSERT INTO orders VALUES (0, 998, 0)');
    $db->do('BEGIN');
    count_orders();
    is( value(
            $other, q{SELECT string_agg(DISTINCT relation::regclass::text, ' ') FROM pg_locks
                      WHERE pid = ? AND locktype IN ('relation', 'object')}, $db->{pg_pid}),
        'orders', 'and none on the sample or its other tables');
    $db->do('COMMIT');
};

subtest 'a sample of whole rows' => sub {
    value($other,
        q{SELECT rsjoin_replace('q', 'SELECT amount, region, c FROM orders LEFT JOIN customers c ON c.id = customer_id')});
    value($other, 'SELECT count(*) FROM q');
    $job->do('BEGIN; LOCK customers');
    is(count_orders(), '3002 ', 'does not wait for their table');
    $job->do('COMMIT');
};

subtest 'a large batch' => sub {
    my $count = 'SELECT count(*) FROM events';
    value($other, 'SELECT count(*) FROM e');

    # The applier is one for each database, and a condition that waits keeps it away from the batch.
    $other->do(<<'SQL');
CREATE TABLE gate (id int);
CREATE FUNCTION passes(int) RETURNS boolean IMMUTABLE LANGUAGE sql AS 'SELECT pg_advisory_xact_lock_shared($1) IS NOT NULL';
SELECT rsjoin_create('gated', 'SELECT id FROM gate WHERE passes(id)');
SQL
    value($other, 'SELECT count(*) FROM gated');
    $job->do('SELECT pg_advisory_lock(1)');
    $other->do('INSERT INTO gate VALUES (1)');
    ok(eventually(sub { value($other, 'SELECT count(*) FROM pg_locks WHERE NOT granted') }),
        'the applier is busy');
    $other->do('DELETE FROM events WHERE id > 100000');

    is(value($db, "$count WHERE id = 7"), 1, 'a count by primary key is right');
    like(explain_of($db, "ANALYZE $count"), qr/Reason: the sample is not ready/, 'a broad one is exact');
    is(status($other, 'e', 'pending_rows'), 300_000, 'and neither has worked on the batch');
    $db->do(q{SET rsjoin.max_staleness = '1h'});
    cmp_ok(ask($db, $count)->{rows}[0][0], '>', 300_000, 'max_staleness offers the earlier state');
    $db->do('RESET rsjoin.max_staleness');

    $job->do('SELECT pg_advisory_unlock(1)');
    ok(eventually(sub { status($other, 'e', 'pending_rows') == 0 && sample_of($db, $count) }),
        'the workers catch up');
    cmp_ok(abs(ask($db, $count)->{rows}[0][0] / 100_000 - 1), '<', 0.1, 'to the new state');
};

subtest 'rsjoin_prewarm' => sub {
    my @warnings;
    $other->do('CREATE ROLE viewer; CREATE ROLE stranger; GRANT SELECT (amount) ON e TO viewer');
    $node->restart;
    ($db, $other) = (reader($node, 0.1), session($node));
    like(error_of($other, q{SET LOCAL ROLE stranger; SELECT rsjoin_prewarm('e')}),
        qr/permission denied/, 'is refused to one who may not read the sample');
    like(error_of($other, q{SELECT rsjoin_prewarm('events')}), qr/not a sample/, 'and for a table');
    is(status($other, 'e', 'state'), 'unbuilt', 'a restart leaves the sample unbuilt');
    $other->do(q{SET LOCAL ROLE viewer; SELECT rsjoin_prewarm('e')});
    is(sample_of($db, 'SELECT count(*) FROM events'), 'e', 'the next statement is estimated');

    $other->do(q{SET rsjoin.max_staleness = '1h'; TABLE e; TRUNCATE events});
    $other->do(q{BEGIN; INSERT INTO events VALUES (1, 1); SELECT rsjoin_prewarm('e'); ROLLBACK});
    is(status($other, 'e', 'state, sample_rows'),
        'ready|0', 'it builds the committed state, beside a stale one and own writes');

    local $SIG{__WARN__} = sub { push @warnings, @_ };
    $db->do(q{SELECT rsjoin_prewarm(rsjoin_create('new', 'TABLE events'))});
    like("@warnings", qr/could not prewarm.*Commit first/s, 'it says so where it cannot wait');
};

done_testing();
