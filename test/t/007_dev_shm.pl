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
use Rsjoin qw(start_node session error_of is_right is_thin_part eventually status set_setting);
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

# The same with a thin index.
$db->do('DROP VIEW q; DELETE FROM t WHERE id > 4000; ALTER TABLE t ADD PRIMARY KEY (id)');
ok(eventually(sub { used() < 8 * 2**20 }), 'a drop makes room');
system_or_bail('mount', '-o', 'remount,size=64m', '/dev/shm');
set_setting($db, 'rsjoin.thin_above', '0');
$db->do(q{SELECT rsjoin_create('thin', 'SELECT a.id, left(a.payload, 1), length(b.payload) FROM t a JOIN t b ON b.id = a.id', 1000)});

system 'cat /dev/zero > /dev/shm/filler 2>/dev/null';
like(error_of($db, 'TABLE thin'), qr{/dev/shm}, 'thin: a build names the cause');
unlink '/dev/shm/filler';
$db->do(q{SELECT rsjoin_refresh('thin')});
is_thin_part($db, 'thin', 'right once there is room');

system 'cat /dev/zero > /dev/shm/filler 2>/dev/null';
is(error_of($db, q{UPDATE t SET payload = repeat('y', 1900)}), q{}, 'thin: a write that cannot be queued commits');
unlink '/dev/shm/filler';
is_thin_part($db, 'thin', 'and is not lost');

# Values are kept as they are stored, so these must not be compressed.
$db->do('ALTER TABLE t ALTER payload SET STORAGE EXTERNAL');
system 'head -c 40M /dev/zero > /dev/shm/filler';
is(error_of($db, "UPDATE t SET payload = repeat('z', 16000) WHERE id % 8 = $_"), q{}, "thin: write $_") for 0 .. 7;
like(error_of($db, 'TABLE thin'), qr{/dev/shm.*--shm-size}s, 'a thin sample that outgrows it names the limit');
is(status($db, 'thin', 'state, memory_bytes'), 'failed|0', 'and has failed');
unlink '/dev/shm/filler';
ok(eventually(sub { used() < 8 * 2**20 }), 'its memory is released');
system_or_bail('mount', '-o', 'remount,size=512m', '/dev/shm');
$db->do(q{SELECT rsjoin_refresh('thin')});
is_thin_part($db, 'thin', 'right after raising it and a refresh');

done_testing();
