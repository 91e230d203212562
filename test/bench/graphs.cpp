#include <algorithm>
#include <cmath>
#include <map>
#include <random>
#include <sstream>

#include "workload.h"

namespace {

uint64_t pack(Edge edge) {
  return static_cast<uint64_t>(edge.src) << 32 | static_cast<uint32_t>(edge.dst);
}

int32_t vertices_of(const Graph& graph) {
  int32_t count = 0;
  for (const Edge edge : graph) count = std::max({count, edge.src + 1, edge.dst + 1});
  return count;
}

Graph shuffled(Graph graph) {
  std::shuffle(graph.begin(), graph.end(), std::mt19937_64(1));
  return graph;
}

// For each vertex, the directed triangles that start there.
std::vector<double> triangles(const Graph& graph) {
  std::vector<std::vector<int32_t>> out(vertices_of(graph)), in(out.size());
  for (const Edge edge : graph) out[edge.src].push_back(edge.dst), in[edge.dst].push_back(edge.src);
  std::vector<double> counts(out.size()), closing(out.size());
  for (size_t start = 0; start < out.size(); start++) {
    for (const int32_t last : in[start]) closing[last]++;
    for (const int32_t second : out[start])
      for (const int32_t last : out[second]) counts[start] += closing[last];
    for (const int32_t last : in[start]) closing[last] = 0;
  }
  return counts;
}

}  // namespace

Graph load_graph(const char* path) {
  Graph graph;
  if (path != nullptr) {
    std::istringstream lines(output_of("zcat -f '" + std::string(path) + "'"));
    for (std::string line; std::getline(lines, line);) {
      std::replace(line.begin(), line.end(), ',', ' ');
      if (Edge edge{};
          std::istringstream(line) >> edge.src >> edge.dst && edge.src >= 0 && edge.dst >= 0)
        graph.push_back(edge);
      else
        require(graph.empty() || line.size() <= 1, "an edge is two numbers, not: " + line);
    }
    require(!graph.empty(), "the edge list has edges");
    return shuffled(graph);
  }
  std::mt19937_64 random(1);
  const auto vertex = [&] {
    return static_cast<int32_t>(75000 * std::pow(std::uniform_real_distribution<>()(random), 2.2));
  };
  while (graph.size() < 500000) graph.push_back({vertex(), vertex()});
  std::vector<uint64_t> edges = sorted_edges(graph);
  edges.erase(std::unique(edges.begin(), edges.end()), edges.end());
  graph.clear();
  for (const uint64_t edge : edges)
    graph.push_back({static_cast<int32_t>(edge >> 32), static_cast<int32_t>(edge)});
  return shuffled(graph);
}

Graph multiply(const Graph& graph, int copies) {
  const int32_t vertices = vertices_of(graph);
  Graph result;
  for (int copy = 0; copy < copies; copy++)
    for (const Edge edge : graph)
      result.push_back({edge.src + copy * vertices, edge.dst + copy * vertices});
  return shuffled(result);
}

std::vector<uint64_t> sorted_edges(const Graph& graph) {
  std::vector<uint64_t> edges(graph.size());
  std::transform(graph.begin(), graph.end(), edges.begin(), pack);
  std::sort(edges.begin(), edges.end());
  return edges;
}

std::vector<GraphQuery> graph_queries() {
  std::vector<GraphQuery> queries;
  for (const uint32_t n : {3, 4, 5})
    queries.push_back({"line" + std::to_string(n), Query::line(n, sizeof(Edge)),
                       "line_join " + std::to_string(n)});
  for (const uint32_t n : {4, 5, 6})
    queries.push_back({"star" + std::to_string(n), Query::star(n, sizeof(Edge)),
                       "star_join " + std::to_string(n)});
  queries.push_back({"dumbbell", Query::dumbbell(sizeof(Edge)), "dumbbell"});
  return queries;
}

std::vector<GraphQuery> queries_with_sides() {
  return {{"line3_left", Query::line(3), "", RS_LEFT},
          {"line3_not_exists", Query::line(3), "", RS_NOT_EXISTS}};
}

double GraphQuery::size(const Graph& graph) const {
  double total = 0;
  if (name == "dumbbell") {
    const std::vector<double> counts = triangles(graph);
    for (const Edge edge : graph) total += counts[edge.src] * counts[edge.dst];
    return total;
  }
  const bool is_line = name[0] == 'l';
  std::vector<double> walks(vertices_of(graph), 1);
  for (size_t step = 0; step < (is_line ? query.baserels.size() : 1); step++) {
    std::vector<double> longer(walks.size());
    for (const Edge edge : graph) longer[edge.src] += walks[edge.dst];
    walks = longer;
    for (double& count : walks) {
      if (kind == RS_LEFT && step + 1 < query.baserels.size()) count = std::max(count, 1.0);
      if (kind == RS_NOT_EXISTS && step == 0) count = count == 0 ? 1 : 0;
    }
  }
  for (const double count : walks)
    total += is_line ? count : std::pow(count, query.baserels.size());
  return total;
}

bool GraphQuery::has_row(const std::vector<uint64_t>& edges, const std::vector<Edge>& row) const {
  std::map<uint32_t, int32_t> vertices;
  const auto next = std::lower_bound(edges.begin(), edges.end(), pack({row.back().dst, 0}));
  const bool goes_on = next != edges.end() && static_cast<int32_t>(*next >> 32) == row.back().dst;
  if (row.size() < query.baserels.size() && (kind == RS_INNER || goes_on)) return false;
  for (const rs_term& term : query.terms) {
    if (term.baserel >= row.size()) continue;
    const int32_t vertex = term.key == 0 ? row[term.baserel].src : row[term.baserel].dst;
    if (vertices.emplace(term.key_class, vertex).first->second != vertex) return false;
  }
  return std::all_of(row.begin(), row.end(), [&](Edge edge) {
    return std::binary_search(edges.begin(), edges.end(), pack(edge));
  });
}
