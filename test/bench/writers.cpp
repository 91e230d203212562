#include "writers.h"

#include "server.h"

namespace {

double slowest_insert(bool is_sampled) {
  Server server;
  server.reset();
  server.run(
      "CREATE TABLE p (k int, v int) PARTITION BY LIST (k); CREATE TABLE d (k int);"
      "DO $$ BEGIN FOR i IN 1..1000 LOOP"
      " EXECUTE format('CREATE TABLE p%s PARTITION OF p FOR VALUES IN (%1$s)', i); END LOOP; END "
      "$$;"
      "INSERT INTO p SELECT 1 + i % 1000, i FROM generate_series(1, 100000) i");
  if (is_sampled) {
    server.run("SELECT rsjoin_create('q', 'SELECT v FROM p JOIN d USING (k)')");
    server.run("TABLE q");
  }
  const std::string insert = "INSERT INTO d VALUES (1)";
  server.run(insert);
  Repeater vacuum([](Server& own) { own.run("VACUUM ANALYZE p"); });
  Repeater replace(
      [](Server& own) { own.run("CREATE OR REPLACE FUNCTION unrelated() RETURNS int RETURN 1"); });
  double slowest = 0;
  for (const Stopwatch watch; watch.seconds() < 10;) {
    slowest = std::max(slowest, server.time(insert));
    std::this_thread::sleep_for(std::chrono::milliseconds(5));
  }
  vacuum.finish();
  replace.finish();
  if (is_sampled) {
    check_size(server.number("SELECT count(*) FROM q"),
               server.number("SELECT rsjoin_join_size('q')"),
               server.number("SELECT count(*) FROM p JOIN d USING (k)"), 10000);
    require(server.number("SELECT builds FROM rsjoin_samples") == 1, "churn needs no rebuild");
  }
  server.run("DROP TABLE p CASCADE");
  return slowest;
}

// The most private memory that the process had at any of fifty looks a second.
double insert_memory(int samples) {
  Server server;
  server.reset();
  server.run(
      "CREATE UNLOGGED TABLE t (x int); SELECT rsjoin_create('q' || i, 'TABLE t')"
      " FROM generate_series(1, " +
      std::to_string(samples) + ") i");
  server.run("SELECT rsjoin_join_size(name) FROM rsjoin_samples");
  const std::string look = "awk '/RssAnon/ { print $2 }' /proc/" +
                           std::to_string(std::lround(server.number("SELECT pg_backend_pid()"))) +
                           "/status";
  double kilobytes = 0;
  auto insert = std::async(
      std::launch::async, [&] { server.run("INSERT INTO t SELECT generate_series(1, 50000000)"); });
  while (insert.wait_for(std::chrono::milliseconds(20)) == std::future_status::timeout)
    kilobytes = std::max(kilobytes, std::stod(output_of(look)));
  insert.get();
  return 1024 * kilobytes;
}

}  // namespace

void churn(Report& report) {
  const double bare = slowest_insert(false);
  report.compare("slowest INSERT beside 1,000 partitions, under VACUUM and DDL", Report::kSeconds,
                 slowest_insert(true), "no sample", bare);
}

void large_insert(Report& report) {
  report.add("the writer of 50 million rows, under four samples", Report::kBytes, insert_memory(4));
}
