#include "pg/query/unsupported.h"

extern "C" {
#include "catalog/catalog.h"
}

namespace rsjoin {
namespace {

bool leaves_a_row(const Query* query) {
  Node* count = query->limitCount;
  if (is_funcclause(count) && castNode(FuncExpr, count)->funcid == F_INT8_INT4)
    count = static_cast<Node*>(linitial(castNode(FuncExpr, count)->args));
  return constant(count) != nullptr && DatumGetInt32(constant(count)->constvalue) > 0;
}

}  // namespace

const Unsupported kTooManyTables = {"too many tables", "Join the remaining tables to the sample."};

void Unsupported::raise() const {
  if (construct == kTooManyTables.construct)
    ereport(ERROR, errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
            errmsg("a sample can join at most %d tables", RS_MAX_BASERELS), errhint("%s", hint));
  ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
          errmsg("a sample's query cannot use %s", construct), errhint("%s", hint));
}

// A clause of the outermost SELECT can be applied to the sample instead. One of a subquery cannot.
Unsupported unsupported_clause(const Query* query, SelectUse use, bool is_outermost) {
  const auto remedy = [&](const char* hint) { return is_outermost ? hint : kStoreResult; };
  if (query->commandType != CMD_SELECT || query->hasModifyingCTE)
    return {"data-modifying statements", "Use a plain SELECT."};
  if (query->hasAggs)
    return {"aggregates", remedy("Put the aggregate over the sample, for example rsjoin_sum.")};
  if (query->groupClause != NIL || query->groupingSets != NIL || query->havingQual != nullptr)
    return {"GROUP BY or HAVING",
            remedy("Put the aggregate over the sample, for example rsjoin_count.")};
  if (query->hasWindowFuncs) return {"window functions", kStoreResult};
  if (query->hasTargetSRFs) return {"set-returning functions", kStoreResult};
  if (query->distinctClause != NIL && (use == SelectUse::kRows || query->hasDistinctOn))
    return {"DISTINCT",
            "A sample counts duplicate rows separately. Store the distinct rows in a table, and "
            "sample that."};
  if (query->limitOffset != nullptr ||
      (query->limitCount != nullptr && !(use == SelectUse::kExistence && leaves_a_row(query))))
    return {"LIMIT or OFFSET",
            remedy("sample_size limits the sample. To limit the join, use a condition.")};
  if (query->hasRecursive) return {"WITH RECURSIVE", kStoreResult};
  if (query->rowMarks != NIL) return {"FOR UPDATE or FOR SHARE", "Leave it out."};
  return {};
}

Unsupported unsupported_relation(const RangeTblEntry* entry, HeapTuple row) {
  auto* form = form_of<FormData_pg_class>(row);
  const auto named = [&](const char* kind, const char* hint = kOnlyTables) {
    return Unsupported{psprintf("%s (\"%s\")", kind, NameStr(form->relname)), hint};
  };
  if (entry->tablesample != nullptr)
    return {"TABLESAMPLE", "Choose the number of rows with sample_size."};
  if (form->relpersistence == RELPERSISTENCE_TEMP) return named("temporary tables or views");
  if (form->relkind == RELKIND_FOREIGN_TABLE)
    return named("foreign tables", "Make it a partition of a partitioned table, and name that.");
  if (form->relkind == RELKIND_MATVIEW) return named("materialized views");
  if (IsSystemClass(entry->relid, form)) return named("system catalogs");
  if (form->relkind != RELKIND_VIEW && form->relkind != RELKIND_RELATION &&
      form->relkind != RELKIND_PARTITIONED_TABLE)
    return named("relations that are no tables");
  return {};
}

}  // namespace rsjoin
