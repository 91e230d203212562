#include "pg/approx/groups_query.h"

#include "pg/approx/implication.h"
#include "pg/approx/planner_compat.h"
#include "pg/approx/view_columns.h"
#include "pg/approx/view_subquery.h"
#include "pg/query/nullability.h"

extern "C" {
#include "catalog/pg_aggregate.h"
}

namespace rsjoin {
namespace {

Node* reference_to(int index) {
  RangeTblRef* reference = makeNode(RangeTblRef);
  reference->rtindex = index;
  return as_node(reference);
}

// The range table has the view's columns, the lookups, and a join for each optional side of those.
class FromClause {
 public:
  FromClause(const ViewMatch& match, Query* query)
      : match_(match), statement_(*match.statement), query_(query) {
    query->rtable = lappend(NIL, makeNode(RangeTblEntry));
    for (int i = 0; i < match.lookup_count; i++) {
      const FlatStatement::Origin& origin =
          statement_.origins[statement_.alias_of(match.lookups[i])];
      compat::copy_table(origin.query, origin.entry, query);
      List*& tables = tables_[statement_.baserels[match.lookups[i]].side];
      tables = lappend(tables, reference_to(list_length(query->rtable)));
    }
    Node* tree = as_node(makeFromExpr(lcons(reference_to(1), tables_[0]), nullptr));
    for (const int side : bits(statement_.optional_sides()))
      if (tables_[side] != NIL) tree = left_join(tree, side);
    query->jointree = makeFromExpr(lappend(NIL, tree), condition(0));
  }

  // An expression of the match, as it must be written in the ON of `side`, or with 0 above all.
  Node* written(Node* expression, int side = 0) {
    return statement_.with_sublinks(replace_vars(expression, [&](const Var* var) {
      return var->varno == kViewVarno ? view_column(var) : lookup_column(var, side);
    }));
  }

  // Call it last, when it is known which columns are in use.
  void read(const Definition& sample) {
    linitial(query_->rtable) = view_subquery(sample, view_columns_);
  }

 private:
  Node* condition(int side) {
    return written(as_node(make_ands_explicit(match_.conditions[side])), side);
  }

  Node* left_join(Node* left, int side) {
    RangeTblEntry* entry = makeNode(RangeTblEntry);
    JoinExpr* join = makeNode(JoinExpr);
    entry->rtekind = RTE_JOIN;
    entry->jointype = join->jointype = JOIN_LEFT;
    entry->eref = makeAlias("lookup", NIL);
    query_->rtable = lappend(query_->rtable, entry);
    joins_[side] = join->rtindex = list_length(query_->rtable);
    join->larg = left;
    join->rarg = as_node(makeFromExpr(tables_[side], nullptr));
    join->quals = condition(side);
    return as_node(join);
  }

  Node* view_column(const Var* var) {
    view_columns_ = list_append_unique_int(view_columns_, var->varattno);
    AttrNumber number = 1;
    while (list_nth_int(view_columns_, number - 1) != var->varattno) number++;
    return as_node(makeVar(1, number, var->vartype, var->vartypmod, var->varcollid, 0));
  }

  Node* lookup_column(const Var* var, int place) const {
    const int position = var->varno - match_.first_lookup;
    const int baserel = match_.lookups[position];
    const bool is_presence = var->varattno == kPresence;
    // The key that a row was found by is not NULL.
    if (is_presence)
      var = castNode(
          Var,
          without_relabels(get_leftop(linitial(lookup_of(statement_, baserel, ~0U).equalities))));
    Var* column =
        makeVar(2 + position, var->varattno, var->vartype, var->vartypmod, var->varcollid, 0);
    const int side = statement_.baserels[baserel].side;
    if (side != 0 && side != place) compat::mark_nullable(column, joins_[side]);
    if (!is_presence) return as_node(column);
    return by_presence(lappend(NIL, null_test(as_node(column), IS_NOT_NULL)),
                       lappend(NIL, makeBoolConst(true, false)), InvalidOid);
  }

