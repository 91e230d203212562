// A dashboard's panels, unchanged, under rsjoin.max_error.
#pragma once

#include "report.h"

// The shop must be loaded, with this many sales. The indexes that this adds to it stay.
void panels(Report& report, long sales);
// pgbench -S with the library loaded and rsjoin.max_error on, against a server without it.
void idle_cost(Report& report);
