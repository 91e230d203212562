#include "duckdb.h"

#include <sstream>

DuckDb::DuckDb(const std::string& program) {
  const std::string command =
      "'" + program + "' -bail -batch -cmd 'SET autoinstall_known_extensions = false' shop.duckdb";
  output_of("rm -f shop.duckdb* duckdb.out && mkfifo duckdb.out");
  // Times are in UTC and without a zone, which spares DuckDB a calendar library.
  for (const auto& [table, columns] :
       {std::pair<std::string, std::string>{"customers", "id int, name text, region text"},
        {"products", "id int, name text, category text"},
        {"sales",
         "id bigint, \\\"at\\\" timestamp, tenant int, customer_id int, product_id int,"
         " amount decimal(9, 2), qty int, channel text"}})
    output_of("PGTZ=UTC psql -Xc 'COPY " + table + " TO STDOUT (FORMAT csv)' | " + command +
              " \"CREATE TABLE " + table + " (" + columns + "); COPY " + table +
              " FROM '/dev/stdin' (FORMAT csv, AUTO_DETECT false, HEADER false)\"");
  input_.reset(popen((command + " -list -noheader -nullvalue '' >duckdb.out").c_str(), "w"));
  require(input_ != nullptr, command);
  output_.open("duckdb.out");
}

double DuckDb::exact_time(const Panel& panel, const Values& truth) {
  return median_of([&] {
    const Stopwatch watch;
    const Values answer = ask(panel.sql);
    const double seconds = watch.seconds();
    check_answer({panel.name + " in DuckDB", panel.sql}, answer, truth, 0);
    return seconds;
  });
}

Values DuckDb::ask(const std::string& sql) {
  std::fprintf(input_.get(), "%s;\n.print end\n", sql.c_str());
  std::fflush(input_.get());
  Values columns;
  std::string line;
  while (std::getline(output_, line) && line != "end") {
    std::istringstream fields(line);
    std::string group, value;
    std::getline(fields, group, '|');
    // PostgreSQL prints a time with its zone.
    if (group.find(" 00:00:00") != std::string::npos) group += "+00";
    for (size_t column = 0; std::getline(fields, value, '|'); column++) {
      if (column == columns.size()) columns.emplace_back();
      columns[column][group] = std::stod(value);
    }
  }
  require(line == "end", "DuckDB failed at " + sql);
  return columns;
}
