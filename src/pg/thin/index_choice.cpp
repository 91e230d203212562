// Which kind of index a sample gets.
#include "pg/settings.h"
#include "pg/support/table_scan.h"
#include "pg/thin/thin_engine.h"

extern "C" {
#include "storage/bufmgr.h"
}

namespace rsjoin {
namespace {

// Adds a leaf's rows to `rows`, but stops once there are more than rsjoin.thin_above.
void count_rows(Relation leaf, Snapshot snapshot, int64& rows) {
  if (rows <= thin_above)
    scan_table(leaf, snapshot, [&](TupleTableSlot* /*row*/) { return ++rows <= thin_above; });
}

// The planner's estimate decides for a table that is clearly large, and its size for one that is
// clearly small. Only one in between is counted.
bool is_large(const Table& table, const RelationOpener& opener, Snapshot snapshot) {
  const auto for_each_leaf = [&](auto visit) {
    for (const LeafTable* leaf : each<LeafTable*>(table.leaves))
      opener.with_table(leaf->relation, visit);
  };
  double likely = 0;
  double most = 0;
  for_each_leaf([&](Relation leaf) {
    BlockNumber blocks = 0;
    double rows = 0;
    double all_visible = 0;
    table_relation_estimate_size(leaf, nullptr, &blocks, &rows, &all_visible);
    // The planner assumes at least ten blocks for a table that was never vacuumed.
    const double actual = RelationGetNumberOfBlocks(leaf);
    likely += blocks == 0 ? 0 : rows * actual / blocks;
    most += actual * MaxHeapTuplesPerPage;
  });
  if (likely > 4.0 * thin_above) return true;
  int64 rows = 0;
  if (most > thin_above) for_each_leaf([&](Relation leaf) { count_rows(leaf, snapshot, rows); });
  return rows > thin_above;
}

// The numbers of the tables that a key join reads. It has none if it cannot be thin.
uint32 deciding_tables(const Definition& definition) {
  if (definition.key_join.route == nullptr || thin_above < 0) return 0;
  uint32 tables = 0;
  for (const int alias : bits(definition.key_join.route->aliases))
    tables |= bit(definition.aliases[alias].table);
  return tables;
}

// The rows that the last VACUUM or ANALYZE found.
int64 analyzed_rows(const Table& table) {
  double rows = 0;
  for (const LeafTable* leaf : each<LeafTable*>(table.leaves)) {
    HeapTuple row = SearchSysCache1(RELOID, ObjectIdGetDatum(leaf->relation));
    if (row == nullptr) continue;
    rows += std::max(form_of<FormData_pg_class>(row)->reltuples, 0.0F);
    ReleaseSysCache(row);
  }
  return static_cast<int64>(rows);
}

template <class IsLarge>
bool has_large_table(const Definition& definition, IsLarge is_large) {
  for (const int table : bits(deciding_tables(definition)))
    if (thin_above == 0 || is_large(table)) return true;
  return false;
}

}  // namespace

bool wants_thin_index(const Definition& definition, const int64* table_rows) {
  return has_large_table(definition, [&](int table) { return table_rows[table] > thin_above; });
}

bool wants_thin_index(const Definition& definition, SamplerHandle& core, Snapshot snapshot) {
  return has_large_table(definition, [&](int table) {
    return is_large(definition.tables[table], {definition, core}, snapshot);
  });
}

bool has_short_build(const Definition& definition) {
  constexpr int kMostRows = 20000;
  return !definition.runs_code && definition.sample_size <= kMostRows &&
         has_large_table(definition, [&](int table) {
           return analyzed_rows(definition.tables[table]) > thin_above;
         });
}

const char* why_not_thin(const Definition& definition) {
  const KeyJoin& join = definition.key_join;
  if (join.route == nullptr) return join.obstacle;
  return thin_above < 0
             ? "rsjoin.thin_above is -1"
             : psprintf("%s has no more rows than rsjoin.thin_above (%d)",
                        quote_identifier(name_of(definition.table_of(join.root).relation)),
                        thin_above);
}

}  // namespace rsjoin
