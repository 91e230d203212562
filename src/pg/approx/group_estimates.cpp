#include "pg/approx/group_estimates.h"

#include <functional>

#include "pg/approx/approx.h"

namespace rsjoin {
namespace {

template <class T>
T* make_many(size_t count) {
  return static_cast<T*>(palloc_extended(count * sizeof(T), MCXT_ALLOC_HUGE));
}

// Whether each group is behind the `shown` first ones. Those that tie with the last are not, and
// nor are any if the last is not positive, since a NULL may then stand before it.
void mark_cut(Cell* ranks, size_t count, int64 shown, bool are_nulls_first) {
  if (shown <= 0 || static_cast<size_t>(shown) >= count) return;
  auto* values = make_many<double>(count);
  for (size_t i = 0; i < count; i++) {
    if (std::isnan(ranks[i].value)) return;
    values[i] = ranks[i].value;
  }
  std::nth_element(values, values + shown - 1, values + count, std::greater<>());
  const double last = values[shown - 1];
  for (Cell* cell = ranks; cell != ranks + count && last > 0; cell++)
    cell->is_cut = cell->value < last && !(cell->rows == 0 && are_nulls_first);
  pfree(values);
}

// A numeric keeps the digits that the exact sum would have.
Datum scaled(Datum value, Oid type, double weight) {
  const Datum factor = Float8GetDatum(weight);
  switch (type) {
    case INT8OID:
      return DirectFunctionCall1(
          dtoi8, Float8GetDatum(static_cast<double>(DatumGetInt64(value)) * weight));
    case FLOAT4OID:
      return DirectFunctionCall1(dtof, DirectFunctionCall2(float48mul, value, factor));
    case FLOAT8OID: return DirectFunctionCall2(float8mul, value, factor);
    case MONEYOID: return DirectFunctionCall2(cash_mul_flt8, value, factor);
    case INTERVALOID: return DirectFunctionCall2(interval_mul, value, factor);
    case NUMERICOID:
      return DirectFunctionCall2(
          numeric_round,
          DirectFunctionCall2(numeric_mul, value, DirectFunctionCall1(float8_numeric, factor)),
          DirectFunctionCall1(numeric_scale, value));
    default: elog(ERROR, "a sum of type %s cannot be scaled", format_type_be(type));
  }
}

}  // namespace

GroupEstimates::GroupEstimates(const EstimatePlan& plan)
    : plan_(plan),
      measure_count_(list_length(plan.measures)),
      slot_(MakeSingleTupleTableSlot(ExecCleanTypeFromTL(plan.groups->planTree->targetlist),
                                     &TTSOpsMinimalTuple)) {}

Tuplestorestate* GroupEstimates::reset() {
  if (groups_ != nullptr) tuplestore_end(groups_);
  return groups_ = tuplestore_begin_heap(false, false, work_mem);
}

template <class Visit>
void GroupEstimates::for_each_group(Tuplestorestate* groups, Visit visit) {
  tuplestore_rescan(groups);
  while (tuplestore_gettupleslot(groups, true, false, slot_)) {
    CHECK_FOR_INTERRUPTS();
    slot_getallattrs(slot_);
    visit();
  }
}

Measure GroupEstimates::measure(int number) const {
  return static_cast<Measure>(list_nth_int(plan_.measures, number));
}

Moments GroupEstimates::moments(int number) const {
  const int value = plan_.first_measure + number;
  Moments moments{};
  if (measure(number) == Measure::kCount)
    moments.rows = DatumGetInt64(slot_->tts_values[value]);
  else if (!slot_->tts_isnull[value + measure_count_])
    memcpy(&moments, VARDATA_ANY(DatumGetPointer(slot_->tts_values[value + measure_count_])),
           sizeof moments);
  return moments;
}

void GroupEstimates::read(double threshold) {
  if (cells_ != nullptr) pfree(cells_);
  count_ = static_cast<size_t>(tuplestore_tuple_count(groups_));
  cells_ = make_many<Cell>(count_ * measure_count_);
  threshold_ = threshold;
  size_t group = 0;
  int64 shown = 0;
  selected_rows_ = 0;
  for_each_group(groups_, [&] {
    for (int i = 0; i < measure_count_; i++)
      cells_[i * count_ + group] = cell_of(measure(i), moments(i), threshold);
    group++;
    selected_rows_ += static_cast<double>(DatumGetInt64(slot_->tts_values[rows_column()]));
    if (!slot_->tts_isnull[rows_column() + 1])
      shown = DatumGetInt64(slot_->tts_values[rows_column() + 1]);
  });
  selected_rows_ /= plan_.set_count;

  Cell* ranks = cells_ + std::max(plan_.ranking, 0) * count_;
  mark_cut(ranks, count_, shown, plan_.are_nulls_first);
  for (size_t i = 0; i < count_ * measure_count_; i++) cells_[i].is_cut = ranks[i % count_].is_cut;
}

Accuracy GroupEstimates::judge() const {
  Accuracy accuracy{};
  for (int i = 0; i < measure_count_; i++)
    accuracy.add_column(measure(i), cells_ + i * count_, count_, threshold_,
                        error_scale == kByColumn);
  return accuracy;
}

void GroupEstimates::hide_all_but(Tuplestorestate* numbers) {
  for (size_t i = 0; i < count_ * measure_count_; i++) cells_[i].is_hidden = true;
  TupleTableSlot* row = MakeSingleTupleTableSlot(
      ExecCleanTypeFromTL(plan_.visible->planTree->targetlist), &TTSOpsMinimalTuple);
  while (tuplestore_gettupleslot(numbers, true, false, row)) {
    slot_getallattrs(row);
    for (int i = 0; i < measure_count_; i++)
      cells_[i * count_ + DatumGetInt64(row->tts_values[0])].is_hidden = false;
  }
  ExecDropSingleTupleTableSlot(row);
}

void GroupEstimates::scale() {
  int64 number = 0;
  Tuplestorestate* unscaled = std::exchange(groups_, nullptr);
  reset();
  for_each_group(unscaled, [&] {
    for (int i = 0; i < measure_count_; i++) {
      const int column = plan_.first_measure + i;
      Datum& value = slot_->tts_values[column];
      if (measure(i) != Measure::kAvg && !slot_->tts_isnull[column])
        value = scaled(value, TupleDescAttr(columns(), column)->atttypid, 1 / threshold_);
    }
    slot_->tts_values[rows_column()] = Int64GetDatum(number++);
    tuplestore_putvalues(groups_, columns(), slot_->tts_values, slot_->tts_isnull);
  });
  tuplestore_end(unscaled);
}

}  // namespace rsjoin
