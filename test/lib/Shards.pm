# What holds for a coordinator with three shards, under postgres_fdw and under Citus alike.
package Shards;

use strict;
use warnings;

use Answers qw(reader ask explain_of);
use Exporter 'import';
use List::Util qw(max min sum0);
use Rsjoin qw(session value error_of eventually status);
use Test::More;

our @EXPORT_OK = qw(check_shards shard_samples is_right wrong_samples shard_databases shard_table);

my ($cluster, $db);

# The number of samples that the shards keep.
sub shard_samples {
    my ($nodes) = @_;
    return sum0(map { value(session($_), 'SELECT count(*) FROM rsjoin_samples') } @{$nodes});
}

# Makes the databases s0, s1 and so on, each with its options, and foreign servers of the same names.
sub shard_databases {
    my ($node, @options) = @_;
    my $own = session($node);
    $own->do('CREATE EXTENSION postgres_fdw; CREATE EXTENSION dblink');
    for my $i (0 .. $#options) {
        $own->do("CREATE DATABASE s$i $options[$i]");
        $own->do(sprintf <<'SQL', $i, $node->host, $node->port, $i, $i);
CREATE SERVER s%d FOREIGN DATA WRAPPER postgres_fdw OPTIONS (host '%s', port '%s', dbname 's%d');
CREATE USER MAPPING FOR CURRENT_USER SERVER s%d;
SQL
        session($node, "s$i")->do('CREATE EXTENSION rsjoin');
    }
    return;
}

# A table with keys 0 and 1 in s0, 2 in a local partition, and all others in s1.
sub shard_table {
    my ($node, $name, $columns) = @_;
    session($node, $_)->do("CREATE TABLE $name (k int, $columns)") for qw(s0 s1);
    return session($node)->do(<<"SQL");
CREATE TABLE $name (k int, $columns) PARTITION BY LIST (k);
CREATE FOREIGN TABLE ${name}_0 PARTITION OF $name FOR VALUES IN (0, 1) SERVER s0 OPTIONS (table_name '$name');
CREATE FOREIGN TABLE ${name}_1 PARTITION OF $name DEFAULT SERVER s1 OPTIONS (table_name '$name');
CREATE TABLE ${name}_2 (LIKE $name);
ALTER TABLE $name ATTACH PARTITION ${name}_2 FOR VALUES IN (2);
SQL
}

