#include "pg/aggregate/vector_scan.h"

#include "pg/read/privileges.h"
#include "pg/read/projection.h"
#include "pg/scan/custom_scan.h"
#include "pg/vector/conditionals.h"

namespace rsjoin {
namespace {

// Such a condition is kept from VectorQuals, which would test the numerics one by one, from their
// dictionary.
bool has_numeric_column(Node* condition) {
  return any_node(condition, [](Node* node) {
    return IsA(node, Var) && getBaseType(exprType(node)) == NUMERICOID;
  });
}

}  // namespace

bool VectorScan::fits(const PlannedStmt& plan) {
  return is_sample_scan(plan.planTree) && plan.subplans == NIL;
}

// A computed column is left to read/projection.h where that has to hide its errors from a reader
// with column privileges, or to guard a whole row against DDL.
VectorScan* VectorScan::of(const QueryDesc* rows, const Definition& definition) {
  if (!fits(*rows->plannedstmt)) return nullptr;
  PlanState* scan = rows->planstate;
  List* outputs = NIL;
  for (Node* output : each<Node*>(scan_outputs(scan, definition))) {
    if (plain_field(definition, output) < 0 &&
        (!may_read_all(definition.view) ||
         any_node(output, [](Node* node) { return IsA(node, RowExpr); })))
      return nullptr;
    outputs = lappend(outputs, planned(output));
  }
  return create<VectorScan>(scan, definition, outputs);
}

VectorScan::VectorScan(PlanState* scan, const Definition& definition, List* outputs)
    : outputs_(outputs),
      compiler_(definition, scan),
      early_(outputs, *reinterpret_cast<ScanState*>(scan)) {
  for (Node* condition : each<Node*>(castNode(CustomScan, scan->plan)->custom_exprs)) {
    const VectorQuals::Verdict verdict =
        has_numeric_column(condition) ? VectorQuals::kRefused : early_.offer(condition);
    has_early_ |= verdict != VectorQuals::kRefused;
    if (verdict == VectorQuals::kTaken)
      vectorised_ = lappend(vectorised_, condition);
    else
      conditions_ = lappend(conditions_, compile(condition));
  }
  early_.bind(definition, outputs);
  for (const TargetEntry* target : each<TargetEntry*>(scan->plan->targetlist))
    if (target != llast(scan->plan->targetlist))
      columns_ = lappend(columns_, compile(as_node(target->expr)));
}

Operand* VectorScan::compile(Node* expression) {
  const auto [operand, is_vectorised] =
      compiler_.compile(replace_vars(expression, [&](const Var* var) {
        return static_cast<Node*>(list_nth(outputs_, var->varattno - 1));
      }));
  List*& kind = is_vectorised ? vectorised_ : row_by_row_;
  if (contain_var_clause(expression)) kind = lappend(kind, expression);
  return operand;
}

// The columns that a query reads are short runs far apart, which the processor cannot foresee. A
// batch's header says where they are, so it is fetched one step earlier.
void VectorScan::prefetch() const {
  constexpr uint32 kCacheLine = 64;
  if (cursor_.ahead(0) == nullptr) return;
  const ColumnBatch& next = *cursor_.ahead(0);
  if (const auto* later = reinterpret_cast<const char*>(cursor_.ahead(1))) {
    for (size_t at = 0; at < sizeof next + next.field_count * sizeof(BatchColumn) + kCacheLine;
         at += kCacheLine)
      __builtin_prefetch(later + at);
  }
  early_.prefetch(next);
  for (uint32 at = 0; next.outliers != 0 && at < kBatchRows; at += kCacheLine)
    __builtin_prefetch(next.at<char>(next.outliers + at));
  // Where few rows pass, most of a column is never looked at.
  if (selection_.count < kBatchRows / 32) return;
  for (const ColumnExpr* column : each<ColumnExpr*>(compiler_.columns())) column->prefetch(next);
}

void VectorScan::keep_true(Operand& condition) {
  PerRow<uint8> marks;
  find_true(condition.evaluate(selection_, nullptr), selection_.count, nullptr, marks.data());
  const uint16* before = selection_.rows;
  uint32 kept = 0;
  for (uint32 i = 0, count = selection_.count; i < count; i++) {
    rows_[kept] = before != nullptr ? before[i] : static_cast<uint16>(i);
    kept += marks[i];
  }
  if (kept < selection_.count)
    selection_ = {selection_.image, selection_.batch, rows_.data(), kept, selection_.serial + 1};
}

bool VectorScan::next() {
  uint32 count = 0;
  const ColumnBatch* batch = cursor_.next(&count);
  if (batch == nullptr) return false;
  prefetch();
  const uint16* rows = has_early_ ? early_.filter(cursor_.image(), *batch, &count) : nullptr;
  rows = cursor_.keep_own(rows, &count);
  selection_ = {&cursor_.image(), batch, rows, count, selection_.serial + 1};
  for (Operand* condition : each<Operand*>(conditions_))
    if (selection_.count > 0) keep_true(*condition);
  return true;
}

Vector VectorScan::column(int number) {
  return static_cast<Operand*>(list_nth(columns_, number))
      ->expression()
      .evaluate(selection_, nullptr);
}

}  // namespace rsjoin
