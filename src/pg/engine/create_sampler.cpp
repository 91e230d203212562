#include "pg/engine/create_sampler.h"

extern "C" {
#include "catalog/pg_index.h"
}

namespace rsjoin {
namespace {

// The bit of the input's first key that is simply this column, or 0 if there is no such key.
uint64 key_of_column(const SamplerTable& input, AttrNumber number) {
  uint64 bit = 1;
  for (const JoinKey* key : each<JoinKey*>(input.keys)) {
    if (IsA(key->expression, Var) && !OidIsValid(key->widened_to) &&
        castNode(Var, key->expression)->varattno == number)
      return bit;
    bit <<= 1;
  }
  return 0;
}

// Tells the core which keys are unique. Foreign keys need no look, since each has a unique index.
// These are only hints to the core, which stays right while a constraint is deferred or after it is
// dropped.
List* add_uniques(List* uniques, const Table& table, const SamplerTable& input, uint32 index) {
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

void create_sampler(const Definition& definition, SamplerHandle& core, uint64 seed) {
  std::array<rs_table, RS_MAX_BASERELS> tables{};
  List* found = NIL;
  for (int i = 0; i < definition.input_count; i++) {
    const SamplerTable& input = definition.inputs[i];
    tables[i] = {static_cast<uint32>(list_length(input.keys)), RS_VARIABLE_SIZE, false};
    if (input.kind != Baserel::kTable) continue;
    const Table& table = definition.table_of(*bits(input.aliases));
    tables[i].row_size = table.row_size;
    tables[i].keys_only = std::all_of(
        table.columns, table.columns + table.column_count,
        [&](const UsedColumn& column) { return key_of_column(input, column.number) != 0; });
    found = add_uniques(found, table, input, i);
  }
  std::array<rs_baserel, RS_MAX_BASERELS> baserels{};
  for (int i = 0; i < definition.baserel_count; i++) {
    const Baserel& baserel = definition.baserels[i];
    baserels[i] = {static_cast<uint32>(definition.input_of[i]), 0,
                   static_cast<uint32>(baserel.side)};
    while (!equal(definition.filters[baserels[i].filter], definition.filters[i]))
      baserels[i].filter++;
  }
  std::array<rs_side, RS_MAX_BASERELS> sides{};
  for (int i = 1; i < definition.side_count; i++)
    sides[i - 1] = {definition.sides[i].kind, static_cast<uint32>(definition.sides[i].anchor)};

  rs_query query{};
  auto* uniques = make<rs_unique>(list_length(found));
  for (const rs_unique* unique : each<rs_unique*>(found)) uniques[query.unique_count++] = *unique;
  query.uniques = uniques;
  query.tables = tables.data();
  query.table_count = definition.input_count;
  query.baserels = baserels.data();
  query.baserel_count = definition.baserel_count;
  query.sides = sides.data();
  query.side_count = definition.side_count - 1;
  query.ties = definition.ties;
  query.tie_count = definition.tie_count;
  query.terms = definition.terms;
  query.term_count = definition.term_count;
  query.sample_size = definition.sample_size;
  query.seed = seed;
  query.repeatable = definition.has_seed;
  query.has_predicate = definition.quals[0].rechecks != NIL || definition.quals[0].predicate != NIL;
  core.run([&] { return rs_create(&core.sampler, &core.allocator, &query); });
}

}  // namespace rsjoin
