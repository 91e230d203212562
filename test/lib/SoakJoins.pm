# The soak's samples of each shape of join, with their writers, readers and administrator.
#
# Writers have rows of their own, and DDL takes one table at a time, so any deadlock is rsjoin's. Each
# transaction leaves the ledger balanced.
package SoakJoins;

use strict;
use warnings;

use Rsjoin      qw(value);
use Soak        qw(pick);
use Time::HiRes qw(sleep);

my %queries = (
    chain => 'SELECT a.v, b.v, c.note FROM a JOIN b USING (k) JOIN c ON c.k = b.v',
    cycle => 'SELECT a.owner, c.note FROM a JOIN b ON a.v = b.k JOIN c ON b.v = c.k AND c.v = a.k',
    noted => 'SELECT a.v FROM a JOIN c USING (note) WHERE a.v < c.v',
    sided => 'SELECT a.v, m.v FROM a LEFT JOIN (TABLE b UNION ALL TABLE c) m USING (note) WHERE NOT EXISTS (SELECT FROM c WHERE c.k = a.k AND c.v = a.v)',
    keyed => 'SELECT b.owner, b.note, k.label FROM b LEFT JOIN keys k ON k.k = b.v AND k.owner = b.owner',
    sides => 'SELECT owner, side FROM ledger');

sub set_up {
    my ($db) = @_;
    $db->do(<<'SQL');
CREATE TABLE a (owner int, k int, v int, note text);
CREATE TABLE b (LIKE a) PARTITION BY HASH (k);
CREATE TABLE b0 PARTITION OF b FOR VALUES WITH (MODULUS 2, REMAINDER 0);
CREATE TABLE b1 PARTITION OF b FOR VALUES WITH (MODULUS 2, REMAINDER 1);
CREATE TABLE c (LIKE a);
CREATE TABLE keys (owner int, k int, label int, PRIMARY KEY (owner, k));
CREATE TABLE ledger (owner int, side int);
SQL
    value($db, 'SELECT rsjoin_create(?, ?, 1000000)', $_, $queries{$_}) for sort keys %queries;
    value($db, q{SELECT rsjoin_create('few', ?, 10)}, $queries{chain});
    value($db, q{SELECT rsjoin_create('thin', ?, 3)}, $queries{keyed});
    return;
}

sub write_some {
    my ($db, $id) = @_;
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
    $db->do(join q{;}, 'BEGIN', @steps, $end);
    $db->do(pick('COMMIT', 'ROLLBACK') . " PREPARED 'w$id'") if $end =~ /PREPARE/;
    return 'writes';
}

sub read_some {
    my ($db) = @_;
    my $sample = pick(sort keys %queries);
    return 'WRONG READ: two states in one statement'
      if !value($db,
        "SELECT size = (SELECT count(*) FROM $sample) FROM (SELECT rsjoin_join_size('$sample') AS size, pg_sleep(0.001) OFFSET 0) s"
      );
    return 'WRONG READ: part of a transaction'
      if value($db, 'SELECT coalesce(sum(side), 0) FROM sides');
    value($db,
        q{SELECT count(*), (SELECT count(*) FROM rsjoin_draw('few', 5)), (SELECT count(*) FROM rsjoin_samples), (SELECT count(*) FROM thin) FROM few}
    );
    return 'reads';
}

# A cursor keeps its state over many pages, whatever happens between its fetches.
sub browse {
    my ($db) = @_;
    my $sample = pick(sort keys %queries);
    $db->do(sprintf q{BEGIN; SET LOCAL rsjoin.max_staleness = '%s'}, pick('0', '1s'));
    $db->do(
        "DECLARE c CURSOR FOR SELECT rsjoin_join_size('$sample') UNION ALL SELECT 0 FROM $sample");
    my $size = value($db, 'FETCH c');
    while ((my $rows = $db->do('MOVE 700 IN c')) > 0) {
        $size -= $rows;
        sleep rand 0.02;
    }
    my $balance = value($db, 'SELECT coalesce(sum(side), 0) FROM sides WHERE owner >= 0');
    $db->do('COMMIT');
    return $size || $balance ? 'WRONG READ: by a cursor' : 'cursors';
}

# A transaction that has written reads under its statement's snapshot, so the query is the oracle.
sub read_own_writes {
    my ($db, $id) = @_;
    my $sample = pick(sort keys %queries);
    my $k      = int rand 25;
    $db->do(
        join q{;}, 'BEGIN',
        "INSERT INTO ledger VALUES ($id, 1)",
        map { "INSERT INTO $_ VALUES ($id, $k, $k, 'n$k')" } qw(a b c));
    my $wrong = value($db, 'SELECT wrong FROM differences(?, ?)', $sample, $queries{$sample});
    $db->do('ROLLBACK');
    sleep rand 0.2;
    return $wrong ? "WRONG READ: $sample after own writes" : 'reads of joins after own writes';
}

sub administer {
    my ($db) = @_;
    my $table = pick(qw(a b0 c keys));
    $db->do($_)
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

sub actors {
    return (
        ([ 'writer', \&write_some ]) x 3,
        ([ 'reader', \&read_some ]) x 3,
        ([ 'reader', \&browse ]) x 3,
        [ 'reader', \&read_own_writes ],
        [ 'admin',  \&administer ]);
}

# Compares each sample with its query while no actor runs, and returns the names of the wrong ones.
# Then it enables the triggers that a crash has left disabled.
sub wrong_samples {
    my ($db) = @_;
    my @wrong = (
        (grep { value($db, 'SELECT wrong FROM differences(?)', $_) } sort keys %queries),
        (grep { !value($db, 'SELECT is_part(?)', $_) } qw(few thin)));
    $db->do("ALTER TABLE $_ ENABLE TRIGGER ALL") for qw(a b0 c keys);
    return @wrong;
}

1;
