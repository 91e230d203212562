// Walks down a query, and replaces each use of the root table by the sampled entities' rows.
//
// Keeping only the rows of some entities commutes with a filter, with a join to other tables, and
// with any grouping, window or join that has the entity among its keys. Anything else is refused.
#include "pg/approx/entity_query.h"

#include "pg/approx/entity_joins.h"
#include "pg/approx/rows_query.h"
#include "pg/statement/planner_compat.h"
#include "pg/statement/query_tree.h"
#include "pg/statement/rollups.h"
#include "pg/support/calls.h"

extern "C" {
#include "catalog/pg_constraint.h"
#include "catalog/pg_operator.h"
}

namespace rsjoin {
namespace {

// EXISTS asks only for a first row.
bool keeps_first_row(const Query* query) {
  if (!has_limit(query)) return true;
  const Const* count =
      query->limitOffset == nullptr ? constant(folded(query->limitCount, nullptr)) : nullptr;
  return count != nullptr && (count->constisnull || DatumGetInt64(count->constvalue) > 0);
}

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

// Whether an entry is like a calendar or a list of a funnel's steps, which favours no entity.
bool is_fixed_list(RangeTblEntry* entry) {
  check_stack_depth();
  if (entry->rtekind == RTE_FUNCTION) {
    for (const RangeTblFunction* call : each<RangeTblFunction*>(entry->functions))
      if (!is_funcclause(call->funcexpr) ||
          castNode(FuncExpr, call->funcexpr)->funcid >= FirstNormalObjectId)
        return false;
    return !any_node(as_node(entry->functions), [](Node* node) { return IsA(node, Var); });
  }
  if (entry->rtekind != RTE_SUBQUERY) return entry->rtekind != RTE_RELATION;
  for (RangeTblEntry* own : each<RangeTblEntry*>(entry->subquery->rtable))
    if (own->relkind != RELKIND_VIEW || own->rtekind != RTE_RELATION)
      if (!is_fixed_list(own)) return false;
  return !entry->subquery->hasTargetSRFs || !is_correlated(entry->subquery);
}

// The aliases whose primary key is among these columns.
uint32 keyed_by(const List* columns, const FlatQuery& join) {
  uint32 aliases = 0;
  for (const Node* column : each<Node*>(columns)) {
    if (!IsA(column, Var)) continue;
    const int varno = reinterpret_cast<const Var*>(column)->varno;
    List* constraints = NIL;
    if (check_functional_grouping(join.aliases[varno - 1].relation, varno, 0,
                                  lappend(NIL, const_cast<Node*>(column)), &constraints))
      aliases |= bit(varno - 1);
  }
  return aliases;
}

class Rewriter {
 public:
  Rewriter(const Definition& sample, int entity, ParamListInfo parameters)
      : sample_(sample),
        number_(entity),
        entity_(sample.entities[entity]),
        parameters_(parameters) {}

  // Rewrites a query's FROM and WHERE.
  Refusal rewrite_source(Query* query, EntityJoin& rows) {
    check_stack_depth();
    resolve_aliases(query);
    Refusal refusal{};
    if (count_roots(query, sample_) == 1 && !reads_rollup(query) && !is_correlated(query) &&
        !(refusal = rewrite_whole(query, rows)))
      return {};
    if (const Refusal own = rewrite_inner_join(query, as_node(query->jointree), rows))
      return refusal ? refusal : own;
    if (rows.entity == NIL) return refusal ? refusal : across("reads the table in a sublink");
    const bool had_fan_out = fans_out;
    for (Node* condition : each<Node*>(conjuncts(query->jointree->quals)))
      if (const Refusal own = rewrite_sublink(condition, rows)) return own;
    fans_out = had_fan_out;  // A sublink only keeps a row or drops it.
    for (int entry = -1; (entry = bms_next_member(rows.loose, entry)) >= 0;) {
      if (rows.is_unique_subquery(query, entry, entity_)) continue;
      rows.multiplicity = Multiplicity::kAny;
      fans_out |= !is_fixed_list(rt_fetch(entry, query->rtable));
    }
    return {};
  }

