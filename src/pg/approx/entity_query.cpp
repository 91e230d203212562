// Keeping only the rows of some entities commutes with a filter, with a join to other tables, and
// with any grouping, window or join that has the entity among its keys. Anything else is refused.
#include "pg/approx/entity_query.h"

#include "pg/approx/rows_query.h"
#include "pg/statement/planner_compat.h"
#include "pg/statement/query_tree.h"
#include "pg/statement/rollups.h"

namespace rsjoin {
namespace {

// The rows of a part of FROM.
struct Rows {
  List* entity;  // as in EntityQuery; NIL if they do not come of the root
  Multiplicity multiplicity;

  bool has(const Node* node, Index depth = 0) const {
    if (!is_column_at(node, depth)) return false;
    const auto* column = reinterpret_cast<const Var*>(node);
    for (const Var* own : each<Var*>(entity))
      if (own->varno == column->varno && own->varattno == column->varattno) return true;
    return false;
  }
  void join(const Rows& other) {
    multiplicity = other.multiplicity == Multiplicity::kOne ? multiplicity
                   : multiplicity == Multiplicity::kOne     ? other.multiplicity
                                                            : Multiplicity::kAny;
  }
};

// The items of a tree of inner joins, and all of its conditions.
void gather(Node* item, List*& items, List*& conditions) {
  check_stack_depth();
  if (IsA(item, FromExpr)) {
    for (Node* own : each<Node*>(castNode(FromExpr, item)->fromlist))
      gather(own, items, conditions);
    conditions = list_concat(conditions, conjuncts(castNode(FromExpr, item)->quals));
  } else if (IsA(item, JoinExpr) && castNode(JoinExpr, item)->jointype == JOIN_INNER) {
    gather(castNode(JoinExpr, item)->larg, items, conditions);
    gather(castNode(JoinExpr, item)->rarg, items, conditions);
    conditions = list_concat(conditions, conjuncts(castNode(JoinExpr, item)->quals));
  } else {
    items = lappend(items, item);
  }
}

class Rewriter {
 public:
  Rewriter(const Definition& sample, int entity, ParamListInfo parameters)
      : sample_(sample),
        number_(entity),
        entity_(sample.entities[entity]),
        parameters_(parameters) {}

  // Rewrites a query's FROM and WHERE.
  Refusal rewrite_source(Query* query, Rows& rows) {
    check_stack_depth();
    resolve_aliases(query);
    Refusal refusal{};
    if (count_roots(query, sample_) == 1 && !reads_rollup(query) && !is_correlated(query) &&
        !(refusal = rewrite_whole(query, rows)))
      return {};
    if (const Refusal own = rewrite_inner_join(query, as_node(query->jointree), rows))
      return refusal ? refusal : own;
    if (rows.entity == NIL) return refusal ? refusal : across("reads the table in a sublink");
    for (Node* condition : each<Node*>(conjuncts(query->jointree->quals)))
      if (const Refusal own = rewrite_sublink(condition, rows)) return own;
    return {};
  }

  Refusal across(const char* what) const {
    return unsupported(psprintf("the query does not work on one %s at a time: it %s",
                                get_attname(sample_.view, entity_.column, false), what));
  }

  List* sizes = NIL;
  uint32 lossless_aliases = 0;

 private:
  // `rows` gets those of the subquery's columns that are the entity, as Vars of `entry`.
  Refusal rewrite_subquery(Query* query, int entry, bool may_add_column, Rows& rows) {
    if (has_limit(query)) return across("has a LIMIT across them");
    Rows own{};
    if (const Refusal refusal = query->setOperations != nullptr ? rewrite_branches(query, own)
                                                                : rewrite_source(query, own))
      return refusal;
    if (const Refusal refusal = check_keys(query, own)) return refusal;
    rows = {NIL, own.multiplicity};
    if (may_add_column && query->setOperations == nullptr) add_entity_column(query, own);
    for (const TargetEntry* target : each<TargetEntry*>(query->targetList))
      if (!target->resjunk && own.has(as_node(target->expr)))
        rows.entity =
            lappend(rows.entity, column_like(as_node(target->expr), entry, target->resno));
    return rows.entity != NIL ? Refusal{} : across("does not select it in a subquery");
  }

