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
bool is_large(const Table& table, Snapshot snapshot) {
  const auto for_each_leaf = [&](auto visit) {
    for (const LeafTable* leaf : each<LeafTable*>(table.leaves)) {
      Relation relation = table_open(leaf->relation, NoLock);
      visit(relation);
      table_close(relation, NoLock);
    }
  };
  double likely = 0;
  double most = 0;
  for_each_leaf([&](Relation leaf) {
    BlockNumber blocks = 0;
    double rows = 0;
    double all_visible = 0;
    table_relation_estimate_size(leaf, nullptr, &blocks, &rows, &all_visible);
    // It takes a table that was never vacuumed to have at least ten blocks.
    const double actual = RelationGetNumberOfBlocks(leaf);
    likely += blocks == 0 ? 0 : rows * actual / blocks;
    most += actual * MaxHeapTuplesPerPage;
  });
  if (likely > 4.0 * thin_above) return true;
  int64 rows = 0;
  if (most > thin_above) for_each_leaf([&](Relation leaf) { count_rows(leaf, snapshot, rows); });
  return rows > thin_above;
}

bool is_thin_at(const Definition& definition, int64 root_rows) {
  return definition.key_join.route != nullptr && thin_above >= 0 &&
         (thin_above == 0 || root_rows > thin_above);
}

}  // namespace

bool wants_thin_index(const Definition& definition, const int64* table_rows) {
  int64 rows = 0;
  for (const int root : bits(definition.key_join.roots))
    rows = std::max(rows, table_rows[definition.aliases[root].table]);
  return is_thin_at(definition, rows);
}

bool wants_thin_index(const Definition& definition, Snapshot snapshot) {
  if (!is_thin_at(definition, PG_INT64_MAX)) return false;
  for (const int root : bits(definition.key_join.roots))
    if (thin_above == 0 || is_large(definition.table_of(root), snapshot)) return true;
  return false;
}

bool has_short_build(const Definition& definition) {
  constexpr int kMostRows = 20000;
  if (definition.key_join.route == nullptr || definition.runs_code ||
      definition.sample_size > kMostRows)
    return false;
  double rows = 0;
  for (const LeafTable* leaf :
       each<LeafTable*>(definition.table_of(definition.key_join.root).leaves)) {
    HeapTuple row = SearchSysCache1(RELOID, ObjectIdGetDatum(leaf->relation));
    if (row == nullptr) return false;
    rows += std::max(form_of<FormData_pg_class>(row)->reltuples, 0.0F);
    ReleaseSysCache(row);
  }
  return is_thin_at(definition, static_cast<int64>(rows));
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
