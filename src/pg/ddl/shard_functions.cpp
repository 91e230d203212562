// The SQL functions that a coordinator calls on its shards. A shard's sample is a cache, so they
// make and drop it as needed.
#include "pg/ddl/execute.h"
#include "pg/read/prewarm.h"
#include "pg/read/privileges.h"
#include "pg/shards/shard_export.h"
#include "pg/state/launch_workers.h"
#include "pg/support/subxact.h"

extern "C" {
#include "utils/array.h"
}

namespace rsjoin {
namespace {

// Runs DDL on a shard's samples. Writers would queue behind a wait for their table's lock, so this
// waits briefly, and lets them pass between the tries.
// It gives up after about five seconds, since the coordinator's own transaction may hold the lock,
// through another connection. No deadlock detector would see that.
template <class Body>
Datum change_samples(Body body) {
  constexpr int kFirstWaitMs = 25, kLongestWaitMs = 400, kMostTries = 10;
  for (int tries = 1, wait = kFirstWaitMs;; tries++, wait = std::min(2 * wait, kLongestWaitMs)) {
    ErrorData* error = try_in_subxact([&] {
      in_sandbox(GetUserId(), kPlainTime, [&] {
        use_common_formats();
        set_for_now("lock_timeout", psprintf("%d", wait));
        body();
      });
    });
    if (error == nullptr) PG_RETURN_TEXT_P(cstring_to_text(""));
    if (error->sqlerrcode != ERRCODE_LOCK_NOT_AVAILABLE || tries == kMostTries) ReThrowError(error);
    nap(wait);
  }
}

void drop_own_samples(const char* prefix, size_t length, Oid kept) {
  if (strncmp(prefix, "rsjoin_shard_", strlen("rsjoin_shard_")) != 0)
    ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
            errmsg("the name of a shard's sample must begin with rsjoin_shard_"));
  for (const Oid view : each<Oid>(all_samples()))
    if (view != kept && strncmp(name_of(view), prefix, length) == 0 &&
        owner_of(view) == GetUserId())
      execute(psprintf("DROP VIEW IF EXISTS %s", qualified_name(view)));
}

// Invalid if the current user has no such sample that can be read.
Oid usable_sample(const char* schema, const char* name) {
  const Oid view = get_relname_relid(name, get_namespace_oid(schema, true));
  return OidIsValid(view) && owner_of(view) == GetUserId() &&
                 try_in_subxact([&] { open_definition(view); }, OnSuccess::kRollBack) == nullptr
             ? view
             : InvalidOid;
}

Datum* elements_of(ArrayType* array, Oid type, int count) {
  int16 length = 0;
  bool by_value = false;
  char alignment = 0;
  get_typlenbyvalalign(type, &length, &by_value, &alignment);
  Datum* elements = nullptr;
  int found = 0;
  deconstruct_array(array, type, length, by_value, alignment, &elements, nullptr, &found);
  if (found != count)
    ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
            errmsg("the array must have %d elements", count));
  return elements;
}

}  // namespace
}  // namespace rsjoin

using namespace rsjoin;

// Takes the schema, the name, the query, the least size, a seed or none in an array, and the time
// settings. It drops the samples whose names differ only in their last part.
RSJOIN_FUNCTION(rsjoin_shard_prepare) {
  const char *schema = NameStr(*PG_GETARG_NAME(0)), *name = NameStr(*PG_GETARG_NAME(1));
  const char* last_part = strrchr(name, '_');
  const Oid own_schema = get_func_namespace(fcinfo->flinfo->fn_oid);
  return change_samples([&] {
    DirectFunctionCall1(
        pg_advisory_xact_lock_int8,
        DirectFunctionCall2(hashnameextended, PG_GETARG_DATUM(1), Int64GetDatum(0)));
    AcceptInvalidationMessages();
    const Oid view = usable_sample(schema, name);
    drop_own_samples(name, last_part != nullptr ? last_part - name + 1 : NAMEDATALEN, view);
    if (OidIsValid(view) && require_sample(view).sample_size >= PG_GETARG_INT32(3)) return;
    const Datum* time = elements_of(PG_GETARG_ARRAYTYPE_P(5), TEXTOID, kTimeSettingNames.size());
    for (size_t i = 0; i < kTimeSettingNames.size(); i++)
      set_for_now(kTimeSettingNames[i], TextDatumGetCString(time[i]));
    ArrayType* seeds = PG_GETARG_ARRAYTYPE_P(4);
    const char* functions = quote_identifier(get_namespace_name(own_schema));
    execute(OidIsValid(view)
                ? psprintf("SELECT %s.rsjoin_resize(%u::regclass, %d)", functions, view,
                           PG_GETARG_INT32(3))
                : psprintf(
                      "SELECT %s.rsjoin_create(%s, %s, %d, %s)", functions,
                      quote_literal_cstr(quote_qualified_identifier(schema, name)),
                      quote_literal_cstr(text_to_cstring(PG_GETARG_TEXT_PP(2))), PG_GETARG_INT32(3),
                      ARR_NDIM(seeds) == 0
                          ? "NULL"
                          : quote_literal_cstr(text_of(*elements_of(seeds, INT8OID, 1), INT8OID))));
  });
}

RSJOIN_FUNCTION(rsjoin_shard_drop) {
  const char* prefix = NameStr(*PG_GETARG_NAME(0));
  return change_samples([&] { drop_own_samples(prefix, strlen(prefix), InvalidOid); });
}

// Takes the schema, the name, and an ExportRequest whose cuts are empty if there are none. Returns
// an empty text if the sample has to be prepared.
RSJOIN_FUNCTION(rsjoin_shard_export) {
  const Oid view = usable_sample(NameStr(*PG_GETARG_NAME(0)), NameStr(*PG_GETARG_NAME(1)));
  if (!OidIsValid(view)) PG_RETURN_TEXT_P(cstring_to_text(""));
  check_caller(view, ReadKind::kRows, fcinfo);
  const Definition& definition = open_definition(view);
  check_readers_access(definition, true);
  const int width = list_length(definition.outputs);
  double* cuts = nullptr;
  if (ArrayType* array = PG_GETARG_ARRAYTYPE_P(3); ARR_NDIM(array) != 0) {
    const Datum* given = elements_of(array, FLOAT8OID, width);
    std::transform(given, given + width, cuts = make<double>(width),
                   [](Datum cut) { return DatumGetFloat8(cut); });
  }
  const ExportRequest request{static_cast<uint32>(std::max(PG_GETARG_INT32(2), 0)), cuts};
  const char* text = nullptr;
  with_current_state(definition, Rows::kAll, cuts != nullptr, [&](SampleReader& reader) {
    text = export_sample(reader, reader.definition().outputs, request);
  });
  PG_RETURN_TEXT_P(cstring_to_text(text));
}
