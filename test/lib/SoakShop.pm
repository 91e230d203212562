# The soak's shop: panels under rsjoin.max_error and readers that have written, beside migrations.
#
# A migration locks several tables in any order. Without rsjoin it could deadlock with nobody:
# - A transaction that names several of the tables first passes the turnstile, which a migration closes.
# - A panel or a lone write names one table.
# - The reader that does not pass the turnstile writes only to `clerks`, which no migration locks.
# Writers have rows of their own, and the amounts of each writer's orders add up to zero.
package SoakShop;

use strict;
use warnings;

use Carp       qw(croak);
use List::Util qw(shuffle);
use PostgreSQL::Test::Utils;
use Rsjoin         qw(session value);
use Soak           qw(pick);
use SoakMigrations qw(random_migration);
use Time::HiRes    qw(sleep);

my $lookups = 'LEFT JOIN coded c ON c.id = customer LEFT JOIN products p ON p.id = product';
my %queries = (
    sales      => "SELECT o.owner, clerk, amount, code, price, shift FROM orders o $lookups LEFT JOIN clerks k ON k.id = clerk",
    some_sales => "SELECT o.owner, day, code, price FROM orders o $lookups",
    tastes     => 'SELECT c.id, c.owner, price FROM customers c LEFT JOIN products p ON p.id = favorite');

# No write or migration changes a panel's true value. Each has the columns of just one sample. Only
# `some_sales` is smaller than its join, and its panel's tolerance is many standard errors.
my @panels = (
    { table => 'orders',    tolerance => 0,   sql => 'SELECT sum(amount) FROM orders' },
    { table => 'orders',    tolerance => 0,   sql => 'SELECT count(clerk) FROM orders' },
    { table => 'orders',    tolerance => 0.6, sql => 'SELECT count(day) FROM orders WHERE owner IS NULL' },
    { table => 'customers', tolerance => 0,   sql => 'SELECT sum(id) FROM customers WHERE owner IS NULL' });

# A clerk's orders are all fixed. This has what the query of `sales` gives for each clerk.
my %sales_of_clerk;
my $sales_as_text = q{string_agg((amount, code, price)::text, ' ' ORDER BY amount)};

sub set_up {
    my ($db) = @_;
    $db->do(slurp_file('test/lib/soak_shop.sql'));
    $_->{truth} = value($db, $_->{sql}) for @panels;
    %sales_of_clerk = map { @{$_} } @{ $db->selectall_arrayref("SELECT clerk, $sales_as_text FROM ($queries{sales}) q GROUP BY 1") };
    my %sizes = (sales => 100_000, some_sales => 300, tastes => 10_000);
    value($db, 'SELECT rsjoin_create(?, ?, ?)', $_, $queries{$_}, $sizes{$_}) for sort keys %queries;
    $db->do('CALL keep_relation_names()');
    return;
}

# A statement that writes the actor's own rows of one table.
sub random_write {
    my ($table, $id) = @_;
    my ($n, $day) = map { 1 + int rand 99 } 1 .. 2;
    my $key = 1000 * ($id + 1) + $n % 10;
    return pick(
        "INSERT INTO orders VALUES ($id, NULL, $key, $key, $day, $n), ($id, NULL, 100 + $n, $n, $n, -$n)",
        "INSERT INTO orders VALUES ($id, NULL, 100 + $n, 20, $day, 0)",
        "UPDATE orders SET day = $day, amount = -amount WHERE owner = $id",
        "DELETE FROM orders WHERE owner = $id AND abs(amount) % 3 = $n % 3") if $table eq 'orders';
    return pick("INSERT INTO $table VALUES ($key, $id, $n) ON CONFLICT DO NOTHING",
        "DELETE FROM $table WHERE id = $key");
}

sub write_one_table {
    my ($db, $id) = @_;
    $db->do(random_write(pick(qw(orders orders orders customers products)), $id));
    sleep rand 0.01;
    return 'writes to one table of the shop';
}

sub begin_and_write_all_tables {
    my ($db, $id, $level) = @_;
    return $db->do(
        join q{;},
        "BEGIN ISOLATION LEVEL $level",
        'LOCK turnstile IN SHARE MODE',
        map { random_write($_, $id) } shuffle qw(orders customers products));
}

sub write_all_tables {
    my ($db, $id) = @_;
    begin_and_write_all_tables($db, $id, 'READ COMMITTED');
    $db->do(pick(qw(COMMIT COMMIT ROLLBACK)));
    sleep rand 0.02;
    return 'writes to all tables of the shop';
}