# Citus cannot have a sample and distributed tables in one query, so the client compares them.
# Returns the samples that are empty, or are not the full part of their query that they should be.
sub wrong_samples {
    my ($connection, @names) = @_;
    my $rows_of = sub {
        map { join q{|}, map { ref ? "@{[ map { $_ // 'NULL' } @{$_} ]}" : $_ // 'NULL' } @{$_} }
          @{ $connection->selectall_arrayref("SELECT 1, * FROM ($_[0]) r") };
    };
    my $is_wrong = sub {
        my ($query, $size) = $connection->selectrow_array('SELECT query, sample_size FROM rsjoin_samples WHERE name = ?::regclass', undef, $_[0]);
        my @all = $rows_of->($query);
        my @sampled = $rows_of->("TABLE $_[0]");
        my %spare;
        $spare{$_}++ for @all;
        return !@all || @sampled != min($size, scalar @all) || grep { ($spare{$_}-- // 0) <= 0 } @sampled;
    };
    return join q{ }, grep { $is_wrong->($_) } @names;
}

sub is_right {
    my ($connection, $sample, $name) = @_;
    local $Test::Builder::Level = $Test::Builder::Level + 1;    ## no critic (ProhibitPackageVars)
    return is(wrong_samples($connection, $sample), q{}, $name);
}

sub load {
    $cluster->{create}->('orders', 'tenant int, id int, buyer int, item int, amount numeric(12, 2), note text, at timestamptz');
    $cluster->{create}->('buyers', 'tenant int, id int, "Re""gion" text, tags int[]');
    $cluster->{create_lookup}->('items', 'id int PRIMARY KEY, kind int, price int');
    $db->do(<<'SQL');
INSERT INTO items SELECT id, id % 4, 1 + id % 9 FROM generate_series(0, 17) id;
INSERT INTO buyers SELECT id % 12, id / 12 % 4, 'region ' || id % 5, ARRAY[id, NULL] FROM generate_series(0, 59) id;
INSERT INTO orders
    SELECT id % 12, id, nullif(id % 7, 6), id % 20, id / 4.0,
           (ARRAY[E'a\tb', E'\\N', E'\\', '', NULL, E'n\n\''])[1 + id % 6], timestamptz '2026-03-29' + id * interval '1 h'
    FROM generate_series(1, 300) id;
SQL
    return;
}

my $on      = 'b.tenant = o.tenant AND b.id = o.buyer';
my %queries = (
    alone  => q{SELECT *, amount * 2 AS twice FROM orders WHERE note IS DISTINCT FROM E'\\\\' AND at::date > '2026-03-29'},
    inner  => qq{SELECT o.id, b."Re""gion", b.tags FROM orders o JOIN buyers b ON $on AND o.id % 5 <> b.id},
    padded => qq{SELECT o.id, b.* FROM orders o LEFT JOIN (SELECT *, 1 AS one FROM buyers) b ON $on},
    tested => qq{SELECT o.id FROM orders o WHERE NOT EXISTS (SELECT FROM buyers b WHERE $on)},
    pairs  => 'SELECT a.id, b.id FROM orders a JOIN orders b ON a.tenant = b.tenant AND a.item = b.buyer',
    lookup => 'SELECT o.id, i.price FROM orders o LEFT JOIN items i ON i.id = o.item',
    chosen => 'SELECT o.note, i.price FROM orders o JOIN items i ON i.id = o.item WHERE i.kind = 1 AND o.id > 9',
    empty  => 'SELECT FROM orders');

sub whole_samples {
    $db->do(q{SET TimeZone = 'Europe/Berlin'});
    $db->do('SELECT rsjoin_create(?, ?)', undef, "s_$_", $queries{$_}) for sort keys %queries;
    my @samples = map { "s_$_" } sort keys %queries;
    for my $write (
        'SELECT',
        'INSERT INTO orders SELECT id % 12, id, id % 3, id % 5, 1 FROM generate_series(301, 340) id',
        'UPDATE orders SET buyer = 1, amount = -amount WHERE id % 9 = 0; DELETE FROM orders WHERE id % 11 = 0',
        'DELETE FROM buyers WHERE id = 2; UPDATE items SET kind = 1, price = 0 WHERE id < 4')
    {
        $db->do($write);
        is(wrong_samples($db, @samples), q{}, "each sample equals its query after $write");
    }
    $db->do(qq{SELECT rsjoin_resize('s_$_', 15)}) for keys %queries;
    is(wrong_samples($db, @samples), q{}, 'a smaller one is a full part of it, also where lookups drop rows');
    $db->do('RESET TimeZone');
    is(value($db, q{SELECT count(*), abs(max(tag) * rsjoin_weight('s_inner') - 1) < 1e-12 FROM rsjoin_tagged('s_inner')}),
        '16|1', 'its functions work');
    like(value($db, q{SELECT string_agg(line, ' ') FROM rsjoin_explain('s_inner') line}),
        qr/^Merge of $cluster->{shards} shards .* Sample: public.rsjoin_shard_/, 'rsjoin_explain lists the shards');
    is(status($db, 's_inner', 'shards'), $cluster->{shards}, 'and rsjoin_samples counts them');
    $db->do(q{SELECT rsjoin_replace('s_tested', 'SELECT id FROM orders WHERE id < 10')});
    is_right($db, 's_tested', 'rsjoin_replace reaches the shards');
    $db->do('SELECT rsjoin_drop(name) FROM rsjoin_samples');
    is(shard_samples($cluster->{nodes}), 0, 'and so does a drop');
    return;
}

sub refusals {
    for (
        ['SELECT 1 FROM orders o JOIN buyers b ON b.id = o.buyer', qr/span shards \("buyers" is not joined/],
        ['SELECT 1 FROM orders o LEFT JOIN buyers b ON b.tenant = o.tenant + 1', qr/span shards/],
        ['SELECT o.id FROM items i LEFT JOIN orders o ON o.item = i.id',       qr/span shards/],
        ['SELECT 1 FROM items WHERE id IN (SELECT item FROM orders)',       qr/span shards/],
        ['SELECT id FROM orders UNION ALL SELECT id FROM buyers',           qr/UNION ALL with sharded/])
    {
        like(error_of($db, "SELECT rsjoin_create('no', \$\$$_->[0]\$\$)"), $_->[1], "refused: $_->[0]");
    }
    like(error_of($db, q{SELECT rsjoin_create('no', 'TABLE orders', entities => '{buyer}')}),
        qr/tables are sharded/, 'and so are entities');
    like(error_of($db, q{SELECT rsjoin_draw(rsjoin_create('no', 'TABLE orders'), 1)}),
        qr/cannot draw .* sharded/, 'and draws');
    return;
}

sub chi_square {
    my ($counts, $cells) = @_;
    my $total = sum0(values %{$counts});
    return sum0(map { $_**2 } values %{$counts}) * $cells / $total - $total;
}

# Pairs of six rows, of which one shard has four. Each trial gives the shards' samples other seeds.
sub uniformity {
    my ($large, @small) = @{ $cluster->{tenants_apart} };
    $cluster->{create}->('few', 'tenant int, id int');
    $db->do('INSERT INTO few SELECT * FROM unnest(?::int[]) WITH ORDINALITY', undef, [($large) x 4, @small[0, 1]]);
    $db->do(q{SELECT rsjoin_create('pair', 'SELECT id FROM few', 2, 1)});
    value($db, 'TABLE pair');
    my ($trials, $seed, $thresholds, %fair, %biased) = (150, 0);
    my @shards = map { session($_) } @{ $cluster->{nodes} };
    $_->do('SET citus.enable_ddl_propagation = off') for @shards;
    for (1 .. $trials) {
        my @firsts;
        for my $shard (@shards) {
            for my $view (@{ $shard->selectcol_arrayref('SELECT name FROM rsjoin_samples WHERE sample_rows > 0 ORDER BY query') }) {
                $shard->do("CREATE OR REPLACE VIEW $view AS SELECT * FROM rsjoin_rows(NULL::$view, 2, '@{[ ++$seed ]}'::bigint)");
                $shard->do("SELECT rsjoin_refresh('$view')");
                push @firsts, value($shard, "TABLE $view LIMIT 1");
            }
        }
        my ($pair, $weight) = split /[|]/,
          value($db, q{SELECT string_agg(id::text, ' ' ORDER BY id), rsjoin_weight('pair') FROM pair});
        $fair{$pair}++;
        $thresholds += 1 / $weight;
        $biased{ join q{ }, sort @firsts[$_ % 3, ($_ + 1) % 3] }++;
    }
    my $limit = 42.6;    # exceeded once in 10,000 with 14 degrees of freedom
    cmp_ok(chi_square(\%fair,   15), '<', $limit, 'each pair of rows is as likely as any other');
    cmp_ok(chi_square(\%biased, 15), '>', $limit, 'which it is not if each shard gives as many');

    # The third smallest of six tags has the mean 3/7, and the deviation 0.175.
    cmp_ok(abs($thresholds / $trials - 3 / 7), '<', 4 * 0.175 / sqrt $trials, 'the size is unbiased');
    $db->do('DROP VIEW pair');
    return;
}

sub failures {
    my $node  = $cluster->{nodes}[0];
    my $named = qr/sample "q" failed at shard "orders_\d+" on (?:server|node) /;
    $db->do(q{SELECT rsjoin_create('q', 'SELECT id, amount FROM orders')});
    is_right($db, 'q', 'a sample before the failures');
    my $stale = session($cluster->{coordinator});
    $stale->do(q{SET rsjoin.max_staleness = '1h'});
    my $rows = value($stale, 'SELECT count(*) FROM q');
    is(status($db, 'q', 'state, sample_rows'), "ready|$rows", 'readers with max_staleness share a merge');

    $node->stop;
    like(error_of($db, 'TABLE q'), $named, 'a shard that is down is an error that names it');
    like(status($db, 'q', 'error'), $named, 'also in rsjoin_samples');
    is(value($stale, 'SELECT count(*) FROM q'), $rows, 'unless a state is fresh enough');
    $stale->do(q{SET rsjoin.max_staleness = '1ms'});
    like(error_of($stale, 'TABLE q'), $named, 'and not once that is too old');
    $node->start;
    $db = session($cluster->{coordinator});
    $db->do('DELETE FROM orders WHERE id < 30');
    is_right($db, 'q', 'a shard that has restarted builds its sample again');

    my $shard = session($node);
    $shard->do('SET citus.enable_ddl_propagation = off; SELECT rsjoin_drop(name) FROM rsjoin_samples');
    is_right($db, 'q', 'one that was dropped is made again');

    $shard->do('BEGIN; LOCK ' . value($shard, 'SELECT name FROM rsjoin_samples'));
    like(error_of($db, 'SET statement_timeout = 300; TABLE q'), qr/statement timeout/, 'a read of a slow shard can be cancelled');
    $stale->do(q{SET rsjoin.max_staleness = '1ms'; SET statement_timeout = 300});
    like(error_of($stale, 'TABLE q'), qr/statement timeout/, 'and so can the wait for a shared merge');
    $shard->do('ROLLBACK');
    is_right($db, 'q', 'after which it works');

    $shard->do('ALTER FUNCTION rsjoin_shard_export RENAME TO hidden');
    like(error_of($db, 'TABLE q'), qr/$named.*lacks rsjoin 0.3.0/, 'a shard with an older rsjoin is named');
    $shard->do('ALTER FUNCTION hidden RENAME TO rsjoin_shard_export');

    $node->stop;
    my $warning = q{};
    local $SIG{__WARN__} = sub { $warning .= $_[0] };
    local $db->{PrintWarn} = 1;
    $db->do('DROP VIEW q');
    like($warning, qr/a shard may keep its part.*failed at shard/s, 'a drop warns of a shard that is down');
    $node->start;
    session($node)->do('SET citus.enable_ddl_propagation = off; SELECT rsjoin_drop(name) FROM rsjoin_samples');
    $db = session($cluster->{coordinator});
    return;
}

# One shard has most of the rows, and a few invoices have half of the revenue.
sub estimates {
    my ($large) = @{ $cluster->{tenants_apart} };
    $cluster->{create}->('sales', 'tenant int, item int, channel int, amount numeric(12, 2)');
    $cluster->{fill}->('sales', "SELECT CASE WHEN i % 10 < 8 THEN $large ELSE i / 10 % 12 END, i % 18, i / 7 % 3, "
          . 'CASE WHEN i % 9973 = 0 THEN 300000 * (1 + i % 3) ELSE 10 + i % 89 END FROM generate_series(1, 150000) i');
    my $join   = 'FROM sales s LEFT JOIN items i ON i.id = s.item';
    my @panels = map { "SELECT $_ GROUP BY 1 ORDER BY 1" } 'channel, sum(amount) FROM sales',
      "kind / 2, sum(price) $join", 'channel, count(*) FROM sales WHERE item < 12';
    my @truths = map { $db->selectall_arrayref($_) } @panels;
    my $viewer = reader($cluster->{coordinator}, 0.05);
    $viewer->do(q{SET rsjoin.max_staleness = '1h'});
    my ($values, $outside, $served) = (0, 0, 0);
    for my $seed (1 .. 6) {
        $db->do("DROP VIEW IF EXISTS q; SELECT rsjoin_create('q', 'SELECT item, channel, amount, kind, price $join', 30000, $seed)");
        $db->do(q{SELECT rsjoin_prewarm('q')});
        for my $i (0 .. $#panels) {
            my $answer = ask($viewer, $panels[$i] =~ s/ FROM/, rsjoin_error() FROM/r);
            $served++ if $answer->{sample};
            for my $row (@{ $answer->{rows} }) {
                $values++;
                $outside++ if abs($row->[1] / $truths[$i][ $row->[0] ][1] - 1) > $row->[2];
            }
        }
    }
    is($served, 6 * @panels, 'unchanged queries are estimated from the merged sample and outliers');
    cmp_ok($outside, '<=', 0.05 * $values, 'within their stated errors');
    is(value($db, 'SELECT count(*) FROM q'), 30_000, 'a shard with most of the rows has got a larger sample');
    cmp_ok(sum0(map { value(session($_), 'SELECT coalesce(sum(sample_size), 0) FROM rsjoin_samples') } @{ $cluster->{nodes} }),
        '<', 30_000 * max(3, $cluster->{remote_shards}), 'and the others have not');
    $viewer->do('RESET rsjoin.max_staleness');
    like(explain_of($viewer, "ANALYZE $panels[0]"), qr/only under rsjoin.max_staleness/, 'estimates need max_staleness');

    $db->do('DROP VIEW q');
    my $steps = $db->selectall_arrayref('SELECT sql, detail FROM rsjoin_advise(?)', undef, \@panels);
    like($steps->[0][1], qr/need rsjoin.max_staleness(?:\n|[.]|Serves.*){3,}$/, 'the advice sizes a sample of shards');
    $db->do($_) for $steps->[0][0] =~ s/sample_size =>/seed => 1, $&/r, 'SELECT rsjoin_prewarm(name) FROM rsjoin_samples';
    $viewer->do(q{SET rsjoin.max_staleness = '1h'});
    is(join(q{ }, map { ask($viewer, $_)->{sample} } @panels), join(q{ }, ('sales_sample') x 3), 'which serves them');
    $cluster->{fill}->('sales', 'SELECT i % 12, 0, 0, 1e8 FROM generate_series(1, 12) i');
    $viewer->do(q{SET rsjoin.max_staleness = '2s'});
    ok( eventually(sub { my $answer = ask($viewer, $panels[0]); $answer->{sample} && $answer->{rows}[0][1] > 1.2e9 }),
        'and follows the writes');
    $db->do('DROP VIEW sales_sample');
    return;
}

# `cluster` has the `coordinator` and the shards' `nodes`; the number of `shards` of a table and of
# its `remote_shards`; three `tenants_apart` that are on different remote shards; and functions that
# `create` a table sharded by tenant, `create_lookup`, and `fill` a table from a query.
sub check_shards {
    ($cluster) = @_;
    $db = session($cluster->{coordinator});
    load();
    $_->() for \&whole_samples, \&refusals, \&uniformity, \&failures, \&estimates;
    return;
}

1;
