// A connection to the benchmark's cluster.
#pragma once

#include <libpq-fe.h>

#include <atomic>
#include <future>
#include <memory>
#include <thread>

#include "report.h"
#include "runs.h"

class Server {
 public:
  using Rows = std::unique_ptr<PGresult, decltype(&PQclear)>;

  explicit Server(const std::string& where = "")
      : connection_(PQconnectdb(where.c_str()), PQfinish) {
    run("SET client_min_messages = warning; SET jit = off;"
        "SET max_parallel_workers_per_gather = 0");
  }

  Rows run(const std::string& sql) { return checked(PQexec(connection_.get(), sql.c_str())); }
  double number(const std::string& sql) { return std::stod(PQgetvalue(run(sql).get(), 0, 0)); }
  double time(const std::string& sql) {
    const Stopwatch watch;
    run(sql);
    return watch.seconds();
  }

  // Runs `sql`, which has one COPY FROM STDIN.
  void copy(const std::string& sql, std::string_view rows) {
    constexpr size_t kPiece = size_t{1} << 16;
    run(sql);
    for (size_t at = 0; at < rows.size(); at += kPiece)
      PQputCopyData(connection_.get(), rows.data() + at,
                    static_cast<int>(std::min(kPiece, rows.size() - at)));
    PQputCopyEnd(connection_.get(), nullptr);
    while (PGresult* result = PQgetResult(connection_.get())) checked(result);
  }

  void configure(const std::string& name, const std::string& value) {
    run("LOAD 'rsjoin'");
    run("ALTER SYSTEM SET " + name + " = " + value);
    run("SELECT pg_reload_conf(), pg_sleep(0.2)");
  }

  void append_notices_to(std::string& text) {
    PQsetNoticeProcessor(
        connection_.get(),
        [](void* to, const char* notice) { static_cast<std::string*>(to)->append(notice); }, &text);
  }

  // Drops every table and sample.
  void reset() { run("DROP SCHEMA IF EXISTS bench CASCADE; CREATE SCHEMA bench; CHECKPOINT"); }
  void create(const std::string& query, uint32_t k) {
    run("SELECT rsjoin_create('q', query, " + std::to_string(k) +
        ") FROM paper_queries WHERE name = '" + query + "'");
  }

 private:
  Rows checked(PGresult* result) {
    require(result != nullptr && PQresultStatus(result) != PGRES_FATAL_ERROR,
            PQerrorMessage(connection_.get()));
    return {result, PQclear};
  }

  std::unique_ptr<PGconn, decltype(&PQfinish)> connection_;
};

template <class Timer>
double median_of(Timer timer) {
  std::vector<double> times(15);
  std::generate(times.begin(), times.end(), timer);
  return quantile(times, 0.5);
}

inline double median_time(Server& server, const std::string& sql) {
  return median_of([&] { return server.time(sql); });
}

// Runs `body` again and again in a connection of its own.
class Repeater {
 public:
  template <class Body>
  explicit Repeater(Body body)
      : done_(std::async(std::launch::async, [this, body] {
          for (Server server; !stop_;) body(server);
        })) {}
  ~Repeater() { stop_ = true; }

  // Throws if the body did.
  void finish() {
    stop_ = true;
    done_.get();
  }

 private:
  std::atomic<bool> stop_{false};
  std::future<void> done_;
};

// Transactions a second. As in a Server, there is neither JIT nor a parallel plan.
inline double tps(const std::string& arguments, const std::string& options = "") {
  const std::string output =
      output_of("PGOPTIONS='-c jit=off -c max_parallel_workers_per_gather=0 " + options +
                "' pgbench -n " + arguments);
  return std::stod(output.substr(output.find("tps = ") + 6));
}
