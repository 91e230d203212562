# An auditor that hooks the executor's permission check sees every read of a sample.
use strict;
use warnings;

use PostgreSQL::Test::Utils;
use Rsjoin qw(start_node session value);
use Test::More;

my $node = start_node('audit');
plan skip_all => 'needs pgaudit'
  if !value(session($node), q{SELECT count(*) FROM pg_available_extensions WHERE name = 'pgaudit'});
$node->append_conf('postgresql.conf', "shared_preload_libraries = pgaudit\npgaudit.role = auditor");
$node->restart;

my $db = session($node);
$db->do(
    q{CREATE ROLE auditor; CREATE TABLE t AS SELECT 1 AS x; SELECT rsjoin_create('q', 'TABLE t', entities => '{x}'); GRANT SELECT ON q TO auditor}
);
for my $read (
    '* FROM q',
    '* FROM rsjoin_rows(NULL::q, 1, 1)',
    q{rsjoin_draw('q', 1)},
    q{rsjoin_entities('q', 'x')},
    map { "rsjoin_$_('q')" } qw(sample tagged join_size weight explain count prewarm))
{
    my $start = -s $node->logfile;
    value($db, "SELECT $read");
    is(scalar(() = slurp_file($node->logfile, $start) =~ /AUDIT: OBJECT.*VIEW,public[.]q/g),
        1, $read);
}

done_testing();
