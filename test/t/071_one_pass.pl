# An estimate reads its whole sample once. So statements agree with each other, and none misses what the
# sample holds. One that cannot be served stops early.
use strict;
use warnings;

use Answers    qw(reader ask explain_of);
use List::Util qw(sum0);
use Rsjoin     qw(start_node session value error_of begin_async status wait_until_blocked);
use Test::More;

my $SIZE = 100000;
my $node =
  start_node('one_pass', 'jit = off', 'autovacuum = off', 'max_parallel_workers_per_gather = 0');
my $other = session($node);
my $db    = reader($node, 0.1);
$other->do(<<"SQL");
CREATE TABLE regions AS SELECT id, 'region ' || id AS name FROM generate_series(0, 4) id;
ALTER TABLE regions ADD PRIMARY KEY (id);
CREATE TABLE sales AS
    SELECT id, id % 5 AS region_id, id % 41 AS product, 'channel ' || id % 3 AS channel, (10 + id % 37)::numeric(12, 2) AS amount,
           timestamptz '2024-01-01Z' + id * interval '1 min' AS at
    FROM generate_series(1, 3 * $SIZE) id;
ANALYZE;
SELECT rsjoin_create('q', 'TABLE sales', $SIZE, 1);
SQL
value($other, 'SELECT count(*) FROM q');

# The rows of a statement that must be estimated.
sub estimate {
    my ($sql) = @_;
    my $answer = ask($db, $sql);
    is($answer->{sample}, 'q', "estimated: $sql");
    return @{ $answer->{rows} };
}

sub rows_read {
    my ($plan) = @_;
    return $plan =~ /Sample Rows Read: (\d+)/ ? $1 : 'none';
}

subtest 'bars add up to their total' => sub {
    my $measures = 'count(*), sum(amount), sum(amount::float8)';
    my @units    = (1, 0.01, 1e-4);                                # to which each is rounded
    my $from     = 'FROM sales LEFT JOIN regions r ON r.id = region_id WHERE product > 3';
    my ($total)  = estimate("SELECT $measures $from");
    isnt($total->[1], value($other, "SELECT sum(amount) $from"), 'the total is not the exact one');
    for
      my $keys ('channel', 'product', 'channel, region_id', 'r.name', q{date_trunc('quarter', at)})
    {
        my @bars = estimate("SELECT $measures $from GROUP BY $keys");
        for my $i (0 .. $#units) {
            cmp_ok(
                abs(sum0(map { $_->[$i] } @bars) - $total->[$i]),
                '<=',
                $units[$i] * (@bars + 1) / 2,
                "measure $i by $keys"
            );
        }
    }
    my ($rolled_up) =
      estimate("SELECT $measures $from GROUP BY ROLLUP (channel) ORDER BY channel NULLS FIRST");
    is("@{$rolled_up}[0, 1]", "@{$total}[0, 1]", 'a ROLLUP has the same total');
    my ($bar)  = estimate("SELECT count(*), sum(amount) $from GROUP BY channel ORDER BY channel");
    my ($tile) = estimate("SELECT count(*), sum(amount) $from AND channel = 'channel 0'");
    is("@{$tile}", "@{$bar}", 'a tile equals its bar');
};

subtest 'pages neither repeat nor lose a row' => sub {

    # The products' true counts are tied, so only the sample orders them. Some tie there too.
    for my $order ('count(*) DESC, product', 'sum(amount) DESC', 'sign(count(*))') {
        my $report = "SELECT product, count(*), sum(amount) FROM sales GROUP BY 1 ORDER BY $order";
        my @pages  = map { estimate("$report LIMIT 9 OFFSET " . 9 * $_) } 0 .. 4;
        is_deeply(
            [ sort { $a <=> $b } map { $_->[0] } @pages ],
            [ 0 .. 40 ],
            "each product once, by $order"
        );
        is_deeply(\@pages, [ estimate($report) ], 'and as in the whole report');
    }
};

subtest 'a large value that the sample holds is not missed' => sub {
    my $ids = $other->selectcol_arrayref('SELECT id FROM q');
    for my $place (0, 511, 512, $SIZE / 2, $SIZE - 1) {
        my $sql = "SELECT sum(CASE WHEN id = $ids->[$place] THEN 1e9 ELSE amount END) FROM sales";
        is(
            ask($db, $sql)->{rows}[0][0],
            value($other, $sql),
            "in row $place, it makes the sum exact"
        );
    }
    my ($without, $with) =
      map {
        (estimate("SELECT sum(amount + CASE WHEN id = $ids->[-1] THEN $_ ELSE 0 END) FROM sales"))
          [0][0]
      } 0, 10000;
    cmp_ok(abs(($with - $without) / 30000 - 1), '<', 0.05, 'a smaller one counts with its weight');
};

