#include "pg/statement/join_stage.h"

#include "core/estimate/replicates.h"
#include "pg/statement/probes.h"
#include "pg/statement/query_tree.h"

extern "C" {
#include "rewrite/rewriteManip.h"
}

namespace rsjoin {
namespace {

// Whether the query has at most one row.
bool has_one_row(const Query* query) { return is_unique_on(query, nullptr); }

bool is_scalar_aggregation(Node* node) {
  if (!IsA(node, SubLink) || castNode(SubLink, node)->subLinkType != EXPR_SUBLINK) return false;
  Query* const top = castNode(Query, castNode(SubLink, node)->subselect);
  for (const Query* query = top;; query = rt_fetch(only_subquery(query), query->rtable)->subquery) {
    if (has_limit(query) || query->hasTargetSRFs || query->distinctClause != NIL) return false;
    if (aggregates(query))
      return query->groupClause == NIL && query->groupingSets == NIL &&
             query->havingQual == nullptr && !is_correlated(top);
    if (query->jointree->quals != nullptr || only_subquery(query) == 0) return false;
  }
}

// Makes a range table entry read a stage's result. Returns the number of the cell's column. The
// planner must know of a single row, or it would take a join of several for a huge one.
int read_result(RangeTblEntry* entry, const Stage& child, int number, bool is_one_row) {
  const List* columns = lappend(list_copy(child.columns), int8_constant(0));
  RangeTblEntry* table = named_table(result_name(number), columns);
  if (is_one_row) table->enrtuples = 1;
  entry->subquery = select_from(table);
  for (Node* column : each<Node*>(columns))
    add_target(entry->subquery,
               column_like(column, 1, list_length(entry->subquery->targetList) + 1));
  entry->eref->colnames = lappend(entry->eref->colnames, makeString(pstrdup("cell")));
  entry->security_barrier = entry->lateral = false;
  return list_length(columns);
}

// What a join and a set operation have in common.
class TableBuilder {
 public:
  TableBuilder(const List* levels, StageMaker& maker, Stage& stage)
      : levels_(levels),
        query_(linitial_node(Query, levels)),
        maker_(maker),
        stage_(stage),
        first_(list_length(maker.stages)) {}

 protected:
  const Stage& child(int number) const { return stage_at(maker_.stages, number); }

  Refusal check_children() const {
    if (maker_.has_estimable(first_)) return {};
    for (const int number : each<int>(stage_.children))
      if (child(number).is_aggregation) return child(number).refusal();
    return unsupported("the query has no aggregation, or only such as depend on its other rows");
  }

  void add_estimate(Node* column, int child, int child_column, bool is_formatted) {
    if (is_formatted) formatted_ = bms_add_member(formatted_, list_length(estimates_));
    estimates_ = lappend(estimates_, column);
    stage_.cell_stages = lappend_int(stage_.cell_stages, child);
    stage_.cell_columns = lappend_int(stage_.cell_columns, child_column);
    stage_.result.names = lappend(stage_.result.names, makeString(pstrdup("an estimate")));
  }

  // Returns what is left of the query under the table.
  Query* split(Node* conditions) {
    ResultQuery& result = stage_.result;
    result.first_estimate = list_length(exact_);
    result.estimate_count = list_length(estimates_);
    for (Node* column : each<Node*>(lappend(columns(), int8_constant(0))))
      result.columns = lappend(result.columns, null_like(column));
    return split_above(query_, named_table(kTableName, result.columns), columns(),
                       query_->targetList, conditions);
  }
  List* columns() const { return list_concat_copy(exact_, estimates_); }

  // The errors of a child's rows are taken to be independent, which those of a running total or a
  // share are not.
  Refusal probe() const {
    if (const Refusal refusal =
            find_probes(stage_.result, levels_, TableKind::kJoinedRows, formatted_))
      return refusal;
    for (const List* together : each<List*>(stage_.result.together))
      if (list_length(together) > kMostVariables)
        return {Refusal::kTooLarge,
                psprintf("the query's expressions combine more than %d estimates", kMostVariables)};
    const auto has_window = [](Node* query) {
      return any_node(query, [](Node* node) {
        return IsA(node, WindowFunc) && castNode(WindowFunc, node)->winagg &&
               castNode(WindowFunc, node)->args != NIL;
      });
    };
    for (int number = first_; number < list_length(maker_.stages); number++)
      if (has_window(child(number).result.rest) && has_window(stage_.result.rest))
        return unsupported("the query has window aggregates both below and above a join");
    return {};
  }

