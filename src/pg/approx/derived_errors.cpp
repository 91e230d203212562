#include "pg/approx/derived_errors.h"

#include "pg/approx/approx.h"
#include "pg/approx/probes.h"
#include "pg/approx/run_plan.h"
#include "pg/format/number.h"

extern "C" {
#include "utils/datum.h"
}

namespace rsjoin {
namespace {

// Where rows depend on each other, so do their groups' errors, and those need keeping apart too.
int replicate_count(const EstimatePlan& plan, const Probe& probe) {
  int variables = 0;
  for (const List* block : each<List*>(plan.blocks)) variables += list_length(block);
  return probe.is_rowwise ? replicates_for(std::min(variables, kMostVariables)) : kMostReplicates;
}

bool is_judged(const Probe& probe, const GroupEstimates& estimates, size_t number) {
  return probe.decides_rows || !estimates.is_hidden(number);
}
bool is_needed(const Probe& probe, const GroupEstimates& estimates, size_t number) {
  return !probe.is_rowwise || is_judged(probe, estimates, number);
}

// Writes the table of groups again, with the measures that expressions use moved within their
// errors.
class Replicator {
 public:
  Replicator(const EstimatePlan& plan, const GroupEstimates& estimates, Tuplestorestate* table)
      : plan_(plan),
        estimates_(estimates),
        table_(table),
        row_(MakeSingleTupleTableSlot(ExecTypeFromExprList(plan.columns), &TTSOpsMinimalTuple)) {}

  Tuplestorestate* write(const Probe& probe, int replicate, int count) {
    Tuplestorestate* moved = tuplestore_begin_heap(false, false, work_mem);
    tuplestore_select_read_pointer(table_, 0);
    tuplestore_rescan(table_);
    estimates_.groups().for_each_group([&](const GroupingSet& set, uint32 group, size_t number) {
      in_context(row_->tts_mcxt, [&] { tuplestore_gettupleslot(table_, true, false, row_); });
      if (!is_needed(probe, estimates_, number)) return;
      slot_getallattrs(row_);
      uint64 direction = number * variable_count();
      for (int block = 0; block < list_length(plan_.blocks); block++) {
        move({set, group, number}, block, {direction, replicate, count});
        direction += list_length(static_cast<List*>(list_nth(plan_.blocks, block)));
      }
      tuplestore_putvalues(moved, row_->tts_tupleDescriptor, row_->tts_values, row_->tts_isnull);
    });
    ExecClearTuple(row_);
    return moved;
  }

 private:
  struct Group {
    const GroupingSet& set;
    uint32 index;
    size_t number;
  };

  size_t variable_count() const {
    size_t count = 0;
    for (const List* block : each<List*>(plan_.blocks)) count += list_length(block);
    return count;
  }
  Moments moments(const Group& group, int measure) const {
    return estimates_.groups().accumulator(group.set, measure).moments(group.index);
  }

  JointError joint_error(const Group& group, int block) const {
    const auto* codes = static_cast<List*>(list_nth(plan_.blocks, block));
    const int variables = list_length(codes);
    auto* products = make<double>(triangle_size(variables));
    std::copy_n(group.set.cross_products(block).of(group.index), triangle_size(variables),
                products);
    std::array<double, kMostVariables> usual{};
    double widening = 1;
    for (int i = 0; i < variables; i++) {
      const Summand variable = Summand::of(list_nth_int(codes, i));
      const bool is_count =
          variable.is_presence || plan_.measure(variable.measure) == Measure::kCount;
      usual[i] = is_count ? 1 : estimates_.usual_value(variable.measure, group.number);
      if (!is_count)
        widening = std::max(widening,
                            skew_widening(moments(group, variable.measure), estimates_.weight()));
    }
    return {products, variables, usual.data(), estimates_.weight(), widening};
  }

  // There are at least the rows that were seen. A sum of none is NULL, unless it gains some.
  void move(const Group& group, int block, const Replicate& replicate) {
    const JointError error = joint_error(group, block);
    const auto* codes = static_cast<List*>(list_nth(plan_.blocks, block));
    const double weight = estimates_.weight();
    for (int i = 0; i < list_length(codes); i++) {
      const Summand variable = Summand::of(list_nth_int(codes, i));
      if (variable.is_presence) continue;
      const Measure measure = plan_.measure(variable.measure);
      const auto [outliers, sampled] =
          estimates_.groups().strata(group.set, variable.measure, group.index, weight);
      const Moments &held = outliers.sums, &seen = sampled.sums;
      const auto moved_rows = [&](int by) {
        const auto rows = static_cast<double>(seen.rows);
        return static_cast<double>(held.rows) +
               std::max(rows, weight * rows + error.shift(by, replicate));
      };
      double value =
          measure == Measure::kCount
              ? moved_rows(i)
              : static_cast<double>(held.total + weight * seen.total) + error.shift(i, replicate);
      const bool is_null = measure != Measure::kCount && held.rows + seen.rows == 0 &&
                           (measure == Measure::kAvg || value <= 0);
      if (measure == Measure::kAvg && !is_null) value /= moved_rows(i + 1);
      const int column = plan_.first_measure() + variable.measure;
      row_->tts_isnull[column] = is_null;
      if (!is_null)
        row_->tts_values[column] =
            from_number(value, TupleDescAttr(row_->tts_tupleDescriptor, column)->atttypid);
    }
  }

