// Runs of the core through its C header, and of the authors' program.
#include <fstream>
#include <map>
#include <regex>
#include <utility>

#include "../core/allocator.h"
#include "runs.h"

namespace {

class Core {
 public:
  Core(const Query& query, uint32_t k) : baserels_(query.baserels.size()) {
    const rs_query description = query.describe(k, 1);
    require(rs_create(&sampler_, &allocator_, &description) == RS_OK, "the core starts");
  }
  Core(const Core&) = delete;
  Core& operator=(const Core&) = delete;
  ~Core() { rs_destroy(sampler_); }

  void insert(uint32_t table, const uint64_t* keys, const void* row, size_t size) {
    const rs_change change{table, UINT32_MAX, keys, {}, {row, static_cast<uint32_t>(size)}};
    apply(&change, 1);
  }

  void apply(const rs_change* changes, size_t count) {
    rs_stage(sampler_, changes, count);
    while (rs_work(sampler_) == RS_MORE) {
    }
  }

  template <class IsInJoin>
  void check(Run& run, double size, IsInJoin is_in_join) {
    rs_stats stats;
    require(rs_get_stats(sampler_, &stats) == RS_OK, "the core has not failed");
    check_size(stats.sample_rows, stats.sample_rows / stats.threshold, size, stats.sample_size);
    std::vector<rs_value> row(baserels_);
    for (uint32_t position = 0; position < stats.sample_rows; position++) {
      for (uint32_t baserel = 0; baserel < baserels_; baserel++)
        rs_read(sampler_, baserel, &position, 1, &row[baserel]);
      require(is_in_join(row), "each row is in the join");
    }
    run.bytes = static_cast<double>(allocator_.bytes);
    run.propagations = static_cast<double>(stats.propagations);
  }

 private:
  CountingAllocator allocator_;
  rs_sampler sampler_{};
  size_t baserels_;
};

}  // namespace

Run run_core(const GraphQuery& query, const Graph& graph, uint32_t k, bool timed_rows) {
  Run run;
  const Stopwatch watch;
  Core core(query.query, k);
  for (const Edge& edge : graph) {
    const double before = timed_rows ? watch.seconds() : 0;
    const Keys keys = {static_cast<uint64_t>(edge.src), static_cast<uint64_t>(edge.dst)};
    core.insert(0, keys.data(), &edge, sizeof edge);
    if (timed_rows) run.laps.push_back(watch.seconds() - before);
  }
  run.seconds = watch.seconds();
  const std::vector<uint64_t> edges = sorted_edges(graph);
  core.check(run, query.size(graph), [&](const std::vector<rs_value>& values) {
    std::vector<Edge> row(values.size());
    for (size_t i = 0; i < row.size(); i++) std::memcpy(&row[i], values[i].data, sizeof(Edge));
    return query.has_row(edges, row);
  });
  return run;
}

Run run_core(const Relational& workload, double size, uint32_t k, size_t batch_rows,
             bool with_uniques, bool grouped) {
  Run run;
  const Stopwatch watch;
  Core core(workload.query(with_uniques, grouped), k);
  std::vector<std::pair<Relational::Fields, Keys>> rows(batch_rows);
  std::vector<rs_change> changes(batch_rows);
  size_t count = 0;
  workload.for_each_line([&](std::string_view line) {
    auto& [fields, keys] = rows[count];
    const uint32_t table = workload.parse(line, fields);
    keys = workload.keys_of(table, fields);
    changes[count++] = {table, UINT32_MAX, keys.data(), {}, {&fields, sizeof fields}};
    if (count == batch_rows) core.apply(changes.data(), std::exchange(count, 0));
  });
  core.apply(changes.data(), count);
  run.seconds = watch.seconds();
  core.check(run, size, [&](const std::vector<rs_value>& values) {
    std::map<uint32_t, uint64_t> classes;
    return std::all_of(workload.terms.begin(), workload.terms.end(), [&](const rs_term& term) {
      Relational::Fields fields;
      std::memcpy(&fields, values[term.baserel].data, sizeof fields);
      const uint64_t key = workload.keys_of(term.baserel, fields)[term.key];
      return classes.emplace(term.key_class, key).first->second == key;
    });
  });
  return run;
}

std::string write_peer_file(const GraphQuery& query, const Graph& graph) {
  std::ofstream file("edges.dat");
  for (const Edge edge : graph)
    for (size_t baserel = 0; baserel < query.query.baserels.size(); baserel++)
      file << baserel << "|1," << edge.src << ',' << edge.dst << '\n';
  file << "-\n\n";
  return "edges.dat";
}

// By its own report, which leaves out freeing its memory.
Run run_peer(const std::string& arguments, const std::string& file, uint32_t k) {
  const std::string output =
      output_of("\"$PEER\" " + arguments + " " + file + " " + std::to_string(k));
  std::smatch report;
  require(std::regex_search(output, report, std::regex(R"((\d+) ms\s+memory: (\d+) kB)")),
          "the peer reports: " + output);
  return {std::stod(report[1]) / 1000, std::stod(report[2]) * 1024, 0, {}};
}
