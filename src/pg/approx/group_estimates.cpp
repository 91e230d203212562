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

Measure measure_at(const EstimatePlan& plan, int number) {
  return static_cast<Measure>(list_nth_int(plan.measures, number));
}

// Visits the groups in the order of their numbers. What `visit` allocates does not outlast its
// call.
template <class Visit>
void for_each_group(const Aggregator& groups, Visit visit) {
  in_scratch_context([&] {
    size_t number = 0;
    for (const GroupingSet* set : each<GroupingSet*>(groups.sets()))
      for (uint32 group = 0; group < set->size(); group++) {
        CHECK_FOR_INTERRUPTS();
        visit(*set, group, number++);
        MemoryContextReset(CurrentMemoryContext);
      }
  });
}

// GROUPING has a bit for each of its keys, which is set if the grouping set lacks that key.
int32 grouping_in(const GroupingSet& set, const List* keys) {
  int32 lacking = 0;
  for (const int key : each<int>(keys)) lacking = 2 * lacking + (set.has_key(key) ? 0 : 1);
  return lacking;
}

}  // namespace

GroupEstimates::GroupEstimates(const EstimatePlan& plan, const Aggregator& groups, double weight,
                               int64 shown)
    : plan_(plan),
      sets_(groups.sets()),
      weight_(weight),
      measure_count_(list_length(plan.measures)),
      count_(groups.group_count()),
      cells_(make_many<Cell>(count_ * measure_count_)) {
  for_each_group(groups, [&](const GroupingSet& set, uint32 group, size_t number) {
    for (int i = 0; i < measure_count_; i++)
      cells_[i * count_ + number] = cell_of(
          measure_at(plan, i), Part<Moments>{groups.accumulator(set, i).moments(group), weight});
  });
  Cell* ranks = cells_ + std::max(plan.ranking, 0) * count_;
  mark_cut(ranks, count_, shown, plan.are_nulls_first);
  for (size_t i = 0; i < count_ * measure_count_; i++) cells_[i].is_cut = ranks[i % count_].is_cut;
}

// Each grouping set has its own scale, or a total would excuse any error in its parts.
Accuracy GroupEstimates::judge() const {
  Accuracy accuracy{};
  const Cell* cells = cells_;
  for (int i = 0; i < measure_count_; i++)
    for (const GroupingSet* set : each<GroupingSet*>(sets_)) {
      CHECK_FOR_INTERRUPTS();
      accuracy.add_column(measure_at(plan_, i), cells, set->size(), weight_,
                          error_scale == kByColumn);
      cells += set->size();
    }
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

Tuplestorestate* write_groups(const EstimatePlan& plan, const Aggregator& groups, double weight) {
  Tuplestorestate* table = tuplestore_begin_heap(false, false, work_mem);
  TupleDesc columns = ExecTypeFromExprList(plan.columns);
  auto* values = make<Datum>(columns->natts);
  auto* nulls = make<bool>(columns->natts);
  for_each_group(groups, [&](const GroupingSet& set, uint32 group, size_t number) {
    int column = 0;
    const auto put = [&](NullableDatum value) {
      values[column] = value.value;
      nulls[column++] = value.isnull;
    };
    for (int key = 0; key < list_length(plan.equalities); key++) put(set.key(group, key));
    for (const List* keys : each<List*>(plan.groupings))
      put({Int32GetDatum(grouping_in(set, keys)), false});
    for (int i = 0; i < list_length(plan.measures); i++) {
      const Accumulator& accumulator = groups.accumulator(set, i);
      const Measure measure = measure_at(plan, i);
      const bool is_null = measure != Measure::kCount && accumulator.moments(group).rows == 0;
      Datum value = is_null ? 0 : accumulator.result(group, measure);
      if (!is_null && measure != Measure::kAvg && weight != 1)
        value = scaled(value, TupleDescAttr(columns, column)->atttypid, weight);
      put({value, is_null});
    }
    put({Int64GetDatum(static_cast<int64>(number)), false});
    Assert(column == columns->natts);
    tuplestore_putvalues(table, columns, values, nulls);
  });
  return table;
}

}  // namespace rsjoin
