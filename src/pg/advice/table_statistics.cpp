#include "pg/advice/table_statistics.h"

#include "pg/catalog/citus.h"
#include "pg/ddl/execute.h"
#include "pg/support/subxact.h"

extern "C" {
#include "catalog/pg_inherits.h"
#include "catalog/pg_statistic.h"
#include "executor/spi.h"
#include "optimizer/plancat.h"
}

namespace rsjoin {
namespace {

// 0 if that fails, as reading the table then will too.
double count_rows(Oid relation) {
  double rows = 0;
  const auto count = [&] {
    set_for_now("enable_partitionwise_aggregate", "on");
    SPI_connect();
    SPI_execute(psprintf("SELECT pg_catalog.count(*) FROM %s", qualified_name(relation)), true, 0);
    rows = strtod(SPI_getvalue(SPI_tuptable->vals[0], SPI_tuptable->tupdesc, 1), nullptr);
    SPI_finish();
  };
  try_in_subxact(count, OnSuccess::kRollBack);
  return rows;
}

}  // namespace

bool is_sharded_table(Oid relation) {
  for (const Oid leaf : each<Oid>(find_all_inheritors(relation, NoLock, nullptr)))
    if (get_rel_relkind(leaf) == RELKIND_FOREIGN_TABLE) return true;
  return citus_table(relation).kind != CitusTable::kNone;
}

double local_rows_of(Oid relation) {
  double total = 0;
  LockRelationOid(relation, AccessShareLock);  // the search locks only its partitions
  for (const Oid leaf : each<Oid>(find_all_inheritors(relation, AccessShareLock, nullptr))) {
    if (get_rel_relkind(leaf) != RELKIND_RELATION) continue;
    Relation table = table_open(leaf, NoLock);
    BlockNumber pages = 0;
    double rows = 0, visible = 0;
    estimate_rel_size(table, nullptr, &pages, &rows, &visible);
    table_close(table, NoLock);
    total += rows;
  }
  return total;
}

double rows_of(Oid relation) {
  if (!is_sharded_table(relation)) return local_rows_of(relation);
  static TimestampTz statement = 0;
  static std::array<std::pair<Oid, double>, 16> counted;  // the latest first
  const TimestampTz now = GetCurrentStatementStartTimestamp();
  if (std::exchange(statement, now) != now) counted = {};
  for (const auto& [table, rows] : counted)
    if (table == relation) return rows;
  std::rotate(counted.begin(), counted.end() - 1, counted.end());
  counted[0] = {relation, count_rows(relation)};
  return counted[0].second;
}

double distinct_values(Oid relation, AttrNumber column) {
  HeapTuple row =
      SearchSysCacheCopy3(STATRELATTINH, ObjectIdGetDatum(relation), Int16GetDatum(column),
                          BoolGetDatum(get_rel_relkind(relation) == RELKIND_PARTITIONED_TABLE));
  const double count = row != nullptr ? form_of<FormData_pg_statistic>(row)->stadistinct : 0;
  return count < 0 ? -count * rows_of(relation) : count;
}

}  // namespace rsjoin
