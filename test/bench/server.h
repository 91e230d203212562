// A connection to the benchmark's cluster.
#pragma once

#include <libpq-fe.h>

#include <memory>

#include "runs.h"

class Server {
 public:
  using Rows = std::unique_ptr<PGresult, decltype(&PQclear)>;

  Server() {
    run("SET client_min_messages = warning; SET jit = off; SET max_parallel_workers_per_gather = "
        "0");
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

  std::unique_ptr<PGconn, decltype(&PQfinish)> connection_{PQconnectdb(""), PQfinish};
};
