// What one pass over a whole sample costs: for each row, against DuckDB's exact answer, and against
// the same statement over the sample's view.
#include <optional>
#include <regex>
#include <sstream>

#include "duckdb.h"
#include "shop.h"

namespace {

// DuckDB runs the same text. Tenant 0 is the largest.
const std::vector<Panel> kPanels = {
    {"totals", "SELECT 'all', count(*), sum(s.amount) FROM sales s", true},
    {"by region",
     "SELECT c.region, sum(s.amount) FROM sales s LEFT JOIN customers c ON c.id = s.customer_id"
     " GROUP BY 1 ORDER BY 1",
     true},
    {"by month",
     "SELECT date_trunc('month', s.at), sum(s.amount) FROM sales s GROUP BY 1 ORDER BY 1", true},
    {"top five categories",
     "SELECT p.category, sum(s.amount) AS revenue FROM sales s"
     " LEFT JOIN products p ON p.id = s.product_id GROUP BY 1 ORDER BY revenue DESC LIMIT 5",
     true},
    {"one tenant, half a year, by channel",
     "SELECT s.channel, count(*), avg(s.amount) FROM sales s"
     " WHERE s.tenant = 0 AND s.at >= '2025-07-01' GROUP BY 1 ORDER BY 1",
     true}};

// The function has no vectorised form, and it takes two columns, so no dictionary spares its calls.
const Panel kEvaluated = {"a measure that needs PostgreSQL's evaluator",
                          "SELECT s.channel, sum(width_bucket(s.amount, 0, 100 * s.qty, 20))"
                          " FROM sales s GROUP BY 1 ORDER BY 1",
                          true};

class OnePass {
 public:
  OnePass(Report& report, long sales, int rounds)
      : report_(report), sales_(sales), rounds_(rounds) {
    for (Server* server : std::array<Server*, 2>{&exact_, &viewer_})
      server->run("SET TimeZone = 'UTC'");
    for (const Panel& panel : kPanels) truths_[panel.name] = values_of(exact_.run(panel.sql));
    truths_[kEvaluated.name] = values_of(exact_.run(kEvaluated.sql));
  }

  void run(const char* duckdb) {
    sample(2000000);
    for (int round = 0; round < rounds_; round++) {
      cost_of_a_row();
      against_the_view();
    }
    sample(1500000);
    std::optional<DuckDb> peer;
    if (duckdb != nullptr) peer.emplace(duckdb);
    for (int round = 0; round < rounds_; round++) against_duckdb(peer);
    exact_.run("DROP VIEW dashboard");
  }

 private:
  void sample(long k) {
    k_ = std::lround(share_ * static_cast<double>(k));
    sample_for_panels(exact_, k_, 0);
  }

  std::string named(const std::string& what) const {
    std::ostringstream name;
    name.precision(2);
    name << "one pass at " << 100 * max_error_ << "%, k = " << k_ << at_size(sales_) << ", "
         << what;
    return name.str();
  }

  double estimate_time(const Panel& panel) {
    return viewer_.estimate_time(panel, truths_.at(panel.name));
  }

  void cost_of_a_row() {
    std::vector<double> times;
    for (const Panel& panel : kPanels) {
      times.push_back(estimate_time(panel) / static_cast<double>(k_));
      report_.add(named("for each row: " + panel.name), Report::kSeconds, times.back());
    }
    report_.add(named("for each row: the median panel"), Report::kSeconds, quantile(times, 0.5));
  }

  void against_the_view() {
    const std::string sql = std::regex_replace(kEvaluated.sql, std::regex("sales"), "dashboard");
    const double ours = estimate_time(kEvaluated);
    const double theirs = median_time(exact_, sql);
    Values sums = values_of(exact_.run(sql));
    for (auto& [group, sum] : sums[0]) sum *= static_cast<double>(sales_) / static_cast<double>(k_);
    check_answer({"the statement over the view", sql, true}, sums, truths_.at(kEvaluated.name),
                 max_error_);
    report_.compare(named(kEvaluated.name), Report::kSeconds, ours, "the view", theirs);
  }

  void against_duckdb(std::optional<DuckDb>& peer) {
    std::vector<double> speedups;
    for (const Panel& panel : kPanels) {
      const double ours = estimate_time(panel);
      const double theirs = peer ? peer->exact_time(panel, truths_.at(panel.name)) : 0;
      report_.compare(named(panel.name), Report::kSeconds, ours, "DuckDB", theirs,
                      Report::kSpeedup);
      speedups.push_back(theirs / ours);
    }
    for (const auto& [which, share] : {std::pair{"median", 0.5}, {"slowest", 0.0}}) {
      const std::string name = named(std::string("speedup over DuckDB: the ") + which + " panel");
      if (peer)
        report_.add(name, Report::kFactor, quantile(speedups, share));
      else
        report_.skip(name, "DUCKDB is not set");
    }
  }

  Report& report_;
  const long sales_;
  const int rounds_;
  // A smaller shop has samples that are smaller in proportion, and the error that those can meet.
  const double share_ = std::min(1.0, static_cast<double>(sales_) / kSales);
  const double max_error_ = 0.01 / std::sqrt(share_);
  long k_ = 0;
  Server exact_;
  Viewer viewer_{max_error_};
  std::map<std::string, Values> truths_;
};

}  // namespace

void one_pass(Report& report, long sales, int rounds, const char* duckdb) {
  OnePass(report, sales, rounds).run(duckdb);
}
