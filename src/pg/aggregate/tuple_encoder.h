// Numbers the combinations of values in a source's first columns, as GroupKeyEncoder does for one.
#pragma once

#include "pg/aggregate/group_key_encoder.h"
#include "pg/aggregate/row_source.h"

namespace rsjoin {

class TupleEncoder {
 public:
  // It takes a column of the target list for each equality operator, and there is at least one. It
  // stays in the memory context that is current now.
  TupleEncoder(const List* equalities, const List* targets) {
    for (int i = 0; i < list_length(equalities); i++)
      keys_.push_back(new (make<Key>()) Key{
          {list_nth_oid(equalities, i), as_node(list_nth_node(TargetEntry, targets, i)->expr)},
          {}});
  }

  // For the source's current batch.
  void encode(RowSource& source, uint32* tuples) {
    const uint32 count = source.count();
    keys_[0]->values.encode(source.column(0), count, tuples);
    for (size_t i = 1; i < keys_.size(); i++) {
      PerRow<uint32> ids;
      PerRow<int64> pairs;
      keys_[i]->values.encode(source.column(static_cast<int>(i)), count, ids.data());
      for (uint32 row = 0; row < count; row++) pairs[row] = int64{tuples[row]} << 32 | ids[row];
      keys_[i]->tuples.encode(pairs.data(), nullptr, count, tuples);
    }
  }

 private:
  struct Key {
    GroupKeyEncoder values;
    IdTable tuples;  // of this key and those before it
  };
  Array<Key*> keys_;
};

}  // namespace rsjoin
