// Reads of a sample against reads of a table with its rows, while the shop is written to.
#include <fstream>
#include <regex>

#include "shop.h"

namespace {

// Commits 50 times a second while it lives, and leaves the shop as it was.
class Till {
 public:
  ~Till() noexcept(false) {
    writer_.finish();
    Server().run("DELETE FROM sales WHERE id < 0");
  }

 private:
  long sold_ = 0;
  Repeater writer_{[this, start = std::chrono::steady_clock::now()](Server& server) {
    server.run("INSERT INTO sales VALUES (-" + std::to_string(++sold_) +
               ", '2025-12-31', 1, 1, 1, 9.99, 1, 'web')");
    std::this_thread::sleep_until(start + std::chrono::milliseconds(20) * sold_);
  }};
};

void make_sample_and_table(Server& server, long k) {
  sample_shop(server, k);
  server.run("DROP TABLE IF EXISTS copy; CREATE TABLE copy AS TABLE q");
  server.run("VACUUM ANALYZE copy");
}

std::string on(const char* relation, const std::string& sql) {
  return std::regex_replace(sql, std::regex("@"), relation);
}

// Waits long enough for a Till to commit before each read, so that the sample has to catch up.
double read_time(Server& server, const std::string& sql) {
  std::vector<double> times(21);
  for (double& time : times) {
    std::this_thread::sleep_for(std::chrono::milliseconds(25));
    time = server.time(sql);
  }
  return quantile(times, 0.5);
}

double gain_from_eight_clients(const std::string& sql) {
  std::ofstream("read.sql") << sql;
  return tps("-f read.sql -c 8 -j 2 -T 4") / tps("-f read.sql -c 1 -T 4");
}

const std::string kOneColumn = "SELECT sum(qty) FROM @";

}  // namespace

void shop_reads(Report& report) {
  Server server;
  const Till till;
  const auto compare = [&](const std::string& name, const std::string& sql,
                           const std::string& on_table) {
    report.compare(name, Report::kSeconds, read_time(server, on("q", sql)), "a table",
                   read_time(server, on("copy", on_table)));
  };
  const std::string count = "SELECT count(*) FROM @";
  make_sample_and_table(server, 100000);
  compare("k = 100,000, count(*)", count, count);
  compare("k = 100,000, one column", kOneColumn, kOneColumn);
  report.compare("k = 100,000, the gain from 1 client to 8", Report::kFactor,
                 gain_from_eight_clients(on("q", kOneColumn)), "a table",
                 gain_from_eight_clients(on("copy", kOneColumn)));

  make_sample_and_table(server, 1000000);
  const std::string filter =
      "SELECT count(*), sum(amount) FROM @ WHERE tenant = 1 AND at >= timestamptz '2026-01-01' - "
      "interval '73 days'";
  require(std::abs(server.number(on("q", filter)) / 10000 - 1) < 0.1, "the filter keeps 1%");
  compare("k = 1,000,000, a filter on tenant and time that keeps 1%", filter, filter);
  compare("k = 1,000,000, LIMIT 5, against the table's count(*)", "SELECT * FROM @ LIMIT 5", count);
  require(server.number("SELECT builds FROM rsjoin_samples") == 1, "reads need no rebuild");
  server.run("DROP VIEW q; DROP TABLE copy");
}

void standby_reads(Report& report) {
  Server primary;
  sample_shop(primary, 100000);
  output_of(
      "rm -rf standby && pg_basebackup -D standby -R --checkpoint=fast --no-sync --no-manifest "
      "2>&1 &&"
      " rm -f standby/.s.PGSQL* &&"
      " pg_ctl start -s -D standby -l standby.log -o \"-k $PWD/standby\"");
  const std::shared_ptr<void> stop(nullptr, [](void* /*none*/) {
    output_of("pg_ctl stop -s -D standby -m immediate && rm -rf standby");
  });
  const Till till;
  Server standby("host=" + output_of("printf %s \"$PWD/standby\""));
  standby.run("SET rsjoin.max_staleness = '1min'");
  const std::string sql = on("q", kOneColumn);
  report.compare("k = 100,000, one column on a standby", Report::kSeconds, read_time(standby, sql),
                 "the primary", read_time(primary, sql));
  primary.run("DROP VIEW q");
}
