#include "pg/thin/shelf.h"

extern "C" {
#include "access/tableam.h"
#include "port/pg_bitutils.h"
#include "storage/bufmgr.h"
}

namespace rsjoin {

Shelf::Entry& Shelf::entry_for(uint64 key) const {
  constexpr uint64 kGoldenRatio = 0x9e3779b97f4a7c15;
  size_t slot = (key ^ key >> 32) * kGoldenRatio >> 32;
  while (entries_[slot &= mask_].row.data != nullptr && entries_[slot].key != key) slot++;
  return entries_[slot];
}

bool Shelf::fill(const Definition& definition, int alias, Tables& tables, KeyMaker& key,
                 JoinRow& row, Snapshot snapshot, double lookups) {
  constexpr double kLookupsForABlock = 16;  // which take as long as shelving it
  const int number = definition.aliases[alias].table;
  const Table& table = definition.tables[number];
  const size_t room = std::min(size_t{1024} * maintenance_work_mem, MaxAllocSize / 4);
  List* leaves = NIL;
  double blocks = 0;
  for (const Leaf* leaf : each<Leaf*>(table.leaves)) {
    Relation relation = tables.open(leaf->relation);
    leaves = lappend(leaves, relation);
    blocks += RelationGetNumberOfBlocks(relation);
  }
  if (blocks * kLookupsForABlock > lookups || blocks * BLCKSZ > static_cast<double>(room))
    return false;

  StringInfoData found;  // of Entry
  initStringInfo(&found);
  size_t bytes = 0;
  for (Relation leaf : each<Relation>(leaves)) {
    const Origin origin = find_origin(table, number, RelationGetRelid(leaf), InvalidOid);
    TupleTableSlot* slot = table_slot_create(leaf, nullptr);
    TableScanDesc scan = table_beginscan_strat(leaf, snapshot, 0, nullptr, true, false);
    while (bytes <= room && table_scan_getnextslot(scan, ForwardScanDirection, slot)) {
      Entry entry{0, RowSource(origin, slot).copy().row};
      bytes += Record::kHeader + entry.row.size + 3 * sizeof entry;
      row.reset();
      row.load(alias, entry.row.data);
      if (key.make(row, nullptr, &entry.key))
        appendBinaryStringInfo(&found, reinterpret_cast<const char*>(&entry), sizeof entry);
    }
    table_endscan(scan);
    ExecDropSingleTupleTableSlot(slot);
  }
  return bytes <= room && index(reinterpret_cast<Entry*>(found.data), found.len / sizeof(Entry));
}

bool Shelf::index(const Entry* rows, size_t count) {
  mask_ = pg_nextpower2_64(count + count / 2 + 2) - 1;
  entries_ = make<Entry>(mask_ + 1);
  return std::all_of(rows, rows + count, [&](const Entry& entry) {
    return std::exchange(entry_for(entry.key), entry).row.data == nullptr;
  });
}

}  // namespace rsjoin
