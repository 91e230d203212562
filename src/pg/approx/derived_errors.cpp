#include "pg/approx/derived_errors.h"

#include "core/estimate/accuracy.h"
#include "pg/approx/approx.h"
#include "pg/format/number.h"
#include "pg/statement/probes.h"
#include "pg/support/packed.h"

extern "C" {
#include "utils/datum.h"
}

namespace rsjoin {
namespace {

// Where rows depend on each other, so do their errors, and those need keeping apart too.
int replicate_count(const EstimatedTable& table, const Probe& probe) {
  return probe.is_rowwise ? replicates_for(std::min(table.variable_count(), kMostVariables))
                          : kMostReplicates;
}

bool is_judged(const Probe& probe, const EstimatedTable& table, size_t number) {
  return probe.decides_rows || !table.is_hidden(number);
}
bool is_needed(const Probe& probe, const EstimatedTable& table, size_t number) {
  return !probe.is_rowwise || is_judged(probe, table, number);
}

Tuplestorestate* write_replicate(const ResultQuery& result, const EstimatedTable& table,
                                 const Probe& probe, Replicate replicate) {
  Tuplestorestate* moved = tuplestore_begin_heap(false, false, work_mem);
  MemoryContext scratch =
      AllocSetContextCreate(CurrentMemoryContext, "rsjoin replicate", ALLOCSET_SMALL_SIZES);
  visit_table(table.rows, result.columns, [&](TupleTableSlot& row) {
    if (!is_needed(probe, table, number_in(row))) return;
    MemoryContextReset(scratch);
    in_context(scratch, [&] { table.move(row, replicate, probe.is_rowwise); });
    tuplestore_putvalues(moved, row.tts_tupleDescriptor, row.tts_values, row.tts_isnull);
  });
  return moved;
}

// One column of a probe, in one row.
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
  double reach() const {
    if (!is_set_) return 0;
    const double reach = std::sqrt(squares_ / replicates_);
    return std::isfinite(reach) ? reach : INFINITY;
  }

 private:
  bool is_set_, is_null_;
  Oid number_type_;
  int replicates_;
  double number_, squares_;
  Datum datum_;
};

}  // namespace

// A plan's own cost counts for its sublinks. It was made for a hundred rows, whatever the table
// has.
Refusal check_probe_cost(const ResultQuery& result, const Execution& execution,
                         const EstimatedTable& table) {
  constexpr double kRowCost = 0.5, kNegligible = 10000;
  double cost = 0;
  for (const List* packed : each<List*>(result.probes)) {
    const auto probe = unpack<Probe>(packed);
    double run = cost_of(probe.query);
    for (size_t number = 0; number < table.size(); number++)
      run += is_needed(probe, table, number) ? kRowCost : 0;
    cost += replicate_count(table, probe) * run;
  }
  if (cost <= std::max(kNegligible, execution.exact_cost / 2)) return {};
  return {Refusal::kExactIsCheaper,
          "the exact plan is cheaper than to bound the expressions of so many groups"};
}

DerivedErrors::DerivedErrors(const ResultQuery& result, const Execution& execution,
                             const EstimatedTable& table)
    : result_(result), table_(table), reaches_(make<double*>(list_length(result.names))) {
  for (const int slot : each<int>(result.outputs))
    if (slot >= result.estimate_count) reaches_[slot] = make_many<double>(table.size());
  for (const List* packed : each<List*>(result.probes))
    in_scratch_context([&] { judge(unpack<Probe>(packed), execution); });
}

double DerivedErrors::reach(int column, size_t number) const {
  const int slot = list_nth_int(result_.outputs, column);
  return slot < 0                        ? 0
         : slot < result_.estimate_count ? table_.reach(slot, number)
                                         : reaches_[slot][number];
}

void DerivedErrors::judge(const Probe& probe, const Execution& execution) {
  const int width = list_length(probe.slots);
  auto* values = make_many<ProbedValue>(table_.size() * width);
  const auto run = [&](Tuplestorestate* rows, auto take) {
    visit_rows(probe.query, execution, with_table(result_, rows), [&](const TupleTableSlot& row) {
      for (int column = 0; column < width && is_judged(probe, table_, number_in(row)); column++)
        (values[number_in(row) * width + column].*take)(row, column);
    });
  };
  run(table_.rows, &ProbedValue::set);
  for (int replicate = 0, count = replicate_count(table_, probe); replicate < count; replicate++)
    in_scratch_context([&] {
      Tuplestorestate* moved = write_replicate(result_, table_, probe, {0, replicate, count});
      run(moved, &ProbedValue::compare);
      tuplestore_end(moved);
    });

  for (int column = 0; column < width; column++) {
    const int slot = list_nth_int(probe.slots, column);
    const double widening = table_.widening(list_nth_int(probe.widths, column));
    for (size_t first = 0, end = 0; first < table_.size(); first = end) {
      end = table_.end_of_run(first);
      double largest = 0;
      for (size_t number = first; number < end && error_scale == kByColumn; number++)
        if (!table_.is_hidden(number))
          largest = std::max(largest, values[number * width + column].size());
      for (size_t number = first; number < end; number++) {
        const ProbedValue& value = values[number * width + column];
        const double reach = widening * value.reach();
        if (reaches_[slot] != nullptr) reaches_[slot][number] = reach;
        const double error = share_of(reach, std::max(largest, value.size()));
        if (reach != 0 && error > worst.error)
          worst = {error, strVal(list_nth(result_.names, slot)), number};
      }
    }
  }
}

Refusal error_too_large(double error, const char* name, const char* row, const char* more) {
  const char* where = row != nullptr ? psprintf(" in the group %s", row) : "";
  if (!std::isfinite(error))
    return {Refusal::kErrorTooLarge,
            psprintf("%s has no bound%s, since it is 0, NULL or not finite, or its error leaves it "
                     "open",
                     name, where)};
  return {Refusal::kErrorTooLarge,
          psprintf("the error of %s is %.1f%%%s%s", name, 100 * error, where, more)};
}

}  // namespace rsjoin
