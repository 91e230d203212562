#include "pg/query/flatten.h"

#include "pg/catalog/relations.h"
#include "pg/catalog/rules.h"
#include "pg/query/join_keys.h"
#include "pg/query/nullability.h"
#include "pg/query/scope.h"

extern "C" {
#include "optimizer/clauses.h"
#include "parser/parse_coerce.h"
#include "rewrite/rewriteSupport.h"
}

namespace rsjoin {
namespace {

// A security_barrier view: its aliases, and the range of FlatQuery::conditions that are its own.
struct Barrier {
  uint32 aliases;
  int first, end;
};

class Flattener : Flattening {
 public:
  Flattener(const Flattening& flattening, CheckAsUser rights)
      : Flattening(flattening), rights_(rights) {}

  Unsupported run(Query* query) {
    outermost_ = query;
    flat.add_side(RS_INNER, -1);
    flat.outputs = select(query, nullptr, rights_);
    if (flat.alias_count == 0) refuse("a SELECT without a table", "Name a table in FROM.");
    check_own_table();
    if (unsupported) return unsupported;
    check_not_ins();
    check_barriers();
    return unsupported;
  }

 private:
  struct NotIn {
    int side;
    List* comparisons;
  };

  // Returns the query's outputs.
  List* select(Query* query, const Scope* outer, CheckAsUser rights,
               SelectUse use = SelectUse::kRows) {
    check_stack_depth();
    if (!unsupported) unsupported = unsupported_clause(query, use, query == outermost_);
    if (unsupported) return NIL;
    const Scope scope{*this, query, outer, rights,
                      make<Scope::Entry>(list_length(query->rtable) + 1)};
    if (query->setOperations != nullptr) return unite(scope, query->setOperations);
    from(scope, as_node(query->jointree));
    List* outputs = NIL;
    for (const TargetEntry* target : each<TargetEntry*>(query->targetList))
      if (!target->resjunk && use != SelectUse::kExistence)
        outputs = lappend(outputs, scope.resolve(as_node(target->expr)));
    return outputs;
  }

  // A NULL on either side makes NOT IN unknown, which no count of partners can tell. This waits for
  // the whole query, since a later condition may rule the NULL out.
  void check_not_ins() {
    for (const NotIn* test : each<NotIn*>(not_ins_)) {
      const int parent = flat.sides[test->side].parent;
      for (Node* comparison : each<Node*>(test->comparisons)) {
        if (!is_equality(comparison))
          refuse("ALL, or NOT before ANY, that is no NOT IN by a hashable equality", kStoreResult);
        if (!is_never_null(flat, get_leftop(comparison), parent) ||
            !is_never_null(flat, get_rightop(comparison), test->side, test->comparisons))
          refuse("NOT IN where either side can be NULL",
                 "If neither ever is, declare the columns NOT NULL or write it with NOT EXISTS.");
      }
    }
  }

  // Refuses a side that has no table of its own, on which the sides within it could hang.
  void check_own_table() {
    for (int baserel = 0; baserel < flat.baserel_count; baserel++)
      if (flat.baserels[baserel].side == open_side) return;
    refuse("an outer join, EXISTS or IN with no table outside it", "Name a table in FROM.");
  }

  // Conditions are evaluated in any order, so none from outside may reveal a row that a barrier
  // hides.
  void check_barriers() {
    for (const Barrier* barrier : each<Barrier*>(barriers_)) {
      for (int i = 0; i < list_length(flat.conditions); i++) {
        auto* condition = static_cast<Node*>(list_nth(flat.conditions, i));
        if ((i < barrier->first || i >= barrier->end) &&
            (aliases_in(condition) & barrier->aliases) != 0 && contain_leaked_vars(condition))
          refuse("conditions on a security_barrier view that are not leakproof",
                 decides_partners(flat, condition)
                     ? kStoreResult
                     : "Move the condition into the view, or filter the sample instead.");
      }
    }
  }

  void from(const Scope& scope, Node* node) {
    check_stack_depth();
    if (unsupported) return;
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
    const int side = flat.add_side(kind, open_side);
    if (side < 0) {
      refuse(kTooManyTables.construct, kTooManyTables.hint);
      return 0;
    }
    const int outer = std::exchange(open_side, side);
    body();
    if (flat.baserels_under(side) == 0)
      refuse("an outer join, EXISTS or IN with no table inside it", kOnlyTables);
    check_own_table();
    open_side = outer;
    return side;
  }

  void join(const Scope& scope, const JoinExpr& join) {
    if (join.jointype == JOIN_FULL) return refuse("FULL JOIN", kStoreResult);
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
    if (unsupported) return;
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

  // Makes a side of a sublink. False if it is of another kind than EXISTS, IN or <> ALL, or is to
  // be set aside.
  bool sublink(const Scope& scope, const SubLink& link, bool is_negated) {
    const auto is_tested = [&](Node* node) {
      if (!IsA(node, Query)) return false;
      for (const RangeTblEntry* entry : each<RangeTblEntry*>(castNode(Query, node)->rtable))
        if (list_member_oid(statement->tested_tables, entry->relid)) return true;
      return false;
    };
    if (statement != nullptr && !any_node(link.subselect, is_tested)) return false;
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
                                   test == nullptr ? SelectUse::kExistence : SelectUse::kValues);
      if (unsupported) return;
      List* comparisons = NIL;
      for (Node* part : each<Node*>(make_ands_implicit(reinterpret_cast<Expr*>(test)))) {
        Node* comparison = with_outputs(scope.resolve(part), const_cast<List*>(outputs));
        add_condition(comparison);
        comparisons = lappend(comparisons, comparison);
      }
      if (is_negated) not_ins_ = lappend(not_ins_, &(*make<NotIn>() = {open_side, comparisons}));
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
    flat.conditions = lappend(flat.conditions, condition);
    flat.sides[open_side].conditions = lappend(flat.sides[open_side].conditions, condition);
  }

