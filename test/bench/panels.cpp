// A dashboard's queries, unchanged, against the exact ones and against TABLESAMPLE.
#include <regex>

#include "answers.h"
#include "shop.h"

namespace {

constexpr double kMaxError = 0.05;
constexpr int kSeeds = 10;

// A time series is judged by its column, as the docs advise, since its ends are partial.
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

class Dashboard {
 public:
  Dashboard(Report& report, long sales)
      : report_(report), sales_(sales), of_(at_size(sales)), slow_runs_(sales > kSales ? 1 : 3) {
    exact_.run(
        "SET maintenance_work_mem = '1GB'; CREATE INDEX IF NOT EXISTS by_tenant ON sales (tenant, "
        "at);"
        "CREATE INDEX IF NOT EXISTS by_time ON sales (at)");
    for (Server* server : std::array<Server*, 2>{&exact_, &viewer_})
      server->run("RESET jit; RESET max_parallel_workers_per_gather");
    panels_ = dashboard(exact_);
  }

  void run() {
    sample_for_panels(exact_, k_, 0);
    std::vector<double> median_times, speedups;
    for (const Panel& panel : panels_) {
      const bool is_estimated = viewer_.ask(panel).is_estimated;
      const std::string name = "panel" + of_ + ", " + panel.name;
      std::vector<double> times, ratios;
      for (int pair = 0; pair < slow_runs_; pair++) {
        const Stopwatch watch;
        const Server::Rows rows = exact_.run(panel.sql);
        const double exact = watch.seconds();
        const Values truth = values_of(rows);
        if (!is_estimated) {
          const Viewer::Answer answer = viewer_.ask(panel);
          check_answer(panel, answer.values, truth, 0);
          report_.compare(name + ", exact", Report::kSeconds, answer.seconds, "max_error = 0",
                          exact);
          continue;
        }
        truths_[panel.name] = truth;
        const double time = viewer_.estimate_time(panel, truth);
        report_.compare(name, Report::kSeconds, time, "the exact query", exact, Report::kSpeedup);
        times.push_back(time);
        ratios.push_back(exact / time);
        for (const std::string method : {"SYSTEM", "BERNOULLI"})
          report_.compare(name + ", against " + method, Report::kSeconds, time,
                          "TABLESAMPLE " + method, tablesample(panel, method), Report::kSpeedup);
      }
      if (!is_estimated) continue;
      median_times.push_back(quantile(times, 0.5));
      speedups.push_back(quantile(ratios, 0.5));
    }
    require(!speedups.empty(), "some panel is estimated");
    const std::string these =
        " of the " + std::to_string(speedups.size()) + " estimated panels" + of_;
    report_.add("median time" + these, Report::kSeconds, quantile(median_times, 0.5));
    report_.add("median speedup" + these, Report::kCount, quantile(speedups, 0.5));
    report_.add("estimated values beyond max_error" + of_, Report::kPercent, share_of_misses());
    exact_.run("DROP VIEW dashboard");
  }

 private:
  // An estimate reads the whole sample, and as many rows give BERNOULLI the same error. SYSTEM
  // takes whole pages, so its error is at least that, and far more where the groups go by time.
  double tablesample(const Panel& panel, const std::string& method) {
    const double percent = 100 * static_cast<double>(k_) / static_cast<double>(sales_);
    const std::string sql =
        std::regex_replace(panel.sql, std::regex("AS \"s\""),
                           "$& TABLESAMPLE " + method + " (" + std::to_string(percent) + ")");
    return method == "SYSTEM" ? median_time(exact_, sql) : exact_.time(sql);
  }

  double share_of_misses() {
    double values = 0, misses = 0;
    for (int seed = 1; seed <= kSeeds; seed++) {
      sample_for_panels(exact_, k_, seed);
      for (const Panel& panel : panels_) {
        if (truths_.count(panel.name) == 0) continue;
        const Viewer::Answer answer = viewer_.ask(panel);
        if (!answer.is_estimated) continue;
        for (const double error : errors_of(panel, answer.values, truths_[panel.name])) {
          values++;
          if (error > kMaxError) misses++;
        }
      }
    }
    return misses / values;
  }

  Report& report_;
  const long sales_;
  const long k_ = std::min(sales_ / 2, 500000L);
  const std::string of_;
  const int slow_runs_;
  Server exact_;
  Viewer viewer_{kMaxError};
  std::map<std::string, Values> truths_;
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
