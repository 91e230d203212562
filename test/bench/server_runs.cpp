// Runs through PostgreSQL, timed at the client.
#include <set>

#include "server.h"

namespace {

constexpr size_t kBatch = 1000;
const std::string kTable = "CREATE TABLE G (src int, dst int) WITH (autovacuum_enabled = off)";
const std::string kCopy = "COPY G (src, dst) FROM STDIN";
const std::string kTransaction = "BEGIN; " + kCopy + "; COMMIT; ";
const std::string kSize = "SELECT rsjoin_join_size('q')";
const std::string kBytes = "SELECT memory_bytes FROM rsjoin_samples";

std::vector<std::string> batches_of(const Graph& graph, size_t rows) {
  std::vector<std::string> batches((graph.size() + rows - 1) / rows);
  for (size_t i = 0; i < graph.size(); i++)
    batches[i / rows] += std::to_string(graph[i].src) + '\t' + std::to_string(graph[i].dst) + '\n';
  return batches;
}

void check(Server& server, const PGresult* rows, const GraphQuery& query, const Graph& graph,
           uint32_t k) {
  check_size(PQntuples(rows), server.number(kSize), query.size(graph), k);
  const std::vector<uint64_t> edges = sorted_edges(graph);
  const int step = query.name[0] == 'l' ? 1 : 2;  // a line has each vertex once
  for (int i = 0; i < PQntuples(rows); i++) {
    std::vector<Edge> row;
    for (int column = 0; column + 1 < PQnfields(rows) && PQgetisnull(rows, i, column + 1) == 0;
         column += step)
      row.push_back(
          {std::stoi(PQgetvalue(rows, i, column)), std::stoi(PQgetvalue(rows, i, column + 1))});
    require(query.has_row(edges, row), "each row is in the join");
  }
}

Run run_batches(const GraphQuery& query, const Graph& graph, uint32_t k, size_t rows) {
  Server server;
  server.reset();
  server.run(kTable);
  const std::vector<std::string> batches = batches_of(graph, rows);
  Run run;
  const Stopwatch watch;
  server.create(query.name, k);
  for (size_t i = 0; i < batches.size(); i++) {
    server.copy(kTransaction + kSize, batches[i]);
    if ((i + 1) * 10 / batches.size() > run.laps.size()) run.laps.push_back(watch.seconds());
  }
  const Server::Rows sample = server.run("TABLE q");
  run.seconds = watch.seconds();
  run.bytes = server.number(kBytes);
  check(server, sample.get(), query, graph, k);
  return run;
}

}  // namespace

Run run_stream(const GraphQuery& query, const Graph& graph, uint32_t k) {
  return run_batches(query, graph, k, kBatch);
}

Run run_bare(const Graph& graph, bool in_bulk) {
  Server server;
  server.reset();
  server.run(kTable);
  const std::vector<std::string> batches = batches_of(graph, in_bulk ? graph.size() : kBatch);
  const Stopwatch watch;
  for (const std::string& batch : batches) server.copy(kTransaction + "SELECT 1", batch);
  return {watch.seconds(), 0, 0, {}};
}

double run_copy(const GraphQuery& query, const Graph& graph, uint32_t k, bool is_read) {
  Server server;
  server.reset();
  server.run(kTable);
  server.create(query.name, k);
  if (is_read) server.run(kSize);
  const std::vector<std::string> rows = batches_of(graph, graph.size());
  const Stopwatch watch;
  server.copy(kTransaction + "SELECT 1", rows[0]);
  const double seconds = watch.seconds();
  check(server, server.run("TABLE q").get(), query, graph, k);
  require(server.number("SELECT builds FROM rsjoin_samples") == 1, "the sample is built once");
  return seconds;
}

Run run_bulk(const GraphQuery& query, const Graph& graph, uint32_t k) {
  return run_batches(query, graph, k, graph.size());
}

Run run_build(const GraphQuery& query, const Graph& graph, uint32_t k) {
  run_bare(graph, true);
  Server server;
  server.run("VACUUM G");
  server.create(query.name, k);
  const double seconds = server.time(kSize);
  const double bytes = server.number(kBytes);
  check(server, server.run("TABLE q").get(), query, graph, k);
  return {seconds, bytes, 0, {}};
}

// A build over tables that hold the key columns, and a scan of the sample.
Run run_bulk(const Relational& workload, uint32_t k) {
  std::vector<std::string> rows(workload.sources.size());
  workload.for_each_line([&](std::string_view line) {
    Relational::Fields fields;
    const uint32_t baserel = workload.parse(line, fields);
    const Keys keys = workload.keys_of(baserel, fields);
    for (size_t i = 0, count = workload.sources[baserel].keys.size(); i < count; i++)
      rows[baserel] +=
          (keys[i] == 0 ? "\\N" : std::to_string(keys[i])) + (i + 1 < count ? '\t' : '\n');
  });
  Server server;
  server.reset();
  std::set<std::string> tables;
  for (size_t baserel = 0; baserel < rows.size(); baserel++) {
    const Relational::Source& source = workload.sources[baserel];
    if (!tables.insert(source.table).second) continue;
    std::string columns, unique;
    for (const auto& [name, field] : source.keys)
      columns += (columns.empty() ? "" : ", ") + name + " int";
    for (int i = 0; i < source.unique; i++) unique += (i == 0 ? "" : ", ") + source.keys[i].first;
    server.copy(
        "CREATE TABLE " + source.table + " (" + columns + "); COPY " + source.table + " FROM STDIN",
        rows[baserel]);
    if (!unique.empty())
      server.run("ALTER TABLE " + source.table + " ADD PRIMARY KEY (" + unique + ")");
  }
  server.run("VACUUM");
  Run run;
  const Stopwatch watch;
  server.create(workload.name, k);
  const double count = server.number("SELECT count(*) FROM q");
  run.seconds = watch.seconds();
  check_size(count, server.number(kSize), workload.size(true), k);
  return run;
}

double run_window(const GraphQuery& query, const Graph& graph, uint32_t k) {
  const std::vector<std::string> batches = batches_of(graph, kBatch);
  const size_t window = std::min<size_t>(200, batches.size() / 2);
  std::array<double, 2> seconds{};
  for (const bool is_sampled : {false, true}) {
    Server server;
    server.reset();
    server.run(
        "CREATE TABLE G (id serial PRIMARY KEY, src int, dst int) WITH (autovacuum_enabled = off)");
    if (is_sampled) server.create(query.name, k);
    for (size_t i = 0; i < batches.size(); i++) {
      const Stopwatch watch;
      server.copy("BEGIN;" + kCopy, batches[i]);
      const std::string oldest =
          std::to_string((static_cast<long>(i) - static_cast<long>(window)) * kBatch);
      const double deleting = server.time("DELETE FROM G WHERE id > " + oldest +
                                          " AND id <= " + oldest + " + " + std::to_string(kBatch));
      server.run("COMMIT");
      if (is_sampled) server.run(kSize);
      if (i >= window) seconds[is_sampled ? 1 : 0] += is_sampled ? watch.seconds() : deleting;
    }
    if (!is_sampled) continue;
    const Graph kept(graph.begin() + static_cast<long>((batches.size() - window) * kBatch),
                     graph.end());
    check(server, server.run("TABLE q").get(), query, kept, k);
    require(server.number("SELECT builds FROM rsjoin_samples") == 1, "the window needs no rebuild");
  }
  return (seconds[1] - seconds[0]) / (2.0 * kBatch * static_cast<double>(batches.size() - window));
}
