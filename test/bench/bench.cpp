// The benchmark's experiments. docs/performance.md describes them and their settings.
#include <functional>
#include <future>
#include <iostream>
#include <regex>
#include <utility>

#include "shop.h"
#include "writers.h"

void require(bool condition, const std::string& what) {
  if (!condition) throw std::runtime_error(what);
}

std::string output_of(const std::string& command) {
  FILE* pipe = popen(command.c_str(), "r");
  require(pipe != nullptr, command);
  std::string output;
  std::array<char, 1 << 16> buffer;
  while (const size_t size = fread(buffer.data(), 1, buffer.size(), pipe))
    output.append(buffer.data(), size);
  require(pclose(pipe) == 0, command);
  return output;
}

namespace {

constexpr uint32_t kGraphSample = 100000;
constexpr uint32_t kRelationalSample = 1000000;
const std::string kPeer = "RSJoin";

const char* setting(const char* name) {
  const char* value = getenv(name);
  return value != nullptr && *value != '\0' ? value : nullptr;
}

class Bench {
 public:
  void run() {
    Server().run(
        "CREATE EXTENSION rsjoin; ALTER DATABASE postgres SET search_path = bench, public;" +
        output_of("cat test/lib/paper.sql test/bench/sides.sql"));
    experiment("bare", [&] { bare(); });
    for (const GraphQuery& query : queries_) experiment(query.name, [&] { graph_query(query); });
    for (Relational workload : relational_queries()) {
      if (!is_wanted(workload.name)) continue;
      load(workload, setting("TPCDS"));
      const double size = workload.size(false);
      experiment(workload.name, [&] { relational_query(workload, size); });
    }
    experiment("scale", [&] { scale(); });
    experiment("sample-size", [&] { sample_sizes(); });
    experiment("update-times", [&] { update_times(); });
    experiment("window", [&] { window(); });
    experiment("hubs", [&] { hubs(); });
    experiment("reads", [&] { reads(); });
    experiment("tablesample", [&] { tablesample(); });
    experiment("predicate", [&] { predicate(); });
    experiment("sides", [&] { sides(); });
    experiment("pgbench", [&] { pgbench(); });
    experiment("idle", [&] { idle_cost(report_); });
    experiment("churn", [&] { churn(report_); });
    experiment("large-insert", [&] { large_insert(report_); });
    shop();
    if (is_wanted("shards")) shards(report_, rounds());
    if (is_wanted("store")) store(report_, 3000000, rounds());
    if (is_wanted("large-store")) store(report_, 30000000, rounds());
    report_.print();
  }

 private:
  static bool is_wanted(const std::string& name) {
    return setting("ONLY") == nullptr || std::regex_match(name, std::regex(setting("ONLY")));
  }

  static int rounds() { return setting("ROUNDS") != nullptr ? std::stoi(setting("ROUNDS")) : 3; }

  static void experiment(const std::string& name, const std::function<void()>& body) {
    for (int round = 1; round <= rounds() && is_wanted(name); round++) {
      std::cerr << name << ", round " << round << " of " << rounds() << '\n';
      body();
    }
  }

  void bare() {
    report_.add("stream with no sample", Report::kSeconds, run_bare(graph_, false).seconds);
    const double bulk = run_bare(graph_, true).seconds;
    for (const bool is_read : {true, false})
      report_.compare(is_read ? "COPY into a live sample" : "COPY into an unread sample",
                      Report::kSeconds, run_copy(line3_, graph_, kGraphSample, is_read),
                      "no sample", bulk);
  }

  void shop() {
    // Loads the shop at that size if one of those experiments is to run.
    long loaded = 0;
    const auto load = [&](long sales, const std::vector<std::string>& names) {
      if (std::any_of(names.begin(), names.end(), is_wanted) &&
          std::exchange(loaded, sales) != sales)
        load_shop(sales);
    };
    load(kSales, {"builds", "large-sample", "full-build", "shop-reads", "standby"});
    std::vector<double> times;
    experiment("builds", [&] { times.push_back(shop_builds(report_, kSales)); });
    experiment("large-sample", [&] { large_sample(report_); });
    experiment("full-build", [&] { full_shop_build(report_); });
    experiment("shop-reads", [&] { shop_reads(report_); });
    experiment("standby", [&] { standby_reads(report_); });
    const long sales = setting("SALES") != nullptr ? std::stol(setting("SALES")) : kSales;
    require(sales >= 10000, "SALES must be at least 10000");
    load(sales, {"one-pass", "panels"});
    if (is_wanted("one-pass")) one_pass(report_, sales, rounds(), setting("DUCKDB"));
    if (is_wanted("panels")) panels(report_, sales);
    load(10 * kSales, {"large-builds", "large-panels"});
    experiment("large-builds", [&] {
      shop_builds(report_, 10 * kSales, times.empty() ? 0 : quantile(times, 0.5));
    });
    if (is_wanted("large-panels")) panels(report_, 10 * kSales);
  }