  // Where the query groups, one of its keys is in the select list already, if only as junk.
  static void add_entity_column(Query* query, const Rows& rows) {
    bool has_column = false;
    for (TargetEntry* target : each<TargetEntry*>(query->targetList)) {
      if (std::exchange(target->resjunk, false)) target->resname = pstrdup("column");
      has_column |= rows.has(as_node(target->expr));
    }
    if (!has_column) add_target(query, copy_of(static_cast<Node*>(linitial(rows.entity))));
  }

  Refusal check_keys(Query* query, Rows& rows) const {
    const auto count_keys = [&](const List* clauses) {
      int count = 0;
      for (SortGroupClause* clause : each<SortGroupClause*>(clauses))
        count += static_cast<int>(clause->eqop == entity_.type->eq_opr &&
                                  rows.has(get_sortgroupclause_expr(clause, query->targetList)));
      return count;
    };
    if (aggregates(query) && (query->groupingSets != NIL || count_keys(query->groupClause) == 0))
      return across("groups them together");
    for (const WindowClause* window : each<WindowClause*>(query->windowClause))
      if (count_keys(window->partitionClause) == 0) return across("has a window across them");
    if (query->distinctClause != NIL && count_keys(query->distinctClause) == 0)
      return across("has a DISTINCT across them");
    for (const List* keys : {query->groupClause, query->distinctClause})
      if (keys != NIL && count_keys(keys) == list_length(keys))
        rows.multiplicity = Multiplicity::kOne;
    if (query->hasTargetSRFs) rows.multiplicity = Multiplicity::kAny;
    return {};
  }

  // The select list of a set operation has the columns of its first branch.
  Refusal rewrite_branches(Query* query, Rows& rows) {
    rows = {NIL, Multiplicity::kAny};
    for (const TargetEntry* target : each<TargetEntry*>(query->targetList))
      if (IsA(target->expr, Var) && is_like_entity(as_node(target->expr)))
        rows.entity = lappend(rows.entity, target->expr);
    for (RangeTblEntry* branch : each<RangeTblEntry*>(query->rtable)) {
      if (branch->rtekind != RTE_SUBQUERY || rows.entity == NIL) continue;
      Rows own{};
      if (const Refusal refusal = rewrite_subquery(
              branch->subquery, linitial_node(Var, rows.entity)->varno, false, own))
        return refusal;
      for (Node* column : each<Node*>(std::exchange(rows.entity, NIL)))
        if (own.has(column)) rows.entity = lappend(rows.entity, column);
    }
    return {};
  }

  // Replaces all of FROM and WHERE by one subquery, which can use the sample's partners.
  Refusal rewrite_whole(Query* query, Rows& rows) {
    Query* join = select_from(nullptr);
    compat::share_from(query, join);
    List* columns = NIL;
    Node* above =
        replace_nodes(as_node(lappend(lappend(NIL, query->targetList), query->havingQual)),
                      [&](Node* node, Index depth) -> Node* {
                        if (!is_column_at(node, depth)) return nullptr;
                        Node* column = as_own_expression(node, depth);
                        columns = list_append_unique(columns, column);
                        return column_like(node, 1, position_in(columns, column) + 1, depth);
                      });
    for (Node* column : each<Node*>(columns)) add_target(join, column);
    RangeTblEntry* entry = nullptr;
    if (const Refusal refusal = read_entities(join, 1, entry, rows)) return refusal;
    compat::share_from(select_from(entry), query);
    query->hasSubLinks = join->hasSubLinks;
    query->targetList = static_cast<List*>(linitial(castNode(List, above)));
    query->havingQual = static_cast<Node*>(lsecond(castNode(List, above)));
    return {};
  }

  // Makes the entry with the number `index`, which has the columns of `join` and then the entity.
  Refusal read_entities(Query* join, int index, RangeTblEntry*& entry, Rows& rows) {
    ViewMatch match{};
    if (const Refusal refusal = match_view(join, sample_, parameters_, match)) return refusal;
    lossless_aliases |= match.lossless_aliases;
    Query* part = write_entity_rows(match, sample_, number_);
    sizes = lappend(sizes, write_entity_sizes(match, sample_, number_));
    entry = subquery_entry(part, "entities");
    rows = {NIL, Multiplicity::kRows};
    Node* entity = output_of(part, list_length(part->targetList));
    for (const TargetEntry* target : each<TargetEntry*>(part->targetList))
      if (equal(target->expr, entity))
        rows.entity = lcons(column_like(entity, index, target->resno), rows.entity);
    return {};
  }

