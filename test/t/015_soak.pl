# Writers, readers, DDL and faults at once, checked at quiet points. SOAK_SECONDS makes it long.
use strict;
use warnings;

use PostgreSQL::Test::Utils;
use Rsjoin qw(start_node session value eventually segments);
use Test::More;
use POSIX       qw(_exit);
use Time::HiRes qw(sleep time);

my $node = start_node(
    'soak',
    'max_parallel_workers_per_gather = 0',
    'rsjoin.max_memory = 64MB',
    'rsjoin.thin_above = 0',
    'log_lock_waits = on');
my $db      = session($node);
my $folder  = PostgreSQL::Test::Utils::tempdir();
my %queries = (
    chain => 'SELECT a.v, b.v, c.note FROM a JOIN b USING (k) JOIN c ON c.k = b.v',
    cycle => 'SELECT a.owner, c.note FROM a JOIN b ON a.v = b.k JOIN c ON b.v = c.k AND c.v = a.k',
    noted => 'SELECT a.v FROM a JOIN c USING (note) WHERE a.v < c.v',
    sided => 'SELECT a.v, m.v FROM a LEFT JOIN (TABLE b UNION ALL TABLE c) m USING (note) WHERE NOT EXISTS (SELECT FROM c WHERE c.k = a.k AND c.v = a.v)',
    keyed => 'SELECT b.owner, b.note, k.label FROM b LEFT JOIN keys k ON k.k = b.v AND k.owner = b.owner',
    sides => 'SELECT owner, side FROM ledger');
$db->do(
    q{CREATE TABLE a (owner int, k int, v int, note text); CREATE TABLE b (LIKE a) PARTITION BY HASH (k); CREATE TABLE c (LIKE a);
          CREATE TABLE b0 PARTITION OF b FOR VALUES WITH (MODULUS 2, REMAINDER 0);
          CREATE TABLE b1 PARTITION OF b FOR VALUES WITH (MODULUS 2, REMAINDER 1);
          CREATE TABLE keys (owner int, k int, label int, PRIMARY KEY (owner, k));
          CREATE TABLE ledger (owner int, side int)});
value($db, 'SELECT rsjoin_create(?, ?, 1000000)', $_, $queries{$_}) for sort keys %queries;
value($db, q{SELECT rsjoin_create('few', ?, 10)}, $queries{chain});
value($db, q{SELECT rsjoin_create('thin', ?, 3)}, $queries{keyed});

sub pick { my @choices = @_; return $choices[ rand @choices ] }

# Each actor does one thing and returns what to count. Writers have rows of their own, and DDL takes
# one table at a time, so that any deadlock would be rsjoin's.
sub write_some {
    my ($own, $id) = @_;
    my @steps = ("INSERT INTO ledger VALUES ($id, 1)");
    for my $table (map { pick(qw(a b c)) } 1 .. 3) {
        my ($k, $v) = map { int rand 25 } 1 .. 2;
        push @steps, 'SAVEPOINT s',
          pick(
            ("INSERT INTO $table VALUES ($id, $k, $v, 'n$v'), ($id, $v, $k, 'n$k')") x 2,
            "UPDATE $table SET k = $v WHERE owner = $id AND v = $k",
            "UPDATE $table SET note = 'n$v' WHERE owner = $id AND k = $k",
            "INSERT INTO keys VALUES ($id, $k, $v) ON CONFLICT (owner, k) DO UPDATE SET label = $v",
            "DELETE FROM keys WHERE owner = $id AND label = $v",
            "DELETE FROM $table WHERE owner = $id AND (k = $k OR v = $v)"),
          pick('RELEASE s', 'RELEASE s', 'ROLLBACK TO s');
    }
    push @steps,
      pick("INSERT INTO ledger VALUES ($id, -1)", "DELETE FROM ledger WHERE owner = $id");
    my $end = pick(('COMMIT') x 8, 'ROLLBACK', "PREPARE TRANSACTION 'w$id'");
    $own->do(join q{;}, 'BEGIN', @steps, $end);
    $own->do(pick('COMMIT', 'ROLLBACK') . " PREPARED 'w$id'") if $end =~ /PREPARE/;
    return 'writes';
}

sub read_some {
    my ($own) = @_;
    my $sample = pick(sort keys %queries);
    return 'WRONG READ: two states in one statement'
      if !value($own,
        "SELECT size = (SELECT count(*) FROM $sample) FROM (SELECT rsjoin_join_size('$sample') AS size, pg_sleep(0.001) OFFSET 0) s"
      );
    return 'WRONG READ: part of a transaction'
      if value($own, 'SELECT coalesce(sum(side), 0) FROM sides');
    value($own,
        q{SELECT count(*), (SELECT count(*) FROM rsjoin_draw('few', 5)), (SELECT count(*) FROM rsjoin_samples), (SELECT count(*) FROM thin) FROM few}
    );
    return 'reads';
}

# A cursor keeps its state over many pages, whatever happens between its fetches.
sub browse {
    my ($own) = @_;
    my $sample = pick(sort keys %queries);
    $own->do(sprintf q{BEGIN; SET LOCAL rsjoin.max_staleness = '%s'}, pick('0', '1s'));
    $own->do(
        "DECLARE c CURSOR FOR SELECT rsjoin_join_size('$sample') UNION ALL SELECT 0 FROM $sample");
    my $size = value($own, 'FETCH c');
    while ((my $rows = $own->do('MOVE 700 IN c')) > 0) {
        $size -= $rows;
        sleep rand 0.02;
    }
    my $balance = value($own, 'SELECT coalesce(sum(side), 0) FROM sides WHERE owner >= 0');
    $own->do('COMMIT');
    return $size || $balance ? 'WRONG READ: by a cursor' : 'cursors';
}

