// What a sample costs its writers in the worst cases.
#pragma once

#include "report.h"

// The slowest one-row INSERT beside 1,000 partitions, under VACUUM and DDL.
void churn(Report& report);
// The writer's memory in one INSERT of 50 million rows, under four samples.
void large_insert(Report& report);
