#include "shop.h"

namespace {

// Of the table itself, not of its index.
double bare_count(Server& server) {
  return server.time("SET LOCAL enable_indexonlyscan = off; SELECT count(*) FROM sales");
}

double build_time(Server& server, long k) {
  sample_shop(server, k);
  const double seconds = server.time("SELECT rsjoin_join_size('q')");
  check_size(server.number("SELECT count(*) FROM q"), server.number("SELECT rsjoin_join_size('q')"),
             server.number("SELECT max(id) FROM sales"), k);
  return seconds;
}

}  // namespace

void load_shop(long sales) {
  Server server;
  server.reset();
  const std::string count = std::to_string(sales);
  server.run(
      "SELECT setseed(0); SET maintenance_work_mem = '1GB';"
      "CREATE TABLE customers AS SELECT id, 'customer ' || id AS name, 'region ' || id % 8 AS "
      "region"
      " FROM generate_series(1, 200000) id;"
      "CREATE TABLE products AS SELECT id, 'product ' || id AS name,"
      " 'category ' || floor(20 * random() ^ 2) AS category FROM generate_series(1, 20000) id;"
      "CREATE TABLE sales AS SELECT id, timestamptz '2025-01-01 UTC' + interval '365 days' / " +
      count +
      " * id AS at, floor(200 * random() ^ 4)::int AS tenant,"
      " CASE WHEN random() >= 0.1 THEN 1 + floor(200000 * random())::int END AS customer_id,"
      " 1 + floor(20000 * random() ^ 2)::int AS product_id,"
      " (1 + floor(-5000 * ln(1 - random()))::int) * 0.01 AS amount, 1 + floor(5 * random())::int "
      "AS qty,"
      " ('{web, app, store}'::text[])[1 + floor(3 * random() ^ 1.5)] AS channel"
      " FROM (SELECT generate_series(1, " +
      count +
      "::bigint) AS id) ids;"
      "ALTER TABLE customers ADD PRIMARY KEY (id); ALTER TABLE products ADD PRIMARY KEY (id);"
      "ALTER TABLE sales ADD PRIMARY KEY (id), ALTER at SET NOT NULL, ALTER tenant SET NOT NULL,"
      " ALTER product_id SET NOT NULL, ALTER amount SET NOT NULL, ALTER qty SET NOT NULL,"
      " ALTER channel SET NOT NULL");
  server.run("VACUUM ANALYZE customers, products, sales");
  server.run("CHECKPOINT");
}

void sample_shop(Server& server, long k) {
  server.run(
      "DROP VIEW IF EXISTS q; SELECT rsjoin_create('q', 'SELECT s.*, c.name AS customer, c.region,"
      " p.name AS product, p.category FROM sales s LEFT JOIN customers c ON c.id = s.customer_id"
      " LEFT JOIN products p ON p.id = s.product_id', " +
      std::to_string(k) + ")");
}

double shop_builds(Report& report, long sales, double smaller_time) {
  Server server;
  const double bare = bare_count(server);
  const double small = build_time(server, 10000);
  const double again = build_time(server, 10000);
  const double large = build_time(server, 100000);
  require(server.number("SELECT thin::int FROM rsjoin_samples") == 1, "the shop's index is thin");
  const std::string size = at_size(sales);
  report.compare("build, k = 10,000" + size, Report::kSeconds, small,
                 smaller_time != 0 ? "a tenth of the rows" : "count(*)",
                 smaller_time != 0 ? smaller_time : bare);
  report.compare("build, k = 10,000, again in that connection" + size, Report::kSeconds, again,
                 "count(*)", bare);
  report.compare("build, k = 100,000" + size, Report::kSeconds, large, "count(*)", bare);
  report.add("memory, k = 100,000" + size, Report::kBytes,
             server.number("SELECT memory_bytes FROM rsjoin_samples"));
  server.run("DROP VIEW q");
  return small;
}

void large_sample(Report& report) {
  constexpr long kLarge = 2000000;
  Server server;
  const auto create = [&](long k, const std::string& column, const std::string& entity) {
    server.run(
        "DROP VIEW IF EXISTS q; SELECT rsjoin_create('q', 'SELECT s.at, s.tenant, s.channel,"
        " s.amount, s.qty, c.region, p.category" +
        column +
        " FROM sales s"
        " LEFT JOIN customers c ON c.id = s.customer_id LEFT JOIN products p ON p.id = "
        "s.product_id', " +
        std::to_string(k) + ", entities => '{" + entity + "}')");
  };
  const auto add_bytes = [&](const std::string& when) {
    require(server.number("SELECT count(*) FROM q") == kLarge, "the sample is full");
    report.add("bytes for each of 2,000,000 rows, with the image" + when, Report::kCount,
               server.number("SELECT memory_bytes FROM rsjoin_samples") / kLarge);
  };
  create(kLarge, "", "");
  const double bare = bare_count(server);
  report.compare("build, k = 2,000,000", Report::kSeconds,
                 server.time("SELECT rsjoin_join_size('q')"), "count(*)", bare);
  add_bytes("");
  server.run("UPDATE sales SET qty = qty WHERE id = 1");
  add_bytes(", after an update");

  for (const long k : {100000L, kLarge}) {
    create(k, ", s.customer_id", "customer_id");
    server.run("SELECT count(*) FROM q");
    const double scan = server.time("SELECT rsjoin_prewarm('q')");
    require(server.number("SELECT least(outlier_rows, entity_rows) FROM rsjoin_samples") > 0,
            "it has outliers and entities");
    report.compare(
        "outliers and an entity, with their partners and image, k = " + std::to_string(k),
        Report::kSeconds, scan, "count(*)", bare_count(server));
  }
  server.run("DROP VIEW q");
}

void full_shop_build(Report& report) {
  Server server;
  server.configure("rsjoin.thin_above", "-1");
  const double bare = bare_count(server);
  report.compare("build with a full index", Report::kSeconds, build_time(server, 100000),
                 "count(*)", bare);
  report.compare("memory with a full index", Report::kBytes,
                 server.number("SELECT memory_bytes FROM rsjoin_samples"), "the tables",
                 server.number("SELECT pg_table_size('sales') + pg_table_size('customers')"
                               " + pg_table_size('products')"));
  server.run("DROP VIEW q");
  server.configure("rsjoin.thin_above", "DEFAULT");
}
