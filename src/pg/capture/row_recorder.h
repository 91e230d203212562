// Copies the rows that one trigger sees into the transaction's buffer. It runs no user code.
#pragma once

#include "pg/capture/change_buffer.h"
#include "pg/format/row_format.h"

namespace rsjoin {

class RowRecorder {
 public:
  // `context` must last as long as the recorder.
  RowRecorder(const Trigger& trigger, Relation leaf, MemoryContext context)
      : view_(trigger.tgconstrrelid),
        trigger_(trigger.tgoid),
        leaf_(RelationGetRelid(leaf)),
        is_partition_(leaf->rd_rel->relispartition),
        context_(context) {}

  // An insert has no `before`, and a delete no `after`. `writer` is the transaction that made
  // `after`, which is passed because a row in the executor may have no xmin yet.
  void record(TupleTableSlot* before, TupleTableSlot* after, TransactionId writer);

 private:
  bool prepare();
  void find_leaf_layouts();

  Oid view_, trigger_, leaf_;
  bool is_partition_;
  MemoryContext context_;
  uint64 epoch_ = 0;
  ChangeBuffer* buffer_ = nullptr;
  const Definition* definition_ = nullptr;
  List* leaves_ = NIL;  // a partition can be several tables at once: itself and its parents
};

}  // namespace rsjoin
