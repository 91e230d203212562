#include "pg/approx/group_estimates.h"

#include <functional>

#include "pg/approx/approx.h"
#include "pg/approx/run_plan.h"
#include "pg/format/number.h"

extern "C" {
#include "mb/pg_wchar.h"
}

namespace rsjoin {
namespace {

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
    cell->is_cut = cell->value < last && (cell->has_rows() || !are_nulls_first);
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

Datum plus(Datum one, Datum other, Oid type) {
  return DirectFunctionCall2(type == INT8OID      ? int8pl
                             : type == FLOAT4OID  ? float4pl
                             : type == FLOAT8OID  ? float8pl
                             : type == MONEYOID   ? cash_pl
                             : type == NUMERICOID ? numeric_add
                                                  : interval_pl,
                             one, other);
}

NullableDatum estimate_of(const Aggregator& groups, const GroupingSet& set, uint32 group,
                          int number, Measure measure, Oid type, double weight) {
  const Accumulator& sampled = groups.accumulator(set, number);
  const Accumulator* outliers = groups.outliers(set, number, group);
  if (measure != Measure::kCount && sampled.moments(group).rows == 0)
    return {outliers != nullptr ? outliers->result(group, measure) : 0, outliers == nullptr};
  Datum value = sampled.result(group, measure);
  if (measure != Measure::kAvg && weight != 1) value = scaled(value, type, weight);
  if (outliers == nullptr) return {value, false};
  if (measure != Measure::kAvg) return {plus(value, outliers->result(group, measure), type), false};
  const auto strata = groups.strata(set, number, group, weight);
  return {from_number(cell_of(measure, {strata.data(), strata.size()}).value, type), false};
}

// GROUPING has a bit for each of its keys, which is set if the grouping set lacks that key.
int32 grouping_in(const GroupingSet& set, const List* keys) {
  int32 lacking = 0;
  for (const int key : each<int>(keys)) lacking = 2 * lacking + (set.has_key(key) ? 0 : 1);
  return lacking;
}

}  // namespace

GroupEstimates::GroupEstimates(const EstimatePlan& plan, const Aggregator& groups, double weight,
                               int64 shown, const Range* ranges)
    : plan_(plan),
      groups_(groups),
      weight_(weight),
      measure_count_(list_length(plan.measures)),
      count_(groups.group_count()),
      cells_(make_many<Cell>(count_ * measure_count_)),
      usual_(make<double>(measure_count_)),
      ranges_(ranges) {
  groups.for_each_group([&](const GroupingSet& set, uint32 group, size_t number) {
    for (int i = 0; i < measure_count_; i++) {
      const auto strata = groups.strata(set, i, group, weight);
      cells_[i * count_ + number] =
          cell_of(plan.measure(i), {strata.data(), strata.size()}, ranges[i]);
    }
  });
  Cell* ranks = cells_ + std::max(plan.ranking, 0) * count_;
  mark_cut(ranks, count_, shown, plan.are_nulls_first);
  for (size_t i = 0; i < count_ * measure_count_; i++) cells_[i].is_cut = ranks[i % count_].is_cut;
  for (int i = 0; i < measure_count_; i++) usual_[i] = usual_size(cells_ + i * count_, count_);
}

// Each grouping set has its own scale, or a total would excuse any error in its parts.
Accuracy GroupEstimates::judge() const {
  Accuracy accuracy{};

  for (int i = 0; i < measure_count_; i++)
    for_each_set([&](size_t first, size_t end) {
      accuracy.add_column(
          {i, plan_.measure(i), is_shown_known_ && list_member_int(plan_.bare_measures, i),
           i == plan_.ranking},
          cells_ + i * count_ + first, end - first, weight_, error_scale == kByColumn);
    });
  return accuracy;
}

double GroupEstimates::usual_value(int measure, size_t number) const {
  const Cell& cell = cells_[measure * count_ + number];
  return std::max({usual_size(&cell, 1), ranges_[measure].magnitude(),
                   error_scale == kByColumn || cell.rows == 0 ? usual_[measure] : 0});
}

const char* GroupEstimates::name_of(size_t number) const {
  constexpr int kMostBytes = 60;  // of one key
  const GroupingSet* set = nullptr;
  for (const GroupingSet* next : each<GroupingSet*>(groups_.sets())) {
    if (number < (set = next)->size()) break;
    number -= set->size();
  }
  StringInfo name = makeStringInfo();
  for (int key = 0; key < list_length(plan_.equalities); key++) {
    if (!set->has_key(key)) continue;
    const NullableDatum value = set->key(number, key);
    const char* text =
        value.isnull ? "NULL"
                     : text_of(value.value, list_nth_node(Const, plan_.columns, key)->consttype);
    appendStringInfo(name, "%s%.*s", name->len == 0 ? "(" : ", ",
                     pg_mbcliplen(text, static_cast<int>(strlen(text)), kMostBytes), text);
  }
  return name->len != 0 ? psprintf("%s)", name->data) : nullptr;
}

// Groups that a top-N would cut are not missed. Those that are unseen are smaller than any that it
// does cut.
double GroupEstimates::missing_groups() const {
  if (std::any_of(cells_, cells_ + count_, [](const Cell& cell) { return cell.is_cut; })) return 0;
  double missing = 0;
  for (const GroupingSet* set : each<GroupingSet*>(groups_.sets())) {
    const double unseen = unseen_groups(set->groups_with(1), set->groups_with(2), weight_);
    if (unseen > std::max(1.0, max_error * (set->size() + unseen))) missing += unseen;
  }
  return missing;
}

void GroupEstimates::find_shown(const EState& statement, Tuplestorestate* table) {
  is_shown_known_ = true;
  if (plan_.visible == nullptr) return;
  for (size_t i = 0; i < count_ * measure_count_; i++) cells_[i].is_hidden = true;
  visit_over_groups(plan_.visible, plan_, statement, table, [&](const TupleTableSlot& row) {
    for (int i = 0; i < measure_count_; i++) cells_[i * count_ + group_of(row)].is_hidden = false;
  });
}

Tuplestorestate* write_groups(const EstimatePlan& plan, const Aggregator& groups, double weight) {
  Tuplestorestate* table = tuplestore_begin_heap(false, false, work_mem);
  TupleDesc columns = ExecTypeFromExprList(plan.columns);
  auto* values = make<Datum>(columns->natts);
  auto* nulls = make<bool>(columns->natts);
  groups.for_each_group([&](const GroupingSet& set, uint32 group, size_t number) {
    int column = 0;
    const auto put = [&](NullableDatum value) {
      values[column] = value.value;
      nulls[column++] = value.isnull;
    };
    for (int key = 0; key < list_length(plan.equalities); key++) put(set.key(group, key));
    for (const List* keys : each<List*>(plan.groupings))
      put({Int32GetDatum(grouping_in(set, keys)), false});
    for (int i = 0; i < list_length(plan.measures); i++)
      put(estimate_of(groups, set, group, i, plan.measure(i),
                      TupleDescAttr(columns, column)->atttypid, weight));
    put({Int64GetDatum(static_cast<int64>(number)), false});
    Assert(column == columns->natts);
    tuplestore_putvalues(table, columns, values, nulls);
  });
  return table;
}

}  // namespace rsjoin
