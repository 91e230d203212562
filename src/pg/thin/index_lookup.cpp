#include "pg/thin/index_lookup.h"

#include "pg/support/table_scan.h"

extern "C" {
#include "access/hash.h"
#include "access/nbtree.h"
#include "catalog/partition.h"
#include "partitioning/partdesc.h"
#include "partitioning/partprune.h"
#include "utils/partcache.h"
}

namespace rsjoin {

// The table, or one of its partitions.
struct IndexLookup::Part {
  Relation table, index;

  // Of a leaf.
  IndexScanDesc scan;
  TupleTableSlot* slot;
  LeafLayout leaf_layout;

  // Of a partitioned table. A unique index has all columns of the partition key, so the key that is
  // sought tells the partition.
  PartitionDesc partitions;
  Part** children;
  PartitionPruneContext routing;
  PartitionPruneStepOp* route;  // null if all partitions have to be tried
  int* key_columns;             // where the index has each column of the partition key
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

void IndexLookup::prepare_routing(Part& part) const {
  PartitionKey key = RelationGetPartitionKey(part.table);
  part.partitions = RelationGetPartitionDesc(part.table, false);
  part.children = make<Part*>(part.partitions->nparts);
  part.routing.strategy = key->strategy;
  part.routing.partnatts = key->partnatts;
  part.routing.nparts = part.partitions->nparts;
  part.routing.boundinfo = part.partitions->boundinfo;
  part.routing.partcollation = key->partcollation;
  part.routing.partsupfunc = key->partsupfunc;
  part.routing.stepcmpfuncs = make<FmgrInfo>(key->partnatts);
  part.routing.ppccontext = context_;
  part.key_columns = make<int>(key->partnatts);

  const bool is_hashed = key->strategy == PARTITION_STRATEGY_HASH;
  PartitionPruneStepOp* route = makeNode(PartitionPruneStepOp);
  route->opstrategy = is_hashed ? HTEqualStrategyNumber : BTEqualStrategyNumber;
  for (int i = 0; i < key->partnatts; i++) {
    const int16* columns = part.index->rd_index->indkey.values;
    const int column = part.key_columns[i] =
        static_cast<int>(std::find(columns, columns + width_, key->partattrs[i]) - columns);
    if (column == width_) return;
    const OpExpr* equality = list_nth_node(OpExpr, step_.lookup.equalities, column);
    const Oid type = keys_[column].sk_subtype;
    const Oid function =
        is_hashed
            ? get_opfamily_proc(key->partopfamily[i], type, type, HASHEXTENDED_PROC)
            : get_opfamily_proc(key->partopfamily[i], key->partopcintype[i], type, BTORDER_PROC);
    if (!OidIsValid(function) || !op_in_opfamily(equality->opno, key->partopfamily[i]) ||
        (OidIsValid(key->partcollation[i]) && key->partcollation[i] != equality->inputcollid))
      return;
    route->cmpfns = lappend_oid(route->cmpfns, function);
    route->exprs = lappend(route->exprs, oid_constant(type, InvalidOid));
  }
  if (part.partitions->nparts != 0) part.route = route;
}

IndexLookup::Part* IndexLookup::open(Oid table, Oid index, Snapshot snapshot) {
  MemoryContext previous = MemoryContextSwitchTo(context_);
  auto* part = make<Part>();
  part->table = tables_.open(table);
  part->index = tables_.open(index);
  tables_.expect(part->index->rd_index->indisvalid, index);
  // An index that is built over updated rows leaves out their older versions.
  if (part->index->rd_index->indcheckxmin && snapshot->curcid != FirstCommandId &&
      IsolationUsesXactSnapshot() &&
      !TransactionIdPrecedes(HeapTupleHeaderGetXmin(part->index->rd_indextuple->t_data),
                             snapshot->xmin))
    ereport(ERROR, errcode(ERRCODE_T_R_SERIALIZATION_FAILURE),
            errmsg("index \"%s\" is newer than this transaction's snapshot", name_of(index)),
            errhint("Run the transaction again."));
  if (part->table->rd_rel->relkind == RELKIND_PARTITIONED_TABLE) {
    prepare_routing(*part);
  } else {
    part->scan = compat::begin_index_scan(part->table, part->index,
                                          snapshot_to_scan(part->table, snapshot), width_);
    part->slot = table_slot_create(part->table, nullptr);
    const int number = definition_.aliases[step_.alias].table;
    part->leaf_layout = find_leaf_layout(definition_.tables[number], number, table, InvalidOid);
    leaves_ = lappend(leaves_, part);
  }
  MemoryContextSwitchTo(previous);
  return part;
}

// Null for a partition that the definition does not have.
IndexLookup::Part* IndexLookup::child_of(Part& part, int number, Snapshot snapshot) {
  if (part.children[number] != nullptr) return part.children[number];
  const Oid child = part.partitions->oids[number];
  const Table& table = definition_.table_of(step_.alias);
  bool is_known = table.with_children && list_member_oid(definition_.partitioned, child);
  for (const LeafTable* leaf : each<LeafTable*>(table.leaves)) is_known |= leaf->relation == child;
  if (!is_known) return nullptr;
  Relation relation = nullptr;
  in_context(context_, [&] { relation = tables_.open(child); });
  const Oid index = index_get_partition(relation, RelationGetRelid(part.index));
  tables_.expect(OidIsValid(index), child);
  return part.children[number] = open(child, index, snapshot);
}

rs_value IndexLookup::find_in(Part& part, const Datum* key, Snapshot snapshot) {
  if (part.scan == nullptr) {
    for (int i = 0; part.route != nullptr && i < part.routing.partnatts; i++)
      list_nth_node(Const, part.route->exprs, i)->constvalue = key[part.key_columns[i]];
    const Bitmapset* numbers =
        part.route != nullptr ? get_matching_partitions(&part.routing, lappend(NIL, part.route))
                              : bms_add_range(nullptr, 0, part.partitions->nparts - 1);
    rs_value row{};
    for (int number = -1; row.data == nullptr && (number = bms_next_member(numbers, number)) >= 0;)
      if (Part* child = child_of(part, number, snapshot)) row = find_in(*child, key, snapshot);
    return row;
  }

  // The scan keeps what it allocates.
  const auto next = [&] {
    bool is_found = false;
    in_context(context_, [&] {
      while (!is_found && index_getnext_slot(part.scan, ForwardScanDirection, part.slot))
        is_found = sees(snapshot, part.table, part.slot);
    });
    return is_found;
  };
  for (int i = 0; i < width_; i++) keys_[i].sk_argument = key[i];
  in_context(context_, [&] { index_rescan(part.scan, keys_, width_, nullptr, 0); });
  if (!next()) return {};
  const rs_value row = RowEncoder(part.leaf_layout, part.slot).copy().row;
  // An old snapshot can see a row that has since been deleted beside the transaction's own
  // successor.
  if (snapshot->curcid != FirstCommandId && next())
    ereport(ERROR, errcode(ERRCODE_T_R_SERIALIZATION_FAILURE),
            errmsg("this transaction sees two rows with one key of index \"%s\"",
                   RelationGetRelationName(part.index)),
            errhint("Run the transaction again."));
  return row;
}

rs_value IndexLookup::find(const Datum* key, Snapshot snapshot) {
  if (top_ == nullptr)
    top_ = open(definition_.table_of(step_.alias).relation, step_.lookup.index, snapshot);
  return find_in(*top_, key, snapshot);
}

void IndexLookup::close() {
  for (Part* leaf : each<Part*>(leaves_)) {
    index_endscan(leaf->scan);
    ExecDropSingleTupleTableSlot(leaf->slot);
  }
}

}  // namespace rsjoin
