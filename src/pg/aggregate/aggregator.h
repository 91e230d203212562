// Groups rows, and accumulates each measure of each group: a vector of group numbers for a batch,
// and then one loop for each input.
#pragma once

#include "pg/aggregate/accumulators.h"
#include "pg/aggregate/key_encoder.h"
#include "pg/aggregate/row_source.h"

namespace rsjoin {

// The groups of one grouping set, numbered in the order in which they first appear.
class GroupingSet {
 public:
  GroupingSet(const List* keys, const List* input_types);

  uint32 size() const { return size_; }
  bool has_key(int key) const { return list_member_int(keys_, key); }
  // NULL if the set lacks that key.
  NullableDatum key(uint32 group, int key) const;

 private:
  friend class Aggregator;

  const List* keys_;
  IdTable* combinations_;  // for each key after the first: of the keys up to it
  uint32 size_;
  // Equal values may be written differently, so each group has those of a row of its own.
  Array<NullableDatum> key_values_;
  List* accumulators_ = NIL;
};

class Aggregator {
 public:
  // `columns` is the rows' target list: a key for each of the `equalities`, and then the input of
  // each measure. `sets` has a list of key numbers for each grouping set. All that grows with the
  // groups is in a child of the current memory context. It raises once that outgrows work_mem.
  Aggregator(const List* columns, const List* equalities, const List* sets);

  // Takes in the source's current batch.
  void add(RowSource& source);

  const List* sets() const { return sets_; }  // of GroupingSet
  const Accumulator& accumulator(const GroupingSet& set, int measure) const {
    return *static_cast<Accumulator*>(
        list_nth(set.accumulators_, list_nth_int(input_of_measure_, measure)));
  }
  uint64 rows() const { return rows_; }
  size_t group_count() const;
  size_t bytes() const { return MemoryContextMemAllocated(home_, true); }

 private:
  struct Key {
    KeyEncoder* encoder;
    Vector values;
    PerRow<uint32> ids;
  };
  struct Input {
    int column;
    Operand* decoder;
    Vector values;
  };
  const uint32* find_groups(GroupingSet& set, uint32 count, uint32* room);

  MemoryContext home_;
  int key_count_;
  Key* keys_;
  List* inputs_ =
      NIL;  // without repeats, so that a sum and an average of one value share their work
  List* input_of_measure_ = NIL;
  List* sets_ = NIL;
  uint64 rows_ = 0;
};

}  // namespace rsjoin