  // The branches of a UNION ALL become one baserel. Each of its columns is a CASE that picks the
  // value of the branch that the row comes from.
  List* unite(const Scope& scope, Node* node) {
    check_stack_depth();
    if (IsA(node, RangeTblRef)) return branch(scope, castNode(RangeTblRef, node)->rtindex);
    const SetOperationStmt* operation = castNode(SetOperationStmt, node);
    if (operation->op != SETOP_UNION || !operation->all)
      refuse("UNION without ALL, INTERSECT or EXCEPT", kStoreResult);
    const std::array<List*, 2> parts = {unite(scope, operation->larg),
                                        unite(scope, operation->rarg)};
    if (unsupported) return NIL;
    const uint32 second = flat.baserels[--flat.baserel_count].aliases;
    Baserel& baserel = flat.baserels[flat.baserel_count - 1];
    const List* presences =
        lappend(lappend(NIL, presence_of(baserel.aliases)), presence_of(second));
    baserel.kind = Baserel::kUnion;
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
    const int baserels = flat.baserel_count;
    List*& conditions = flat.sides[open_side].conditions;
    const int first = list_length(conditions);
    List* outputs = select(rt_fetch(index, scope.query->rtable)->subquery, &scope, scope.rights);
    if (flat.baserel_count != baserels + 1 || flat.baserels[baserels].side != open_side)
      refuse("UNION ALL with a branch that does not read exactly one table",
             open_side == 0 && flat.baserel_count > baserels + 1
                 ? "Create a sample for each branch, and add up their estimates."
                 : kStoreResult);
    for (int i = first; i < list_length(conditions) && !unsupported; i++) {
      void*& condition = lfirst(list_nth_cell(conditions, i));
      condition = only_in_branch(flat.baserels[baserels].aliases, static_cast<Node*>(condition));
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
    HeapTuple row = dependencies.look_up(entry->relid);
    if (row == nullptr) elog(ERROR, "cache lookup failed for relation %u", entry->relid);
    if ((unsupported = unsupported_relation(entry, row))) return;
    auto* access = make<RelationAccess>();
    *access = {entry->relid, scope.rights.user, compat::selected_columns(scope.query, entry),
               scope.rights.by_reader};
    flat.accesses = lappend(flat.accesses, access);
    if (form_of<FormData_pg_class>(row)->relkind == RELKIND_VIEW)
      scope.entries[index].outputs = view(entry->relid, row);
    else
      scope.entries[index].alias = add_alias(scope.query, entry);
  }

  List* view(Oid relation, HeapTuple row) {
    if (list_member_oid(open_views_, relation))
      refuse("views that refer to themselves", "Repair the view.");
    if (is_sample(relation))
      refuse("other samples", "Name the tables of the other sample's query.");
    flat.has_views = true;
    const ViewOptions* options = options_of(row);
    const bool as_invoker = options != nullptr && options->security_invoker;
    HeapTuple rule = nullptr;
    Query* query = rule_action(relation, ViewSelectRuleName, &rule);
    if (query == nullptr) elog(ERROR, "cache lookup failed for the rule of view %u", relation);
    dependencies.stamp.add_version(rule);

    open_views_ = lappend_oid(open_views_, relation);
    List* outputs = inner_select(
        query, nullptr,
        {as_invoker ? rights_.user : form_of<FormData_pg_class>(row)->relowner, as_invoker},
        options != nullptr && options->security_barrier);
    open_views_ = list_delete_last(open_views_);
    return outputs;
  }

  List* inner_select(Query* query, const Scope* outer, CheckAsUser rights, bool is_barrier) {
    const int first_alias = flat.alias_count;
    const int first_condition = list_length(flat.conditions);
    List* outputs = select(query, outer, rights);
    if (is_barrier) {
      auto* barrier = make<Barrier>();
      *barrier = {static_cast<uint32>((uint64{1} << flat.alias_count) - (uint64{1} << first_alias)),
                  first_condition, list_length(flat.conditions)};
      barriers_ = lappend(barriers_, barrier);
    }
    return outputs;
  }

  int add_alias(Query* query, RangeTblEntry* entry) {
    if (flat.alias_count == RS_MAX_BASERELS) {
      unsupported = kTooManyTables;
      return 0;
    }
    const int alias = flat.alias_count++;
    const Alias* first = flat.aliases.data();
    const Alias* same = std::find_if(first, first + alias, [&](const Alias& other) {
      return other.relation == entry->relid && other.with_children == entry->inh;
    });
    flat.aliases[alias] = {entry->eref->aliasname, entry->relid, entry->inh,
                           same != first + alias ? same->table : flat.table_count++};
    if (statement != nullptr) statement->origins[alias] = {query, entry};
    flat.add_baserel({Baserel::kTable, bit(alias), open_side});
    return alias;
  }

  CheckAsUser rights_;
  const Query* outermost_ = nullptr;

  List* not_ins_ = NIL;
  List* open_views_ = NIL;
  List* barriers_ = NIL;
};

}  // namespace

Unsupported flatten(FlatQuery& flat, Query* query, CheckAsUser rights,
                    CatalogDependencies& dependencies) {
  return Flattener({flat, nullptr, dependencies}, rights).run(query);
}

Unsupported flatten(FlatStatement& flat, Query* query) {
  CatalogDependencies unused{};
  return Flattener({flat, &flat, unused}, {}).run(query);
}

}  // namespace rsjoin