  const ViewMatch& match_;
  const FlatStatement& statement_;
  Query* query_;
  List* view_columns_ = NIL;
  // By the statement's sides.
  std::array<List*, RS_MAX_BASERELS> tables_{};
  std::array<int, RS_MAX_BASERELS> joins_{};
};

// `argument` is null for count(*).
Node* aggregate(Oid function, Oid type, Node* argument, Node* condition) {
  Aggref* call = makeNode(Aggref);
  call->aggfnoid = function;
  call->aggtype = type;
  call->aggkind = AGGKIND_NORMAL;
  call->aggstar = argument == nullptr;
  if (argument != nullptr) {
    call->aggargtypes = lappend_oid(NIL, exprType(argument));
    call->args = lappend(
        NIL, makeTargetEntry(reinterpret_cast<Expr*>(copy_of(argument)), 1, nullptr, false));
  }
  if (make_ands_implicit(reinterpret_cast<Expr*>(condition)) != NIL)
    call->aggfilter = reinterpret_cast<Expr*>(copy_of(condition));
  call->aggno = call->aggtransno = call->location = -1;
  return as_node(call);
}

// Invalid before ALTER EXTENSION UPDATE.
Oid moments_function(Oid view) {
  const Oid function =
      GetSysCacheOid3(PROCNAMEARGSNSP, Anum_pg_proc_oid, CStringGetDatum("rsjoin_moments"),
                      PointerGetDatum(buildoidvector(std::array{Oid{ANYOID}}.data(), 1)),
                      ObjectIdGetDatum(require_sample(view).schema));
  HeapTuple row = SearchSysCacheCopy1(AGGFNOID, ObjectIdGetDatum(function));
  if (row == nullptr ||
      !is_our_function(form_of<FormData_pg_aggregate>(row)->aggfinalfn, "rsjoin_moments_final"))
    return InvalidOid;
  return function;
}

// Grouping sets leave a key NULL by its expression, so each must have one of its own.
bool do_keys_differ(const List* targets) {
  List* seen = NIL;
  for (const TargetEntry* target : each<TargetEntry*>(targets)) {
    Node* key = without_relabels(folded(as_node(target->expr), nullptr));
    if (!contain_var_clause(key) || list_member(seen, key)) return false;
    seen = lappend(seen, key);
  }
  return true;
}

}  // namespace

Refusal write_groups_query(const AggQuery& agg, const ViewMatch& match, const Definition& sample,
                           Query*& query) {
  query = makeNode(Query);
  query->commandType = CMD_SELECT;
  query->canSetTag = query->hasAggs = query->hasSubLinks = true;
  query->groupClause = copy_of(agg.group_clause);
  query->groupingSets = copy_of(agg.grouping_sets);
  query->groupDistinct = agg.are_sets_distinct;
  const auto add = [&](Node* column) {
    const auto number = static_cast<AttrNumber>(list_length(query->targetList) + 1);
    TargetEntry* target = makeTargetEntry(reinterpret_cast<Expr*>(column), number, nullptr, false);
    query->targetList = lappend(query->targetList, target);
    return target;
  };
  FromClause source(match, query);
  int inputs = 0;
  const auto next_input = [&] {
    return source.written(static_cast<Node*>(list_nth(match.outputs, inputs++)));
  };

  for (const TargetEntry* key : each<TargetEntry*>(agg.keys))
    add(next_input())->ressortgroupref = key->ressortgroupref;
  if (query->groupingSets != NIL && !do_keys_differ(query->targetList))
    return {Refusal::kUnsupportedShape,
            "the query has grouping sets with a constant key, or with two that are equal"};
  for (const GroupingFunc* call : each<GroupingFunc*>(agg.groupings)) {
    GroupingFunc* copy = copy_of(call);
    copy->args = NIL;  // which are only for EXPLAIN
    add(as_node(copy));
  }
  const Oid moments_of = moments_function(sample.view);
  if (!OidIsValid(moments_of))
    return {Refusal::kNeedsUpdate, "the extension needs ALTER EXTENSION rsjoin UPDATE"};
  List* moments = NIL;
  for (const Aggref* call : each<Aggref*>(agg.measures)) {
    Node* argument = next_input();
    Node* condition = next_input();
    const bool is_count = measure_of(call) == Measure::kCount;
    add(is_count ? aggregate(F_COUNT_, INT8OID, nullptr, condition)
                 : aggregate(call->aggfnoid, call->aggtype, argument, condition));
    moments = lappend(moments, is_count ? as_node(makeNullConst(BYTEAOID, -1, InvalidOid))
                                        : aggregate(moments_of, BYTEAOID, argument, condition));
  }
  for (Node* column : each<Node*>(moments)) add(column);
  add(aggregate(F_COUNT_, INT8OID, nullptr, nullptr));
  add(agg.ranking >= 0 ? copy_of(agg.shown) : as_node(makeNullConst(INT8OID, -1, InvalidOid)));
  source.read(sample);
  return {};
}

}  // namespace rsjoin
