# A real /dev/shm of 64 MB, as in Docker, in a mount namespace of the test's own.
use strict;
use warnings;

# The test starts over in the namespace, so this comes before the modules redirect its output.
BEGIN {
    if (!$ENV{IN_NAMESPACE}) {
        local $ENV{IN_NAMESPACE} = 1;
        my @namespace = qw(unshare --user --map-current-user --keep-caps --mount);
        exec @namespace, $^X, $0
          if system("@namespace mount -t tmpfs none /dev/shm 2>/dev/null") == 0;
    }
}

use PostgreSQL::Test::Utils;
use Rsjoin qw(start_node session value error_of is_right eventually status);
use Test::More;

plan skip_all => 'needs unprivileged user namespaces' if !$ENV{IN_NAMESPACE};
system_or_bail(qw(mount -t tmpfs -o size=64m none /dev/shm));

my $node = start_node('dev_shm', 'dynamic_shared_memory_type = posix');
my $db   = session($node);

sub used { return (run_command([qw(df --output=used -B1 /dev/shm)]))[0] =~ /(\d+)/ ? $1 : 0 }

$db->do(
    q{CREATE TABLE t (id int, payload text); INSERT INTO t VALUES (0, '');
          SELECT rsjoin_create('q', 'SELECT a.id, length(b.payload) FROM t a JOIN t b USING (id)', 1000000)}
);

# Full before rsjoin has stored anything.
system 'cat /dev/zero > /dev/shm/filler 2>/dev/null';
is(error_of($db, q{INSERT INTO t VALUES (1, '')}), q{}, 'a write needs no shared memory');
like(error_of($db, 'TABLE q'), qr{/dev/shm}, 'a read names the cause');
unlink '/dev/shm/filler';
is_right($db, 'q', 'right once there is room');

# Full when the queue needs a segment.
system 'cat /dev/zero > /dev/shm/filler 2>/dev/null';
is(error_of($db, q{INSERT INTO t SELECT i, repeat('x', 1000) FROM generate_series(2, 5000) i}),
    q{}, 'a write that cannot be queued commits');
unlink '/dev/shm/filler';
is_right($db, 'q', 'and is not lost');

# Filled by the sample itself.
is( error_of(
        $db,
        "INSERT INTO t SELECT i, repeat('x', 1000) FROM generate_series($_ * 5000 + 1, $_ * 5000 + 5000) i"
    ),
    q{},
    "write $_") for 1 .. 16;
like(error_of($db, 'TABLE q'),
    qr{/dev/shm.*--shm-size}s, 'a sample that outgrows it names the limit');
is(status($db, 'q', 'state, memory_bytes'), 'failed|0', 'and has failed');
ok(eventually(sub { used() < 8 * 2**20 }), 'its memory is released');
system_or_bail('mount', '-o', 'remount,size=512m', '/dev/shm');
$db->do(q{SELECT rsjoin_refresh('q')});
is_right($db, 'q', 'right after raising it and a refresh');

done_testing();
