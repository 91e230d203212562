// The SQL functions that read a sample.
#include "pg/read/index_reader.h"
#include "pg/read/pinned_sample.h"
#include "pg/read/projection.h"
#include "pg/support/result_set.h"

namespace rsjoin {
namespace {

Datum return_rows(FunctionCallInfo call, const Definition& definition, List* outputs,
                  const ColumnarRows& rows, uint32 count) {
  ResultSet result(call);
  Projection projection(definition, outputs, rows);
  for (uint32 i = 0; i < count; i++) {
    projection.compute_row(i, result.values, result.nulls);
    result.add_row();
  }
  return 0;
}

}  // namespace
}  // namespace rsjoin

using namespace rsjoin;

// The function that a sample's view calls. It runs only where the scan of scan/custom_scan.cpp
// cannot take its place. The size and the seed are read from the view's own rule, so that a caller
// cannot choose them.
RSJOIN_FUNCTION(rsjoin_rows) {
  const auto* info = reinterpret_cast<ReturnSetInfo*>(fcinfo->resultinfo);
  const Node* call = fcinfo->flinfo->fn_expr;
  const CallBinding binding =
      is_funcclause(call) ? binding_of(reinterpret_cast<const FuncExpr*>(call)) : CallBinding{};
  if (!OidIsValid(binding.view) || info == nullptr || info->expectedDesc == nullptr)
    ereport(ERROR, errcode(ERRCODE_WRONG_OBJECT_TYPE),
            errmsg("this call of rsjoin_rows is not that of a sample"),
            errhint("Read the sample's view."));
  List* columns = NIL;
  for (int number = 1; number <= info->expectedDesc->natts; number++)
    columns = lappend_int(columns, number);
  check_scan(binding, columns, info->econtext->ecxt_estate);
  const PinnedSample& pin =
      pin_sample(binding.view, ReadKind::kRows, &fcinfo->flinfo->fn_extra, fcinfo->flinfo->fn_mcxt);
  return return_rows(fcinfo, *pin.definition,
                     outputs_for(*pin.definition, columns, info->expectedDesc), pin.rows,
                     pin.stats.sample_rows);
}

RSJOIN_FUNCTION(rsjoin_sample) {
  const PinnedSample& pin = pin_sample(PG_GETARG_OID(0), ReadKind::kRows, fcinfo);
  return return_rows(fcinfo, *pin.definition, as_jsonb(*pin.definition), pin.rows,
                     pin.stats.sample_rows);
}

RSJOIN_FUNCTION(rsjoin_join_size) {
  PG_RETURN_FLOAT8(pin_sample(PG_GETARG_OID(0), ReadKind::kSize, fcinfo).join_size());
}

RSJOIN_FUNCTION(rsjoin_weight) {
  PG_RETURN_FLOAT8(pin_sample(PG_GETARG_OID(0), ReadKind::kSize, fcinfo).weight());
}

// Tags are not stored. Given the threshold they are independent and uniform below it, so they can
// be drawn now, from a generator that repeats itself.
RSJOIN_FUNCTION(rsjoin_tagged) {
  const PinnedSample& pin = pin_sample(PG_GETARG_OID(0), ReadKind::kRows, fcinfo);
  ResultSet result(fcinfo);
  Projection projection(*pin.definition, as_jsonb(*pin.definition), pin.rows);
  pg_prng_state random;
  pg_prng_seed(&random, ~pin.stats.salt);
  for (uint32 i = 0; i < pin.rows.count; i++) {
    const double share = i == pin.stats.sample_rows
                             ? 1
                             : static_cast<double>(pg_prng_uint64(&random) >> 11 | 1) * 0x1p-53;
    result.values[0] = Float8GetDatum(pin.stats.threshold * share);
    projection.compute_row(i, result.values + 1, result.nulls + 1);
    result.add_row();
  }
  return 0;
}

RSJOIN_FUNCTION(rsjoin_draw) {
  const int count = PG_GETARG_INT32(1);
  if (count < 0)
    ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE), errmsg("n must not be negative"));
  check_caller(PG_GETARG_OID(0), ReadKind::kRows, fcinfo);
  check_readers_access(open_definition(PG_GETARG_OID(0)), true);
  IndexReader source;
  source.open(PG_GETARG_OID(0));
  const Definition& definition = source.definition();
  const ColumnarRows rows = source.draw(count);
  source.close();
  return return_rows(fcinfo, definition, as_jsonb(definition), rows, rows.count);
}