  Refusal across(const char* what) const {
    return unsupported(psprintf("the query does not work on one %s at a time: it %s",
                                sample_.column_name(entity_.column), what));
  }

  bool is_preview = false;
  bool fans_out = false;
  int progress = 0;
  List *sizes = NIL, *key_equalities = NIL;
  Query* other_keys = nullptr;
  uint32 lossless_aliases = 0;

 private:
  // `rows` gets those of the subquery's columns that are the entity, as Vars of `entry`.
  Refusal rewrite_subquery(Query* query, int entry, bool may_add_column, EntityJoin& rows) {
    if (has_limit(query)) return across("has a LIMIT across them");
    EntityJoin own{};
    if (const Refusal refusal = query->setOperations != nullptr ? rewrite_branches(query, own)
                                                                : rewrite_source(query, own))
      return refusal;
    if (const Refusal refusal = check_keys(query, own)) return refusal;
    write_other_keys(query, own);
    progress++;
    fans_out |= query->hasTargetSRFs;
    if (may_add_column && query->setOperations == nullptr) add_entity_column(query, own);
    rows = as_outputs(query->targetList, entry, own);
    return rows.entity != NIL ? Refusal{} : across("does not select it in a subquery");
  }

  // The rows of a query with this select list, as those of the range table entry that has it.
  static EntityJoin as_outputs(const List* targets, int entry, const EntityJoin& own) {
    EntityJoin rows{NIL, NIL, own.multiplicity, bms_make_singleton(entry), nullptr};
    for (const TargetEntry* target : each<TargetEntry*>(targets)) {
      if (target->resjunk || !own.is_entity_or_null(as_node(target->expr))) continue;
      List*& columns = own.is_entity(as_node(target->expr)) ? rows.entity : rows.padded;
      columns = lappend(columns, column_like(as_node(target->expr), entry, target->resno));
    }
    return rows;
  }

  // Where the query groups, one of its keys is in the select list already, if only as junk.
  static void add_entity_column(Query* query, const EntityJoin& rows) {
    bool has_column = false;
    for (TargetEntry* target : each<TargetEntry*>(query->targetList)) {
      if (std::exchange(target->resjunk, false)) target->resname = pstrdup("column");
      has_column |= rows.is_entity(as_node(target->expr));
    }
    if (!has_column) add_target(query, copy_of(static_cast<Node*>(linitial(rows.entity))));
  }

