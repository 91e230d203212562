// What each entity adds to some measures of an aggregator's groups. The entities were sampled
// whole, so those totals, and not the rows, are what an estimate varies with.
#pragma once

#include "pg/aggregate/aggregator.h"

namespace rsjoin {

class EntityTotals {
 public:
  // `columns` is the rows' target list: the aggregator's keys and inputs, the entity, and one more.
  // It keeps only `measures`, and of those `distinct` count each entity once. Allocates in the
  // current memory context.
  EntityTotals(Aggregator& groups, const List* columns, Oid equality, const List* measures,
               const List* distinct, const Bitmapset* percentiles);

  // Takes in the source's current batch. With `counts_groups`, each entity of a group is a row to
  // GroupingSet::groups_with.
  void add(RowSource& source, bool counts_groups);
  // Call it once all sources have been read, since any may add groups. `blocks` is the
  // aggregator's.
  void finish(const List* blocks);

  uint32 entity_count() const { return entities_.size(); }
  size_t pair_count() const;  // of a group and an entity
  bool has(int measure) const { return list_member_int(measures_, measure); }
  bool is_distinct(int measure) const { return input(measure).is_distinct; }

  // Of the rows.
  const Accumulator& accumulator(const GroupingSet& set, int measure) const {
    return *totals(set, measure).rows;
  }
  // Of the entities that have a value.
  const Moments& moments(const GroupingSet& set, int measure, uint32 group) const {
    return totals(set, measure).moments[group];
  }
  double largest_total(int measure) const { return input(measure).largest; }
  // The sums of the products of the entities' totals; 0 for a measure that it does not keep.
  const double* products(const GroupingSet& set, int block, uint32 group) const {
    return sets_[set.number].products[block].of(group);
  }

 private:
  struct Input {
    int column;
    Oid type;
    bool is_distinct;
    Operand* decoder;
    Vector values;
    double largest;
  };
  struct Totals {
    Accumulator* rows;
    Array<double> sums;  // for each pair
    Array<uint8> has_values;
    Moments* moments;  // for each group
  };
  struct Pairs {
    IdTable ids;
    Array<uint32> groups;
    Totals* totals;           // for each input
    CrossProducts* products;  // for each block
  };

  int position_of(int measure) const;
  const Input& input(int measure) const { return inputs_[position_of(measure)]; }
  const Totals& totals(const GroupingSet& set, int measure) const {
    return sets_[set.number].totals[position_of(measure)];
  }
  void add_to(GroupingSet& set, const uint32* groups, const uint32* entities, uint32 count,
              bool counts_groups);
  void add_products(const Pairs& pairs, const List* block, CrossProducts& products) const;

  Aggregator& groups_;
  const List* measures_;
  int entity_column_;
  GroupKeyEncoder entities_;
  Input* inputs_;
  Pairs* sets_;
};

}  // namespace rsjoin
