// Inlines views, subqueries, CTEs and joins, until only tables, conditions and outputs are left.
#include "pg/definition/derive.h"

extern "C" {
#include "access/reloptions.h"
#include "catalog/catalog.h"
#include "catalog/pg_attrdef.h"
#include "catalog/pg_inherits.h"
#include "optimizer/clauses.h"
#include "rewrite/rewriteSupport.h"
}

namespace rsjoin {
namespace {

constexpr const char* kOverSample = "Leave it out, and apply it to the sample instead.";
constexpr const char* kStoreResult = "Store the result in an ordinary table, and sample that.";
constexpr const char* kOnlyTables = "Store its rows in an ordinary table, and join that.";

// Whose privileges count for the relations that a query names.
struct Rights {
  Oid user;
  bool by_reader;
};

// One SELECT, and what its range table entries turned into.
struct Scope {
  Query* query;
  const Scope* outer;
  Rights rights;
  int* aliases;    // of a table
  List** outputs;  // of a view, subquery or CTE
};

// A security_barrier view: its aliases, and its own conditions as a range of all.
struct Barrier {
  uint32 aliases;
  int first, end;
};

void check_clauses(const Query* query) {
  if (query->commandType != CMD_SELECT || query->hasModifyingCTE)
    refuse("data-modifying statements", "Use a plain SELECT.");
  if (query->setOperations != nullptr) refuse("UNION, INTERSECT or EXCEPT", kStoreResult);
  if (query->hasAggs)
    refuse("aggregates", "Put the aggregate over the sample, for example rsjoin_sum.");
  if (query->groupClause != NIL || query->groupingSets != NIL || query->havingQual != nullptr)
    refuse("GROUP BY or HAVING", "Put the aggregate over the sample, for example rsjoin_count.");
  if (query->hasWindowFuncs) refuse("window functions", kStoreResult);
  if (query->hasTargetSRFs) refuse("set-returning functions", kStoreResult);
  if (query->hasSubLinks) refuse("sublinks (EXISTS, IN or a scalar subquery)", kOverSample);
  if (query->distinctClause != NIL)
    refuse("DISTINCT",
           "A sample counts duplicate rows separately. Store the distinct rows in a table, and "
           "sample that.");
  if (query->limitCount != nullptr || query->limitOffset != nullptr)
    refuse("LIMIT or OFFSET", "sample_size limits the sample. To limit the join, use a condition.");
  if (query->hasRecursive) refuse("WITH RECURSIVE", kStoreResult);
  if (query->rowMarks != NIL) refuse("FOR UPDATE or FOR SHARE", "Leave it out.");
}

class Flattener {
 public:
  explicit Flattener(Derivation& definition) : definition_(definition) {}

  // Returns the query's outputs.
  List* select(Query* query, const Scope* outer, Rights rights) {
    check_stack_depth();
    check_clauses(query);
    const int entries = list_length(query->rtable) + 1;
    const Scope scope{query, outer, rights, make<int>(entries), make<List*>(entries)};
    from(scope, as_node(query->jointree));
    List* outputs = NIL;
    for (const TargetEntry* target : each<TargetEntry*>(query->targetList))
      if (!target->resjunk) outputs = lappend(outputs, resolve(scope, as_node(target->expr)));
    return outputs;
  }

  // Conditions are evaluated in any order, so none from outside may reveal a row that a barrier
  // hides.
  void check_barriers() const {
    for (const Barrier* barrier : each<Barrier*>(barriers_)) {
      for (int i = 0; i < list_length(definition_.conditions); i++) {
        auto* condition = static_cast<Node*>(list_nth(definition_.conditions, i));
        if ((i < barrier->first || i >= barrier->end) &&
            (aliases_in(condition) & barrier->aliases) != 0 && contain_leaked_vars(condition))
          refuse("conditions on a security_barrier view that are not leakproof",
                 "Move the condition into the view, or filter the sample instead.");
      }
    }
  }

 private:
  void from(const Scope& scope, Node* node) {
    check_stack_depth();
    if (IsA(node, RangeTblRef)) {
      entry(scope, castNode(RangeTblRef, node)->rtindex);
    } else if (IsA(node, JoinExpr)) {
      const JoinExpr* join = castNode(JoinExpr, node);
      if (join->jointype != JOIN_INNER)
        refuse("outer joins",
               "Sample the other tables, and LEFT JOIN one with a unique key to the sample.");
      from(scope, join->larg);
      from(scope, join->rarg);
      add_condition(resolve(scope, join->quals));
    } else {
      for (Node* item : each<Node*>(castNode(FromExpr, node)->fromlist)) from(scope, item);
      add_condition(resolve(scope, castNode(FromExpr, node)->quals));
    }
  }

  void add_condition(Node* condition) {
    check_stack_depth();
    if (is_andclause(condition))
      for (Node* part : each<Node*>(castNode(BoolExpr, condition)->args)) add_condition(part);
    else if (condition != nullptr)
      definition_.conditions = lappend(definition_.conditions, condition);
  }

