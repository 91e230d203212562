// A RowSource that collects the rows of PostgreSQL's executor into batches of columns. It serves
// the plans that vector_scan.h cannot run.
#include "pg/aggregate/row_source.h"
#include "pg/scan/custom_scan.h"
#include "pg/support/datums.h"

extern "C" {
#include "executor/hashjoin.h"
#include "utils/datum.h"
}

namespace rsjoin {
namespace {

// A batch ends early once its copies take this much.
constexpr size_t kMostBatchBytes = size_t{256} * 1024;
// It also ends after this many rows of the sample, so that a narrow statement can give up early.
constexpr uint32 kMostBatchPositions = 16 * kBatchRows;

// How far the sample's scan under a node has got. 0 unless each of its rows goes straight up to
// that node.
uint32 position_under(const PlanState* node) {
  while (node != nullptr && !is_sample_scan(node->plan)) {
    const HashJoinTableData* table =
        IsA(node, HashJoinState) ? reinterpret_cast<const HashJoinState*>(node)->hj_HashTable
                                 : nullptr;
    if (!IsA(node, ResultState) && !IsA(node, NestLoopState) &&
        (table == nullptr || table->nbatch > 1))
      return 0;
    node = outerPlanState(node);
  }
  return node != nullptr ? scan_position(node) : 0;
}

class ExecutorSource final : public RowSource {
 public:
  explicit ExecutorSource(PlanState* plan)
      : plan_(plan),
        types_(ExecGetResultType(plan)),
        width_(types_->natts - 1),
        columns_(make<Column>(width_)) {}

  bool next() override {
    count_ = 0;
    const uint32 end = position() + kMostBatchPositions;

    for (size_t bytes = 0; !has_ended_ && count_ < kBatchRows && bytes < kMostBatchBytes;) {
      TupleTableSlot* row = std::exchange(pending_, nullptr);
      if (row == nullptr)
        in_context(plan_->state->es_query_cxt, [&] { row = ExecProcNode(plan_); });
      if ((has_ended_ = TupIsNull(row))) break;
      slot_getallattrs(row);
      Assert(!row->tts_isnull[width_]);
      const bool is_outlier = DatumGetBool(row->tts_values[width_]);
      if (count_ > 0 && is_outlier != has_outliers_) {
        pending_ = row;
        break;
      }
      has_outliers_ = is_outlier;
      bytes += append(row);
      if (position() >= end) break;
    }
    return count_ > 0;
  }
  uint32 count() const override { return count_; }
  bool has_outliers() const override { return has_outliers_; }
  Vector column(int number) override {
    const Column& column = columns_[number];
    return Vector::of_datums(column.values.data(), memchr(column.nulls.data(), 1, count_) != nullptr
                                                       ? column.nulls.data()
                                                       : nullptr);
  }
  uint32 position() const override { return position_under(plan_); }

 private:
  struct Column {
    PerRow<int64> values;
    PerRow<uint8> nulls;
  };

  // Returns the size of what it has copied.
  size_t append(TupleTableSlot* row) {
    size_t bytes = 0;
    for (int i = 0; i < width_; i++) {
      const Form_pg_attribute type = TupleDescAttr(types_, i);
      Datum value = row->tts_isnull[i] ? 0 : row->tts_values[i];
      if (type->attbyval) {
        value = sign_extended(value, type->attlen);
      } else if (!row->tts_isnull[i]) {
        value = datumCopy(value, false, type->attlen);
        bytes += datumGetSize(value, false, type->attlen);
      }
      columns_[i].values[count_] = static_cast<int64>(value);
      columns_[i].nulls[count_] = static_cast<uint8>(row->tts_isnull[i]);
    }
    count_++;
    return bytes;
  }

  PlanState* plan_;
  TupleDesc types_;
  int width_;
  Column* columns_;
  TupleTableSlot* pending_ = nullptr;  // the first row of the next batch
  uint32 count_ = 0;
  bool has_outliers_ = false, has_ended_ = false;
};

}  // namespace

RowSource* make_executor_source(PlanState* plan) { return create<ExecutorSource>(plan); }

}  // namespace rsjoin
