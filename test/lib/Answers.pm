# What the tests of rsjoin.max_error share.
package Answers;

use strict;
use warnings;

use Exporter 'import';
use Rsjoin qw(session value);

our @EXPORT_OK = qw(reader ask outcome sample_of explain_of load_sales);

# A connection that has the library loaded, and is told of notices.
sub reader {
    my ($node, $max_error) = @_;
    my $db = session($node);
    $db->{PrintWarn} = 1;
    $db->do("LOAD 'rsjoin'; SET rsjoin.max_error = $max_error");
    return $db;
}

# Runs a statement, given as text or prepared. Returns its rows, the names and types of its columns,
# and the samples that its notices name.
sub ask {
    my ($db, $sql, @parameters) = @_;
    my @samples;
    local $SIG{__WARN__} = sub { push @samples, $_[0] =~ /NOTICE: +estimated from sample "(.*?)"/ };
    my $statement = ref $sql ? $sql : $db->prepare($sql);
    $statement->execute(@parameters);
    return { sample => "@samples" } if !$statement->{NUM_OF_FIELDS};
    return {
        columns => "@{ $statement->{NAME} }: @{ $statement->{pg_type} }",
        rows    => $statement->fetchall_arrayref,
        sample  => "@samples"
    };
}

# The columns and the sorted rows of a statement, or its error.
sub outcome {
    my ($session, @statement) = @_;
    my $answer = eval { ask($session, @statement) }
      or return { text => $@, sample => q{}, has_failed => 1 };
    my @rows = map {
        join q{|},
          map { ref ? "{@{$_}}" : $_ // 'NULL' }
          @{$_}
    } @{ $answer->{rows} };
    return { %{$answer}, text => join "\n", $answer->{columns}, sort @rows };
}

# The sample that answers a statement; empty if it runs exactly.
sub sample_of {
    my (@arguments) = @_;
    return ask(@arguments)->{sample};
}

sub explain_of {
    my ($db, $sql) = @_;
    return join "\n", map { $_->[0] } @{ ask($db, "EXPLAIN $sql")->{rows} };
}

# 60,000 sales, of which the sample q has a third. Tenant 2 has 149 of them, and category 4 has one
# in a hundred.
sub load_sales {
    my ($db) = @_;
    $db->do(<<'SQL');
CREATE TABLE regions AS SELECT id, 'region ' || id AS name FROM generate_series(0, 2) id;
CREATE TABLE products AS SELECT id, id / 25 AS category FROM generate_series(0, 100) id;
CREATE TABLE sales AS
    SELECT id, CASE WHEN id % 401 = 0 THEN 2 ELSE id % 2 END AS tenant, id % 3 AS region_id,
           id % 101 AS product_id, (10 + id % 37)::numeric(8, 2) AS amount
    FROM generate_series(1, 60000) id;
ALTER TABLE regions ADD PRIMARY KEY (id);
ALTER TABLE products ADD PRIMARY KEY (id);
ALTER TABLE sales ADD PRIMARY KEY (id), ALTER product_id SET NOT NULL,
    ADD CONSTRAINT sold FOREIGN KEY (product_id) REFERENCES products;
ANALYZE;
SELECT rsjoin_create('q', 'SELECT tenant, region_id, amount, category
                           FROM sales JOIN products p ON p.id = product_id', 20000, 1);
SQL
    return value($db, 'SELECT count(*) FROM q');
}

1;