  static const Scope& up(const Scope& scope, Index levels) {
    if (levels == 0) return scope;
    if (scope.outer == nullptr)
      refuse("references to OLD or NEW", "Drop the sample and create it again.");
    return up(*scope.outer, levels - 1);
  }

  void entry(const Scope& scope, int index) {
    RangeTblEntry* entry = rt_fetch(index, scope.query->rtable);
    if (entry->rtekind == RTE_RELATION) {
      relation(scope, index);
    } else if (entry->rtekind == RTE_SUBQUERY) {
      scope.outputs[index] = select(entry->subquery, &scope, scope.rights);
    } else if (entry->rtekind == RTE_CTE) {
      const Scope& home = up(scope, entry->ctelevelsup);
      for (const CommonTableExpr* cte : each<CommonTableExpr*>(home.query->cteList))
        if (strcmp(cte->ctename, entry->ctename) == 0)
          scope.outputs[index] = select(castNode(Query, cte->ctequery), &home, home.rights);
    } else {
      refuse(entry->rtekind == RTE_VALUES ? "VALUES" : "functions in FROM", kOnlyTables);
    }
  }

  void relation(const Scope& scope, int index) {
    RangeTblEntry* entry = rt_fetch(index, scope.query->rtable);
    HeapTuple row = definition_.look_up(entry->relid);
    if (row == nullptr) elog(ERROR, "cache lookup failed for relation %u", entry->relid);
    const auto* form = form_of<FormData_pg_class>(row);
    const auto refuse_kind = [&](const char* kind, const char* hint) {
      refuse(psprintf("%s (\"%s\")", kind, NameStr(form->relname)), hint);
    };
    if (entry->tablesample != nullptr)
      refuse("TABLESAMPLE", "Choose the number of rows with sample_size.");
    if (form->relpersistence == RELPERSISTENCE_TEMP)
      refuse_kind("temporary tables or views", kOnlyTables);
    if (form->relkind == RELKIND_FOREIGN_TABLE)
      refuse_kind("foreign tables",
                  "Create the sample on the remote server, and read it from here.");
    if (form->relkind == RELKIND_MATVIEW) refuse_kind("materialized views", kOnlyTables);
    if (IsSystemClass(entry->relid, form_of<FormData_pg_class>(row)))
      refuse_kind("system catalogs", kOnlyTables);

    auto* access = make<Access>();
    *access = {entry->relid, scope.rights.user, compat::selected_columns(scope.query, entry),
               scope.rights.by_reader};
    definition_.accesses = lappend(definition_.accesses, access);
    if (form->relkind == RELKIND_VIEW)
      scope.outputs[index] = view(entry->relid, row);
    else if (form->relkind == RELKIND_RELATION || form->relkind == RELKIND_PARTITIONED_TABLE)
      scope.aliases[index] = add_alias(entry);
    else
      refuse_kind("relations that are no tables", kOnlyTables);
  }

  List* view(Oid relation, HeapTuple row) {
    if (list_member_oid(open_views_, relation))
      refuse("views that refer to themselves", "Repair the view.");
    if (is_sample(relation))
      refuse("other samples", "Name the tables of the other sample's query.");
    definition_.has_views = true;
    const ViewOptions* options = options_of(row);
    const bool as_invoker = options != nullptr && options->security_invoker;
    HeapTuple rule = nullptr;
    Query* query = rule_action(relation, ViewSelectRuleName, &rule);
    if (query == nullptr) elog(ERROR, "cache lookup failed for the rule of view %u", relation);
    definition_.stamp.add_version(rule);

    const int first_alias = definition_.alias_count;
    const int first_condition = list_length(definition_.conditions);
    open_views_ = lappend_oid(open_views_, relation);
    List* outputs = select(
        query, nullptr,
        {as_invoker ? definition_.owner : form_of<FormData_pg_class>(row)->relowner, as_invoker});
    open_views_ = list_delete_last(open_views_);
    if (options != nullptr && options->security_barrier) {
      auto* barrier = make<Barrier>();
      *barrier = {
          static_cast<uint32>((uint64{1} << definition_.alias_count) - (uint64{1} << first_alias)),
          first_condition, list_length(definition_.conditions)};
      barriers_ = lappend(barriers_, barrier);
    }
    return outputs;
  }

  int add_alias(const RangeTblEntry* entry) {
    if (definition_.alias_count == RS_MAX_ALIASES)
      ereport(ERROR, errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
              errmsg("a sample can join at most %d tables", RS_MAX_ALIASES),
              errhint("Join the remaining tables to the sample."));
    const int alias = definition_.alias_count++;
    int index = 0;
    while (index < definition_.table_count &&
           (definition_.tables[index].relation != entry->relid ||
            definition_.tables[index].with_children != entry->inh))
      index++;
    Table& table = definition_.tables[index];
    if (index == definition_.table_count) {
      definition_.table_count++;
      table.relation = entry->relid;
      table.with_children = entry->inh;
      table.first_alias = alias;
    }
    table.aliases |= 1U << alias;
    definition_.aliases[alias] = {entry->eref->aliasname, index, NIL};
    return alias;
  }

