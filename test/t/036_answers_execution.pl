# Cursors, prepared statements and privileges behave under max_error as they do without it.
use strict;
use warnings;

use Answers qw(reader ask sample_of);
use Rsjoin  qw(start_node session value error_of);
use Test::More;

my $node  = start_node('answers_execution', 'autovacuum = off');
my $other = session($node);
my $db    = reader($node, 0.1);

subtest 'a cursor' => sub {
    $other->do(q{CREATE TABLE t AS SELECT generate_series(1, 1000) AS id; SELECT rsjoin_create('whole', 'TABLE t')});
    for my $deleter ([ 'another connection', $other ], [ 'its own transaction', $db ]) {
        my $before = value($other, 'SELECT count(*) FROM whole');
        $db->do('BEGIN; DECLARE c CURSOR FOR SELECT count(*) FROM t');
        $deleter->[1]->do('DELETE FROM t WHERE id IN (SELECT id FROM t LIMIT 100)');
        my $answer = ask($db, 'FETCH c');
        is("$answer->{rows}[0][0] $answer->{sample}", "$before whole", "keeps its state after a delete by $deleter->[0]");
        $db->do('COMMIT');
    }

    $other->do('CREATE INDEX by_id ON t (id)');
    for my $query ('SELECT count(*) FROM t WHERE id = 500', 'SELECT count(*) FROM t WHERE id > 0') {
        $db->do("BEGIN; SET LOCAL enable_seqscan = off; DECLARE c CURSOR FOR $query");
        like(error_of($db, 'SAVEPOINT s; DROP INDEX by_id'), qr/active queries/, "keeps its index: $query");
        $db->do('ROLLBACK TO s');
        is(value($db, 'FETCH c'), value($other, $query), 'and can be fetched');
        $db->do('COMMIT');
    }
};

subtest 'a function that only a condition calls' => sub {
    $other->do(<<'SQL');
CREATE TABLE u AS SELECT generate_series(1, 1000) AS id;
CREATE FUNCTION is_odd(int) RETURNS boolean IMMUTABLE LANGUAGE plpgsql AS 'BEGIN RETURN $1 % 2 = 1; END';
SELECT rsjoin_create('odd', 'SELECT id FROM u WHERE is_odd(id)');
CREATE ROLE viewer; GRANT SELECT ON u, odd TO viewer;
SQL
    value($other, 'SELECT count(*) FROM odd');
    my $query = 'SELECT count(*) FROM u WHERE is_odd(id)';
    $db->do("SET ROLE viewer; PREPARE odd AS $query");
    is(sample_of($db, 'EXECUTE odd'), 'odd', 'is estimated for one who may execute it');
    $other->do('REVOKE EXECUTE ON FUNCTION is_odd FROM PUBLIC');
    value($other, 'SELECT count(*) FROM odd');
    like(error_of($db, $_), qr/permission denied for function is_odd/, "and denied otherwise: $_")
      for $query, 'EXECUTE odd';
    $db->do('RESET ROLE');
};

subtest 'a prepared statement' => sub {
    $other->do(<<'SQL');
CREATE TABLE hits AS
    SELECT CASE WHEN i % 3 = 0 THEN 0 ELSE i % 2000 END AS tenant, i AS at, i % 5 AS size FROM generate_series(1, 200000) i;
CREATE INDEX ON hits (tenant, at);
ANALYZE hits;
SELECT rsjoin_create('all_hits', 'TABLE hits', 100000, 1);
SQL
    value($other, 'SELECT count(*) FROM all_hits');
    my $query   = 'SELECT sum(size) FROM hits WHERE tenant = $1 AND at BETWEEN $2 AND $3';
    my $answers = sub {
        my ($name, @tenants) = @_;
        return join q{}, map { sample_of($db, "EXECUTE $name($_, 0, 200000)") ? 'E' : 'x' } @tenants;
    };
    $db->do('SET rsjoin.max_error = 0.02');
    $db->do("PREPARE $_ AS $query") for qw(large mixed generic filtered);
    is($answers->('large', (0) x 10),      'E' x 10,       'is estimated each time for a large tenant');
    is($answers->('mixed', (7) x 8, 0, 7), 'x' x 8 . 'Ex', 'also after many runs for a small one');
    $db->do('SET plan_cache_mode = force_generic_plan');
    is($answers->('generic', 0, 7, 0), 'ExE', 'and with a generic plan');
    $db->do('RESET plan_cache_mode');

    value($other, q{SELECT rsjoin_replace('all_hits', 'SELECT * FROM hits WHERE tenant = 0')});
    value($other, 'SELECT count(*) FROM all_hits');
    is($answers->('filtered', (7) x 8, 0), 'x' x 8 . 'E', 'and where only some values match the sample');
};

done_testing();
