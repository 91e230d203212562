// Tests a scan's simple conditions on the columns of a batch, before any row is formed.
//
// It takes only conditions that neither raise an error nor have an effect that depends on a row. So
// they may run before all others, those of a security barrier too.
#pragma once

#include "pg/definition/definition.h"
#include "pg/image/column_batch.h"

namespace rsjoin {

class VectorQuals {
 public:
  // `outputs` are the definition's for the columns of the scan's slot. Allocates in the current
  // memory context, as does offer.
  VectorQuals(List* outputs, ScanState& scan);

  enum Verdict : uint8 {
    kRefused,
    kTaken,
    kNarrowed  // the rows that pass have still to be tested
  };
  Verdict offer(Node* condition);

  // Before the first batch, with the definition that its rows have.
  void bind(const Definition& definition, List* outputs);
  // When parameters may have changed.
  void forget_values() { has_values_ = false; }

  // Tests the first `*count` rows of the batch. Returns those that pass, and counts them.
  const uint16* filter(const ColumnarRows& rows, const ColumnBatch& batch, uint32* count);
  // Starts to bring into the cache what `filter` will compare.
  void prefetch(const ColumnBatch& batch) const;

 private:
  struct Test;
  bool is_stored(const Node* node) const;
  Test* as_comparison(Node* condition) const;
  Test* as_lookup(Node* condition) const;
  void find_values();
  uint32 look_up(const Test& test, const ColumnarRows& rows, const ColumnBatch& batch,
                 uint32 count);

  List* outputs_;
  ScanState& scan_;
  MemoryContext values_;
  bool has_values_ = false;
  List* comparisons_ = NIL;
  List* lookups_ = NIL;
  std::array<uint16, kBatchRows> passed_;
};

}  // namespace rsjoin