# Besides its notices of estimates, the server then reports each wait for a lock to the client.
sub set_up_for_panel {
    my ($db) = @_;
    my $staleness = pick('0', '0', '1s');
    return $db->do(
        "LOAD 'rsjoin'; SET rsjoin.max_error = 0.3; SET rsjoin.max_staleness = '$staleness';
         SET log_lock_waits = on; SET deadlock_timeout = '1ms'; SET client_min_messages = log");
}

sub run_panel {
    my ($db, $panel) = @_;
    my $messages = q{};
    local $SIG{__WARN__} = sub { $messages .= $_[0] };
    local $db->{PrintWarn} = 1;
    set_up_for_panel($db);

    # With a parameter, the driver prepares the statement on the server, and its plan is cached.
    my ($result) =
      rand() < 0.5
      ? $db->selectrow_array($panel->{sql})
      : $db->selectrow_array($db->prepare_cached("$panel->{sql} HAVING ?"), undef, 'true');

    # The names of a table's partitions and indexes start with the table's own.
    for my $oid ($messages =~ /Lock on relation (\d+)/g) {
        my $name = value($db, 'SELECT name FROM relation_names WHERE id = ?', $oid) || "relation $oid";
        return "WRONG WAIT: a panel of $panel->{table} for $name" if $name !~ /^$panel->{table}/;
    }
    my $is_estimated = $messages =~ /estimated from sample/;
    my $kind         = $is_estimated ? 'estimated' : 'exact';
    my $tolerance    = $is_estimated ? $panel->{tolerance} : 0;
    return "WRONG PANEL: $panel->{sql} gave " . ($result // 'NULL') . " for $panel->{truth}, $kind"
      if !defined $result || abs($result - $panel->{truth}) > $tolerance * $panel->{truth};
    return "$kind panels";
}

sub show_panel {
    my ($db) = @_;
    sleep rand 0.02;
    return run_panel($db, pick(@panels));
}

# A panel could also wait for a table indirectly, behind a worker. So a migration sometimes keeps its
# locks until a panel of a table that it has not reached has ended, and such a wait ends in a timeout.
sub show_panel_amid_migration {
    my ($node, @locked) = @_;
    my %is_locked = map { $_ => 1 } @locked;
    my $panel     = pick(grep { !$is_locked{ $_->{table} } } @panels) or return;
    my $db        = session($node);
    $db->do(q{SET statement_timeout = '10s'});
    return eval { run_panel($db, $panel) } // (
        $@ =~ /statement timeout/ ? "WRONG WAIT: a panel of $panel->{table} for a migration of @locked" : croak $@);
}

sub migrate {
    my ($db, undef, $node) = @_;
    my (@locked, @outcomes);
    $db->do('BEGIN; LOCK turnstile');
    for my $step (random_migration($db)) {
        my ($table, $sql) = @{$step};
        $db->do($sql);
        push @locked, $table;
        sleep rand 0.06;
        push @outcomes, show_panel_amid_migration($node, @locked) if rand() < 0.1;
    }
    $db->do('CALL keep_relation_names();' . pick(('COMMIT') x 5, 'ROLLBACK'));
    sleep rand 0.3;
    my ($fault) = grep { /^WRONG/ } @outcomes;
    return $fault // 'migrations';
}

# It names only the sample, so it takes its snapshot first and may then wait for a migration.
sub read_behind_migration {
    my ($db, $id) = @_;
    $db->do('BEGIN');
    my $shift = value($db, "UPDATE clerks SET shift = shift + 1 WHERE id = $id RETURNING shift");
    my ($sales, $balance) = $db->selectrow_array(
        "SELECT $sales_as_text FILTER (WHERE clerk = $id AND shift = $shift),
                coalesce(sum(amount) FILTER (WHERE owner IS NOT NULL), 0) FROM sales");
    $db->do(pick(qw(COMMIT ROLLBACK)));
    sleep rand 0.03;
    return 'WRONG READ: no rows beside a migration'          if !defined $sales;
    return 'WRONG READ: other rows beside a migration'       if $sales ne $sales_of_clerk{$id};
    return 'WRONG READ: unbalanced orders beside a migration' if $balance;
    return 'reads beside migrations after own writes';
}

# A transaction that has written reads under its statement's snapshot, so the query is the oracle. Its
# panel has to show the order that upsets the balance.
sub read_own_writes {
    my ($db, $id) = @_;
    my $sample = pick(qw(sales tastes));
    my $panel  = $panels[0];
    begin_and_write_all_tables($db, $id, pick('READ COMMITTED', 'REPEATABLE READ'));
    $db->do("INSERT INTO orders VALUES ($id, NULL, 1, 1, 1, 1); INSERT INTO customers VALUES (1000 * $id + 1999, $id, 1)");
    my $wrong   = value($db, 'SELECT wrong FROM differences(?, ?)', $sample, $queries{$sample});
    my $outcome = run_panel($db, { %{$panel}, truth => $panel->{truth} + 1 });
    $db->do('ROLLBACK');
    sleep rand 0.1;
    return "WRONG READ: $sample after own writes" if $wrong;
    return $outcome =~ /^WRONG/ ? "$outcome, after own writes" : 'reads of the shop after own writes';
}

sub actors {
    return (
        [ 'writer',    \&write_one_table ],
        [ 'writer',    \&write_all_tables ],
        [ 'migration', \&migrate ],
        ([ 'reader', \&show_panel ]) x 2,
        [ 'reader', \&read_behind_migration ],
        [ 'reader', \&read_own_writes ]);
}

# Compares each sample with its query while no actor runs, and returns the names of the wrong ones.
sub wrong_samples {
    my ($db) = @_;
    return grep { !value($db, 'SELECT is_part(?)', $_) } sort keys %queries;
}

1;
