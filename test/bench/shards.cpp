// A coordinator of postgres_fdw, whose shards are other databases of the same server.
#include "answers.h"
#include "shop.h"

namespace {

const std::string kColumns =
    "(id bigint NOT NULL, at timestamptz NOT NULL, tenant int NOT NULL, channel text NOT NULL,"
    " amount numeric(10, 2) NOT NULL)";
constexpr long kRows = 10000000, kSample = 100000;
constexpr int kShards = 3, kManyShards = 30;

// Partition i of `table` is on server i, in database i % kShards. Each gets the rows of `select`,
// which may use `shard`.
void create_sharded(Server& coordinator, const std::string& table, int count,
                    const std::string& select) {
  coordinator.run("CREATE TABLE " + table + kColumns + " PARTITION BY LIST ((id % " +
                  std::to_string(count) + "))");
  for (int shard = 0; shard < count; shard++) {
    const std::string number = std::to_string(shard), name = table + number;
    const std::string database = "shard" + std::to_string(shard % kShards);
    Server remote("dbname=" + database);
    remote.run("CREATE TABLE public." + name + kColumns + "; INSERT INTO public." + name +
               " SELECT rows.* FROM (SELECT " + number + " AS shard) s, LATERAL (" + select +
               ") rows");
    remote.run("VACUUM ANALYZE public." + name);
    coordinator.run("CREATE SERVER IF NOT EXISTS server" + number +
                    " FOREIGN DATA WRAPPER postgres_fdw OPTIONS (host '" + std::getenv("PGHOST") +
                    "', dbname '" + database +
                    "', fetch_size '10000');"
                    "CREATE USER MAPPING IF NOT EXISTS FOR CURRENT_USER SERVER server" +
                    number +
                    ";"
                    "CREATE FOREIGN TABLE " +
                    name + " PARTITION OF " + table + " FOR VALUES IN (" + number +
                    ") SERVER server" + number + " OPTIONS (schema_name 'public')");
  }
}

std::string sales(long rows, int shards) {
  return "SELECT id, timestamptz '2025-01-01' + random() * interval '365 days', 100 * random() ^ 3,"
         " (ARRAY['web', 'web', 'app', 'shop'])[1 + id / 3 % 4], 5 - 40 * ln(1 - random())"
         " FROM generate_series(shard, " +
         std::to_string(rows - 1) + ", " + std::to_string(shards) + ") id";
}

std::string read_of(const std::string& table) {
  return "SELECT count(id), count(at), count(tenant), count(channel), count(amount) FROM " + table;
}

}  // namespace

void shards(Report& report, int rounds) {
  Server coordinator;
  coordinator.reset();
  for (int shard = 0; shard < kShards; shard++) {
    coordinator.run("CREATE DATABASE shard" + std::to_string(shard));
    Server("dbname=shard" + std::to_string(shard)).run("CREATE EXTENSION rsjoin SCHEMA public");
  }
  coordinator.run(
      "CREATE EXTENSION postgres_fdw SCHEMA bench; CREATE EXTENSION dblink SCHEMA bench");
  create_sharded(coordinator, "sales", kShards, sales(kRows, kShards));
  create_sharded(coordinator, "as_many", kShards, sales(kSample, kShards));
  create_sharded(coordinator, "spread", kManyShards, sales(kManyShards, kManyShards));
  coordinator.run("SELECT rsjoin_create('merged', 'TABLE sales', " + std::to_string(kSample) +
                  "), rsjoin_create('tiny', 'TABLE spread')");
  report.add("shards: the first merge, with the shards' builds and outliers", Report::kSeconds,
             coordinator.time("SELECT rsjoin_prewarm('merged')"));

  const Panel panel{"shards: a panel", "SELECT channel, sum(amount) FROM sales GROUP BY 1", true};
  Server exact;
  Viewer viewer(0.05);
  viewer.run("SET rsjoin.max_staleness = '1h'");
  const Values truth = values_of(exact.run(panel.sql));
  for (int round = 0; round < rounds; round++) {
    report.compare(panel.name, Report::kSeconds, viewer.estimate_time(panel, truth), "exact",
                   exact.time(panel.sql), Report::kSpeedup);
    require(coordinator.number(read_of("merged")) == kSample &&
                coordinator.number(read_of("tiny")) == kManyShards,
            "the merges are full");
    report.compare("shards: a merge", Report::kSeconds, median_time(coordinator, read_of("merged")),
                   "postgres_fdw", median_time(coordinator, read_of("as_many")));
    report.add("shards: a merge of one row from each of 30 servers, for each", Report::kSeconds,
               median_time(coordinator, read_of("tiny")) / kManyShards);
  }
  coordinator.reset();
  for (int shard = 0; shard < kShards; shard++)
    coordinator.run("DROP DATABASE shard" + std::to_string(shard) + " (FORCE)");
}