  void sides() {
    for (const auto& [workload, run] :
         {std::pair{"stream, ", &run_stream}, {"build, ", &run_build}}) {
      const Run inner = run(line3_, graph_, kGraphSample);
      for (const GraphQuery& query : queries_with_sides()) {
        const Run ours = run(query, graph_, kGraphSample);
        const std::string name = workload + query.name;
        report_.compare(name + ": time", Report::kSeconds, ours.seconds, "line3", inner.seconds);
        report_.compare(name + ": memory", Report::kBytes, ours.bytes, "line3", inner.bytes);
      }
    }
  }

  void graph_query(const GraphQuery& query) {
    const Run peer =
        setting("PEER") != nullptr
            ? run_peer(query.peer_arguments, write_peer_file(query, graph_), kGraphSample)
            : Run();
    const Run stream = run_stream(query, graph_, kGraphSample);
    const auto speed = [&](const char* workload, const Run& run) {
      report_.compare(workload + query.name, Report::kSeconds, run.seconds, kPeer, peer.seconds,
                      Report::kSpeedup);
    };
    speed("stream, ", stream);
    report_.compare("stream against its floor, " + query.name, Report::kSeconds, stream.seconds,
                    "no sample", run_bare(graph_, false).seconds);
    speed("bulk, ", run_bulk(query, graph_, kGraphSample));
    speed("core, ", run_core(query, graph_, kGraphSample));
    report_.compare("memory, " + query.name, Report::kBytes, stream.bytes, kPeer, peer.bytes);
  }

  void relational_query(const Relational& workload, double size) {
    const Run peer = setting("PEER") != nullptr && !workload.path.empty()
                         ? run_peer(workload.peer_arguments, workload.path, kRelationalSample)
                         : Run();
    const Run core = run_core(workload, size, kRelationalSample);
    report_.compare("core, " + workload.name, Report::kSeconds, core.seconds, kPeer, peer.seconds,
                    Report::kSpeedup);
    report_.compare("core in batches of 1,000, " + workload.name, Report::kSeconds,
                    run_core(workload, size, kRelationalSample, 1000).seconds, kPeer, peer.seconds,
                    Report::kSpeedup);
    report_.compare("core memory, " + workload.name, Report::kBytes, core.bytes, kPeer, peer.bytes);
    report_.add("build and scan in PostgreSQL, " + workload.name, Report::kSeconds,
                run_bulk(workload, kRelationalSample).seconds);
    if (workload.name != "qz") return;
    const auto variant = [&](const std::string& name, const Run& run) {
      report_.add("qz " + name + ": time", Report::kSeconds, run.seconds);
      report_.add("qz " + name + ": propagations", Report::kCount, run.propagations);
    };
    variant("with neither", run_core(workload, size, kRelationalSample, 1, false, false));
    variant("with keys", run_core(workload, size, kRelationalSample, 1, true, false));
    variant("with keys and grouping", core);
  }

  void scale() {
    const Run one = run_stream(line3_, graph_, kGraphSample);
    for (const int tenths : {2, 4, 6, 8, 10})
      report_.add("stream, line3, first " + std::to_string(10 * tenths) + "% of the rows",
                  Report::kSeconds, one.laps.at(tenths - 1));
    const Run ten = run_stream(line3_, multiply(graph_, 10), kGraphSample);
    report_.compare("ten times the rows: time", Report::kSeconds, ten.seconds, "line3",
                    one.seconds);
    report_.compare("ten times the rows: memory", Report::kBytes, ten.bytes, "line3", one.bytes);
  }

  void sample_sizes() {
    for (const uint32_t k : {10000, 100000, 1000000, 5000000})
      report_.add("stream, line3, k = " + std::to_string(k), Report::kSeconds,
                  run_stream(line3_, graph_, k).seconds);
  }

