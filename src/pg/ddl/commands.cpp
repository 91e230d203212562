// The SQL functions that create, change and drop a sample.
#include "pg/ddl/analyze.h"
#include "pg/ddl/execute.h"
#include "pg/ddl/store_rules.h"
#include "pg/ddl/triggers.h"
#include "pg/memory/version_check.h"
#include "pg/read/index_reader.h"
#include "pg/shards/shard_reader.h"
#include "pg/support/locks.h"

extern "C" {
#include "access/reloptions.h"
#include "commands/defrem.h"
#include "tcop/utility.h"
#include "utils/array.h"
}

namespace rsjoin {
namespace {

void require_argument(FunctionCallInfo fcinfo, int number, const char* name) {
  if (PG_ARGISNULL(number))
    ereport(ERROR, errcode(ERRCODE_NULL_VALUE_NOT_ALLOWED), errmsg("%s must not be null", name));
}

int sample_size_argument(FunctionCallInfo fcinfo, int number) {
  require_argument(fcinfo, number, "sample_size");
  const int size = PG_GETARG_INT32(number);
  if (size < 1 || size > kMaxSampleSize)
    ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
            errmsg("sample_size must be between 1 and %d", kMaxSampleSize));
  return size;
}

// Returns the first argument, which must be a sample that the caller owns. The check comes before
// the lock, so that a stranger cannot hold up the sample's readers.
Oid own_sample(FunctionCallInfo fcinfo, LOCKMODE mode) {
  require_argument(fcinfo, 0, "sample");
  const Oid view = PG_GETARG_OID(0);
  require_sample(view);
  if (!compat::owns_relation(view, GetUserId()))
    aclcheck_error(ACLCHECK_NOT_OWNER, OBJECT_VIEW, name_of(view));
  if (mode == NoLock) return view;
  LockRelationOid(view, mode);
  return own_sample(fcinfo, NoLock);  // It may have been dropped or given away meanwhile.
}

// The numbers of the view's columns that the argument names.
List* entities_argument(FunctionCallInfo fcinfo, int number, Oid view) {
  require_argument(fcinfo, number, "entities");
  List* columns = NIL;
  ArrayIterator names = array_create_iterator(PG_GETARG_ARRAYTYPE_P(number), 0, nullptr);
  Datum name = 0;
  for (bool is_null = false; array_iterate(names, &name, &is_null);) {
    if (is_null)
      ereport(ERROR, errcode(ERRCODE_NULL_VALUE_NOT_ALLOWED), errmsg("an entity must not be null"));
    const AttrNumber column = get_attnum(view, NameStr(*DatumGetName(name)));
    if (column <= 0)
      ereport(ERROR, errcode(ERRCODE_UNDEFINED_COLUMN),
              errmsg("sample \"%s\" has no column \"%s\"", name_of(view),
                     NameStr(*DatumGetName(name))));
    columns = list_append_unique_int(columns, column);
  }
  if (list_length(columns) > kMaxEntities)
    ereport(ERROR, errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
            errmsg("a sample can have at most %d entities", kMaxEntities));
  return columns;
}

void check_stored(Oid view, const char* hint = nullptr) {
  const Definition& definition = definition_of(view);
  check_complete(definition);
  require_transport(definition);
  // Creating a trigger invalidates the plans over its table, so that they consider the new sample.
  // A sharded table gets no trigger, so its plans are invalidated here.
  for (int i = 0; i < definition.table_count; i++)
    if (definition.tables[i].is_sharded())
      CacheInvalidateRelcacheByRelid(definition.tables[i].relation);
  if (definition.entity_obstacle != nullptr)
    ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED), errmsg("%s", definition.entity_obstacle),
            hint != nullptr ? errhint("%s", hint) : 0);
}

// The view's options as a WITH clause. Without it, CREATE OR REPLACE VIEW would reset them, and
// security_invoker would be lost.
const char* options_clause(Oid view) {
  bool is_null = false;
  const Datum stored = SysCacheGetAttr(RELOID, SearchSysCacheCopy1(RELOID, ObjectIdGetDatum(view)),
                                       Anum_pg_class_reloptions, &is_null);
  if (is_null) return "";
  StringInfo text = makeStringInfo();
  for (DefElem* option : each<DefElem*>(untransformRelOptions(stored)))
    appendStringInfo(text, "%s%s = %s", text->len == 0 ? "" : ", ",
                     quote_identifier(option->defname), quote_literal_cstr(defGetString(option)));
  return psprintf("WITH (%s)", text->data);
}

}  // namespace
}  // namespace rsjoin

using namespace rsjoin;

