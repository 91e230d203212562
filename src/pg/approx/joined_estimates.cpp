#include "pg/approx/joined_estimates.h"

#include "pg/approx/approx.h"
#include "pg/approx/usability.h"
#include "pg/format/number.h"
#include "pg/statement/query_tree.h"

namespace rsjoin {

// Where an outer join has padded an estimate, its group may be one that the sample lacks.
JoinedEstimates::JoinedEstimates(const Stage& stage, const Execution& execution,
                                 const StageResult* results, const Array<double>& cells)
    : result_(stage.result) {
  QueryEnvironment* tables = nullptr;
  for (const int child : each<int>(stage.children))
    tables = add_table(tables, result_name(child),
                       lappend(list_copy(results[child].columns), int8_constant(0)),
                       results[child].rows);
  rows = tuplestore_begin_heap(false, false, work_mem);
  RowWriter writer(rows, list_delete_last(list_copy(result_.columns)));
  visit_rows(stage.joined, execution, tables, [&](const TupleTableSlot& row) {
    for (int i = 0; i < list_length(stage.cell_stages); i++) {
      const bool is_estimate = i < result_.estimate_count;
      const int column = is_estimate ? list_nth_int(stage.cell_columns, i) : 0;
      Uncertainty own{0, cells.size() + uncertainties_.size()};
      if (row.tts_isnull[writer.width + i]) {
        const StageResult& child = results[list_nth_int(stage.cell_stages, i)];
        own.reach = child.is_exact ? 0 : is_estimate ? child.unseen_reaches[column] : INFINITY;
        if (!std::isfinite(own.reach)) open_row_ = std::min(open_row_, size_);
      } else if (const int64 first = DatumGetInt64(row.tts_values[writer.width + i]); first >= 0) {
        own = {cells[first + column], static_cast<uint64>(first + column)};
      }
      if (is_estimate) uncertainties_.push_back(own);
    }
    writer.begin(row);
    writer.finish(static_cast<int64>(size_++));
  });
}

const char* JoinedEstimates::name_of(size_t number) const {
  RowName name;
  visit_table(rows, result_.columns, [&](const TupleTableSlot& row) {
    for (int column = 0; column < result_.first_estimate && number_in(row) == number; column++)
      name.add({row.tts_values[column], row.tts_isnull[column]},
               list_nth_node(Const, result_.columns, column)->consttype);
  });
  return name.finish();
}

// A NULL may stand for a few rows that were not seen.
void JoinedEstimates::move(TupleTableSlot& row, Replicate replicate, bool is_rowwise) const {
  for (int estimate = 0; estimate < result_.estimate_count; estimate++) {
    const Uncertainty& own = at(estimate, number_in(row));
    if (own.reach == 0) continue;
    const int column = result_.first_estimate + estimate;
    const Oid type = getBaseType(TupleDescAttr(row.tts_tupleDescriptor, column)->atttypid);
    const double shift = own.reach * sign_of(is_rowwise ? estimate : own.direction, replicate);
    if (row.tts_isnull[column] && shift < 0) continue;
    const double value = row.tts_isnull[column] ? 0 : double_of(row.tts_values[column], type);
    row.tts_values[column] = from_number(value + shift, type);
    row.tts_isnull[column] = false;
  }
}

Refusal JoinedEstimates::answer(const Execution& execution, StageResult& answer, double& error) {
  if (answer.is_exact) {
    answer.write(result_, execution, rows, nullptr, error = 0);
    return {};
  }
  if (open_row_ != SIZE_MAX) {
    const char* name = may_show_values(execution.statement) ? name_of(open_row_) : nullptr;
    return {Refusal::kMissingGroups,
            psprintf("the query shows that a group has no row%s%s, which a sample cannot tell",
                     name != nullptr ? ", for " : "", name != nullptr ? name : "")};
  }
  find_shown(result_, execution);
  if (const Refusal refusal = check_probe_cost(result_, execution, *this)) return refusal;
  const DerivedErrors derived(result_, execution, *this);
  const DerivedErrors::Worst worst = derived.worst;
  if (worst.error > max_error)
    return error_too_large(worst.error, worst.name,
                           may_show_values(execution.statement) ? name_of(worst.row) : nullptr, "");
  error = answer.write(result_, execution, rows, &derived, worst.error);
  if (tuplestore_tuple_count(answer.rows) == 0)
    return {Refusal::kTooFewRows, "the query shows none of the groups that the sample has"};
  return {};
}

}  // namespace rsjoin
