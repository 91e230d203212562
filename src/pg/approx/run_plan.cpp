#include "pg/approx/run_plan.h"

#include "pg/statement/query_tree.h"

extern "C" {
#include "utils/queryenvironment.h"
}

namespace rsjoin {

QueryEnvironment* add_table(QueryEnvironment* tables, const char* name, List* columns,
                            Tuplestorestate* rows) {
  if (tables == nullptr) tables = create_queryEnv();
  register_ENR(
      tables,
      &(*make<EphemeralNamedRelationData>() = {
            {pstrdup(name), InvalidOid, ExecTypeFromExprList(columns), ENR_NAMED_TUPLESTORE, 0},
            rows}));
  return tables;
}

RowWriter::RowWriter(Tuplestorestate* rows, const List* columns)
    : width(list_length(columns)),
      values(make<Datum>(width + 1)),
      nulls(make<bool>(width + 1)),
      rows_(rows),
      columns_(ExecTypeFromExprList(lappend(list_copy(columns), int8_constant(0)))) {}

void RowWriter::begin(const TupleTableSlot& row) {
  Assert(row.tts_nvalid >= width);
  std::copy_n(row.tts_values, width, values);
  std::copy_n(row.tts_isnull, width, nulls);
}

void RowWriter::finish(int64 number) {
  values[width] = Int64GetDatum(number);
  tuplestore_putvalues(rows_, columns_, values, nulls);
}

}  // namespace rsjoin
