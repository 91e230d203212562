# Runs the soak's actors, each in a process and a connection of its own.
#
# An actor is a role and a function. The function gets the connection, the actor's number and the node.
# It does one thing and returns an outcome to count, which starts with WRONG if it has found a fault.
# Connections of the role "reader" may be cancelled or terminated at any time.
package Soak;

use strict;
use warnings;

use Chance qw(pick);
use Exporter 'import';
use POSIX qw(_exit);
use PostgreSQL::Test::Utils;
use Rsjoin      qw(session value);
use Time::HiRes qw(sleep time);

our @EXPORT_OK = qw(pick disturb run_actors);

my $folder = PostgreSQL::Test::Utils::tempdir();

# The actor that cancels or terminates a worker or a reader.
sub disturb {
    my ($db) = @_;
    my $signal = pick(qw(cancel terminate));
    sleep rand 0.2;
    return value(
        $db, "SELECT pg_${signal}_backend(pid) FROM (SELECT pid FROM pg_stat_activity
        WHERE backend_type LIKE 'rsjoin%' OR application_name = 'reader' ORDER BY random() LIMIT 1) victim"
    ) ? "${signal}s" : 'misses';
}

# Any connection may be lost to the kill -9, and a reader's to `disturb`. Other errors are failures.
# Their first line is enough to count them by, and the server's log has the rest.
sub outcome_of_error {
    my ($role, $error) = @_;
    return 'interrupted'
      if -e "$folder/killed"
      || $role eq 'reader' && $error =~ /user request|terminating connection|closed the connection|no connection/;
    my ($line) = $error =~ /^(?:DBD.*? failed: )?(.*)/;
    return "FAILED $role: $line";
}

sub act {
    my ($node, $actor, $id, $until) = @_;
    my ($role, $action) = @{$actor};
    my ($db,   %counts);
    local $ENV{PGAPPNAME} = $role;
    while (time < $until && !-e "$folder/killed") {
        my $outcome = eval { $action->($db //= session($node), $id, $node) };
        if (!$outcome) {
            $outcome = outcome_of_error($role, $@);
            undef $db;
        }
        $counts{$outcome}++;
    }
    append_to_file("$folder/$id", join q{}, map { "$counts{$_} $_\n" } keys %counts);
    return;
}

sub crash {
    my ($node)   = @_;
    my $log_size = -s $node->logfile;
    my $victim   = session($node);
    append_to_file("$folder/killed", q{});
    kill 'KILL', $victim->{pg_pid};
    $node->wait_for_log(qr/ready to accept connections/, $log_size);
    return;
}

# Runs the actors for three seconds, or until the crash if one is asked for. Returns how often each
# outcome came. The caller must have no open connection, since the children would share it.
sub run_actors {
    my ($node, $actors, %options) = @_;
    my $until    = time + 3;
    my @children = map {
        fork || do { srand $options{seed} * @{$actors} + $_; act($node, $actors->[$_], $_, $until); _exit(0) }
    } 0 .. $#{$actors};
    if ($options{crash}) {
        sleep 1 + rand 1.5;
        crash($node);
    }
    waitpid $_, 0 for @children;

    my %counts;
    for my $line (map { split /\n/, slurp_file("$folder/$_") } 0 .. $#{$actors}) {
        my ($count, $outcome) = split / /, $line, 2;
        $counts{$outcome} += $count;
    }
    unlink glob "$folder/*";
    return %counts;
}

1;
