// The SQL functions that read a sample.
#include "pg/read/pin.h"
#include "pg/read/projection.h"
#include "pg/support/result.h"

namespace rsjoin {
namespace {

// One output: to_jsonb of a row with the view's column names.
List* as_jsonb(const Definition& definition) {
  RowExpr* row = makeNode(RowExpr);
  row->args = definition.outputs;
  row->row_typeid = RECORDOID;
  row->row_format = COERCE_IMPLICIT_CAST;
  row->location = -1;
  for (int i = 0; i < definition.columns->natts; i++)
    row->colnames =
        lappend(row->colnames, makeString(NameStr(TupleDescAttr(definition.columns, i)->attname)));
  return lappend(NIL, makeFuncExpr(F_TO_JSONB, JSONBOID, lappend(NIL, row), InvalidOid, InvalidOid,
                                   COERCE_EXPLICIT_CALL));
}

Datum return_rows(FunctionCallInfo call, const Definition& definition, List* outputs,
                  const Rows& rows, uint32 count) {
  ResultSet result(call);
  Projection projection(definition, outputs, rows);
  for (uint32 i = 0; i < count; i++) {
    projection.next(result.values, result.nulls);
    result.add_row();
  }
  return 0;
}

}  // namespace
}  // namespace rsjoin

using namespace rsjoin;

// What a sample's view calls. The row type names the sample; the other arguments are read from the
// view's own rule, so that a caller cannot choose them.
RSJOIN_FUNCTION(rsjoin_rows) {
  const Oid type = get_fn_expr_argtype(fcinfo->flinfo, 0);
  const Oid view = get_typ_typrelid(type);
  if (!OidIsValid(view))
    ereport(ERROR, errcode(ERRCODE_WRONG_OBJECT_TYPE),
            errmsg("type %s is not the row type of a sample", format_type_be(type)));
  const Pin& pin = pin_sample(view, Want::kRows, fcinfo);
  return return_rows(fcinfo, *pin.definition, pin.definition->outputs, pin.rows,
                     pin.stats.sample_rows);
}

RSJOIN_FUNCTION(rsjoin_sample) {
  const Pin& pin = pin_sample(PG_GETARG_OID(0), Want::kRows, fcinfo);
  return return_rows(fcinfo, *pin.definition, as_jsonb(*pin.definition), pin.rows,
                     pin.stats.sample_rows);
}

RSJOIN_FUNCTION(rsjoin_join_size) {
  PG_RETURN_FLOAT8(pin_sample(PG_GETARG_OID(0), Want::kSize, fcinfo).join_size());
}

RSJOIN_FUNCTION(rsjoin_weight) {
  PG_RETURN_FLOAT8(pin_sample(PG_GETARG_OID(0), Want::kSize, fcinfo).weight());
}

// Tags are not stored. Given the threshold they are independent and uniform below it, so they can
// be drawn now, from a generator that repeats itself.
RSJOIN_FUNCTION(rsjoin_tagged) {
  const Pin& pin = pin_sample(PG_GETARG_OID(0), Want::kRows, fcinfo);
  ResultSet result(fcinfo);
  Projection projection(*pin.definition, as_jsonb(*pin.definition), pin.rows);
  pg_prng_state random;
  pg_prng_seed(&random, ~pin.stats.salt);
  for (uint32 i = 0; i < pin.rows.count; i++) {
    const double share = i == pin.stats.sample_rows
                             ? 1
                             : static_cast<double>(pg_prng_uint64(&random) >> 11 | 1) * 0x1p-53;
    result.values[0] = Float8GetDatum(pin.stats.threshold * share);
    projection.next(result.values + 1, result.nulls + 1);
    result.add_row();
  }
  return 0;
}

RSJOIN_FUNCTION(rsjoin_draw) {
  const int count = PG_GETARG_INT32(1);
  if (count < 0)
    ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE), errmsg("n must not be negative"));
  MemoryContext result = CurrentMemoryContext;
  Rows rows{};
  Source source;
  source.open(PG_GETARG_OID(0));
  const Definition& definition = source.definition();
  with_engine(definition, source.core(),
              [&](Engine& engine) { rows = engine.draw(count, result); });
  source.close();
  return return_rows(fcinfo, definition, as_jsonb(definition), rows, rows.count);
}