  const List* levels_;
  Query* query_;
  StageMaker& maker_;
  Stage& stage_;
  int first_;  // of the stages under this one
  List *exact_ = NIL, *estimates_ = NIL;
  Bitmapset* formatted_ = nullptr;
};

class JoinBuilder : TableBuilder {
 public:
  JoinBuilder(const List* levels, StageMaker& maker, Stage& stage)
      : TableBuilder(levels, maker, stage),
        children_(make<Child>(list_length(query_->rtable) + 1)) {}

  Refusal run() {
    resolve_aliases(query_);
    List* laterals = NIL;
    for (const RangeTblEntry* entry : each<RangeTblEntry*>(query_->rtable))
      if (entry->lateral)
        for (void* part : std::initializer_list<void*>{entry->subquery, entry->functions,
                                                       entry->tablefunc, entry->values_lists})
          laterals = lappend(laterals, part);
    for (Node* item : each<Node*>(query_->jointree->fromlist))
      find_seen_padding(item, laterals, NIL);
    for (int entry = 1; entry <= list_length(query_->rtable); entry++)
      if (const Refusal refusal = add_child(entry)) return refusal;
    if (const Refusal refusal = check_children()) return refusal;

    List *below = NIL, *above = NIL;
    for (Node* condition : each<Node*>(conjuncts(query_->jointree->quals))) {
      List*& home = has_estimate(condition) ? above : below;
      home = lappend(home, condition);
    }
    find_columns(as_node(lappend(list_copy(above), query_->targetList)));
    find_shown_keys(as_node(lappend(list_copy(query_->targetList), query_->jointree->quals)));
    Query* joined = split(conjunction(above));
    joined->jointree = makeFromExpr(joined->jointree->fromlist, conjunction(below));
    for (Node* column : each<Node*>(columns())) add_target(joined, column);
    for (const Var* column : each<Var*>(list_concat_copy(estimates_, keys_)))
      add_target(joined, cell_beside(column));
    stage_.joined = as_node(joined);
    return probe();
  }

 private:
  struct Child {
    int stage;
    int cell;  // the number of that column; 0 if the entry is no stage
    Bitmapset* estimates;
  };

  Bitmapset* estimates_of(int stage) const {
    Bitmapset* columns = nullptr;
    for (int i = 0; i < list_length(child(stage).columns); i++)
      if (child(stage).output(i) != ResultQuery::kExact) columns = bms_add_member(columns, i + 1);
    return columns;
  }

  Bitmapset* joined_columns(int entry) const {
    Query joins = *query_;
    joins.targetList = NIL;
    joins.jointree = makeFromExpr(query_->jointree->fromlist, nullptr);
    return used_columns(&joins, entry);
  }

  // A FULL JOIN takes its key from whichever side has one, so that does not tell which side has.
  Node* without_merged_keys(Node* expressions) const {
    return replace_nodes(expressions, [&](Node* node, Index depth) {
      const auto is_other = [&](Node* part) {
        return is_column_at(part, depth)
                   ? !bms_is_member(std::max<int>(castNode(Var, part)->varattno, 0),
                                    joined_columns(castNode(Var, part)->varno))
                   : !IsA(part, CoalesceExpr) && !IsA(part, RelabelType) && !IsA(part, List);
      };
      return IsA(node, CoalesceExpr) && !any_node(node, is_other) ? null_like(node) : nullptr;
    });
  }

  // Finds the entries that a join reads after another has padded them. `above` has the conditions
  // of the joins above this one, and `later` those above the nearest join that pads it.
  void find_seen_padding(Node* item, List* above, List* later) {
    check_stack_depth();
    if (IsA(item, RangeTblRef)) {
      const int entry = castNode(RangeTblRef, item)->rtindex;
      if (used_columns(query_, entry, as_node(later)) != nullptr)
        seen_padded_ = bms_add_member(seen_padded_, entry);
      return;
    }
    const JoinExpr* join = castNode(JoinExpr, item);
    List* all = lappend(list_copy(above), without_merged_keys(join->quals));
    for (const auto& [side, padding] : {std::pair(join->larg, JOIN_RIGHT), {join->rarg, JOIN_LEFT}})
      find_seen_padding(side, all,
                        join->jointype == padding || join->jointype == JOIN_FULL ? above : later);
  }