  // The subquery that takes a table's place has its columns under the same numbers.
  Refusal rewrite_table(Query* query, int index, Rows& rows) {
    RangeTblEntry* table = rt_fetch(index, query->rtable);
    const Bitmapset* used = used_columns(query, index);
    if (bms_is_member(0, used)) return unsupported("the query uses a whole row of the table");
    Query* join = select_from(nullptr);
    compat::copy_table(query, table, join);
    add_to_from(join, static_cast<RangeTblEntry*>(linitial(std::exchange(join->rtable, NIL))));
    for (int column = 1; column <= list_length(table->eref->colnames); column++) {
      Oid type = InvalidOid, collation = InvalidOid;
      int32 modifier = -1;
      const auto number = static_cast<AttrNumber>(column);
      get_atttypetypmodcoll(table->relid, number, &type, &modifier, &collation);
      add_target(join, bms_is_member(column, used)
                           ? as_node(makeVar(1, number, type, modifier, collation, 0))
                       : OidIsValid(type) ? as_node(makeNullConst(type, modifier, collation))
                                          : int8_constant(0));
    }
    if (const Refusal refusal = read_entities(join, index, table, rows)) return refusal;
    lfirst(list_nth_cell(query->rtable, index - 1)) = table;
    return {};
  }

  Refusal rewrite_item(Query* query, Node* item, Rows& rows) {
    rows = {NIL, Multiplicity::kAny};
    if (IsA(item, JoinExpr)) return rewrite_outer_join(query, castNode(JoinExpr, item), rows);
    const int index = castNode(RangeTblRef, item)->rtindex;
    RangeTblEntry* entry = rt_fetch(index, query->rtable);
    if (entry->rtekind == RTE_RELATION &&
        entry->relid == sample_.aliases[sample_.key_join.root].relation)
      return rewrite_table(query, index, rows);
    if (entry->rtekind != RTE_SUBQUERY || count_roots(entry->subquery, sample_) == 0) return {};
    if (is_correlated(entry->subquery)) return across("reads the table in a LATERAL subquery");
    if (bms_is_member(0, used_columns(query, index)))
      return unsupported("the query uses a whole row of a subquery");
    const Refusal refusal = rewrite_subquery(entry->subquery, index, true, rows);
    entry->eref = subquery_entry(entry->subquery, entry->eref->aliasname)->eref;
    return refusal;
  }

  Refusal rewrite_outer_join(Query* query, const JoinExpr* join, Rows& rows) {
    Rows optional{};
    const bool is_right = join->jointype == JOIN_RIGHT;
    if (const Refusal refusal = rewrite_inner_join(query, is_right ? join->rarg : join->larg, rows))
      return refusal;
    if (const Refusal refusal =
            rewrite_inner_join(query, is_right ? join->larg : join->rarg, optional))
      return refusal;
    if (rows.entity == NIL && optional.entity == NIL) return {};
    if (join->jointype == JOIN_FULL || rows.entity == NIL)
      return across("has an outer join that keeps rows without one");
    if (optional.entity != NIL && !are_equated(conjuncts(join->quals), rows, 0, optional))
      return across("joins on another column");
    rows.join(optional);
    return {};
  }

  Refusal rewrite_inner_join(Query* query, Node* tree, Rows& rows) {
    List *items = NIL, *conditions = NIL, *others = NIL;
    gather(tree, items, conditions);
    rows = {NIL, Multiplicity::kOne};
    for (Node* item : each<Node*>(items)) {
      auto* own = make<Rows>();
      if (const Refusal refusal = rewrite_item(query, item, *own)) return refusal;
      rows.join(*own);
      if (rows.entity == NIL)
        rows.entity = own->entity;
      else if (own->entity != NIL)
        others = lappend(others, own);
    }
    for (int before = 0;
         std::exchange(before, list_length(rows.entity)) != list_length(rows.entity);) {
      for_each_equality(conditions, [&](Node* one, Node* other) {
        if (rows.has(one) && !rows.has(other) && is_column_at(other, 0) && is_like_entity(other))
          rows.entity = lappend(rows.entity, other);
      });
      for (Rows* own : each<Rows*>(std::exchange(others, NIL)))
        if (are_equated(conditions, rows, 0, *own))
          rows.entity = list_concat(rows.entity, own->entity);
        else
          others = lappend(others, own);
    }
    return others == NIL ? Refusal{} : across("joins on another column");
  }

