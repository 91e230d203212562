// Groups rows, and accumulates each measure of each group: a vector of group numbers for a batch,
// and then one loop for each input.
#pragma once

#include "pg/aggregate/accumulators.h"
#include "pg/aggregate/cross_products.h"
#include "pg/aggregate/group_key_encoder.h"
#include "pg/aggregate/row_source.h"

namespace rsjoin {

// The groups of one grouping set, numbered in the order in which they first appear.
class GroupingSet {
 public:
  GroupingSet(int number, const List* keys, List* accumulators, const List* blocks);

  const int number;  // among the aggregator's

  uint32 size() const { return size_; }
  bool has_key(int key) const { return list_member_int(keys_, key); }
  // NULL if the set lacks that key.
  NullableDatum key(uint32 group, int key) const;

  const CrossProducts& cross_products(int block) const {
    return *static_cast<CrossProducts*>(list_nth(cross_products_, block));
  }
  // How many groups have just one row of the sample, or just two, and no outlier.
  uint32 groups_with(int rows) const {
    return static_cast<uint32>(
        std::count(few_rows_.data(), few_rows_.data() + few_rows_.size(), rows));
  }
  void count_rows(const uint32* groups, uint32 count, bool are_outliers);

 private:
  friend class Aggregator;
  void grow();

  const List* keys_;
  IdTable* combinations_;  // for each key after the first: of the keys up to it
  uint32 size_;
  // Equal values may be written differently, so each group has those of a row of its own.
  Array<NullableDatum> key_values_;
  List *accumulators_, *cross_products_ = NIL;  // of the sample's rows
  List* outlier_accumulators_ = NIL;
  uint32 outlier_groups_ = 0;  // those accumulators have the groups below this
  Array<uint8> few_rows_;      // each group's, up to 3
  uint32 groups_of_three_ = 0;
};

class Aggregator {
 public:
  // `columns` is the rows' target list: a key for each of the `equalities`, the input of
  // each measure, and one that tells the outliers. `sets` has a list of key numbers for each
  // grouping set, and `blocks` one of Summands' codes for each CrossProducts. The measures in
  // `percentiles` get a ValueCollector, and the others an Adder. All that grows with the groups is
  // in a child of the current memory context. It raises once that outgrows work_mem.
  Aggregator(const List* columns, const List* equalities, const List* sets, const List* blocks,
             const Bitmapset* percentiles);

  // Takes in the source's current batch.
  void add(RowSource& source);

  // Only finds that batch's groups, and adds the new ones. For each set it calls `visit` with each
  // row's group, or with null if the set has no key.
  template <class Visit>
  void group(RowSource& source, Visit visit) {
    encode_keys(source);
    for (GroupingSet* set : each<GroupingSet*>(sets_)) {
      PerRow<uint32> room;
      visit(*set, find_groups(*set, source.count(), room.data()));
    }
  }

  int key_count() const { return key_count_; }
  const List* sets() const { return sets_; }  // of GroupingSet
  // Of the sample's rows.
  const Accumulator& accumulator(const GroupingSet& set, int measure) const {
    return *accumulator_in(set.accumulators_, measure);
  }
  // Null if the group has no outlier with a value for this measure.
  const Accumulator* outliers(const GroupingSet& set, int measure, uint32 group) const {
    if (group >= set.outlier_groups_) return nullptr;
    const Accumulator* held = accumulator_in(set.outlier_accumulators_, measure);
    return held->moments(group).rows != 0 ? held : nullptr;
  }
  // The outliers, and then the sample's rows with their `weight`.
  std::array<Stratum<Moments>, 2> strata(const GroupingSet& set, int measure, uint32 group,
                                         double weight) const {
    const Accumulator* held = outliers(set, measure, group);
    return {{{held != nullptr ? held->moments(group) : Moments{}, 1},
             {accumulator(set, measure).moments(group), weight}}};
  }
  // Visits the groups of all sets, and numbers them. What `visit` allocates does not outlast its
  // call.
  template <class Visit>
  void for_each_group(Visit visit) const {
    in_scratch_context([&] {
      size_t number = 0;
      for (const GroupingSet* set : each<GroupingSet*>(sets_))
        for (uint32 group = 0; group < set->size(); group++) {
          CHECK_FOR_INTERRUPTS();
          visit(*set, group, number++);
          MemoryContextReset(CurrentMemoryContext);
        }
    });
  }
  uint64 rows() const { return rows_; }  // of the sample
  size_t group_count() const;
  size_t bytes() const { return MemoryContextMemAllocated(home_, true); }

 private:
  struct Key {
    GroupKeyEncoder* encoder;
    Vector values;
    PerRow<uint32> ids;
  };
  struct Input {
    int column;
    Oid type;
    bool is_collected;
    Operand* decoder;
    Vector values;

    Accumulator* make_accumulator() const;
  };
  const Accumulator* accumulator_in(const List* accumulators, int measure) const {
    return static_cast<Accumulator*>(
        list_nth(accumulators, list_nth_int(input_of_measure_, measure)));
  }
  void encode_keys(RowSource& source);
  void accumulate(GroupingSet& set, const uint32* groups, uint32 count, bool are_outliers);
  const uint32* find_groups(GroupingSet& set, uint32 count, uint32* room);
  void add_products(GroupingSet& set, const uint32* groups, uint32 count) const;

  MemoryContext home_;
  int key_count_;
  Key* keys_;
  // Without repeats, so that a sum and an average of one value share their work.
  List* inputs_ = NIL;
  List* input_of_measure_ = NIL;
  List* sets_ = NIL;
  const List* blocks_;
  PerRow<double>* variables_;  // room for those of a block
  uint64 rows_ = 0;
};

}  // namespace rsjoin
