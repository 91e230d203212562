// The SQL functions that create, change and drop a sample.
#include "pg/ddl/ddl.h"
#include "pg/ddl/draft.h"
#include "pg/read/source.h"

extern "C" {
#include "commands/view.h"
#include "executor/spi.h"
#include "parser/parse_utilcmd.h"
#include "rewrite/rewriteDefine.h"
#include "tcop/utility.h"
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

// The first argument, a sample that the caller owns. Checked before it is locked.
Oid own_sample(FunctionCallInfo fcinfo, LOCKMODE mode) {
  require_argument(fcinfo, 0, "sample");
  const Oid view = PG_GETARG_OID(0);
  require_sample(view);
  if (!compat::owns_relation(view, GetUserId()))
    aclcheck_error(ACLCHECK_NOT_OWNER, OBJECT_VIEW, name_of(view));
  if (mode != NoLock) LockRelationOid(view, mode);
  return view;
}

// Replaces the view's SELECT rule, and nothing else of it.
void store_call(Oid view, const char* schema, const SampleCall& call) {
  const char* seed = call.has_seed ? psprintf("'" INT64_FORMAT "'", call.seed) : "NULL";
  // In the sandbox, so that no function or type on the user's path can stand in.
  in_sandbox(GetUserId(), [&] {
    const char* text =
        psprintf("SELECT * FROM %s.rsjoin_rows(NULL::%s, %d, %s::bigint)", quote_identifier(schema),
                 qualified_name(view), call.sample_size, seed);
    RawStmt* statement = linitial_node(RawStmt, raw_parser(text, RAW_PARSE_DEFAULT));
    StoreViewQuery(view, parse_analyze_fixedparams(statement, text, nullptr, 0, nullptr), true);
  });
  CommandCounterIncrement();
}

// The query goes in as it was analyzed. Printed and parsed again, USING could find another
// operator.
void store_query(Oid view, Query* query) {
  const char* text = psprintf(
      "CREATE RULE %s AS ON UPDATE TO %s WHERE false DO ALSO SELECT FROM (SELECT) AS query",
      kQueryRule, qualified_name(view));
  List* actions = NIL;
  Node* never = nullptr;
  transformRuleStmt(
      castNode(RuleStmt, linitial_node(RawStmt, raw_parser(text, RAW_PARSE_DEFAULT))->stmt), text,
      &actions, &never);
  RangeTblEntry* subquery = llast_node(RangeTblEntry, linitial_node(Query, actions)->rtable);
  subquery->subquery = query;
  for (const TargetEntry* target : each<TargetEntry*>(query->targetList))
    if (!target->resjunk)
      subquery->eref->colnames = lappend(subquery->eref->colnames, makeString(target->resname));
  DefineQueryRewrite(kQueryRule, view, never, CMD_UPDATE, false, false, actions);
  CommandCounterIncrement();
}

const char* schema_of(FunctionCallInfo fcinfo) {
  return get_namespace_name(get_func_namespace(fcinfo->flinfo->fn_oid));
}

}  // namespace

void execute(const char* statement) {
  SPI_connect();
  if (SPI_execute(statement, false, 0) != SPI_OK_UTILITY)
    elog(ERROR, "could not execute %s", statement);
  SPI_finish();
}

const char* qualified_name(Oid relation) {
  return quote_qualified_identifier(get_namespace_name(get_rel_namespace(relation)),
                                    name_of(relation));
}

}  // namespace rsjoin

using namespace rsjoin;

RSJOIN_FUNCTION(rsjoin_create) {
  PreventCommandIfReadOnly("rsjoin_create()");
  require_argument(fcinfo, 0, "name");
  require_argument(fcinfo, 1, "query");
  const SampleCall call{InvalidOid, sample_size_argument(fcinfo, 2), !PG_ARGISNULL(3),
                        PG_ARGISNULL(3) ? 0 : PG_GETARG_INT64(3)};
  RangeVar* name = makeRangeVarFromNameList(textToQualifiedNameList(PG_GETARG_TEXT_PP(0)));
  const Oid schema = RangeVarGetAndCheckCreationNamespace(name, NoLock, nullptr);
  if (isAnyTempNamespace(schema))
    ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED), errmsg("a sample cannot be temporary"),
            errhint("Create it in an ordinary schema."));
  const Draft draft = draft_sample(text_to_cstring(PG_GETARG_TEXT_PP(1)));

  const char* qualified = quote_qualified_identifier(get_namespace_name(schema), name->relname);
  execute(psprintf("CREATE VIEW %s AS SELECT %s", qualified, draft.columns));
  const Oid view = get_relname_relid(name->relname, schema);
  store_query(view, draft.query);
  store_call(view, schema_of(fcinfo), call);
  add_triggers(view);
  check_complete(definition_of(view));
  PG_RETURN_OID(view);
}

RSJOIN_FUNCTION(rsjoin_resize) {
  PreventCommandIfReadOnly("rsjoin_resize()");
  const int size = sample_size_argument(fcinfo, 1);
  const Oid view = own_sample(fcinfo, AccessExclusiveLock);
  SampleCall call = require_sample(view);
  call.sample_size = size;
  store_call(view, schema_of(fcinfo), call);
  PG_RETURN_VOID();
}

RSJOIN_FUNCTION(rsjoin_refresh) {
  const Oid view = own_sample(fcinfo, AccessShareLock);
  AcceptInvalidationMessages();
  forget_standby_build(view);
  if (!XactReadOnly) add_triggers(view);
  const Definition& definition = definition_of(view);
  check_complete(definition);
  if (RecoveryInProgress()) PG_RETURN_VOID();

  // A builder may be waiting for this transaction's own locks, and then builds after it anyway.
  const bool is_private = must_read_privately(definition);
  Applier applier;
  if (applier.lock(view, !is_private)) {
    applier.discard();
    applier.unlock();
  }
  if (!is_private) {
    Source source;
    source.open(view);
    source.close();
  }
  PG_RETURN_VOID();
}

RSJOIN_FUNCTION(rsjoin_drop) {
  const Oid view = own_sample(fcinfo, NoLock);
  execute(psprintf("DROP VIEW %s", qualified_name(view)));
  PG_RETURN_VOID();
}
