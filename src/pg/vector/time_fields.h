// date_trunc, extract and the other functions that read the fields of a timestamp.
//
// Those of a day or more are left to PostgreSQL, once for each day. Those within a day are a
// division.
#pragma once

#include "pg/vector/kernels.h"

namespace rsjoin {

// An expression's timestamp argument, and the same as a local time without a zone.
struct TimeArgument {
  int number;  // -1 if the expression is not of the kind that was asked for
  Node* local;
  bool uses_hour;
};

// For a function whose result depends only on the local date of a timestamp, or for to_char on its
// hour too.
TimeArgument date_function_argument(Node* expression);
// Gives the number of a local time's day or hour, which is its own for each infinity too.
Kernel period_kernel(Node* local, bool is_hour);

// For date_trunc and extract of hours, minutes and seconds, and for the epoch.
Kernel time_field_kernel(Node* expression);

}  // namespace rsjoin
