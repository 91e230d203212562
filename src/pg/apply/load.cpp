// The start of a build: describes the query to the core, and feeds it the tables.
#include "pg/apply/engine.h"

extern "C" {
#include "access/tableam.h"
#include "catalog/pg_index.h"
#include "storage/bufmgr.h"
}

namespace rsjoin {
namespace {

// The keys that are simply this column, as a bit for the first one; 0 if there is none.
uint64 key_of_column(const Input& input, AttrNumber number) {
  uint64 bit = 1;
  for (const Key* key : each<Key*>(input.keys)) {
    if (IsA(key->expression, Var) && !OidIsValid(key->widened_to) &&
        castNode(Var, key->expression)->varattno == number)
      return bit;
    bit <<= 1;
  }
  return 0;
}

// A foreign key always leads to a unique index, so the indexes say it all. They are only hints to
// the core, which stays right while a constraint is deferred or after it is dropped.
List* add_uniques(List* uniques, const Table& table, const Input& input, uint32 index) {
  scan_catalog(IndexRelationId, IndexIndrelidIndexId, Anum_pg_index_indrelid, table.relation,
               [&](HeapTuple row, Relation catalog) {
                 const auto* form = form_of<FormData_pg_index>(row);
                 if (!form->indisunique || !form->indisvalid ||
                     !heap_attisnull(row, Anum_pg_index_indpred, RelationGetDescr(catalog)))
                   return;
                 uint64 keys = 0;
                 for (int i = 0; i < form->indnkeyatts; i++) {
                   const uint64 key = key_of_column(input, form->indkey.values[i]);
                   if (key == 0) return;
                   keys |= key;
                 }
                 uniques = lappend(uniques, &(*make<rs_unique>() = {index, keys}));
               });
  return uniques;
}

}  // namespace

void Engine::create() {
  std::array<rs_table, RS_MAX_ALIASES> tables{};
  List* found = NIL;
  for (int i = 0; i < definition_.input_count; i++) {
    const Input& input = definition_.inputs[i];
    tables[i] = {static_cast<uint32>(list_length(input.keys)), RS_VARIABLE_SIZE, false};
    if (input.kind != Input::kTable) continue;
    const Table& table = definition_.table_of(*bits(input.aliases));
    tables[i].row_size = table.row_size;
    tables[i].keys_only =
        std::all_of(table.columns, table.columns + table.column_count,
                    [&](const Column& column) { return key_of_column(input, column.number) != 0; });
    found = add_uniques(found, table, input, i);
  }
  std::array<rs_alias, RS_MAX_ALIASES> aliases{};
  for (int i = 0; i < definition_.unit_count; i++) {
    const Unit& unit = definition_.units[i];
    aliases[i] = {static_cast<uint32>(unit.input), 0, static_cast<uint32>(unit.side)};
    while (!equal(definition_.units[aliases[i].filter].filter, unit.filter)) aliases[i].filter++;
  }
  std::array<rs_side, RS_MAX_ALIASES> sides{};
  for (int i = 1; i < definition_.side_count; i++)
    sides[i - 1] = {definition_.sides[i].kind, static_cast<uint32>(definition_.sides[i].anchor)};

  rs_query query{};
  auto* uniques = make<rs_unique>(list_length(found));
  for (const rs_unique* unique : each<rs_unique*>(found)) uniques[query.unique_count++] = *unique;
  query.uniques = uniques;
  query.tables = tables.data();
  query.table_count = definition_.input_count;
  query.aliases = aliases.data();
  query.alias_count = definition_.unit_count;
  query.sides = sides.data();
  query.side_count = definition_.side_count - 1;
  query.ties = definition_.ties;
  query.tie_count = definition_.tie_count;
  query.terms = definition_.terms;
  query.term_count = definition_.term_count;
  query.sample_size = definition_.sample_size;
  query.seed = definition_.has_seed ? definition_.seed : pg_prng_uint64(&pg_global_prng_state);
  query.has_predicate =
      definition_.sides[0].rechecks != NIL || definition_.sides[0].predicate != NIL;
  core_.run([&] { return rs_create(&core_.sampler, &core_.heap, &query); });
}

void Engine::scan(int table, const Leaf& leaf, Snapshot snapshot, double share, double* progress) {
  constexpr int kBatchBytes = 16 << 10;
  Relation relation = table_open(leaf.relation, NoLock);
  const double start = *progress;
  const double blocks = std::max<BlockNumber>(RelationGetNumberOfBlocks(relation), 1);
  const Origin origin = find_origin(definition_.tables[table], table, leaf.relation, leaf.trigger);
  TupleTableSlot* slot = table_slot_create(relation, nullptr);
  // Not a synchronized scan: with a seed, the same physical order must give the same sample.
  TableScanDesc scan = table_beginscan_strat(relation, snapshot, 0, nullptr, true, false);
  StringInfoData records;
  initStringInfo(&records);
  uint32 rows = 0;
  while (table_scan_getnextslot(scan, ForwardScanDirection, slot)) {
    const RowSource row(origin, slot);
    if (records.len + row.most_bytes() >= static_cast<size_t>(records.maxlen))
      enlargeStringInfo(&records, static_cast<int>(std::min(row.most_bytes(), MaxAllocSize)));
    records.len += static_cast<int>(row.write(Operation::kInsert, records.data + records.len));
    rows++;
    if (records.len < kBatchBytes) continue;
    stage(records.data, records.len, rows);
    records.len = 0;
    rows = 0;
    *progress =
        start + share * std::min(ItemPointerGetBlockNumberNoCheck(&slot->tts_tid) / blocks, 1.0);
  }
  stage(records.data, records.len, rows);
  *progress = start + share;
  pfree(records.data);
  table_endscan(scan);
  ExecDropSingleTupleTableSlot(slot);
  table_close(relation, NoLock);
}

void Engine::load(Snapshot snapshot, double* progress) {
  create();
  const auto blocks_of = [](Oid leaf) {
    Relation relation = table_open(leaf, NoLock);
    const double blocks = 1.0 + RelationGetNumberOfBlocks(relation);
    table_close(relation, NoLock);
    return blocks;
  };
  double total = 0;
  for (const Oid leaf : each<Oid>(definition_.leaves)) total += blocks_of(leaf);
  for (int table = 0; table < definition_.table_count; table++)
    for (const Leaf* leaf :
         each<Leaf*>(feeds_[table] != NIL ? definition_.tables[table].leaves : NIL))
      scan(table, *leaf, snapshot, blocks_of(leaf->relation) / total, progress);
}

const Definition& lock_leaves(Oid view) {
  for (;;) {
    const Definition& before = definition_of(view);
    lock_all(before.leaves, AccessShareLock);
    AcceptInvalidationMessages();
    const Definition& after = definition_of(view);
    if (equal(before.leaves, after.leaves)) return after;
    unlock_all(before.leaves, AccessShareLock);
  }
}

Snapshot committed_snapshot() {
  Snapshot snapshot = RegisterSnapshot(GetLatestSnapshot());
  snapshot->curcid = FirstCommandId;
  return snapshot;
}

}  // namespace rsjoin