  Node* resolve(const Scope& scope, Node* expression) {
    return replace_vars(expression, [&](const Var* var) {
      const Scope& home = up(scope, var->varlevelsup);
      return var->varattno == 0 ? whole_row(home, var) : column(home, var->varno, var->varattno);
    });
  }

  // Null for a dropped column.
  Node* column(const Scope& scope, int index, AttrNumber number) {
    const RangeTblEntry* entry = rt_fetch(index, scope.query->rtable);
    if (number < 0) refuse("system columns", "Use the table's key instead.");
    if (entry->rtekind == RTE_JOIN)
      return resolve(scope, static_cast<Node*>(list_nth(entry->joinaliasvars, number - 1)));
    if (scope.outputs[index] != NIL)
      return copy_of(static_cast<Node*>(list_nth(scope.outputs[index], number - 1)));
    return table_column(scope.aliases[index], number);
  }

  Node* table_column(int alias, AttrNumber number) {
    const Oid relation = definition_.table_of(alias).relation;
    HeapTuple row = SearchSysCacheCopyAttNum(relation, number);
    if (row == nullptr) return nullptr;
    const auto* form = form_of<FormData_pg_attribute>(row);
    if (form->attgenerated != compat::kVirtualColumn)
      return as_node(
          makeVar(alias + 1, number, form->atttypid, form->atttypmod, form->attcollation, 0));

    // A virtual column has no value in a row, only its expression.
    Node* expression = nullptr;
    scan_catalog(AttrDefaultRelationId, AttrDefaultIndexId, Anum_pg_attrdef_adrelid, relation,
                 [&](HeapTuple tuple, Relation catalog) {
                   if (form_of<FormData_pg_attrdef>(tuple)->adnum != number) return;
                   definition_.stamp.add_version(tuple);
                   bool is_null = false;
                   const Datum tree = heap_getattr(tuple, Anum_pg_attrdef_adbin,
                                                   RelationGetDescr(catalog), &is_null);
                   expression = static_cast<Node*>(stringToNode(TextDatumGetCString(tree)));
                 });
    expression = replace_vars(expression, [&](const Var* var) {
      if (var->varattno < 0)
        refuse("system columns", "Leave out the virtual column that uses one.");
      return table_column(alias, var->varattno);
    });
    return as_node(makeRelabelType(reinterpret_cast<Expr*>(expression), form->atttypid,
                                   form->atttypmod, form->attcollation, COERCE_IMPLICIT_CAST));
  }

  Node* whole_row(const Scope& scope, const Var* var) {
    const RangeTblEntry* entry = rt_fetch(var->varno, scope.query->rtable);
    RowExpr* row = makeNode(RowExpr);
    row->row_typeid = var->vartype;
    row->row_format = COERCE_IMPLICIT_CAST;
    row->location = -1;
    int count = list_length(entry->eref->colnames);
    if (entry->rtekind == RTE_RELATION)
      count = form_of<FormData_pg_class>(definition_.look_up(entry->relid))->relnatts;
    for (int number = 1; number <= count; number++) {
      // A table's row type keeps a place for a dropped column. A join's record does not.
      Node* value = column(scope, var->varno, static_cast<AttrNumber>(number));
      if (entry->rtekind != RTE_RELATION) {
        if (value == nullptr) continue;
        row->colnames = lappend(row->colnames, list_nth(entry->eref->colnames, number - 1));
      }
      row->args = lappend(
          row->args, value != nullptr ? value : as_node(makeNullConst(INT4OID, -1, InvalidOid)));
    }
    if (entry->rtekind != RTE_RELATION) return as_node(row);
    // The planner would take a bare ROW apart for IS NULL, and count the dropped columns.
    ConvertRowtypeExpr* sealed = makeNode(ConvertRowtypeExpr);
    sealed->arg = &row->xpr;
    sealed->resulttype = row->row_typeid;
    sealed->convertformat = COERCE_IMPLICIT_CAST;
    sealed->location = -1;
    return as_node(sealed);
  }

  Derivation& definition_;
  List* open_views_ = NIL;
  List* barriers_ = NIL;
};

}  // namespace

void refuse(const char* construct, const char* hint) {
  ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
          errmsg("a sample's query cannot use %s", construct), errhint("%s", hint));
}

const ViewOptions* options_of(HeapTuple view) {
  bool is_null = false;
  const Datum stored = SysCacheGetAttr(RELOID, view, Anum_pg_class_reloptions, &is_null);
  return is_null ? nullptr : reinterpret_cast<ViewOptions*>(view_reloptions(stored, false));
}

void flatten(Derivation& definition, Query* query) {
  Flattener flattener(definition);
  definition.outputs = flattener.select(query, nullptr, {definition.owner, definition.is_invoker});
  if (definition.alias_count == 0) refuse("a SELECT without a table", "Name a table in FROM.");

  flattener.check_barriers();
}

}  // namespace rsjoin