  const EstimatePlan& plan_;
  const GroupEstimates& estimates_;
  Tuplestorestate* table_;
  TupleTableSlot* row_;
};

// One column of a probe, in the row of one group.
class ProbedValue {
 public:
  void set(const TupleTableSlot& row, int column) {
    const Form_pg_attribute type = TupleDescAttr(row.tts_tupleDescriptor, column);
    is_set_ = true;
    is_null_ = row.tts_isnull[column];
    number_type_ =
        is_number_type(getBaseType(type->atttypid)) ? getBaseType(type->atttypid) : InvalidOid;
    if (is_null_) return;
    if (OidIsValid(number_type_))
      number_ = static_cast<double>(number_of(row.tts_values[column], number_type_));
    else
      datum_ = datumCopy(row.tts_values[column], type->attbyval, type->attlen);
  }

  void compare(const TupleTableSlot& row, int column) {
    const Form_pg_attribute type = TupleDescAttr(row.tts_tupleDescriptor, column);
    if (!is_set_) return;
    replicates_++;
    const Datum value = row.tts_values[column];
    double distance = 0;
    if (is_null_ || row.tts_isnull[column])
      distance = is_null_ == row.tts_isnull[column] ? 0 : INFINITY;
    else if (OidIsValid(number_type_))
      distance = static_cast<double>(number_of(value, number_type_)) - number_;
    else
      distance = datum_image_eq(datum_, value, type->attbyval, type->attlen) ? 0 : INFINITY;
    squares_ += distance * distance;
  }

  double size() const { return std::abs(number_); }
  // A row that the conditions cut in every replicate has no bound.
  double error(double largest) const {
    if (!is_set_ || (replicates_ > 0 && squares_ == 0)) return 0;
    const double error = std::sqrt(squares_ / replicates_) / std::max(largest, size());
    return std::isfinite(error) ? error : INFINITY;
  }

 private:
  bool is_set_, is_null_;
  Oid number_type_;
  int replicates_;
  double number_, squares_;
  Datum datum_;
};

DerivedError judge(const Probe& probe, const EstimatePlan& plan, const EState& statement,
                   const GroupEstimates& estimates, Tuplestorestate* table) {
  const int width = list_length(probe.names);
  auto* values = make_many<ProbedValue>(estimates.size() * width);
  const auto run = [&](Tuplestorestate* groups, auto take) {
    visit_over_groups(castNode(PlannedStmt, probe.query), plan, statement, groups,
                      [&](const TupleTableSlot& row) {
                        for (int column = 0;
                             column < width && is_judged(probe, estimates, group_of(row)); column++)
                          (values[group_of(row) * width + column].*take)(row, column);
                      });
  };
  run(table, &ProbedValue::set);
  Replicator replicator(plan, estimates, table);
  for (int replicate = 0, count = replicate_count(plan, probe); replicate < count; replicate++)
    in_scratch_context([&] {
      Tuplestorestate* moved = replicator.write(probe, replicate, count);
      run(moved, &ProbedValue::compare);
      tuplestore_end(moved);
    });

  DerivedError worst{};
  for (int column = 0; column < width; column++)
    estimates.for_each_set([&](size_t first, size_t end) {
      double largest = 0;
      for (size_t number = first; number < end && error_scale == kByColumn; number++)
        if (!estimates.is_hidden(number))
          largest = std::max(largest, values[number * width + column].size());
      for (size_t number = first; number < end; number++)
        if (const double error = values[number * width + column].error(largest);
            error > worst.error)
          worst = {error, strVal(list_nth(probe.names, column)), number};
    });
  pfree(values);
  return worst;
}

}  // namespace

DerivedError worst_derived_error(const EstimatePlan& plan, const EState& statement,
                                 const GroupEstimates& estimates, Tuplestorestate* table) {
  DerivedError worst{};
  for (const List* packed : each<List*>(plan.probes))
    if (const DerivedError own = judge(Probe::unpack(packed), plan, statement, estimates, table);
        own.error > worst.error)
      worst = own;
  return worst;
}

double replicated_rows(const EstimatePlan& plan, const GroupEstimates& estimates) {
  double rows = 0;
  for (const List* packed : each<List*>(plan.probes)) {
    const Probe probe = Probe::unpack(packed);
    for (size_t number = 0; number < estimates.size(); number++)
      rows += is_needed(probe, estimates, number) ? replicate_count(plan, probe) : 0;
  }
  return rows;
}

}  // namespace rsjoin
