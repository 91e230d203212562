# Random choices for the generators of tests. They follow srand.
package Chance;

use strict;
use warnings;

use Exporter 'import';

our @EXPORT_OK = qw(pick chance);

sub pick { my @choices = @_; return $choices[ rand @choices ] }

sub chance { my ($p) = @_; return rand() < $p }

1;
