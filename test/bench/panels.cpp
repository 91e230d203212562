// A dashboard's queries, unchanged, against the exact ones and against TABLESAMPLE.
#include <map>
#include <regex>

#include "shop.h"

namespace {

constexpr double kMaxError = 0.05;
constexpr int kSeeds = 10;

// A query's first column names the group, and the others are its values.
struct Panel {
  std::string name, sql;
  bool by_column = false;  // as the docs advise for a time series, whose ends are partial
};

std::vector<Panel> dashboard(Server& server) {
  const auto text = [&](const std::string& sql) {
    return std::string(PQgetvalue(server.run(sql).get(), 0, 0));
  };
  const std::string tenants =
      "SELECT tenant FROM sales TABLESAMPLE SYSTEM (1) REPEATABLE (1) GROUP BY 1 ORDER BY count(*)";
  const std::string large = text(tenants + " DESC, 1");
  const std::string small = text(tenants + ", 1");
  const std::string channel = "'" + text("SELECT channel FROM sales ORDER BY id LIMIT 1") + "'";
  const std::string today = "timestamptz '" + text("SELECT max(at) FROM sales") + "'";
  const std::string sales = " FROM sales AS \"s\"";
  const std::string customers = " LEFT JOIN customers AS \"c\" ON \"s\".customer_id = \"c\".id";
  const std::string products = " LEFT JOIN products AS \"p\" ON \"s\".product_id = \"p\".id";
  return {{"totals", "SELECT 'all', count(1), coalesce(sum(s.amount), 0)" + sales},
          {"by region",
           "SELECT c.region, sum(s.amount)" + sales + customers + " GROUP BY 1 ORDER BY 1"},
          {"by channel",
           "SELECT s.channel, count(s.id), sum(s.qty)" + sales + " GROUP BY 1 LIMIT 2000"},
          {"by month for a large tenant",
           "SELECT date_trunc('month', s.at AT TIME ZONE 'UTC'), sum(s.amount)" + sales +
               " WHERE s.tenant = " + large + " GROUP BY 1 ORDER BY 1",
           true},
          {"top five categories", "SELECT p.category, sum(s.amount) AS revenue" + sales + products +
                                      " GROUP BY 1 ORDER BY revenue DESC LIMIT 5"},
          {"an average", "SELECT c.region, avg(s.amount)" + sales + customers + " GROUP BY 1"},
          {"a share", "SELECT 'all', sum(CASE WHEN s.channel = " + channel +
                          " THEN s.amount ELSE 0 END) / nullif(sum(s.amount), 0)" + sales},
          {"the last 90 days by week",
           "SELECT date_trunc('week', s.at), count(*)" + sales + " WHERE s.at >= " + today +
               " - interval '90 days' GROUP BY 1 ORDER BY 1",
           true},
          {"a rollup", "SELECT s.channel, sum(s.amount)" + sales + " GROUP BY ROLLUP (1)"},
          {"a small tenant",
           "SELECT 'all', count(*), sum(s.amount)" + sales + " WHERE s.tenant = " + small},
          {"by tenant", "SELECT s.tenant, sum(s.amount)" + sales + " GROUP BY 1"},
          {"a distinct count", "SELECT 'all', count(DISTINCT s.customer_id)" + sales +
                                   " WHERE s.at >= " + today + " - interval '30 days'"}};
}

// By column, and then by group.
using RowBytes = std::vector<std::map<std::string, double>>;

RowBytes values_of(const Server::Rows& rows) {
  RowBytes columns(PQnfields(rows.get()) - 1);
  for (int row = 0; row < PQntuples(rows.get()); row++)
    for (int column = 1; column < PQnfields(rows.get()); column++)
      columns[column - 1][PQgetvalue(rows.get(), row, 0)] =
          std::atof(PQgetvalue(rows.get(), row, column));
  return columns;
}

class Dashboard {
 public:
  Dashboard(Report& report, long sales)
      : report_(report), sales_(sales), of_(at_size(sales)), slow_runs_(sales > 10000000 ? 1 : 3) {
    exact_.run(
        "SET maintenance_work_mem = '1GB'; CREATE INDEX ON sales (tenant, at);"
        "CREATE INDEX ON sales (at)");
    for (Server* server : {&exact_, &reader_})
      server->run("RESET jit; RESET max_parallel_workers_per_gather");
    reader_.run("LOAD 'rsjoin'; SET rsjoin.max_error = " + std::to_string(kMaxError));
    panels_ = dashboard(exact_);
  }

