// Single timed runs. Each checks that its sample is full and of the right size, and graph and core
// runs also that each row is in the join.
#pragma once

#include <chrono>
#include <cmath>

#include "workload.h"

struct Run {
  double seconds = 0;
  double bytes = 0;
  double propagations = 0;
  std::vector<double> laps;  // where a run has them
};

class Stopwatch {
 public:
  double seconds() const { return std::chrono::duration<double>(Clock::now() - start_).count(); }

 private:
  using Clock = std::chrono::steady_clock;
  Clock::time_point start_ = Clock::now();
};

inline void check_size(double rows, double estimate, double truth, uint32_t k) {
  require(rows == std::min<double>(k, truth), "the sample is full");
  require(std::abs(estimate / truth - 1) <= 5 / std::sqrt(k),
          "the size is " + std::to_string(truth) + ", not " + std::to_string(estimate));
}

// The core, one row at a time. With `timed_rows`, the laps are each row's time.
Run run_core(const GraphQuery& query, const Graph& graph, uint32_t k, bool timed_rows = false);
// Includes parsing the lines, as the authors' time does.
Run run_core(const Relational& workload, double size, uint32_t k, size_t batch_rows = 1,
             bool with_uniques = true, bool grouped = true);

Run run_peer(const std::string& arguments, const std::string& file, uint32_t k);
std::string write_peer_file(const GraphQuery& query, const Graph& graph);

// Through PostgreSQL. These leave the table G and the sample q behind.
// The laps of a stream are the times after each tenth of the rows.
Run run_stream(const GraphQuery& query, const Graph& graph, uint32_t k);
// The same writes and round trips with no sample.
Run run_bare(const Graph& graph, bool in_bulk);
// Only the COPY of a bulk run, into a sample that has been read before or has not.
double run_copy(const GraphQuery& query, const Graph& graph, uint32_t k, bool is_read);
Run run_bulk(const GraphQuery& query, const Graph& graph, uint32_t k);
// Over a table that is already there.
Run run_build(const GraphQuery& query, const Graph& graph, uint32_t k);
Run run_bulk(const Relational& workload, uint32_t k);
// The seconds for each changed row, once the window is full, without the DELETE's bare cost.
double run_window(const GraphQuery& query, const Graph& graph, uint32_t k);
