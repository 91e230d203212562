// A columnar copy of the shop, in DuckDB's command-line program.
#pragma once

#include <fstream>

#include "answers.h"

class DuckDb {
 public:
  // Copies the shop as it is now.
  explicit DuckDb(const std::string& program);

  // The median time at the client. Each answer must be the truth.
  double exact_time(const Panel& panel, const Values& truth);

 private:
  Values ask(const std::string& sql);

  std::unique_ptr<FILE, int (*)(FILE*)> input_{nullptr, pclose};
  std::ifstream output_;
};
