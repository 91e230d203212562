// A query of the paper, and a stream of rows for it.
#pragma once

#include <array>
#include <string>
#include <string_view>
#include <vector>

#include "../core/query.h"

using Keys = std::array<uint64_t, 4>;

struct Edge {
  int32_t src, dst;
};
using Graph = std::vector<Edge>;

// Shuffled. With no file, a generated graph with skewed degrees.
Graph load_graph(const char* path);
// Disjoint copies, shuffled: more rows with the same degrees.
Graph multiply(const Graph& graph, int copies);

struct GraphQuery {
  std::string name;  // as in test/lib/paper.sql or test/bench/sides.sql
  Query query;
  std::string peer_arguments;
  rs_kind kind = RS_INNER;  // of its last join

  double size(const Graph& graph) const;
  // Whether these edges, one for each baserel that has one, are a row of the join. `edges` is
  // sorted.
  bool has_row(const std::vector<uint64_t>& edges, const std::vector<Edge>& row) const;
};
std::vector<GraphQuery> graph_queries();
// Line-3 with two LEFT JOINs, and with NOT EXISTS in place of its last edge.
std::vector<GraphQuery> queries_with_sides();
std::vector<uint64_t> sorted_edges(const Graph& graph);

// One stream for each baserel, in the lines "BASEREL|1,FIELD,..." that the authors' program reads.
struct Relational {
  struct Source {
    std::string table;
    std::vector<std::pair<std::string, int>> keys;  // names and fields
    int unique = 0;                                 // the first so many keys are
  };
  std::string name, peer_arguments;
  std::vector<Source> sources;
  std::vector<rs_term> terms;
  std::string path, text;

  Query query(bool with_uniques, bool grouped) const;
  // Takes a line apart. An empty field is 0, as it is to the authors' program.
  using Fields = std::array<uint32_t, 12>;
  uint32_t parse(std::string_view line, Fields& fields) const;
  Keys keys_of(uint32_t baserel, const Fields& fields) const;
  double size(bool zero_is_null) const;

  template <class Visit>
  void for_each_line(Visit visit) const {
    for (size_t at = 0, end; (end = text.find('\n', at)) != std::string::npos; at = end + 1)
      if (end - at > 1) visit(std::string_view(text).substr(at, end - at));
  }
};
// QX, QY, QZ and Q10. The first three come from qx.dat, qy.dat and qz.dat if a folder is given.
std::vector<Relational> relational_queries();
void load(Relational& workload, const char* folder);

std::string output_of(const std::string& command);
void require(bool condition, const std::string& what);