  void update_times() {
    const Run run = run_core(queries_[1], graph_, 1, true);
    for (const auto& [name, share] : {std::pair{"median", 0.5},
                                      {"99th percentile", 0.99},
                                      {"99.99th percentile", 0.9999},
                                      {"worst", 1.0}})
      report_.add(std::string("index update for one edge, line4: ") + name, Report::kSeconds,
                  quantile(run.laps, share));
  }

  void window() {
    const double stream =
        run_stream(line3_, graph_, kGraphSample).seconds / static_cast<double>(graph_.size());
    report_.compare("window, line3, for each changed row", Report::kSeconds,
                    run_window(line3_, graph_, kGraphSample), "stream", stream);
  }

  // The same writes after the hubs were deleted, and after a fresh build of what is left.
  void hubs() {
    std::array<double, 2> seconds{};
    for (const int is_fresh : {0, 1}) {
      run_bulk(line3_, graph_, kGraphSample);
      Server server;
      const double before = server.number("SELECT rsjoin_join_size('q')");
      for (int most = 256; server.number("SELECT rsjoin_join_size('q')") > before / 100;
           most -= most / 4)
        server.run("DELETE FROM G WHERE src IN (SELECT src FROM G GROUP BY 1 HAVING count(*) > " +
                   std::to_string(most) + ")");
      server.run("VACUUM ANALYZE G");
      server.run(
          "CREATE TABLE again AS SELECT row_number() OVER () % 100 AS batch, * FROM G LIMIT "
          "100000; CREATE INDEX ON again (batch)");
      if (is_fresh != 0) server.run("SELECT rsjoin_refresh('q')");
      for (int batch = 0; batch < 100; batch++) {
        seconds[is_fresh] += server.time("INSERT INTO G SELECT dst, src FROM again WHERE batch = " +
                                         std::to_string(batch));
        seconds[is_fresh] += server.time("SELECT rsjoin_join_size('q')");
      }
    }
    report_.compare("inserts after deleting the hubs", Report::kSeconds, seconds[0],
                    "a fresh build", seconds[1]);
  }

  void reads() {
    run_bulk(line3_, graph_, kGraphSample);
    output_of("pg_ctl restart --silent --log=server.log");
    Server server;
    report_.add("first read after a restart, line3", Report::kSeconds,
                server.time("SELECT count(*) FROM q"));
    const auto versus_table = [&](const char* name, const char* view, const std::string& on_view,
                                  const std::string& on_table) {
      server.run(std::string("DROP TABLE IF EXISTS copy; CREATE TABLE copy AS TABLE ") + view);
      server.run("VACUUM ANALYZE copy");
      report_.compare(name, Report::kSeconds, median_time(server, on_view), "a table",
                      median_time(server, on_table));
    };
    const std::string scan = "SELECT count(a), count(b), count(c), count(d) FROM ";
    versus_table("scan of 100,000 sample rows", "q", scan + "q", scan + "copy");
    server.run(
        "CREATE TABLE sales AS SELECT src, 'region ' || dst % 20 AS region, (dst % 10000 / "
        "100.0)::numeric(6, 2) AS amount FROM G;"
        "SELECT rsjoin_create('s', 'SELECT region, amount FROM sales JOIN G USING (src)')");
    versus_table("grouped estimate over 10,000 rows", "s",
                 "SELECT region, (rsjoin_sum('s', amount)).* FROM s GROUP BY 1",
                 "SELECT region, sum(amount) FROM copy GROUP BY 1");
  }

  // Both count the join from about 100,000 of its rows, 40 times over.
  void tablesample() {
    constexpr int kTrials = 40;
    run_bulk(line3_, graph_, kGraphSample);
    Server server;
    server.run("VACUUM ANALYZE G");
    const double size = line3_.size(graph_);
    const double share = std::cbrt(kGraphSample / size);
    const std::string table = " TABLESAMPLE BERNOULLI (" + std::to_string(100 * share) + ")";
    const std::string theirs = "SELECT count(*) FROM G a" + table + " JOIN G b" + table +
                               " ON a.dst = b.src JOIN G c" + table + " ON b.dst = c.src";
    const std::string ours = "SELECT (rsjoin_count('q')).estimate FROM q";
    report_.compare("count from 100,000 rows: time", Report::kSeconds, median_time(server, ours),
                    "TABLESAMPLE", median_time(server, theirs));
    std::array<double, 2> squares{};
    for (int trial = 0; trial < kTrials; trial++) {
      server.run("SELECT rsjoin_refresh('q')");
      squares[0] += std::pow(server.number(ours) / size - 1, 2);
      squares[1] += std::pow(server.number(theirs) / std::pow(share, 3) / size - 1, 2);
    }
    report_.compare("count from 100,000 rows: error", Report::kPercent,
                    std::sqrt(squares[0] / kTrials), "TABLESAMPLE",
                    std::sqrt(squares[1] / kTrials));
  }

