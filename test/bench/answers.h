// A panel's answers, and a connection that checks each estimate that it times.
#pragma once

#include <map>

#include "server.h"

// A query's first columns name the group, and the others are its values.
struct Panel {
  std::string name, sql;
  bool by_column = false;  // whether errors are measured against the largest value of their column
};

// By column, and then by group.
using Values = std::vector<std::map<std::string, double>>;
Values values_of(const Server::Rows& rows, int keys = 1);

// The error of each value that either answer has, as a share of its scale.
std::vector<double> errors_of(const Panel& panel, const Values& answer, const Values& truth);
// Allows five standard errors of an estimate that just meets `max_error`, and only rounding for 0.
void check_answer(const Panel& panel, const Values& answer, const Values& truth, double max_error);

// Replaces the sample "dashboard" of the shop, and builds it.
void sample_for_panels(Server& server, long k, int seed);

class Viewer : public Server {
 public:
  explicit Viewer(double max_error);

  struct Answer {
    Values values;
    double seconds;
    bool is_estimated;
    double stated_error;
  };
  Rows run_panel(const Panel& panel);
  Answer ask(const Panel& panel, int keys = 1);

  // The median time. Each answer must be an estimate, and near the truth.
  double estimate_time(const Panel& panel, const Values& truth);

 private:
  const double max_error_;
  bool by_column_ = false;
  std::string notices_;
};