  Refusal check_keys(Query* query, EntityJoin& rows) const {
    const auto count_keys = [&](const List* clauses) {
      int count = 0;
      for (SortGroupClause* clause : each<SortGroupClause*>(clauses))
        count +=
            static_cast<int>(clause->eqop == entity_.type->eq_opr &&
                             rows.is_entity(get_sortgroupclause_expr(clause, query->targetList)));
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
  Refusal rewrite_branches(Query* query, EntityJoin& rows) {
    rows = {NIL, NIL, Multiplicity::kAny, nullptr, nullptr};
    for (const TargetEntry* target : each<TargetEntry*>(query->targetList))
      if (IsA(target->expr, Var) && is_like(entity_, as_node(target->expr)))
        rows.entity = lappend(rows.entity, target->expr);
    for (RangeTblEntry* branch : each<RangeTblEntry*>(query->rtable)) {
      if (branch->rtekind != RTE_SUBQUERY || rows.entity == NIL) continue;
      EntityJoin own{};
      if (const Refusal refusal = rewrite_subquery(
              branch->subquery, linitial_node(Var, rows.entity)->varno, false, own))
        return refusal;
      for (Node* column : each<Node*>(std::exchange(rows.entity, NIL)))
        if (own.is_entity(column)) rows.entity = lappend(rows.entity, column);
    }
    return {};
  }

  // Replaces all of FROM and WHERE by one subquery, which can use the sample's partners.
  Refusal rewrite_whole(Query* query, EntityJoin& rows) {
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
    whole_ = query;
    return {};
  }

  // An entity has at most one row of a rollup for each combination of the other keys. The sample's
  // own rows tell how many of those there are.
  void write_other_keys(const Query* query, const EntityJoin& rows) {
    const List* clauses = aggregates(query) ? query->groupClause : query->distinctClause;
    if (query != whole_ || list_length(sizes) != 2 || query->hasWindowFuncs || query->hasTargetSRFs)
      return;
    Query* keys = select_from(subquery_entry(sample_rows_, "sampled"));
    List* equalities = NIL;
    for (SortGroupClause* clause : each<SortGroupClause*>(clauses)) {
      Node* key = get_sortgroupclause_expr(clause, query->targetList);
      if (clause->eqop == entity_.type->eq_opr && rows.is_entity(key)) continue;
      if (!clause->hashable || any_node(key, [](Node* node) { return IsA(node, SubLink); })) return;
      const bool is_fixed = IsA(key, Var) && bms_is_member(castNode(Var, key)->varattno, fixed_);
      add_target(keys, is_fixed ? makeBoolConst(false, false) : copy_of(key));
      equalities = lappend_oid(equalities, is_fixed ? BooleanEqualOperator : clause->eqop);
    }
    if (equalities == NIL) return;
    add_target(keys, makeBoolConst(false, false));
    other_keys = keys;
    key_equalities = equalities;
  }

  // Makes the entry with the number `index`, which has the columns of `join` and then the entity.
  Refusal read_entities(Query* join, int index, RangeTblEntry*& entry, EntityJoin& rows) {
    ViewMatch match{};
    if (const Refusal refusal = match_view(join, sample_, parameters_, match)) return refusal;
    lossless_aliases |= match.lossless_aliases;
    Query* part = write_entity_rows(match, sample_, number_, true);
    if (is_preview) keep_previewed(part);
    ViewMatch bare = match;
    bare.outputs = NIL;
    for (const bool reads_part : {true, false}) {
      Query* entities = write_entity_rows(bare, sample_, number_, reads_part);
      add_target(entities, makeBoolConst(false, false));
      sizes = lappend(sizes, entities);
    }
    sample_rows_ = write_entity_rows(match, sample_, number_, false);
    entry = subquery_entry(part, "entities");
    const EntityJoin own = follow_entity(*match.statement);
    Query* flat = select_from(nullptr);
    const uint32 described = keyed_by(own.entity, *match.statement);
    fixed_ = nullptr;
    for (Node* column : each<Node*>(match.statement->outputs)) {
      add_target(flat, column);
      if ((aliases_in(column) & ~described) == 0)
        fixed_ = bms_add_member(fixed_, list_length(flat->targetList));
    }
    add_target(flat, static_cast<Node*>(linitial(own.entity)));
    rows = as_outputs(flat->targetList, index, own);
    return {};
  }

  // The query's last column is the entity.
  void keep_previewed(Query* part) const {
    Oid function = InvalidOid;
    if (!get_op_hash_functions(entity_.type->eq_opr, &function, nullptr))
      elog(ERROR, "operator %u has no hash function", entity_.type->eq_opr);
    const auto integer = [](int32 value) {
      return as_node(
          makeConst(INT4OID, -1, InvalidOid, sizeof value, Int32GetDatum(value), false, true));
    };
    Node* hash = as_node(makeFuncExpr(
        function, INT4OID, lappend(NIL, copy_of(llast_node(TargetEntry, part->targetList)->expr)),
        InvalidOid, entity_.var->varcollid, COERCE_EXPLICIT_CALL));
    part->jointree->quals = make_and_qual(
        part->jointree->quals,
        call_of(F_INT4EQ, call_of(F_INT4MOD, hash, integer(kEntityPreviewStep)), integer(0)));
  }

  // For a join that reads the root once, and looks all else up.
  EntityJoin follow_entity(const FlatQuery& join) const {
    int root = 0;
    while (join.aliases[root].relation != sample_.aliases[sample_.key_join.root].relation) root++;
    EntityJoin rows{
        lappend(NIL, column_like(as_node(entity_.var), root + 1, entity_.var->varattno)), NIL,
        Multiplicity::kRows, nullptr, nullptr};
    EntityEqualities(entity_, join.sides[0].conditions).spread(rows);
    for (const int side : bits(join.optional_sides())) {
      Bitmapset* varnos = nullptr;
      for (const int baserel : bits(join.own_baserels(side)))
        varnos = bms_add_member(varnos, join.alias_of(baserel) + 1);
      EntityEqualities(entity_, join.sides[side].conditions).spread(rows, varnos);
    }
    return rows;
  }

  // The subquery that takes a table's place has its columns under the same numbers.
  Refusal rewrite_table(Query* query, int index, EntityJoin& rows) {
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

  Refusal rewrite_item(Query* query, Node* item, EntityJoin& rows) {
    if (IsA(item, JoinExpr)) return rewrite_outer_join(query, castNode(JoinExpr, item), rows);
    const int index = castNode(RangeTblRef, item)->rtindex;
    RangeTblEntry* entry = rt_fetch(index, query->rtable);
    rows = {NIL, NIL, Multiplicity::kOne, bms_make_singleton(index), bms_make_singleton(index)};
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

  Refusal rewrite_outer_join(Query* query, const JoinExpr* join, EntityJoin& rows) {
    EntityJoin optional{};
    const bool is_right = join->jointype == JOIN_RIGHT;
    if (const Refusal refusal = rewrite_inner_join(query, is_right ? join->rarg : join->larg, rows))
      return refusal;
    if (const Refusal refusal =
            rewrite_inner_join(query, is_right ? join->larg : join->rarg, optional))
      return refusal;
    if ((optional.entity != NIL && rows.entity == NIL) ||
        (join->jointype == JOIN_FULL && rows.entity != NIL))
      return across("has an outer join that keeps rows without one");
    const EntityEqualities equalities(entity_, conjuncts(join->quals));
    if (optional.entity != NIL && !equalities.join(rows, optional))
      return across("joins on another column");
    rows.padded = list_concat(rows.padded, list_concat(optional.entity, optional.padded));
    equalities.spread(rows, optional.entries);
    rows.add_entries(optional);
    if (join->jointype != JOIN_FULL)
      rows.find_lookups(query, conjuncts(join->quals), optional.entries);
    return {};
  }

  Refusal rewrite_inner_join(Query* query, Node* tree, EntityJoin& rows) {
    List *items = NIL, *conditions = NIL, *others = NIL;
    gather(tree, items, conditions);
    rows = {NIL, NIL, Multiplicity::kOne, nullptr, nullptr};
    for (Node* item : each<Node*>(items)) {
      auto* own = make<EntityJoin>();
      if (const Refusal refusal = rewrite_item(query, item, *own)) return refusal;
      rows.add_entries(*own);
      if (own->entity != NIL) others = lappend(others, own);
    }
    rows.find_lookups(query, conditions, rows.entries);
    const EntityEqualities equalities(entity_, conditions);
    for (int before = 0; std::exchange(before, list_length(others)) != list_length(others);)
      for (EntityJoin* own : each<EntityJoin*>(std::exchange(others, NIL))) {
        if (rows.entity != NIL && !equalities.join(rows, *own)) {
          others = lappend(others, own);
          continue;
        }
        progress += static_cast<int>(rows.entity != NIL);
        rows.entity = list_concat(rows.entity, own->entity);
        rows.padded = list_concat(rows.padded, own->padded);
        equalities.spread(rows);
      }
    return others == NIL ? Refusal{} : across("joins on another column");
  }

  // NOT IN is left out, since one NULL anywhere decides it.
  Refusal rewrite_sublink(Node* condition, const EntityJoin& rows) {
    const bool is_negated = is_notclause(condition);
    Node* test = is_negated ? as_node(get_notclausearg(condition)) : condition;
    if (!IsA(test, SubLink)) return {};
    const SubLink* link = castNode(SubLink, test);
    Query* query = castNode(Query, link->subselect);
    if (count_roots(query, sample_) == 0) return {};
    EntityJoin own{};
    bool is_on_entity = false;
    if (link->subLinkType == ANY_SUBLINK && !is_negated && !is_correlated(query)) {
      if (const Refusal refusal = rewrite_subquery(query, 1, false, own)) return refusal;
      is_on_entity = EntityEqualities(entity_, conjuncts(link->testexpr))
                         .has([&](Node* one) { return rows.is_entity_or_null(one); },
                              [&](Node* other) {
                                return IsA(other, Param) &&
                                       castNode(Param, other)->paramkind == PARAM_SUBLINK &&
                                       own.is_entity_or_null(
                                           column_like(other, 1, castNode(Param, other)->paramid));
                              });
    } else if (link->subLinkType == EXISTS_SUBLINK && query->setOperations == nullptr &&
               !aggregates(query) && !query->hasWindowFuncs && !query->hasTargetSRFs &&
               keeps_first_row(query)) {
      query->targetList = query->sortClause = query->distinctClause = query->windowClause = NIL;
      query->limitCount = nullptr;
      query->limitOption = LIMIT_OPTION_COUNT;
      if (const Refusal refusal = rewrite_source(query, own)) return refusal;
      is_on_entity =
          EntityEqualities(entity_, conjuncts(query->jointree->quals)).join(rows, own, 1);
    }
    return is_on_entity ? Refusal{} : across("has a sublink that is not an IN or EXISTS on it");
  }

  const Definition& sample_;
  int number_;
  const EntityColumn& entity_;
  ParamListInfo parameters_;
  // The last query whose FROM and WHERE became one subquery, and the like of that over the sample.
  const Query* whole_ = nullptr;
  Query* sample_rows_ = nullptr;
  Bitmapset* fixed_ = nullptr;  // their columns that an entity has only one value of
};

}  // namespace

bool EntityQuery::is_entity(Node* expression) const {
  check_stack_depth();
  if (!IsA(expression, CaseExpr)) {
    const Const* value = constant(folded(expression, nullptr));
    return value != nullptr
               ? value->constisnull
               : EntityJoin{entity, padded, multiplicity, nullptr, nullptr}.is_entity_or_null(
                     expression);
  }
  // Even a NULL can give the CASE a collation of its own.
  if (exprCollation(expression) != linitial_node(Var, entity)->varcollid) return false;
  for (const CaseWhen* arm : each<CaseWhen*>(castNode(CaseExpr, expression)->args))
    if (!is_entity(as_node(arm->result))) return false;
  return is_entity(as_node(castNode(CaseExpr, expression)->defresult));
}

Refusal write_entity_query(const Query* rows, const Definition& sample, int entity,
                           ParamListInfo parameters, EntityQuery& written, int& progress) {
  Rewriter rewriter(sample, entity, parameters);
  Query* query = copy_of(rows);
  EntityJoin source{};
  const Refusal refusal = rewriter.rewrite_source(query, source);
  progress = rewriter.progress;
  if (refusal) return refusal;
  if (count_roots(query, sample) != 0) return rewriter.across("reads the table in a sublink");
  written = {query,
             source.entity,
             source.padded,
             source.multiplicity,
             rewriter.fans_out,
             rewriter.sizes,
             list_length(rewriter.sizes) == 2 ? rewriter.other_keys : nullptr,
             rewriter.key_equalities,
             rewriter.lossless_aliases};
  return {};
}

Query* write_entity_preview(const Query* rows, int key_count, const Definition& sample, int entity,
                            ParamListInfo parameters) {
  Rewriter rewriter(sample, entity, parameters);
  rewriter.is_preview = true;
  Query* query = copy_of(rows);
  if (EntityJoin source{}; rewriter.rewrite_source(query, source)) return nullptr;
  query->targetList = list_truncate(query->targetList, key_count);
  add_target(query, makeBoolConst(false, false));
  // A sample's view names a sequence, but does not scan it.
  const bool reads_table = any_node(as_node(query), [](Node* node) {
    for (const RangeTblEntry* entry :
         each<RangeTblEntry*>(IsA(node, Query) ? castNode(Query, node)->rtable : NIL))
      if (entry->rtekind == RTE_RELATION && entry->relkind != RELKIND_VIEW &&
          entry->relkind != RELKIND_SEQUENCE)
        return true;
    return false;
  });
  return reads_table ? nullptr : query;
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
