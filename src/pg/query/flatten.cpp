// Inlines views, subqueries, CTEs, joins and sublinks, until only tables, sides, conditions and
// outputs are left.
#include "pg/query/join_keys.h"
#include "pg/query/nullability.h"
#include "pg/query/scope.h"

extern "C" {
#include "access/reloptions.h"
#include "catalog/catalog.h"
#include "optimizer/clauses.h"
#include "parser/parse_coerce.h"
#include "rewrite/rewriteSupport.h"
}

namespace rsjoin {
namespace {

constexpr const char* kOnlyTables = "Store its rows in an ordinary table, and join that.";

// A security_barrier view: its aliases, and its own conditions as a range of all.
struct Barrier {
  uint32 aliases;
  int first, end;
};

// What is asked of a SELECT: its rows, which values it has, or only whether it has a row.
enum class Use : uint8 { kRows, kValues, kExistence };

bool leaves_a_row(const Query* query) {
  Node* count = query->limitCount;
  if (is_funcclause(count) && castNode(FuncExpr, count)->funcid == F_INT8_INT4)
    count = static_cast<Node*>(linitial(castNode(FuncExpr, count)->args));
  return constant(count) != nullptr && DatumGetInt32(constant(count)->constvalue) > 0;
}

// What can be done over the sample in place of the outermost SELECT would give other rows in place
// of a subquery.
void check_clauses(const Query* query, Use use, bool is_outermost) {
  const auto remedy = [&](const char* hint) { return is_outermost ? hint : kStoreResult; };
  if (query->commandType != CMD_SELECT || query->hasModifyingCTE)
    refuse("data-modifying statements", "Use a plain SELECT.");
  if (query->hasAggs)
    refuse("aggregates", remedy("Put the aggregate over the sample, for example rsjoin_sum."));
  if (query->groupClause != NIL || query->groupingSets != NIL || query->havingQual != nullptr)
    refuse("GROUP BY or HAVING",
           remedy("Put the aggregate over the sample, for example rsjoin_count."));
  if (query->hasWindowFuncs) refuse("window functions", kStoreResult);
  if (query->hasTargetSRFs) refuse("set-returning functions", kStoreResult);
  if (query->distinctClause != NIL && (use == Use::kRows || query->hasDistinctOn))
    refuse("DISTINCT",
           "A sample counts duplicate rows separately. Store the distinct rows in a table, and "
           "sample that.");
  if (query->limitOffset != nullptr ||
      (query->limitCount != nullptr && !(use == Use::kExistence && leaves_a_row(query))))
    refuse("LIMIT or OFFSET",
           remedy("sample_size limits the sample. To limit the join, use a condition."));
  if (query->hasRecursive) refuse("WITH RECURSIVE", kStoreResult);
  if (query->rowMarks != NIL) refuse("FOR UPDATE or FOR SHARE", "Leave it out.");
}

class Flattener {
 public:
  Flattener(Derivation& definition, FlatStatement* statement)
      : definition_(definition), statement_(statement) {}

  void run(Query* query) {
    outermost_ = query;
    definition_.add_side(RS_INNER, -1);
    definition_.outputs = select(query, nullptr, {definition_.owner, definition_.is_invoker});
    if (definition_.alias_count == 0) refuse("a SELECT without a table", "Name a table in FROM.");
    check_own_table();
    check_not_ins();
    check_barriers();
  }

 private:
  struct NotIn {
    int side;
    List* comparisons;
  };

  // Returns the query's outputs.
  List* select(Query* query, const Scope* outer, CheckAsUser rights, Use use = Use::kRows) {
    check_stack_depth();
    check_clauses(query, use, query == outermost_);
    const Scope scope{definition_,
                      statement_,
                      side_,
                      query,
                      outer,
                      rights,
                      make<Scope::Entry>(list_length(query->rtable) + 1)};
    if (query->setOperations != nullptr) return unite(scope, query->setOperations);
    from(scope, as_node(query->jointree));
    List* outputs = NIL;
    for (const TargetEntry* target : each<TargetEntry*>(query->targetList))
      if (!target->resjunk && use != Use::kExistence)
        outputs = lappend(outputs, scope.resolve(as_node(target->expr)));
    return outputs;
  }

