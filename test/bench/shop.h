// A year of sales with their customers and products, and what is measured on it.
#pragma once

#include "server.h"

constexpr long kSales = 10000000;

// Drops all else.
void load_shop(long sales);
// Replaces the sample q, which is not built yet.
void sample_shop(Server& server, long k);

// Returns the time for k = 10,000. Against a bare count, or else against that time at another size.
double shop_builds(Report& report, long sales, double smaller_time = 0);
void large_sample(Report& report);
void full_shop_build(Report& report);

void shop_reads(Report& report);
void standby_reads(Report& report);

void panels(Report& report, long sales);
// `duckdb` is the path of its program, or null.
void one_pass(Report& report, long sales, int rounds, const char* duckdb);
// Drops all else, and loads the store with so many orders.
void store(Report& report, long orders, int rounds);
// Drops all else.
void shards(Report& report, int rounds);
// What rsjoin.max_error costs the statements that it does not concern.
void idle_cost(Report& report);

inline std::string at_size(long sales) {
  if (sales % 1000000 != 0) return ", " + std::to_string(sales) + " sales";
  return ", " + std::to_string(sales / 1000000) + " million";
}