  // NOT IN is left out, since one NULL anywhere decides it.
  Refusal rewrite_sublink(Node* condition, const Rows& rows) {
    const bool is_negated = is_notclause(condition);
    Node* test = is_negated ? as_node(get_notclausearg(condition)) : condition;
    if (!IsA(test, SubLink)) return {};
    const SubLink* link = castNode(SubLink, test);
    Query* query = castNode(Query, link->subselect);
    if (count_roots(query, sample_) == 0) return {};
    Rows own{};
    bool is_on_entity = false;
    if (link->subLinkType == ANY_SUBLINK && !is_negated && !is_correlated(query)) {
      if (const Refusal refusal = rewrite_subquery(query, 1, false, own)) return refusal;
      for_each_equality(conjuncts(link->testexpr), [&](Node* one, Node* other) {
        is_on_entity |= rows.has(one) && IsA(other, Param) &&
                        castNode(Param, other)->paramkind == PARAM_SUBLINK &&
                        own.has(column_like(other, 1, castNode(Param, other)->paramid));
      });
    } else if (link->subLinkType == EXISTS_SUBLINK && query->setOperations == nullptr &&
               !aggregates(query) && !query->hasWindowFuncs && !has_limit(query)) {
      query->targetList = query->sortClause = query->distinctClause = NIL;
      if (query->hasTargetSRFs) return across("has a set-returning function in a sublink");
      if (const Refusal refusal = rewrite_source(query, own)) return refusal;
      is_on_entity = are_equated(conjuncts(query->jointree->quals), rows, 1, own);
    }
    return is_on_entity ? Refusal{} : across("has a sublink that is not an IN or EXISTS on it");
  }

  bool is_like_entity(const Node* column) const {
    return exprType(column) == entity_.var->vartype &&
           exprCollation(column) == entity_.var->varcollid;
  }

  // Visits the two sides of each condition that is the entity's own equality, in both orders.
  template <class Visit>
  void for_each_equality(const List* conditions, Visit visit) const {
    for (Node* condition : each<Node*>(conditions)) {
      if (!is_opclause(condition) || castNode(OpExpr, condition)->opno != entity_.type->eq_opr ||
          castNode(OpExpr, condition)->inputcollid != entity_.var->varcollid)
        continue;
      Node* left = without_relabels(get_leftop(condition));
      Node* right = without_relabels(get_rightop(condition));
      visit(left, right);
      visit(right, left);
    }
  }

  // `outer` is `depth` levels above the conditions.
  bool are_equated(const List* conditions, const Rows& outer, Index depth, const Rows& own) const {
    bool is_found = false;
    for_each_equality(conditions, [&](Node* one, Node* other) {
      is_found |= outer.has(one, depth) && own.has(other);
    });
    return is_found;
  }

  const Definition& sample_;
  int number_;
  const EntityColumn& entity_;
  ParamListInfo parameters_;
};

}  // namespace

bool EntityQuery::is_entity(Node* expression) const {
  check_stack_depth();
  if (!IsA(expression, CaseExpr)) {
    const Const* value = constant(folded(expression, nullptr));
    return value != nullptr ? value->constisnull : Rows{entity, multiplicity}.has(expression);
  }
  for (const CaseWhen* arm : each<CaseWhen*>(castNode(CaseExpr, expression)->args))
    if (!is_entity(as_node(arm->result))) return false;
  return is_entity(as_node(castNode(CaseExpr, expression)->defresult));
}

Refusal write_entity_query(const Query* rows, const Definition& sample, int entity,
                           ParamListInfo parameters, EntityQuery& written) {
  Rewriter rewriter(sample, entity, parameters);
  Query* query = copy_of(rows);
  Rows source{};
  if (const Refusal refusal = rewriter.rewrite_source(query, source)) return refusal;
  if (count_roots(query, sample) != 0) return rewriter.across("reads the table in a sublink");
  written = {query, source.entity, source.multiplicity, rewriter.sizes, rewriter.lossless_aliases};
  return {};
}

int count_roots(Query* query, const Definition& sample) {
  int count = 0;
  any_node(as_node(query), [&](Node* node) {
    for (const RangeTblEntry* entry :
         each<RangeTblEntry*>(IsA(node, Query) ? castNode(Query, node)->rtable : NIL))
      count += static_cast<int>(entry->rtekind == RTE_RELATION &&
                                entry->relid == sample.aliases[sample.key_join.root].relation);
    return false;
  });
  return count;
}

}  // namespace rsjoin
