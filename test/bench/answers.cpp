#include "answers.h"

#include <limits>
#include <utility>

Values values_of(const Server::Rows& rows, int keys) {
  Values columns(PQnfields(rows.get()) - keys);
  for (int row = 0; row < PQntuples(rows.get()); row++) {
    std::string group;
    for (int column = 0; column < keys; column++)
      group.append(column > 0 ? "|" : "").append(PQgetvalue(rows.get(), row, column));
    for (int column = keys; column < PQnfields(rows.get()); column++)
      columns[column - keys][group] = std::atof(PQgetvalue(rows.get(), row, column));
  }
  return columns;
}

std::vector<double> errors_of(const Panel& panel, const Values& answer, const Values& truth) {
  require(answer.size() == truth.size(), panel.name + " has its columns");
  // A group that an answer lacks counts as 0 there. Two close groups may swap the last place of a
  // top-N, so there it counts as the value in that place.
  const bool is_top = panel.sql.find(" DESC LIMIT ") != std::string::npos;
  const auto value_in = [&](const Values::value_type& groups, const std::string& group) {
    if (groups.count(group) != 0) return groups.at(group);
    if (!is_top || groups.size() != truth[0].size()) return 0.0;
    double last = std::numeric_limits<double>::infinity();
    for (const auto& [other, value] : groups) last = std::min(last, value);
    return last;
  };
  std::vector<double> errors;
  for (size_t column = 0; column < truth.size(); column++) {
    double largest = 0;
    for (const auto& [group, value] : truth[column]) largest = std::max(largest, value);
    auto groups = truth[column];
    groups.insert(answer[column].begin(), answer[column].end());
    for (const auto& [group, unused] : groups) {
      const double right = value_in(truth[column], group);
      const double error = std::abs(value_in(answer[column], group) - right);
      errors.push_back(error == 0 ? 0 : error / (panel.by_column ? largest : right));
    }
  }
  return errors;
}

void check_answer(const Panel& panel, const Values& answer, const Values& truth, double max_error) {
  for (const double error : errors_of(panel, answer, truth))
    require(error <= std::max(2.5 * max_error, 1e-9),
            panel.name + " is off by " + std::to_string(100 * error) + "%");
}

void sample_for_panels(Server& server, long k, int seed) {
  server.run(
      "DROP VIEW IF EXISTS dashboard; SELECT rsjoin_create('dashboard', $$"
      " SELECT s.at, s.tenant, s.channel, s.amount, s.qty, c.region, p.category FROM sales s"
      " LEFT JOIN customers c ON c.id = s.customer_id"
      " LEFT JOIN products p ON p.id = s.product_id $$, " +
      std::to_string(k) + ", " + std::to_string(seed) + ")");
  server.run("SELECT rsjoin_prewarm('dashboard')");
  require(server.number("SELECT count(*) FROM dashboard") == static_cast<double>(k),
          "the sample is full");
}

Viewer::Viewer(double max_error) : max_error_(max_error) {
  run("LOAD 'rsjoin'; SET client_min_messages = notice; SET rsjoin.max_error = " +
      std::to_string(max_error));
  append_notices_to(notices_);
}

Server::Rows Viewer::run_panel(const Panel& panel) {
  if (std::exchange(by_column_, panel.by_column) != panel.by_column)
    run(std::string("SET rsjoin.error_scale = ") + (panel.by_column ? "'column'" : "value"));
  notices_.clear();
  return run(panel.sql);
}

Viewer::Answer Viewer::ask(const Panel& panel, int keys) {
  const Stopwatch watch;
  const Rows rows = run_panel(panel);
  const double seconds = watch.seconds();
  const std::string_view before_error = "with a worst error of ";
  const size_t error = notices_.find(before_error);
  return {values_of(rows, keys), seconds,
          notices_.find("NOTICE:  estimated from") != std::string::npos,
          error != std::string::npos ? std::stod(notices_.substr(error + before_error.size())) / 100
                                     : 0};
}

double Viewer::estimate_time(const Panel& panel, const Values& truth) {
  return median_of([&] {
    const Answer answer = ask(panel);
    require(answer.is_estimated, panel.name + " was not estimated");
    check_answer(panel, answer.values, truth, max_error_);
    return answer.seconds;
  });
}