RSJOIN_FUNCTION(rsjoin_create) {
  PreventCommandIfReadOnly("rsjoin_create()");
  require_argument(fcinfo, 0, "name");
  require_argument(fcinfo, 1, "query");
  const SampleCall call{get_func_namespace(fcinfo->flinfo->fn_oid), nullptr,
                        sample_size_argument(fcinfo, 2), !PG_ARGISNULL(3),
                        PG_ARGISNULL(3) ? 0 : PG_GETARG_INT64(3)};
  RangeVar* name = makeRangeVarFromNameList(textToQualifiedNameList(PG_GETARG_TEXT_PP(0)));
  const Oid schema = RangeVarGetAndCheckCreationNamespace(name, NoLock, nullptr);
  if (isAnyTempNamespace(schema))
    ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED), errmsg("a sample cannot be temporary"),
            errhint("Create it in an ordinary schema."));
  const AnalyzedSample analyzed = analyze_sample(text_to_cstring(PG_GETARG_TEXT_PP(1)), InvalidOid);

  const char* qualified = quote_qualified_identifier(get_namespace_name(schema), name->relname);
  execute(psprintf("CREATE VIEW %s AS SELECT %s", qualified, null_columns(analyzed.columns)));
  const Oid view = get_relname_relid(name->relname, schema);
  store_query(view, analyzed.query, analyzed.definition->time,
              PG_NARGS() > 4 ? entities_argument(fcinfo, 4, view) : NIL);
  store_call(view, call);
  complete_triggers(view);
  check_stored(view);
  PG_RETURN_OID(view);
}

RSJOIN_FUNCTION(rsjoin_replace) {
  PreventCommandIfReadOnly("rsjoin_replace()");
  require_argument(fcinfo, 1, "query");
  const Oid view = own_sample(fcinfo, NoLock);
  drop_shard_samples(view);
  const AnalyzedSample analyzed = analyze_sample(text_to_cstring(PG_GETARG_TEXT_PP(1)), view);
  own_sample(fcinfo, NoLock);  // It may have been dropped or given away before it was locked.
  ensure_label(view);
  const SampleCall call = require_sample(view);
  execute(psprintf("CREATE OR REPLACE VIEW %s %s AS %s", qualified_name(view), options_clause(view),
                   call_text(call, analyzed.columns)));
  store_query(view, analyzed.query, analyzed.definition->time, stored_query(view).entities);
  // While a sample lacks its query, another can take its label.
  ensure_label(view);
  drop_triggers_of(view, analyzed.definition);
  complete_triggers(view);
  check_stored(view, "Take it off the list with rsjoin_set_entities first.");
  PG_RETURN_VOID();
}

RSJOIN_FUNCTION(rsjoin_resize) {
  PreventCommandIfReadOnly("rsjoin_resize()");
  const int size = sample_size_argument(fcinfo, 1);
  const Oid view = own_sample(fcinfo, AccessExclusiveLock);
  SampleCall call = require_sample(view);
  call.sample_size = size;
  store_call(view, call);
  PG_RETURN_VOID();
}

RSJOIN_FUNCTION(rsjoin_set_entities) {
  PreventCommandIfReadOnly("rsjoin_set_entities()");
  const Oid view = own_sample(fcinfo, AccessExclusiveLock);
  const List* entities = entities_argument(fcinfo, 1, view);
  const StoredQuery stored = stored_query(view);
  if (stored.query == nullptr) raise_lost_query(name_of(view));
  if (!equal(entities, stored.entities)) store_query(view, stored.query, stored.time, entities);
  check_stored(view);
  PG_RETURN_VOID();
}

RSJOIN_FUNCTION(rsjoin_refresh) {
  const Oid view = own_sample(fcinfo, AccessShareLock);
  AcceptInvalidationMessages();
  if (!XactReadOnly) {
    ensure_label(view);
    complete_triggers(view);
  }
  rebuild(view);
  PG_RETURN_VOID();
}

RSJOIN_FUNCTION(rsjoin_drop) {
  const Oid view = own_sample(fcinfo, NoLock);
  execute(psprintf("DROP VIEW %s", qualified_name(view)));
  PG_RETURN_VOID();
}

// The update from 0.1.0 calls this. Its lock on the tables keeps out DDL, but neither readers nor
// writers.
RSJOIN_FUNCTION(rsjoin_update_samples) {
  require_restart(ERROR, "The writes of connections that still have it loaded would fail.");
  List* views = all_samples();
  List* tables = triggered_tables(views);
  lock_all(list_concat_copy(views, tables), ShareUpdateExclusiveLock, views);
  for (const Oid view : each<Oid>(views)) ensure_label(view);
  for (const Oid table : each<Oid>(tables)) add_conditions(table);
  PG_RETURN_VOID();
}
