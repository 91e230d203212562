// A whole dashboard, with only the samples that rsjoin_advise gives it.
#include <fstream>
#include <set>

#include "answers.h"
#include "shop.h"

namespace {

constexpr double kMaxError = 0.05;

std::vector<Panel> read_panels() {
  std::vector<Panel> panels;
  std::ifstream file("test/bench/store_panels.txt");
  for (std::string line; std::getline(file, line);)
    if (const size_t colon = line.find(": "); line.rfind("--", 0) != 0)
      panels.push_back({line.substr(0, colon), line.substr(colon + 2), true});
  require(!panels.empty(), "the store has its panels");
  return panels;
}

// Superset names a measure after its aggregate, and puts the keys first.
int key_count(const Server::Rows& rows) {
  const std::set<std::string> keys = {"created_at", "channel",  "tenant",         "country",
                                      "plan",       "industry", "payment_method", "dow",
                                      "hour",       "category", "product",        "segment"};
  int count = 0;
  while (count < PQnfields(rows.get()) && keys.count(PQfname(rows.get(), count)) != 0) count++;
  return count;
}

class Dashboard {
 public:
  Dashboard(Report& report, long orders)
      : report_(report), title_("the store" + at_size(orders) + ": ") {
    for (Server* server : std::array<Server*, 2>{&exact_, &viewer_})
      server->run("SET work_mem = '64MB'; SET random_page_cost = 1.1");
  }

  // With no sample yet, this is also the first round's exact half.
  void open() {
    exact_.run("SELECT rsjoin_statements_reset()");
    for (const Panel& panel : panels_) {
      const Stopwatch watch;
      const Server::Rows rows = viewer_.run_panel(panel);
      const double seconds = watch.seconds();
      truths_.push_back({key_count(rows), values_of(rows, key_count(rows)), seconds});
    }
  }

  void follow_advice() {
    const Stopwatch watch;
    const Server::Rows steps = exact_.run("SELECT sql, memory_bytes FROM rsjoin_advise()");
    report_.add(title_ + "the advice", Report::kSeconds, watch.seconds());
    double stated = 0;
    for (int step = 0; step < PQntuples(steps.get()); step++) {
      std::fprintf(stderr, "%s\n", PQgetvalue(steps.get(), step, 0));
      exact_.run(PQgetvalue(steps.get(), step, 0));
      stated += std::atof(PQgetvalue(steps.get(), step, 1));
    }
    report_.add(title_ + "the builds", Report::kSeconds,
                exact_.time("SELECT rsjoin_prewarm(name) FROM rsjoin_samples"));
    report_.compare(title_ + "memory", Report::kBytes,
                    exact_.number("SELECT sum(memory_bytes) FROM rsjoin_samples"), "the advice",
                    stated);
    require(exact_.number("SELECT count(*) FROM rsjoin_advise()") == 0, "there is no more advice");
  }

  void measure(bool times_exact) {
    double all_exact = 0, all_ours = 0, worst_loss = 0, values = 0, outside = 0;
    std::vector<double> speedups;
    for (size_t i = 0; i < panels_.size(); i++) {
      const Panel& panel = panels_[i];
      const double exact = times_exact ? exact_.time(panel.sql) : truths_[i].seconds;
      const Viewer::Answer answer = viewer_.ask(panel, truths_[i].keys);
      report_.compare(title_ + panel.name + (answer.is_estimated ? "" : " (exact)"),
                      Report::kSeconds, answer.seconds, "exact", exact, Report::kSpeedup);
      all_exact += exact;
      all_ours += answer.seconds;
      worst_loss = std::max(worst_loss, (answer.seconds - 0.01) / exact);
      if (!answer.is_estimated) continue;
      speedups.push_back(exact / answer.seconds);
      check_answer(panel, answer.values, truths_[i].values, kMaxError);
      for (const double error : errors_of(panel, answer.values, truths_[i].values)) {
        values++;
        outside += error > answer.stated_error + 0.0005 ? 1 : 0;  // the notice rounds it
      }
    }
    require(!speedups.empty() && outside <= 0.05 * values, "the estimates keep their promise");
    report_.compare(title_ + "all panels", Report::kSeconds, all_ours, "exact", all_exact,
                    Report::kSpeedup);
    report_.add(title_ + "time saved", Report::kPercent, 1 - all_ours / all_exact);
    report_.add(title_ + "panels that are estimated", Report::kCount,
                static_cast<double>(speedups.size()));
    report_.add(title_ + "the median estimated panel", Report::kFactor, quantile(speedups, 0.5));
    report_.add(title_ + "the worst panel's time less 10 ms, against exact", Report::kFactor,
                worst_loss);
    report_.add(title_ + "values outside their stated error", Report::kPercent, outside / values);
  }

 private:
  struct Truth {
    int keys;
    Values values;
    double seconds;
  };

  Report& report_;
  const std::string title_;
  const std::vector<Panel> panels_ = read_panels();
  std::vector<Truth> truths_;
  Server exact_;
  Viewer viewer_{kMaxError};
};

}  // namespace

void store(Report& report, long orders, int rounds) {
  Server().reset();
  output_of("psql -Xq -v ON_ERROR_STOP=1 -v orders=" + std::to_string(orders) +
            " -f test/bench/store.sql");
  Dashboard dashboard(report, orders);
  dashboard.open();
  dashboard.follow_advice();
  for (int round = 0; round < rounds; round++) dashboard.measure(round > 0);
}