  // A NULL on either side makes NOT IN unknown, which no count of partners can tell. This waits for
  // the whole query, since a later condition may rule the NULL out.
  void check_not_ins() const {
    for (const NotIn* test : each<NotIn*>(not_ins_)) {
      const int parent = definition_.sides[test->side].parent;
      for (Node* comparison : each<Node*>(test->comparisons)) {
        if (!is_equality(comparison))
          refuse("ALL, or NOT before ANY, that is no NOT IN by a hashable equality", kStoreResult);
        if (!is_never_null(definition_, get_leftop(comparison), parent) ||
            !is_never_null(definition_, get_rightop(comparison), test->side, test->comparisons))
          refuse("NOT IN where either side can be NULL",
                 "If neither ever is, declare the columns NOT NULL or write it with NOT EXISTS.");
      }
    }
  }

  // The sides in the present one must have a table to hang on.
  void check_own_table() const {
    for (int baserel = 0; baserel < definition_.baserel_count; baserel++)
      if (definition_.baserels[baserel].side == side_) return;
    refuse("an outer join, EXISTS or IN with no table outside it", "Name a table in FROM.");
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
                 decides_partners(definition_, condition)
                     ? kStoreResult
                     : "Move the condition into the view, or filter the sample instead.");
      }
    }
  }

  void from(const Scope& scope, Node* node) {
    check_stack_depth();
    if (IsA(node, RangeTblRef)) {
      entry(scope, castNode(RangeTblRef, node)->rtindex);
    } else if (IsA(node, JoinExpr)) {
      join(scope, *castNode(JoinExpr, node));
    } else {
      for (Node* item : each<Node*>(castNode(FromExpr, node)->fromlist)) from(scope, item);
      where(scope, castNode(FromExpr, node)->quals);
    }
  }

  // Flattens `body` into a new side, and returns its number.
  template <class Body>
  int in_side(rs_kind kind, Body body) {
    const int side = definition_.add_side(kind, side_);
    const int outer = std::exchange(side_, side);
    body();
    if (definition_.baserels_under(side) == 0)
      refuse("an outer join, EXISTS or IN with no table inside it", kOnlyTables);
    check_own_table();
    side_ = outer;
    return side;
  }

  void join(const Scope& scope, const JoinExpr& join) {
    if (join.jointype == JOIN_FULL) refuse("FULL JOIN", kStoreResult);
    const bool is_right = join.jointype == JOIN_RIGHT;
    Node* second = is_right ? join.larg : join.rarg;
    from(scope, is_right ? join.rarg : join.larg);
    const auto finish = [&] {
      from(scope, second);
      where(scope, join.quals);
    };
    join.jointype == JOIN_INNER ? finish() : mark_nullable(scope, second, in_side(RS_LEFT, finish));
  }

  static void mark_nullable(const Scope& scope, Node* node, int side) {
    const bool is_join = IsA(node, JoinExpr);
    int& marked = scope
                      .entries[is_join ? castNode(JoinExpr, node)->rtindex
                                       : castNode(RangeTblRef, node)->rtindex]
                      .side;
    if (marked == 0) marked = side;
    if (!is_join) return;
    mark_nullable(scope, castNode(JoinExpr, node)->larg, side);
    mark_nullable(scope, castNode(JoinExpr, node)->rarg, side);
  }

  void where(const Scope& scope, Node* condition) {
    check_stack_depth();
    if (is_andclause(condition)) {
      for (Node* part : each<Node*>(castNode(BoolExpr, condition)->args)) where(scope, part);
      return;
    }
    Node* inner = condition;
    bool is_negated = false;
    for (; is_notclause(inner); is_negated = !is_negated) inner = as_node(get_notclausearg(inner));
    if (inner != nullptr &&
        !(IsA(inner, SubLink) && sublink(scope, *castNode(SubLink, inner), is_negated)))
      add_condition(scope.resolve(condition));
  }

  // False if it is of another kind than EXISTS, IN or <> ALL, or is to be set aside.
  bool sublink(const Scope& scope, const SubLink& link, bool is_negated) {
    const auto is_tested = [&](Node* node) {
      if (!IsA(node, Query)) return false;
      for (const RangeTblEntry* entry : each<RangeTblEntry*>(castNode(Query, node)->rtable))
        if (list_member_oid(statement_->tested_tables, entry->relid)) return true;
      return false;
    };
    if (statement_ != nullptr && !any_node(link.subselect, is_tested)) return false;
    Node* test = link.testexpr;
    if (link.subLinkType == ALL_SUBLINK && is_opclause(test)) {
      OpExpr* negation = copy_of(castNode(OpExpr, test));
      negation->opfuncid = get_opcode(negation->opno = get_negator(negation->opno));
      if (!OidIsValid(negation->opfuncid)) return false;
      test = as_node(negation);
      is_negated = !is_negated;
    } else if (link.subLinkType != ANY_SUBLINK && link.subLinkType != EXISTS_SUBLINK) {
      return false;
    }
    in_side(is_negated ? RS_NOT_EXISTS : RS_EXISTS, [&] {
      const List* outputs = select(castNode(Query, link.subselect), &scope, scope.rights,
                                   test == nullptr ? Use::kExistence : Use::kValues);
      List* comparisons = NIL;
      for (Node* part : each<Node*>(make_ands_implicit(reinterpret_cast<Expr*>(test)))) {
        Node* comparison = with_outputs(scope.resolve(part), const_cast<List*>(outputs));
        add_condition(comparison);
        comparisons = lappend(comparisons, comparison);
      }
      if (is_negated) not_ins_ = lappend(not_ins_, &(*make<NotIn>() = {side_, comparisons}));
    });
    return true;
  }

  // A sublink's test has parameters for the columns of its subquery.
  static Node* with_outputs(Node* node, void* outputs) {
    if (node != nullptr && IsA(node, Param) && castNode(Param, node)->paramkind == PARAM_SUBLINK)
      return static_cast<Node*>(
          list_nth(static_cast<List*>(outputs), castNode(Param, node)->paramid - 1));
    return expression_tree_mutator(node, compat::tree_callback(with_outputs), outputs);
  }

  // A column of a subquery may itself be an AND.
  void add_condition(Node* condition) {
    check_stack_depth();
    if (is_andclause(condition)) {
      for (Node* part : each<Node*>(castNode(BoolExpr, condition)->args)) add_condition(part);
      return;
    }
    definition_.conditions = lappend(definition_.conditions, condition);
    definition_.sides[side_].conditions = lappend(definition_.sides[side_].conditions, condition);
  }

  // The branches of a UNION ALL become one baserel. Its columns choose by the branch that a row is
  // of.
  List* unite(const Scope& scope, Node* node) {
    check_stack_depth();
    if (IsA(node, RangeTblRef)) return branch(scope, castNode(RangeTblRef, node)->rtindex);
    const SetOperationStmt* operation = castNode(SetOperationStmt, node);
    if (operation->op != SETOP_UNION || !operation->all)
      refuse("UNION without ALL, INTERSECT or EXCEPT", kStoreResult);
    const std::array<List*, 2> parts = {unite(scope, operation->larg),
                                        unite(scope, operation->rarg)};
    const uint32 second = definition_.baserels[--definition_.baserel_count].aliases;
    Baserel& baserel = definition_.baserels[definition_.baserel_count - 1];
    const List* presences =
        lappend(lappend(NIL, presence_of(baserel.aliases)), presence_of(second));
    baserel.kind = SamplerTable::kUnion;
    baserel.aliases |= second;
    List* outputs = NIL;
    for (int i = 0; i < list_length(operation->colTypes); i++) {
      List* values = NIL;
      for (const List* part : parts)
        values =
            lappend(values, coerce_to_common_type(nullptr, static_cast<Node*>(list_nth(part, i)),
                                                  list_nth_oid(operation->colTypes, i), "UNION"));
      outputs = lappend(outputs,
                        by_presence(presences, values, list_nth_oid(operation->colCollations, i)));
    }
    return outputs;
  }

  List* branch(const Scope& scope, int index) {
    const int baserels = definition_.baserel_count;
    List*& conditions = definition_.sides[side_].conditions;
    const int first = list_length(conditions);
    List* outputs = select(rt_fetch(index, scope.query->rtable)->subquery, &scope, scope.rights);
    if (definition_.baserel_count != baserels + 1 || definition_.baserels[baserels].side != side_)
      refuse("UNION ALL with a branch that does not read exactly one table",
             side_ == 0 && definition_.baserel_count > baserels + 1
                 ? "Create a sample for each branch, and add up their estimates."
                 : kStoreResult);
    for (int i = first; i < list_length(conditions); i++) {
      void*& condition = lfirst(list_nth_cell(conditions, i));
      condition =
          only_in_branch(definition_.baserels[baserels].aliases, static_cast<Node*>(condition));
    }
    return outputs;
  }

  void entry(const Scope& scope, int index) {
    RangeTblEntry* entry = rt_fetch(index, scope.query->rtable);
    if (entry->rtekind == RTE_RELATION) {
      relation(scope, index);
    } else if (entry->rtekind == RTE_SUBQUERY) {
      scope.entries[index].outputs =
          inner_select(entry->subquery, &scope, scope.rights, entry->security_barrier);
    } else if (entry->rtekind == RTE_CTE) {
      const Scope& home = scope.up(entry->ctelevelsup);
      for (const CommonTableExpr* cte : each<CommonTableExpr*>(home.query->cteList))
        if (strcmp(cte->ctename, entry->ctename) == 0)
          scope.entries[index].outputs = select(castNode(Query, cte->ctequery), &home, home.rights);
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

    auto* access = make<RelationAccess>();
    *access = {entry->relid, scope.rights.user, compat::selected_columns(scope.query, entry),
               scope.rights.by_reader};
    definition_.accesses = lappend(definition_.accesses, access);
    if (form->relkind == RELKIND_VIEW)
      scope.entries[index].outputs = view(entry->relid, row);
    else if (form->relkind == RELKIND_RELATION || form->relkind == RELKIND_PARTITIONED_TABLE)
      scope.entries[index].alias = add_alias(scope.query, entry);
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

    open_views_ = lappend_oid(open_views_, relation);
    List* outputs = inner_select(
        query, nullptr,
        {as_invoker ? definition_.owner : form_of<FormData_pg_class>(row)->relowner, as_invoker},
        options != nullptr && options->security_barrier);
    open_views_ = list_delete_last(open_views_);
    return outputs;
  }

  List* inner_select(Query* query, const Scope* outer, CheckAsUser rights, bool is_barrier) {
    const int first_alias = definition_.alias_count;
    const int first_condition = list_length(definition_.conditions);
    List* outputs = select(query, outer, rights);
    if (is_barrier) {
      auto* barrier = make<Barrier>();
      *barrier = {
          static_cast<uint32>((uint64{1} << definition_.alias_count) - (uint64{1} << first_alias)),
          first_condition, list_length(definition_.conditions)};
      barriers_ = lappend(barriers_, barrier);
    }
    return outputs;
  }

  int add_alias(Query* query, RangeTblEntry* entry) {
    if (definition_.alias_count == RS_MAX_BASERELS) refuse_size();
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
    definition_.aliases[alias] = {entry->eref->aliasname, index};
    if (statement_ != nullptr) statement_->origins[alias] = {query, entry};
    definition_.add_baserel({SamplerTable::kTable, bit(alias), side_, 0, NIL});
    return alias;
  }

  Derivation& definition_;
  FlatStatement* statement_;  // the same, or null for a sample
  const Query* outermost_ = nullptr;
  int side_ = 0;  // that tables and conditions go to
  List* not_ins_ = NIL;
  List* open_views_ = NIL;
  List* barriers_ = NIL;
};

}  // namespace

const ViewOptions* options_of(HeapTuple view) {
  bool is_null = false;
  const Datum stored = SysCacheGetAttr(RELOID, view, Anum_pg_class_reloptions, &is_null);
  return is_null ? nullptr : reinterpret_cast<ViewOptions*>(view_reloptions(stored, false));
}

void flatten(Derivation& definition, Query* query) { Flattener(definition, nullptr).run(query); }

void flatten_statement(FlatStatement& statement, Query* query) {
  Flattener(statement, &statement).run(query);
}

}  // namespace rsjoin