  Refusal add_child(int entry) {
    RangeTblEntry* source = rt_fetch(entry, query_->rtable);
    if (source->rtekind != RTE_SUBQUERY || !has_aggregation(source->subquery) ||
        is_correlated(source->subquery))
      return {};
    if (bms_is_member(0, used_columns(query_, entry)))
      return unsupported("the query joins an aggregation, and uses its whole row");
    const int first = list_length(maker_.stages);
    const char* name = source->eref->aliasname;
    const bool is_one_row = has_one_row(source->subquery);
    int number = maker_.add(copy_of(source->subquery), name,
                            bms_is_member(entry, seen_padded_)
                                ? unsupported("a join depends on which groups it lacks")
                                : Refusal{});
    if (bms_overlap(estimates_of(number), joined_columns(entry))) {
      maker_.stages = list_truncate(maker_.stages, first);
      number = maker_.add(source->subquery, name, unsupported("a join depends on its aggregates"));
    }
    stage_.children = lappend_int(stage_.children, number);
    children_[entry] = {number, read_result(source, child(number), number, is_one_row),
                        estimates_of(number)};
    return {};
  }

  bool is_estimate(const Var* column) const {
    return column->varattno > 0 &&
           bms_is_member(column->varattno, children_[column->varno].estimates);
  }
  bool has_estimate(Node* expression) const {
    for (int entry = 1; entry <= list_length(query_->rtable); entry++)
      if (children_[entry].estimates != nullptr &&
          bms_overlap(children_[entry].estimates, used_columns(query_, entry, expression)))
        return true;
    return false;
  }

  void find_columns(Node* above) {
    replace_nodes(above, [&](Node* node, Index depth) -> Node* {
      if (!is_column_at(node, depth)) return nullptr;
      Var* column = castNode(Var, as_own_expression(node, depth));
      const int stage = children_[column->varno].stage;
      if (!is_estimate(column))
        exact_ = list_append_unique(exact_, column);
      else if (!list_member(estimates_, column))
        add_estimate(as_node(column), stage, column->varattno - 1,
                     child(stage).output(column->varattno - 1) == ResultQuery::kFormatted);
      return node;
    });
  }

  // A key that is NULL for want of a partner says that there is no such group, which a sample
  // cannot tell.
  void find_shown_keys(Node* expressions) {
    Bitmapset* entries = nullptr;
    replace_nodes(without_merged_keys(expressions), [&](Node* node, Index depth) -> Node* {
      if (!is_column_at(node, depth)) return nullptr;
      const Var* column = castNode(Var, node);
      if (children_[column->varno].cell != 0 && !is_estimate(column) &&
          !bms_is_member(column->varno, entries)) {
        entries = bms_add_member(entries, column->varno);
        keys_ = lappend(keys_, as_own_expression(node, depth));
        stage_.cell_stages = lappend_int(stage_.cell_stages, children_[column->varno].stage);
      }
      return node;
    });
  }

  // It is a copy, so that it knows which outer joins can make it NULL.
  Node* cell_beside(const Var* column) const {
    Var* cell = copy_of(column);
    cell->varattno = cell->varattnosyn = static_cast<AttrNumber>(children_[column->varno].cell);
    cell->varnosyn = cell->varno;
    cell->vartype = INT8OID;
    cell->vartypmod = -1;
    cell->varcollid = InvalidOid;
    return as_node(cell);
  }

  Child* children_;                   // by range table entry
  List* keys_ = NIL;                  // a column of each child whose keys are shown
  Bitmapset* seen_padded_ = nullptr;  // the entries that find_seen_padding has found
};

class UnionBuilder : TableBuilder {
 public:
  using TableBuilder::TableBuilder;

  Refusal run() {
    if (!is_concatenation(query_->setOperations))
      return unsupported("the query has a set operation that compares its rows");
    const int width = list_length(query_->targetList);
    add_branches(query_->setOperations);
    if (const Refusal refusal = check_children()) return refusal;
    for (int column = 0; column < width; column++) {
      bool is_estimate = false, is_formatted = false;
      for (const int number : each<int>(stage_.children)) {
        is_estimate |= child(number).output(column) != ResultQuery::kExact;
        is_formatted |= child(number).output(column) == ResultQuery::kFormatted;
      }
      if (is_estimate)
        add_estimate(output_of(query_, column + 1), -1, column, is_formatted);
      else
        exact_ = lappend(exact_, output_of(query_, column + 1));
    }

    // A set operation's select list is its columns in their order.
    List* own = copy_of(query_->targetList);
    Query* united = split(nullptr);
    united->targetList = own;
    for (TargetEntry* target : each<TargetEntry*>(own)) target->ressortgroupref = 0;
    add_target(united, column_like(int8_constant(0), leftmost_, width + 1));
    Query* joined = select_from(subquery_entry(united, "united"));
    for (Node* column : each<Node*>(columns()))
      add_target(joined, column_like(column, 1, castNode(Var, column)->varattno));
    for (int i = 0; i < list_length(estimates_); i++)
      add_target(joined, column_like(int8_constant(0), 1, width + 1));
    stage_.joined = as_node(joined);
    return probe();
  }

