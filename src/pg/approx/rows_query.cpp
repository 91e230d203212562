#include "pg/approx/rows_query.h"

#include "pg/approx/view_columns.h"
#include "pg/approx/view_subquery.h"
#include "pg/catalog/rules.h"
#include "pg/query/nullability.h"
#include "pg/statement/planner_compat.h"
#include "pg/statement/query_tree.h"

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
  void read(const Definition& sample, int entity = -1) {
    linitial(query_->rtable) = view_subquery(sample, view_columns_, entity);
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

}  // namespace

// PostgreSQL's grouping sets leave a key NULL by its expression, so each must have one of its own.
Refusal check_set_keys(const List* targets, int count) {
  List* seen = NIL;
  for (const TargetEntry* target : each<TargetEntry*>(list_truncate(list_copy(targets), count))) {
    Node* key = without_relabels(folded(as_node(target->expr), nullptr));
    if (!contain_var_clause(key) || list_member(seen, key))
      return unsupported(
          "the query has grouping sets with a constant key, or with two that are equal");
    seen = lappend(seen, key);
  }
  return {};
}

Query* write_entity_rows(const ViewMatch& match, const Definition& sample, int entity,
                         bool reads_part) {
  Query* query = select_from(nullptr);
  query->hasSubLinks = true;
  FromClause source(match, query);
  const EntityColumn& column = sample.entities[entity];
  for (Node* output : each<Node*>(lappend(
           list_copy(match.outputs), column_like(as_node(column.var), kViewVarno, column.column))))
    add_target(query, source.written(output));
  source.read(sample, reads_part ? entity : -1);
  return query;
}

Refusal write_rows_query(const AggQuery& agg, const ViewMatch& match, const Definition& sample,
                         Query*& query) {
  SampleCall call{};
  if (!sample.is_hypothetical() && (!read_sample_call(sample.view, &call) || call.label == nullptr))
    return {Refusal::kNeedsUpdate, "the extension needs ALTER EXTENSION rsjoin UPDATE"};
  query = select_from(nullptr);
  query->hasSubLinks = true;
  const auto add = [&](Node* column) { add_target(query, column); };
  FromClause source(match, query);
  int inputs = 0;
  const auto next_input = [&] {
    return source.written(static_cast<Node*>(list_nth(match.outputs, inputs++)));
  };

  for (int i = 0; i < list_length(agg.keys); i++) add(next_input());
  if (agg.grouping_sets != NIL)
    if (const Refusal refusal = check_set_keys(query->targetList, list_length(agg.keys)))
      return refusal;
  for (const Aggref* measure : each<Aggref*>(agg.measures)) {
    Node* argument = next_input();
    Node* condition = next_input();
    const bool counts_all =
        measure_of(measure) == Measure::kCount && equal(argument, makeBoolConst(true, false));
    add(counts_all ? condition : if_true(condition, argument));
  }
  add(source.written(
      as_node(makeVar(kViewVarno, outlier_column(sample), BOOLOID, -1, InvalidOid, 0))));
  source.read(sample);
  return {};
}

}  // namespace rsjoin
