// Does the work of a sample's scan, with its conditions and its target list, by vectors.
#pragma once

#include "pg/aggregate/row_source.h"
#include "pg/image/batch_cursor.h"
#include "pg/scan/vector_quals.h"
#include "pg/vector/compiler.h"

namespace rsjoin {

class VectorScan final : public RowSource {
 public:
  // Whether a plan is no more than a scan of a sample.
  static bool fits(const PlannedStmt& plan);
  // For a plan that has been started. Null unless it fits, and its sample's select list needs none
  // of the care that the scan itself takes of it. Allocates in the current memory context.
  static VectorScan* of(const QueryDesc* rows, const Definition& definition);
  VectorScan(PlanState* scan, const Definition& definition, List* outputs);

  // Before the first batch.
  void open(const BatchCursor& cursor) { cursor_ = cursor; }

  bool next() override;
  uint32 count() const override { return selection_.count; }
  bool has_outliers() const override { return cursor_.is_at_outliers(); }
  Vector column(int number) override;
  uint32 position() const override { return cursor_.position(); }

  // The plan's conditions and columns, by how they are evaluated.
  const List* vectorised() const { return vectorised_; }
  const List* row_by_row() const { return row_by_row_; }

 private:
  Operand* compile(Node* expression);
  void prefetch() const;
  void keep_true(Operand& condition);

  List* outputs_;
  VectorCompiler compiler_;
  VectorQuals early_;
  bool has_early_ = false;
  List *conditions_ = NIL, *columns_ = NIL;  // of Operand
  List *vectorised_ = NIL, *row_by_row_ = NIL;

  BatchCursor cursor_{};
  Selection selection_{};
  PerRow<uint16> rows_;
};

}  // namespace rsjoin