  // Section 6.3 of the paper, in batches of 500 rows.
  void predicate() {
    for (const std::string percent : {"0", "10", "50", "100"}) {
      Server server;
      server.reset();
      server.run(
          "CREATE TABLE t (x int); CREATE FUNCTION costly(x int) RETURNS boolean IMMUTABLE "
          "LANGUAGE plpgsql AS"
          " 'BEGIN RETURN x * 37 % 100 < " +
          percent + "; END'; SELECT rsjoin_create('q', 'SELECT x FROM t WHERE costly(x)', 1000)");
      server.run(
          "DO $$ BEGIN FOR i IN 0..199 LOOP PERFORM rsjoin_join_size('q');"
          " INSERT INTO t SELECT generate_series(i * 500, i * 500 + 499); COMMIT; END LOOP; END "
          "$$");
      report_.add(
          "predicate calls for 100,000 rows, k = 1,000, density " + percent + "%", Report::kCount,
          server.number(
              R"(SELECT max(substring(line FROM 'of (\d+) rows\)')::int) FROM rsjoin_explain('q') line)"));
    }
  }

  void pgbench() {
    const auto tps = [] { return ::tps("-N -M prepared -c 8 -j 2 -T 8"); };
    Server server;
    const auto prepare = [&](const char* thin_above, bool has_entity = false) {
      server.reset();
      output_of("pgbench -i -q -s 5 2>&1");
      if (thin_above == nullptr) return;
      server.configure("rsjoin.thin_above", thin_above);
      server.run(std::string("SELECT rsjoin_create('q', 'SELECT h.delta, a.abalance, b.bbalance") +
                 (has_entity ? ", h.aid" : "") +
                 " FROM pgbench_history h JOIN pgbench_accounts a USING (aid)"
                 " JOIN pgbench_branches b ON b.bid = a.bid')");
      server.run(has_entity ? "SELECT rsjoin_set_entities('q', '{aid}')" : "TABLE q");
      if (!has_entity) return;
      // A sample that holds its whole join needs no outliers, and does not scan for them.
      output_of("pgbench -n -N -M prepared -t 11000 2>&1");
      server.run("SELECT rsjoin_prewarm('q')");
    };
    prepare("0");
    const double thin = tps();
    require(server.number("SELECT thin::int FROM rsjoin_samples") == 1, "the index is thin");
    prepare("0", true);
    const double with_entity = tps();
    require(server.number("SELECT entity_rows FROM rsjoin_samples WHERE outliers = 'ready'") > 0,
            "it has outliers and entities");
    prepare(nullptr);
    const double bare = tps();
    prepare("DEFAULT");
    report_.compare("pgbench, transactions a second", Report::kCount, tps(), "no sample", bare);
    report_.compare("pgbench with a thin index", Report::kCount, thin, "no sample", bare);
    report_.compare("pgbench with a thin index, outliers and an entity", Report::kCount,
                    with_entity, "no sample", bare);

    std::vector<double> times;
    for (auto load = std::async(std::launch::async, tps);
         load.wait_for(std::chrono::milliseconds(20)) == std::future_status::timeout;)
      times.push_back(server.time("SELECT (rsjoin_sum('q', delta)).* FROM q"));
    report_.add("estimate over 10,000 rows under pgbench: median", Report::kSeconds,
                quantile(times, 0.5));
    report_.add("estimate over 10,000 rows under pgbench: 99th percentile", Report::kSeconds,
                quantile(times, 0.99));
    require(server.number("SELECT builds FROM rsjoin_samples") == 1, "pgbench needs no rebuild");
    check_size(server.number("SELECT count(*) FROM q"),
               server.number("SELECT rsjoin_join_size('q')"),
               server.number("SELECT count(*) FROM pgbench_history"), 10000);
  }

  const Graph graph_ = load_graph(setting("EDGES"));
  const std::vector<GraphQuery> queries_ = graph_queries();
  const GraphQuery& line3_ = queries_[0];
  Report report_;
};

}  // namespace

int main() {
  try {
    Bench().run();
  } catch (const std::exception& error) {
    std::cerr << "The benchmark failed: " << error.what() << '\n';
    return 1;
  }
}
