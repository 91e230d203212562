#include "pg/approx/stage_result.h"

#include "pg/approx/approx.h"
#include "pg/format/number.h"

namespace rsjoin {
namespace {

constexpr int64 kNoCell = -1;

// A 95% interval misses a little more or a little less often than that, as its approximations fall.
// So the error that is stated has this margin, as far as rsjoin.max_error leaves room.
constexpr double kMargin = 1.2;

// A value is rounded to a power of ten that is at most this share of its reach. Rounding adds half
// of that to the error, which must stay within rsjoin.max_error.
double rounding_share(double error) { return std::min(1.0, 2 * (max_error - error) / error); }

}  // namespace

double stated_error = 0;

void StageResult::restart(bool are_those_exact, double below) {
  tuplestore_clear(rows);
  is_exact = are_those_exact;
  error = below;
  std::fill_n(unseen_reaches, list_length(columns), INFINITY);
}

double StageResult::write(const ResultQuery& result, const Execution& execution,
                          Tuplestorestate* table, const DerivedErrors* errors, double own_error) {
  own_error = std::min(kMargin * own_error, max_error);
  const double rounding =
      rounds_estimates && cells == nullptr && own_error > 0 ? rounding_share(own_error) : 0;
  own_error = std::min(own_error * (1 + rounding / 2), max_error);
  is_exact &= errors == nullptr;
  stated_error = error = std::max(error, own_error);
  RowWriter writer(rows, columns);
  in_scratch_context([&] {
    QueryEnvironment* tables = with_table(result, table);
    MemoryContext scratch =
        AllocSetContextCreate(CurrentMemoryContext, "rsjoin result row", ALLOCSET_SMALL_SIZES);
    visit_rows(result.rest, execution, tables, [&](const TupleTableSlot& row) {
      writer.begin(row);
      const bool has_cells = cells != nullptr && errors != nullptr;
      const int64 first = has_cells ? static_cast<int64>(cells->size()) : kNoCell;
      for (int column = 0; column < writer.width && (has_cells || rounding > 0); column++) {
        const double reach = errors->reach(column, number_in(row));
        const Oid type = list_nth_node(Const, columns, column)->consttype;
        if (has_cells) cells->push_back(reach);
        if (rounding * reach > 0 && !writer.nulls[column] && is_number_type(type))
          in_context(scratch, [&] {
            writer.values[column] =
                round_number(writer.values[column], type,
                             -static_cast<int>(std::floor(std::log10(rounding * reach))));
          });
      }
      writer.finish(first);
      MemoryContextReset(scratch);
    });
  });
  return own_error;
}

void StageResult::write_exactly(Node* plan, const Execution& execution) {
  stated_error = error;
  RowWriter writer(rows, columns);
  visit_rows(plan, execution, nullptr, [&](const TupleTableSlot& row) {
    writer.begin(row);
    writer.finish(kNoCell);
  });
}

}  // namespace rsjoin

RSJOIN_FUNCTION(rsjoin_error) { PG_RETURN_FLOAT8(rsjoin::stated_error); }
