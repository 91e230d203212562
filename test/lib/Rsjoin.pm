# What the TAP tests share. They talk to the server through DBD::Pg, a real driver.
package Rsjoin;

use strict;
use warnings;

use Carp    qw(croak);
use DBD::Pg qw(:async);
use DBI;
use Exporter 'import';
use List::Util qw(sum0);
use PostgreSQL::Test::Cluster;
use PostgreSQL::Test::Utils;
use Test::More;
use Time::HiRes qw(sleep time);

our @EXPORT_OK = qw(start_node install session value error_of begin_async is_right is_thin_part
  eventually wait_until_blocked status set_setting segments paper_query);

# A running server with rsjoin and the oracle. Its shared memory segments are files of its own.
sub start_node {
    my ($name, @settings) = @_;
    my $node = PostgreSQL::Test::Cluster->new($name);
    $node->init(allows_streaming => 'logical', extra => ['--encoding=UTF8']);
    $node->append_conf(
        'postgresql.conf',
        join "\n",
        'dynamic_shared_memory_type = mmap',
        'log_statement = none',
        'max_connections = 30',
        'shared_buffers = 64MB',
        'max_prepared_transactions = 5',
        'restart_after_crash = on',
        @settings);
    $node->start;
    install(session($node));
    return $node;
}

sub install {
    my ($db) = @_;
    $db->do('CREATE EXTENSION rsjoin;' . slurp_file('test/lib/oracle.sql'));
    return $db;
}

sub session {
    my ($node, $database, $user) = @_;
    my $source = sprintf 'dbi:Pg:host=%s;port=%s;dbname=%s', $node->host, $node->port,
      $database // 'postgres';
    return DBI->connect($source, $user // q{}, q{},
        { RaiseError => 1, PrintError => 0, PrintWarn => 0 });
}

# The first row, with bars between its columns.
sub value {
    my ($db, $sql, @parameters) = @_;
    return join q{|}, map { $_ // q{} } $db->selectrow_array($sql, undef, @parameters);
}

# The error of a statement, or without one that of the statement in progress. Empty if it succeeds.
sub error_of {
    my ($db, $sql) = @_;
    return eval { defined $sql ? $db->do($sql) : $db->pg_result; 1 } ? q{} : $@;
}

sub begin_async {
    my ($db, $sql) = @_;
    return $db->do($sql, { pg_async => PG_ASYNC });
}

# The sample equals its query, which is not empty.
sub is_right {
    my ($db, $sample, $name) = @_;
    local $Test::Builder::Level = $Test::Builder::Level + 1;    ## no critic (ProhibitPackageVars)
    return like(value($db, 'SELECT verdict(?)', $sample), qr/^right, rows [1-9]/, $name);
}

# The sample is a part of its query, from a thin index that keeps only some of the root's rows.
sub is_thin_part {
    my ($db, $sample, $name) = @_;
    local $Test::Builder::Level = $Test::Builder::Level + 1;    ## no critic (ProhibitPackageVars)
    return like(
        value($db, q{SELECT is_part($1), string_agg(line, ' ') FROM rsjoin_explain($1) line}, $sample),
        qr/^1\|.*Index: thin\D*\d?\d(?:\.\d+)?%/, $name);
}

# False after the timeout. A caller that does not look at the result gets an error instead.
sub eventually {
    my ($condition) = @_;
    my $deadline =
      time + $PostgreSQL::Test::Utils::timeout_default;         ## no critic (ProhibitPackageVars)
    until ($condition->()) {
        croak 'timed out' if time > $deadline && !defined wantarray;
        return 0          if time > $deadline;
        sleep 0.01;
    }
    return 1;
}

sub wait_until_blocked {
    my ($db, $count) = @_;
    eventually(sub { value($db, 'SELECT count(*) FROM pg_locks WHERE NOT granted') >= $count })
      or croak 'nobody waits for a lock';
    return;
}

sub status {
    my ($db, $sample, $columns) = @_;
    return value($db, "SELECT $columns FROM rsjoin_samples WHERE name = ?::regclass", $sample);
}

sub set_setting {
    my ($db, $name, $setting) = @_;
    $db->do($_)
      for q{LOAD 'rsjoin'}, "ALTER SYSTEM SET $name = '$setting'", 'SELECT pg_reload_conf()';
    eventually(sub { value($db, "SHOW $name") eq $setting }) or croak "$name did not change";
    return;
}

# The number of the server's segments, and the memory that they take.
sub segments {
    my ($node) = @_;
    my %bytes;
    for my $file (glob $node->data_dir . '/pg_dynshmem/*') {
        my @status = stat $file or next;
        $bytes{ $status[1] } = 512 * $status[12];
    }
    my ($count, $bytes) = (scalar keys %bytes, sum0(values %bytes));
    return wantarray ? ($count, $bytes) : $count;
}

sub paper_query {
    my ($name) = @_;
    return slurp_file('test/lib/paper.sql') =~ /'$name', \$\$(.*?)\$\$/s
      ? $1
      : croak "no query $name";
}

1;