sub administer {
    my ($own) = @_;
    my $table = pick(qw(a b0 c keys));
    $own->do($_)
      for @{
        pick(
            [ sprintf q{SELECT rsjoin_refresh('%s')},     pick(sort keys %queries) ],
            [ sprintf q{SELECT rsjoin_resize('few', %d)}, 1 + rand 100 ],
            [   'DROP VIEW IF EXISTS brief',
                qq{SELECT rsjoin_create('brief', '$queries{cycle}')},
                'TABLE brief', 'DROP VIEW brief' ],
            ["VACUUM FULL $table"],
            ["TRUNCATE $table"],
            ["ANALYZE $table"],
            [ "ALTER TABLE $table DISABLE TRIGGER ALL", "ALTER TABLE $table ENABLE TRIGGER ALL" ])
      };
    sleep rand 0.2;
    return 'DDL and refreshes';
}

sub disturb {
    my ($own) = @_;
    my $signal = pick(qw(cancel terminate));
    sleep rand 0.2;
    return value(
        $own, "SELECT pg_${signal}_backend(pid) FROM (SELECT pid FROM pg_stat_activity
        WHERE backend_type LIKE 'rsjoin%' OR application_name = 'reader' ORDER BY random() LIMIT 1) victim"
    ) ? "${signal}s" : 'misses';
}

my @actors = (
    ([ 'writer', \&write_some ]) x 3,
    ([ 'reader', \&read_some ]) x 3,
    ([ 'reader', \&browse ]) x 3,
    [ 'admin', \&administer ],
    [ 'fault', \&disturb ]);

# A connection may be lost to the kill -9, and a reader's to the faults.
sub act {
    my ($id,   $until)  = @_;
    my ($role, $action) = @{ $actors[$id] };
    my ($own,  %counts);
    local $ENV{PGAPPNAME} = $role;
    while (time < $until && !-e "$folder/killed") {
        my $outcome = eval { $action->($own //= session($node), $id) };
        if (!$outcome) {
            my $error = $@ =~ s/\s+/ /gr;
            my $is_injected =
              -e "$folder/killed"
              || ( $role eq 'reader'
                && $error =~
                /user request|terminating connection|closed the connection|no connection/);
            $outcome = $is_injected ? 'interrupted' : "FAILED $role: $error";
            undef $own;
        }
        $counts{$outcome}++;
    }
    append_to_file("$folder/$id", join q{}, map { "$counts{$_} $_\n" } keys %counts);
    return;
}

my %counts;

sub round {
    my ($number) = @_;
    my $until = time + 3;
    $db->disconnect;
    my @children = map {
        fork || do { srand $number * @actors + $_; act($_, $until); _exit(0) }
    } 0 .. $#actors;
    if ($number % 3 == 2) {
        sleep 1 + rand 1.5;
        my $log_size = -s $node->logfile;
        my $victim   = session($node);
        append_to_file("$folder/killed", q{});
        kill 'KILL', $victim->{pg_pid};
        $node->wait_for_log(qr/ready to accept connections/, $log_size);
        $counts{kills}++;
    }
    waitpid $_, 0 for @children;
    for my $line (map { split /\n/, slurp_file("$folder/$_") } 0 .. $#actors) {
        my ($count, $outcome) = split / /, $line, 2;
        $counts{$outcome} += $count;
    }
    unlink glob "$folder/*";

    $db = session($node);
    $db->do("COMMIT PREPARED '$_'")
      for @{ $db->selectcol_arrayref('SELECT gid FROM pg_prepared_xacts') };
    for my $sample (sort keys %queries) {
        $counts{ value($db, 'SELECT wrong FROM differences(?)', $sample)
            ? "WRONG SAMPLE $sample in round $number"
            : 'checks' }++;
    }
    $counts{ value($db, 'SELECT is_part(?)', $_) ? 'checks' : "WRONG SAMPLE $_ in round $number" }++ for qw(few thin);
    $db->do("ALTER TABLE $_ ENABLE TRIGGER ALL") for qw(a b0 c keys);
    return;
}

my $deadline = time + ($ENV{SOAK_SECONDS} // 0);
round(++$counts{rounds}) while ($counts{rounds} // 0) < 4 || time < $deadline;

is_deeply([ grep { /^(?:FAILED|WRONG)/ } sort keys %counts ],
    [], 'no failed write and no wrong read');
cmp_ok($counts{$_}, '>', 0, "$counts{$_} $_")
  for grep { !/^(?:FAILED|WRONG|misses)/ } sort keys %counts;
is(scalar(() = slurp_file($node->logfile) =~ /terminating any other active server processes/g),
    $counts{kills}, 'no crash that was not injected');
$db->do('DROP VIEW IF EXISTS brief, few, thin, ' . join ', ', keys %queries);
ok(eventually(sub { segments($node) <= 4 }),
    q{no segment is left but the server's own and the registry's});

done_testing();