subtest 'too many groups for work_mem' => sub {
    $other->do(
        q{CREATE TABLE visits AS SELECT id, md5(id::text) AS page FROM generate_series(1, 30000) id; ANALYZE visits;
                 SELECT rsjoin_create('whole', 'TABLE visits', 30000)}
    );
    value($other, 'SELECT count(*) FROM whole');
    for my $keys (
        'id', 'page',
        'ROLLUP (id, page)',
        'page, id % (SELECT id FROM regions ORDER BY 1 DESC LIMIT 1)'
      )
    {
        my $sql = "SELECT count(*), sum(id) FROM visits GROUP BY $keys ORDER BY 2 DESC LIMIT 3";
        $db->do(q{SET work_mem = '64MB'});
        is(ask($db, $sql)->{sample}, 'whole', "$keys fits 64 MB") if $keys !~ /SELECT/;
        $db->do(q{SET work_mem = '256kB'});
        is_deeply(ask($db, $sql), ask($other, $sql), "$keys runs exactly in 256 kB");
        like(explain_of($db, "ANALYZE $sql"), qr/Reason: .*work_mem/, 'and says why');
    }
    $db->do('RESET work_mem');
};

subtest 'a hopeless statement gives up early' => sub {
    $db->do(q{SET work_mem = '64MB'});
    for my $case (
        [ 'no row',   'SELECT count(*) FROM sales WHERE amount < 0' ],
        [ 'few rows', 'SELECT count(*) FROM sales WHERE id % 5000 = 0' ],
        [
            'few rows by a lookup',
            q{SELECT count(*) FROM sales JOIN regions r ON r.id = region_id WHERE name || sales.id % 1000 = 'region 00'}
        ],
        [ 'a group for each row', 'SELECT id, count(*) FROM sales GROUP BY 1' ])
    {
        my $plan = explain_of($db, "ANALYZE $case->[1]");
        like($plan, qr/Answer: exact/, "$case->[0]: exact");
        cmp_ok(rows_read($plan), '<=', 128 * 512, 'after a part of the sample');
    }
    is(rows_read(explain_of($db, 'ANALYZE SELECT count(*) FROM sales WHERE amount < 0')),
        16 * 512, 'the first check is after 16 batches');
    like(
        explain_of($db, 'ANALYZE SELECT count(*) FROM sales WHERE id % 180 = 0'),
        qr/Answer: estimated.*Rows Read: $SIZE\n/s,
        'one with barely enough rows goes on'
    );
    $db->do('RESET work_mem');
};

# The function holds the estimate up until the cancel has been sent.
subtest 'a cancel is heard' => sub {
    $other->do(<<'SQL');
CREATE FUNCTION gate(id int) RETURNS int STABLE LANGUAGE plpgsql AS
    'BEGIN PERFORM pg_advisory_xact_lock_shared(1); RETURN id; END';
SQL
    my $pid = value($db, 'SELECT pg_backend_pid()');
    for my $from ('sales', 'sales JOIN regions r ON r.id = region_id') {
        my $before = status($other, 'q', 'answered, fell_back');
        $other->do('SELECT pg_advisory_lock(1)');
        begin_async($db, "SELECT sum(gate(product)) FROM $from");
        wait_until_blocked($other, 1);
        $other->do("SELECT pg_cancel_backend($pid)");
        like(error_of($db), qr/canceling statement due to user request/, "over $from");
        $other->do('SELECT pg_advisory_unlock(1)');
        is(status($other, 'q', 'answered, fell_back'), $before, 'and the exact plan is not tried');
        estimate("SELECT sum(product) FROM $from");
    }
};

subtest 'EXPLAIN' => sub {
    my $panel =
      q{SELECT date_trunc('quarter', at), sum(amount * 2) FROM sales WHERE product + 1 > 3 GROUP BY 1};
    my $plan = explain_of($db, $panel);
    like($plan, qr/^ *Vectorised: .*\Q$_\E/m, "lists $_ as vectorised")
      for 'date_trunc(', 'amount * ', 'product + 1';
    unlike($plan, qr/Row by Row|Answer|Rows Read/, 'and nothing else without ANALYZE');

    $plan = explain_of($db, "ANALYZE $panel");
    like($plan, qr/Vectorised: /, 'ANALYZE has the list too');
    is(rows_read($plan), $SIZE, 'and has read the whole sample');

    $plan = explain_of($db, 'SELECT sum(amount * 2), sum(gcd(id, product)) FROM sales');
    like($plan, qr/^ *Vectorised: (?!.*gcd).*amount/m, 'one measure can be vectorised');
    like($plan, qr/^ *Row by Row: (?!.*amount).*gcd/m, 'beside one that is not');
    unlike(explain_of($db, 'SELECT sum(gcd(id, product)) FROM sales'),
        qr/Vectorised/, 'an empty list is left out');

    for my $from (
        'sales JOIN regions r ON r.id = region_id',
        'sales WHERE product > (SELECT max(id) FROM regions)'
      )
    {
        $plan = explain_of($db, "ANALYZE SELECT sum(amount) FROM $from");
        like($plan, qr/^ *Row by Row: all, for a lookup or a sublink$/m, "the executor runs $from");
        unlike($plan, qr/Vectorised/, 'with nothing vectorised');
        is(rows_read($plan), $SIZE, 'over the whole sample');
    }
};

done_testing();