  void run() {
    create_sample(0);
    std::vector<double> speedups;
    for (const Panel& panel : panels_) {
      const double rows_read = sample_rows_read(panel);
      const std::string name = "panel" + of_ + ", " + panel.name;
      std::vector<double> ratios;
      for (int pair = 0; pair < slow_runs_; pair++) {
        const Stopwatch watch;
        const Server::Rows truth = exact_.run(panel.sql);
        const double exact = watch.seconds();
        if (rows_read == 0) {
          report_.compare(name + ", exact", Report::kSeconds, reader_.time(panel.sql),
                          "max_error = 0", exact);
          continue;
        }
        truths_[panel.name] = values_of(truth);
        const double time = median_time(reader_, panel.sql);
        report_.compare(name, Report::kSeconds, time, "the exact query", exact, Report::kSpeedup);
        ratios.push_back(exact / time);
        for (const std::string method : {"SYSTEM", "BERNOULLI"})
          report_.compare(name + ", against " + method, Report::kSeconds, time,
                          "TABLESAMPLE " + method, tablesample(panel, method, rows_read),
                          Report::kSpeedup);
      }
      if (rows_read != 0) speedups.push_back(quantile(ratios, 0.5));
    }
    require(!speedups.empty(), "some panel is estimated");
    report_.add("median speedup of the estimated panels" + of_, Report::kCount,
                quantile(speedups, 0.5));
    report_.add("estimated values beyond max_error" + of_, Report::kPercent, share_of_misses());
    exact_.run("DROP VIEW dashboard");
  }

 private:
  void create_sample(int seed) {
    exact_.run(
        "DROP VIEW IF EXISTS dashboard; SELECT rsjoin_create('dashboard', $$"
        " SELECT s.at, s.tenant, s.channel, s.amount, s.qty, c.region, p.category FROM sales s"
        " LEFT JOIN customers c ON c.id = s.customer_id"
        " LEFT JOIN products p ON p.id = s.product_id $$, " +
        std::to_string(std::min(sales_ / 2, 500000L)) + ", " + std::to_string(seed) + ")");
    exact_.run("SELECT count(*) FROM dashboard");
  }

  // Sets the panel's scale. 0 if it runs exactly.
  double sample_rows_read(const Panel& panel) {
    reader_.run(std::string("SET rsjoin.error_scale = ") +
                (panel.by_column ? "'column'" : "value"));
    const std::string plan = PQgetvalue(
        reader_.run("EXPLAIN (ANALYZE, TIMING OFF, FORMAT YAML) " + panel.sql).get(), 0, 0);
    const std::string label = "Sample Rows Read: ";
    return plan.find("Answer: \"estimated\"") == std::string::npos
               ? 0
               : std::stod(plan.substr(plan.find(label) + label.size()));
  }

  // As many rows give BERNOULLI the same error. SYSTEM takes whole pages, so its error is at least
  // that, and far more where the groups go by time.
  double tablesample(const Panel& panel, const std::string& method, double rows) {
    const std::string sql =
        std::regex_replace(panel.sql, std::regex("AS \"s\""),
                           "$& TABLESAMPLE " + method + " (" +
                               std::to_string(100 * rows / static_cast<double>(sales_)) + ")");
    return method == "SYSTEM" ? median_time(exact_, sql) : exact_.time(sql);
  }

  // The groups of a top five that are not among the true five are left out.
  double share_of_misses() {
    double values = 0, misses = 0;
    for (int seed = 1; seed <= kSeeds; seed++) {
      create_sample(seed);
      for (const Panel& panel : panels_) {
        if (truths_.count(panel.name) == 0 || sample_rows_read(panel) == 0) continue;
        const RowBytes& truth = truths_[panel.name];
        const auto answer = values_of(reader_.run(panel.sql));
        for (size_t column = 0; column < answer.size(); column++) {
          double largest = 0;
          for (const auto& [group, value] : truth[column]) largest = std::max(largest, value);
          for (const auto& [group, value] : answer[column]) {
            if (truth[column].count(group) == 0) continue;
            const double right = truth[column].at(group);
            values++;
            if (std::abs(value - right) > kMaxError * (panel.by_column ? largest : right)) misses++;
          }
        }
      }
    }
    return misses / values;
  }

  Report& report_;
  const long sales_;
  const std::string of_;
  const int slow_runs_;
  Server exact_, reader_;
  std::map<std::string, RowBytes> truths_;
  std::vector<Panel> panels_;
};

}  // namespace

void panels(Report& report, long sales) { Dashboard(report, sales).run(); }

// The simple protocol plans each statement, which is where the hook is.
void idle_cost(Report& report) {
  Server server;
  server.reset();
  output_of("pgbench -i -q -s 5 2>&1");
  server.run("SELECT rsjoin_create('q', 'SELECT bid, abalance FROM pgbench_accounts')");
  server.run("TABLE q");
  const double bare = tps("-S -c 2 -T 8");
  report.compare(
      "pgbench -S with max_error on, transactions a second", Report::kCount,
      tps("-S -c 2 -T 8", "-c session_preload_libraries=rsjoin -c rsjoin.max_error=0.05"),
      "without the library", bare);
}
