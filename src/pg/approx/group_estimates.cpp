#include "pg/approx/group_estimates.h"

#include <functional>

#include "pg/aggregate/value_collector.h"
#include "pg/approx/approx.h"
#include "pg/format/number.h"

namespace rsjoin {
namespace {

// Marks the groups that are behind the `shown` first ones. Those that tie with the last are not,
// and nor are any if the last is not positive, since a NULL may then stand before it.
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

// GROUPING has a bit for each of its keys, which is set if the grouping set lacks that key.
int32 grouping_in(const GroupingSet& set, const List* keys) {
  int32 lacking = 0;
  for (const int key : each<int>(keys)) lacking = 2 * lacking + (set.has_key(key) ? 0 : 1);
  return lacking;
}

}  // namespace

GroupEstimates::GroupEstimates(const EstimatePlan& plan, const ResultQuery& result,
                               const Aggregator& groups, double weight, const Arguments& arguments)
    : plan_(plan),
      result_(result),
      groups_(groups),
      weight_(weight),
      arguments_(arguments),
      measure_count_(list_length(plan.measures)),
      count_(groups.group_count()),
      cells_(make_many<Cell>(count_ * measure_count_)),
      usual_(make<double>(measure_count_)) {
  groups.for_each_group([&](const GroupingSet& set, uint32 index, size_t number) {
    for (int i = 0; i < measure_count_; i++)
      cells_[i * count_ + number] = estimate({set, index, number}, i);
  });
  Cell* ranks = cells_ + std::max(plan.ranking, 0) * count_;
  mark_cut(ranks, count_, arguments.shown, plan.are_nulls_first);
  for (size_t i = 0; i < count_ * measure_count_; i++) cells_[i].is_cut = ranks[i % count_].is_cut;
  for (int i = 0; i < measure_count_; i++) usual_[i] = usual_size(cells_ + i * count_, count_);
}

const EntityEstimates* GroupEstimates::entities_for(int measure) const {
  for (const EntityEstimates* entities : each<EntityEstimates*>(arguments_.entities))
    if (entities->totals.has(measure)) return entities;
  return nullptr;
}

bool GroupEstimates::has_row_measure() const {
  for (int i = 0; i < measure_count_; i++)
    if (entities_for(i) == nullptr) return true;
  return false;
}

double GroupEstimates::weight_of(int measure) const {
  const EntityEstimates* entities = entities_for(measure);
  return entities != nullptr ? entities->weight() : weight_;
}

const Accumulator& GroupEstimates::sampled(const Group& group, int measure) const {
  const EntityEstimates* entities = entities_for(measure);
  return entities != nullptr ? entities->totals.accumulator(group.set, measure)
                             : groups_.accumulator(group.set, measure);
}

Cell GroupEstimates::estimate(const Group& group, int measure) const {
  const EntityEstimates* entities = entities_for(measure);
  const auto strata = groups_.strata(group.set, measure, group.index, weight_);
  if (plan_.measure(measure) != Measure::kPercentile)
    return entities != nullptr ? entities->cell(group.set, measure, group.index)
                               : cell_of(plan_.measure(measure), {strata.data(), strata.size()},
                                         arguments_.ranges[measure]);
  Cell cell = cell_of(percentile(group, measure).estimate,
                      sampled(group, measure).moments(group.index).rows, strata[0].sums.rows);
  if (entities != nullptr &&
      !entities->keeps_percentile(cell.rows, arguments_.percentiles[measure].fraction))
    cell.reach = INFINITY;
  return cell;
}

GroupEstimates::Group GroupEstimates::group_at(size_t number) const {
  size_t index = number;
  for (const GroupingSet* set : each<GroupingSet*>(groups_.sets())) {
    if (index < set->size()) return {*set, static_cast<uint32>(index), number};
    index -= set->size();
  }
  elog(ERROR, "there is no group %zu", number);
}

// Each grouping set has its own scale, or a total would excuse any error in its parts.
size_t GroupEstimates::end_of_run(size_t first) const { return first + group_at(first).set.size(); }

const char* GroupEstimates::name_of(size_t number) const {
  const Group group = group_at(number);
  RowName name;
  for (int key = 0; key < list_length(plan_.equalities); key++)
    if (group.set.has_key(key))
      name.add(group.set.key(group.index, key),
               list_nth_node(Const, result_.columns, key)->consttype);
  return name.finish();
}

Accuracy GroupEstimates::judge() {
  Accuracy accuracy{};
  for (size_t i = 0; i < count_ * measure_count_; i++) cells_[i].is_hidden = is_hidden(i % count_);
  for (int i = 0; i < measure_count_; i++) {
    const Accuracy::Column column{i, plan_.measure(i),
                                  rows != nullptr && list_member_int(result_.bare, i),
                                  i == plan_.ranking};
    for (size_t first = 0, end = 0; first < count_; first = end) {
      end = end_of_run(first);
      accuracy.add_column(column, cells_ + i * count_ + first, end - first, weight_of(i),
                          error_scale == kByColumn);
    }
  }
  return accuracy;
}

// Groups that a top-N would cut are not missed. Those that are unseen are smaller than any that it
// does cut.
double GroupEstimates::missing_groups() const {
  if (std::any_of(cells_, cells_ + count_, [](const Cell& cell) { return cell.is_cut; })) return 0;
  const double weight =
      plan_.rows != nullptr
          ? weight_
          : static_cast<EntityEstimates*>(linitial(arguments_.entities))->weight();
  double missing = 0;
  for (const GroupingSet* set : each<GroupingSet*>(groups_.sets())) {
    const double unseen = unseen_groups(set->groups_with(1), set->groups_with(2), weight);
    if (unseen > std::max(1.0, max_error * (set->size() + unseen)))
      missing += unseen;
    else if (plan_.needs_all_groups && plan_.equalities != NIL &&
             set->groups_with(1) + set->groups_with(2) > 0)
      missing += std::max(unseen, 1.0);
  }
  return missing;
}

double GroupEstimates::unseen_reach(int measure) const {
  const double usual = std::max(usual_[measure], arguments_.ranges[measure].magnitude());
  return adds_up(plan_.measure(measure)) && usual > 0
             ? kUnseenRows * (std::max(weight_, weight_of(measure)) - 1) * usual
             : INFINITY;
}

PercentileEstimate GroupEstimates::percentile(const Group& group, int measure) const {
  const auto values = [&](const Accumulator* collector) {
    return collector != nullptr ? static_cast<const ValueCollector*>(collector)->values(group.index)
                                : SortedValues{};
  };
  return estimate_percentile(values(groups_.outliers(group.set, measure, group.index)),
                             values(&sampled(group, measure)), weight_of(measure),
                             arguments_.percentiles[measure], kConfidence);
}

Datum GroupEstimates::value_of(const Group& group, int number, Oid type) const {
  const Measure measure = plan_.measure(number);
  const Cell& cell = cells_[number * count_ + group.number];
  const Accumulator* sampled = &this->sampled(group, number);
  const Accumulator* outliers = groups_.outliers(group.set, number, group.index);
  if (measure == Measure::kPercentile) {
    const PercentileEstimate found = percentile(group, number);
    const auto datum = [&](const RankedValue* value) {
      const auto* collector = static_cast<const ValueCollector*>(sampled);
      if (!collector->has(value)) collector = static_cast<const ValueCollector*>(outliers);
      return collector->datum(*value);
    };
    return found.from == found.to
               ? datum(found.from)
               : interpolate(datum(found.from), datum(found.to), found.proportion, type);
  }
  const auto own = [&](const Accumulator* adder) {
    return static_cast<const Adder*>(adder)->result(group.index, measure);
  };
  if (outliers != nullptr && cell.rows == 0) return own(outliers);
  if (measure == Measure::kAvg)
    return outliers != nullptr ? from_number(cell.value, type) : own(sampled);
  const EntityEstimates* entities = entities_for(number);
  Datum value = entities != nullptr && entities->totals.is_distinct(number)
                    ? Int64GetDatum(cell.rows + cell.held_rows)
                    : own(sampled);
  if (weight_of(number) != 1) value = scaled(value, type, weight_of(number));
  return outliers != nullptr ? plus(value, own(outliers), type) : value;
}

void GroupEstimates::write() {
  rows = tuplestore_begin_heap(false, false, work_mem);
  RowWriter row(rows, list_delete_last(list_copy(result_.columns)));
  groups_.for_each_group([&](const GroupingSet& set, uint32 index, size_t number) {
    int column = 0;
    const auto put = [&](NullableDatum value) {
      row.values[column] = value.value;
      row.nulls[column++] = value.isnull;
    };
    for (int key = 0; key < list_length(plan_.equalities); key++) put(set.key(index, key));
    for (const List* keys : each<List*>(plan_.groupings))
      put({Int32GetDatum(grouping_in(set, keys)), false});
    for (int i = 0; i < measure_count_; i++) {
      const Oid type = list_nth_node(Const, result_.columns, column)->consttype;
      const bool is_null =
          plan_.measure(i) != Measure::kCount && !cells_[i * count_ + number].has_rows();
      put({is_null ? 0 : value_of({set, index, number}, i, type), is_null});
    }
    Assert(column == row.width);
    row.finish(static_cast<int64>(number));
  });
}

}  // namespace rsjoin