 private:
  List* branches_of(Node* node) const {
    if (IsA(node, RangeTblRef))
      return lappend(NIL, rt_fetch(castNode(RangeTblRef, node)->rtindex, query_->rtable)->subquery);
    check_stack_depth();
    const SetOperationStmt* operation = castNode(SetOperationStmt, node);
    return list_concat(branches_of(operation->larg), branches_of(operation->rarg));
  }

  // UNION has nothing to remove from single rows with labels of their own, as in a list of totals.
  bool has_no_duplicates(Node* node) const {
    const List* branches = branches_of(node);
    for (const Query* branch : each<Query*>(branches))
      if (!has_one_row(branch)) return false;
    for (int column = 1; column <= list_length(query_->targetList); column++) {
      List* labels = NIL;
      for (const Query* branch : each<Query*>(branches))
        if (Node* label = output_of(branch, column);
            IsA(label, Const) && is_equal_only_if_same(label) &&
            exprType(label) == exprType(output_of(query_, column)) &&
            exprCollation(label) == exprCollation(output_of(query_, column)))
          labels = list_append_unique(labels, label);
      if (list_length(labels) == list_length(branches)) return true;
    }
    return false;
  }

  bool is_concatenation(Node* node) const {
    if (IsA(node, RangeTblRef)) return true;
    check_stack_depth();
    const SetOperationStmt* operation = castNode(SetOperationStmt, node);
    return operation->op == SETOP_UNION && (operation->all || has_no_duplicates(node)) &&
           is_concatenation(operation->larg) && is_concatenation(operation->rarg);
  }

  void add_branches(Node* node) {
    if (IsA(node, RangeTblRef)) {
      const int entry = castNode(RangeTblRef, node)->rtindex;
      RangeTblEntry* source = rt_fetch(entry, query_->rtable);
      const bool is_one_row = has_one_row(source->subquery);
      const int number = maker_.add(source->subquery, source->eref->aliasname, {});
      stage_.children = lappend_int(stage_.children, number);
      read_result(source, child(number), number, is_one_row);
      if (leftmost_ == 0) leftmost_ = entry;
      return;
    }
    SetOperationStmt* operation = castNode(SetOperationStmt, node);
    operation->all = true;
    operation->groupClauses = NIL;
    operation->colTypes = lappend_oid(operation->colTypes, INT8OID);
    operation->colTypmods = lappend_int(operation->colTypmods, -1);
    operation->colCollations = lappend_oid(operation->colCollations, InvalidOid);
    add_branches(operation->larg);
    add_branches(operation->rarg);
  }

  int leftmost_ = 0;
};

}  // namespace

// A sublink in a key or in an aggregate belongs to the rows under the grouping.
bool has_scalar_aggregation(const Query* query) {
  bool has_one = false;
  for (TargetEntry* target : each<TargetEntry*>(query->hasSubLinks ? query->targetList : NIL))
    if (get_sortgroupref_clause_noerr(target->ressortgroupref, query->groupClause) == nullptr)
      replace_nodes(as_node(target), [&](Node* node, Index /*depth*/) {
        has_one |= is_scalar_aggregation(node);
        return IsA(node, SubLink) || IsA(node, Aggref) || IsA(node, GroupingFunc) ? node : nullptr;
      });
  return has_one;
}

void join_scalar_aggregations(Query* query) {
  Assert(!aggregates(query));
  if (!has_scalar_aggregation(query)) return;
  for (TargetEntry* target : each<TargetEntry*>(query->targetList)) {
    const auto as_column = [&](Node* node, Index /*depth*/) -> Node* {
      if (!is_scalar_aggregation(node)) return IsA(node, SubLink) ? node : nullptr;
      RangeTblEntry* entry = subquery_entry(castNode(Query, castNode(SubLink, node)->subselect),
                                            target->resname != nullptr ? target->resname : "");
      return column_like(node, add_to_from(query, entry), 1);
    };
    target->expr = reinterpret_cast<Expr*>(replace_nodes(as_node(target->expr), as_column));
  }
}

Refusal cut_join(const List* levels, StageMaker& maker, Stage& stage) {
  return linitial_node(Query, levels)->setOperations != nullptr
             ? UnionBuilder(levels, maker, stage).run()
             : JoinBuilder(levels, maker, stage).run();
}

}  // namespace rsjoin
