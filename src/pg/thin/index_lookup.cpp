#include "pg/thin/index_lookup.h"

#include "pg/support/table_scan.h"

extern "C" {
#include "access/hash.h"
#include "access/nbtree.h"
#include "catalog/partition.h"
#include "partitioning/partbounds.h"
#include "partitioning/partdesc.h"
#include "partitioning/partprune.h"
#include "utils/partcache.h"
}

namespace rsjoin {

// The table, or one of its partitions.
struct IndexLookup::Part {
  Oid table_oid, index_oid;
  Routing* routing;  // null for a leaf

  LeafLayout leaf_layout;
  // These are set only while the leaf is open.
  Relation table, index;
  IndexScanDesc scan;
  TupleTableSlot* slot;
};

// A unique index has all columns of the partition key, so the key that is sought tells the
// partition. This is a copy of what the relcache knows, so the partitioned table need not stay
// open.
struct IndexLookup::Routing {
  Oid* partitions;
  Part** children;
  PartitionPruneContext context;
  PartitionPruneStepOp* step;  // null if all partitions have to be tried
  int* key_columns;            // where the index has each column of the partition key
};

IndexLookup::IndexLookup(const Definition& definition, const RouteStep& step, OpenRelations& tables)
    : definition_(definition),
      step_(step),
      tables_(tables),
      context_(CurrentMemoryContext),
      width_(list_length(step.lookup.equalities)),
      keys_(make<ScanKeyData>(width_)) {
  AttrNumber column = 0;
  for (const OpExpr* equality : each<OpExpr*>(step.lookup.equalities)) {
    std::array<Oid, 2> types{};
    op_input_types(equality->opno, &types[0], &types[1]);
    column++;
    ScanKeyEntryInitialize(&keys_[column - 1], 0, column, BTEqualStrategyNumber, types[1],
                           equality->inputcollid, get_opcode(equality->opno), 0);
  }
}

IndexLookup::Routing* IndexLookup::make_routing(Relation table, Relation index) const {
  PartitionKey key = RelationGetPartitionKey(table);
  PartitionDesc partitions = RelationGetPartitionDesc(table, false);
  auto* routing = make<Routing>();
  if (partitions->nparts == 0) return routing;
  routing->partitions = make<Oid>(partitions->nparts);
  std::copy_n(partitions->oids, partitions->nparts, routing->partitions);
  routing->children = make<Part*>(partitions->nparts);
  routing->key_columns = make<int>(key->partnatts);

  PartitionPruneContext& context = routing->context;
  context.strategy = key->strategy;
  context.partnatts = key->partnatts;
  context.nparts = partitions->nparts;
  context.boundinfo = partition_bounds_copy(partitions->boundinfo, key);
  context.partcollation = make<Oid>(key->partnatts);
  context.partsupfunc = make<FmgrInfo>(key->partnatts);
  context.stepcmpfuncs = make<FmgrInfo>(key->partnatts);
  context.ppccontext = context_;

  const bool is_hashed = key->strategy == PARTITION_STRATEGY_HASH;
  PartitionPruneStepOp* step = makeNode(PartitionPruneStepOp);
  step->opstrategy = is_hashed ? HTEqualStrategyNumber : BTEqualStrategyNumber;
  for (int i = 0; i < key->partnatts; i++) {
    context.partcollation[i] = key->partcollation[i];
    fmgr_info_copy(&context.partsupfunc[i], &key->partsupfunc[i], context_);
    const int16* columns = index->rd_index->indkey.values;
    const int column = routing->key_columns[i] =
        static_cast<int>(std::find(columns, columns + width_, key->partattrs[i]) - columns);
    if (column == width_) return routing;
    const OpExpr* equality = list_nth_node(OpExpr, step_.lookup.equalities, column);
    const Oid type = keys_[column].sk_subtype;
    const Oid function =
        is_hashed
            ? get_opfamily_proc(key->partopfamily[i], type, type, HASHEXTENDED_PROC)
            : get_opfamily_proc(key->partopfamily[i], key->partopcintype[i], type, BTORDER_PROC);
    if (!OidIsValid(function) || !op_in_opfamily(equality->opno, key->partopfamily[i]) ||
        (OidIsValid(key->partcollation[i]) && key->partcollation[i] != equality->inputcollid))
      return routing;
    step->cmpfns = lappend_oid(step->cmpfns, function);
    step->exprs = lappend(step->exprs, oid_constant(type, InvalidOid));
  }
  routing->step = step;
  return routing;
}

// `parent_index` is invalid for the table that the query names.
IndexLookup::Part* IndexLookup::make_part(Oid table, Oid parent_index) {
  const RelationOpener& opener = tables_.opener();
  MemoryContext previous = MemoryContextSwitchTo(context_);
  auto* part = make<Part>();
  part->table_oid = table;
  opener.with_table(table, [&](Relation relation) {
    part->index_oid =
        OidIsValid(parent_index) ? index_get_partition(relation, parent_index) : step_.lookup.index;
    opener.expect(OidIsValid(part->index_oid), table);
    if (relation->rd_rel->relkind == RELKIND_PARTITIONED_TABLE) {
      Relation index = opener.open_index(part->index_oid);
      part->routing = make_routing(relation, index);
      RelationOpener::close(index);
    } else {
      const int number = definition_.aliases[step_.alias].table;
      part->leaf_layout = find_leaf_layout(definition_.tables[number], number, table, InvalidOid);
    }
  });
  MemoryContextSwitchTo(previous);
  return part;
}

// Null for a partition that the definition does not have.
IndexLookup::Part* IndexLookup::child_of(Part& parent, int number) {
  Part*& child = parent.routing->children[number];
  if (child != nullptr) return child;
  const Oid partition = parent.routing->partitions[number];
  const Table& table = definition_.table_of(step_.alias);
  bool is_known = table.with_children && list_member_oid(definition_.partitioned, partition);
  for (const LeafTable* leaf : each<LeafTable*>(table.leaves))
    is_known |= leaf->relation == partition;
  return child = is_known ? make_part(partition, parent.index_oid) : nullptr;
}

void IndexLookup::begin_scan(Part& leaf, Snapshot snapshot) {
  in_context(context_, [&] {
    leaf.table = tables_.open(leaf.table_oid, {end_scan, &leaf});
    leaf.index = tables_.opener().open_index(leaf.index_oid);
    leaf.scan = compat::begin_index_scan(leaf.table, leaf.index,
                                         snapshot_to_scan(leaf.table, snapshot), width_);
    leaf.slot = table_slot_create(leaf.table, nullptr);
  });
}

void IndexLookup::end_scan(void* part) {
  Part& leaf = *static_cast<Part*>(part);
  index_endscan(std::exchange(leaf.scan, nullptr));
  ExecDropSingleTupleTableSlot(std::exchange(leaf.slot, nullptr));
  RelationOpener::close(std::exchange(leaf.index, nullptr));
  leaf.table = nullptr;
}

rs_value IndexLookup::find_in(Part& part, const Datum* key, Snapshot snapshot) {
  return part.routing != nullptr ? find_in_partitions(part, key, snapshot)
                                 : find_in_leaf(part, key, snapshot);
}

rs_value IndexLookup::find_in_partitions(Part& parent, const Datum* key, Snapshot snapshot) {
  Routing& routing = *parent.routing;
  if (routing.context.nparts == 0) return {};
  for (int i = 0; routing.step != nullptr && i < routing.context.partnatts; i++)
    list_nth_node(Const, routing.step->exprs, i)->constvalue = key[routing.key_columns[i]];
  const Bitmapset* numbers =
      routing.step != nullptr
          ? get_matching_partitions(&routing.context, lappend(NIL, routing.step))
          : bms_add_range(nullptr, 0, routing.context.nparts - 1);
  rs_value row{};
  for (int number = -1; row.data == nullptr && (number = bms_next_member(numbers, number)) >= 0;) {
    Part* child = child_of(parent, number);
    // Until a new partition was attached, its keys belonged to the default one.
    if (child == nullptr && partition_bound_has_default(routing.context.boundinfo))
      child = child_of(parent, routing.context.boundinfo->default_index);
    if (child != nullptr) row = find_in(*child, key, snapshot);
  }
  return row;
}

rs_value IndexLookup::find_in_leaf(Part& leaf, const Datum* key, Snapshot snapshot) {
  if (leaf.scan == nullptr) begin_scan(leaf, snapshot);
  // What a scan allocates has to last as long as the scan.
  const auto next = [&] {
    bool is_found = false;
    in_context(context_, [&] {
      while (!is_found && index_getnext_slot(leaf.scan, ForwardScanDirection, leaf.slot))
        is_found = sees(snapshot, leaf.table, leaf.slot);
    });
    return is_found;
  };
  for (int i = 0; i < width_; i++) keys_[i].sk_argument = key[i];
  in_context(context_, [&] { index_rescan(leaf.scan, keys_, width_, nullptr, 0); });
  if (!next()) return {};
  const rs_value row = tables_.opener().copy_row(leaf.table, leaf.leaf_layout, leaf.slot).row;
  // If another transaction has deleted a row and this one has then used its key, an older snapshot
  // that sees this transaction's writes sees both.
  if (snapshot->curcid != FirstCommandId && next())
    ereport(ERROR, errcode(ERRCODE_T_R_SERIALIZATION_FAILURE),
            errmsg("this transaction sees two rows with one key of index \"%s\"",
                   RelationGetRelationName(leaf.index)),
            errhint("Run the transaction again."));
  return row;
}

rs_value IndexLookup::find(const Datum* key, Snapshot snapshot) {
  Assert(snapshot != nullptr);
  if (top_ == nullptr) top_ = make_part(definition_.table_of(step_.alias).relation, InvalidOid);
  return find_in(*top_, key, snapshot);
}

}  // namespace rsjoin
