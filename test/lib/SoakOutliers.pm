# The soak's payments, a few of which are huge. Its writers add those in pairs of opposite signs, so the
# total never changes, and an estimate that lacks one or has one twice is far off. They come in bursts that
# make the cut rise, and go again.
package SoakOutliers;

use strict;
use warnings;

use Rsjoin      qw(value set_setting);
use Soak        qw(pick);
use Time::HiRes qw(sleep);

my $panel = 'SELECT sum(amount) FROM payments LEFT JOIN payers p ON p.id = payer WHERE p.is_known';
my $truth;

sub set_up {
    my ($db) = @_;
    $db->do(<<'SQL');
CREATE TABLE payers AS SELECT id, true AS is_known FROM generate_series(0, 49) id;
ALTER TABLE payers ADD PRIMARY KEY (id);
CREATE TABLE payments AS
    SELECT NULL::int AS owner, i % 40 AS payer, CASE WHEN i % 1000 = 0 THEN 1e6 ELSE 1 + i % 9 END AS amount
    FROM generate_series(1, 5000) i;
SELECT rsjoin_create('some_payments', 'SELECT amount, is_known FROM payments LEFT JOIN payers p ON p.id = payer', 600);
SQL
    $truth = value($db, $panel);
    return;
}

# A writer has a payer of its own, who takes one half of a pair out of the total while the other half goes.
sub write_payments {
    my ($db, $id) = @_;
    my ($payer, $amount, $pairs) = (40 + $id % 10, int 10**(3 + rand 4), pick(1, 1, 1, 1, 3, 40));
    my $insert = "INSERT INTO payments SELECT $id, i % 40, sign * ($amount + i) FROM generate_series(1, $pairs) i, (VALUES (1), (-1)) s (sign)";
    my $delete = "DELETE FROM payments WHERE owner = $id";
    $db->do(
        pick(
            $insert, $insert, $delete, $delete,
            "UPDATE payments SET amount = -amount WHERE owner = $id AND payer < 40",
            "BEGIN; $delete; $insert; ROLLBACK",
            "BEGIN; UPDATE payers SET is_known = false WHERE id = $payer; INSERT INTO payments VALUES ($id, $payer, $amount); COMMIT",
            "BEGIN; $delete; UPDATE payers SET is_known = true WHERE id = $payer; COMMIT"));
    sleep rand 0.03;
    return 'writes of outliers';
}

sub sum_payments {
    my ($db) = @_;
    my $notice = q{};
    local $SIG{__WARN__} = sub { $notice .= $_[0] };
    local $db->{PrintWarn} = 1;
    $db->do(sprintf q{LOAD 'rsjoin'; SET rsjoin.max_error = 0.1; SET rsjoin.max_staleness = '%s'}, pick('0', '0', '1s'));
    my $total = value($db, $panel);
    my $is_estimated = $notice =~ /estimated/;
    sleep rand 0.01;
    return "WRONG PANEL: payments add up to $total, not $truth" if abs($total - $truth) > ($is_estimated ? 0.25 : 0) * $truth;
    return $is_estimated ? 'sums with outliers' : 'exact sums';
}

# The smaller limits leave room for no sample, for the sample alone, or for a part of the rest.
sub squeeze_memory {
    my ($db) = @_;
    set_setting($db, 'rsjoin.max_memory', pick(qw(64kB 400kB 700kB 1500kB 3MB 64MB 64MB)));
    sleep rand 0.3;
    return 'changes of max_memory';
}

sub actors {
    return (([ 'writer', \&write_payments ]) x 2, [ 'reader', \&sum_payments ]);
}

1;
