#include "pg/statement/series_limit.h"

#include "pg/statement/planner_compat.h"
#include "pg/statement/query_tree.h"

extern "C" {
#include "catalog/pg_operator.h"
#include "rewrite/rewriteManip.h"
#include "utils/typcache.h"
}

namespace rsjoin {
namespace {

// An equality between an expression of the aggregation's rows and a column of the subquery.
struct SeriesKey {
  Oid equality, collation;
  Node *own, *other;
  int column;
};

// Whether a subquery is an aggregation with a small LIMIT, since = ANY goes through its whole
// array. A generic plan does not know its LIMIT, so the rows are counted again when they fill the
// array.
bool is_top_few(Query* query, ParamListInfo parameters) {
  if (!has_aggregation(query) || is_correlated(query)) return false;
  while (query->limitCount == nullptr) {
    if (aggregates(query) || query->hasTargetSRFs || only_subquery(query) == 0) return false;
    query = rt_fetch(only_subquery(query), query->rtable)->subquery;
  }
  if (query->limitOption == LIMIT_OPTION_WITH_TIES) return false;
  Node* count = folded(query->limitCount, parameters);
  if (const Const* limit = constant(count))
    return !limit->constisnull && DatumGetInt64(limit->constvalue) <= kMostSeries;
  return any_node(count, [](Node* node) {
    return IsA(node, Param) && castNode(Param, node)->paramkind == PARAM_EXTERN;
  });
}

// `column_of` gives the subquery's column that a node is, or 0. Null unless the condition is an
// equality with such a column on one side.
template <class ColumnOf>
SeriesKey* as_key(Node* condition, ColumnOf column_of) {
  if (!is_opclause(condition) || list_length(castNode(OpExpr, condition)->args) != 2)
    return nullptr;
  const OpExpr* test = castNode(OpExpr, condition);
  SeriesKey key{test->opno, test->inputcollid, get_leftop(test), get_rightop(test), 0};
  if (column_of(without_relabels(key.other)) == 0) {
    std::swap(key.own, key.other);
    key.equality = get_commutator(key.equality);
  }
  key.column = column_of(without_relabels(key.other));
  return key.column != 0 && OidIsValid(key.equality) && op_strict(key.equality) &&
                 get_mergejoin_opfamilies(key.equality) != NIL
             ? &(*make<SeriesKey>() = key)
             : nullptr;
}

// Whether it is the equality by which values of one type are grouped, and records compared.
bool is_types_own(const SeriesKey& key) {
  const Oid type = exprType(key.own);
  return type == exprType(key.other) && key.collation == exprCollation(key.own) &&
         key.equality == lookup_type_cache(type, TYPECACHE_EQ_OPR)->eq_opr;
}

class Extractor {
 public:
  Extractor(Query* query, ParamListInfo parameters, int& last_parameter)
      : query_(query), parameters_(parameters), last_parameter_(last_parameter) {}

  // A subquery may be joined to the column of another, so that one is substituted first.
  List* run() {
    do {
      entries_ = substitutes_ = NIL;
      search(as_node(query_->jointree));
      if (substitutes_ != NIL) substitute();
    } while (substitutes_ != NIL);
    find_series();
    return limits_;
  }

 private:
  struct Substitute {
    int entry, column;
    Node* own;
  };

  // It looks only at conditions whose rows no outer join pads.
  void search(Node* join) {
    check_stack_depth();
    if (IsA(join, RangeTblRef)) {
      entries_ = lappend_int(entries_, castNode(RangeTblRef, join)->rtindex);
      return;
    }
    if (IsA(join, JoinExpr) && castNode(JoinExpr, join)->jointype != JOIN_INNER) {
      const JoinExpr* outer = castNode(JoinExpr, join);
      List* const around = std::exchange(entries_, NIL);
      if (outer->jointype != JOIN_FULL)
        search(outer->jointype == JOIN_LEFT ? outer->larg : outer->rarg);
      entries_ = around;
      return;
    }
    if (IsA(join, JoinExpr)) {
      search(castNode(JoinExpr, join)->larg);
      search(castNode(JoinExpr, join)->rarg);
    } else {
      for (Node* item : each<Node*>(castNode(FromExpr, join)->fromlist)) search(item);
    }
    Node*& quals =
        IsA(join, JoinExpr) ? castNode(JoinExpr, join)->quals : castNode(FromExpr, join)->quals;
    for (const int entry : each<int>(entries_))
      if (substitutes_ == NIL && !is_used_below(entry, join)) take_join(entry, quals);
    List* conditions = NIL;
    for (Node* condition : each<Node*>(conjuncts(quals)))
      conditions = lappend(conditions, take_sublink(condition));
    quals = conjunction(conditions);
  }

  // Lets the aggregation's own expressions stand in for the columns of a joined subquery.
  void substitute() {
    const auto as_own = [&](Node* node, Index depth) -> Node* {
      for (const Substitute* known : each<Substitute*>(depth > 0 ? substitutes_ : NIL))
        if (is_column_at(node, depth - 1) && castNode(Var, node)->varno == known->entry &&
            castNode(Var, node)->varattno == known->column) {
          Node* own = copy_of(known->own);
          IncrementVarSublevelsUp(own, static_cast<int>(depth - 1), 0);
          return own;
        }
      return nullptr;
    };
    *query_ = *castNode(Query, replace_nodes(as_node(query_), as_own));
  }

  void find_series() const {
    List* grouped = NIL;
    for (SortGroupClause* key : each<SortGroupClause*>(query_->groupClause))
      grouped =
          lappend(grouped, without_relabels(get_sortgroupclause_expr(key, query_->targetList)));
    for (int i = 0; i < list_length(limits_); i++) {
      bool& is_apart = static_cast<SeriesLimit*>(list_nth(limits_, i))->keeps_series_apart;
      is_apart = query_->groupingSets == NIL;
      for (const SeriesKey* key : each<SeriesKey*>(static_cast<List*>(list_nth(keys_, i))))
        is_apart &= list_member(grouped, without_relabels(key->own));
    }
  }

  // A condition further down cannot see the tables of what would stand in for the entry's columns.
  bool is_used_below(int entry, Node* join) const {
    List* parts = IsA(join, JoinExpr) ? lappend(lappend(NIL, castNode(JoinExpr, join)->larg),
                                                castNode(JoinExpr, join)->rarg)
                                      : castNode(FromExpr, join)->fromlist;
    return used_columns(query_, entry, as_node(parts)) != nullptr;
  }

  // Returns the condition on the array; null if the keys do not allow one.
  Node* add_limit(Query* top, List* keys) {
    SeriesLimit limit{top, -1, last_parameter_ + 1, NIL, NIL, false};
    RowExpr* row = makeNode(RowExpr);
    row->row_typeid = RECORDOID;
    row->row_format = COERCE_IMPLICIT_CAST;
    const bool is_row = list_length(keys) > 1;
    for (const SeriesKey* key : each<SeriesKey*>(keys)) {
      if (is_row && !is_types_own(*key)) return nullptr;
      limit.columns = lappend_int(limit.columns, key->column);
      limit.types = lappend(limit.types, null_like(is_row ? key->own : key->other));
      row->args = lappend(row->args, key->own);
      row->colnames = lappend(row->colnames, makeString(pstrdup("key")));
    }
    const auto* first = static_cast<SeriesKey*>(linitial(keys));
    Param* array = makeNode(Param);
    array->paramkind = PARAM_EXTERN;
    array->paramid = limit.parameter;
    array->paramtype = get_array_type(is_row ? RECORDOID : exprType(first->other));
    array->paramtypmod = array->location = row->location = -1;
    array->paramcollid = is_row ? InvalidOid : exprCollation(first->other);
    if (!OidIsValid(array->paramtype)) return nullptr;

    ScalarArrayOpExpr* test = makeNode(ScalarArrayOpExpr);
    test->opfuncid = get_opcode(test->opno = is_row ? RECORD_EQ_OP : first->equality);
    test->useOr = true;
    test->inputcollid = is_row ? InvalidOid : first->collation;
    test->args = lappend(lappend(NIL, is_row ? as_node(row) : first->own), array);
    test->location = -1;
    last_parameter_++;
    limits_ = lappend(limits_, &(*make<SeriesLimit>() = limit));
    keys_ = lappend(keys_, keys);
    return as_node(test);
  }

  Node* take_sublink(Node* condition) {
    const SubLink* link = IsA(condition, SubLink) ? castNode(SubLink, condition) : nullptr;
    if (link == nullptr || link->subLinkType != ANY_SUBLINK ||
        !is_top_few(castNode(Query, link->subselect), parameters_))
      return condition;
    List* keys = NIL;
    for (Node* test : each<Node*>(conjuncts(link->testexpr))) {
      keys = lappend(keys, as_key(test, [](Node* node) {
                       return IsA(node, Param) && castNode(Param, node)->paramkind == PARAM_SUBLINK
                                  ? castNode(Param, node)->paramid
                                  : 0;
                     }));
      if (llast(keys) == nullptr) return condition;
    }
    Node* test = add_limit(castNode(Query, link->subselect), keys);
    return test != nullptr ? test : condition;
  }

  // A join is the same as IN if each row has one partner at most, and nothing else is taken from
  // it.
  void take_join(int entry, Node*& quals) {
    RangeTblEntry* source = rt_fetch(entry, query_->rtable);
    if (source->rtekind != RTE_SUBQUERY || !is_top_few(source->subquery, parameters_)) return;
    List *keys = NIL, *others = NIL;
    Bitmapset *joined = nullptr, *replaceable = nullptr;
    for (Node* condition : each<Node*>(conjuncts(quals))) {
      SeriesKey* key = as_key(condition, [&](Node* node) {
        return is_column_at(node, 0) && castNode(Var, node)->varno == entry
                   ? castNode(Var, node)->varattno
                   : 0;
      });
      if (key == nullptr || used_columns(query_, entry, key->own) != nullptr) {
        others = lappend(others, condition);
        continue;
      }
      keys = lappend(keys, key);
      joined = bms_add_member(joined, key->column);
      if (can_stand_in(*key)) replaceable = bms_add_member(replaceable, key->column);
    }
    if (keys == NIL || !is_unique_on(source->subquery, joined, is_joined_as_grouped, keys)) return;
    Node* const before = std::exchange(quals, conjunction(others));
    Node* test = bms_is_subset(used_columns(query_, entry), replaceable) && !has_lateral()
                     ? add_limit(source->subquery, keys)
                     : nullptr;
    quals = test != nullptr ? conjunction(lappend(others, test)) : before;
    if (test == nullptr) return;

    Query* one_row = select_from(nullptr);
    for (Node* column : each<Node*>(columns_of(source->subquery))) add_target(one_row, column);
    source->subquery = one_row;
    for (const SeriesKey* key : each<SeriesKey*>(keys))
      if (can_stand_in(*key))
        substitutes_ =
            lappend(substitutes_,
                    &(*make<Substitute>() = {entry, key->column, without_relabels(key->own)}));
  }

  // Grouping sets make each of two equal keys NULL on its own.
  bool can_stand_in(const SeriesKey& key) const {
    const Node *own = without_relabels(key.own), *other = without_relabels(key.other);
    return is_types_own(key) && is_equal_only_if_same(key.own) && query_->groupingSets == NIL &&
           exprType(own) == exprType(other) && exprCollation(own) == exprCollation(other) &&
           (exprType(key.own) != NUMERICOID || exprTypmod(own) == exprTypmod(other));
  }

  bool has_lateral() const {
    for (const RangeTblEntry* entry : each<RangeTblEntry*>(query_->rtable))
      if (entry->lateral) return true;
    return false;
  }

  static bool is_joined_as_grouped(int column, SortGroupClause* grouping, void* keys) {
    for (const SeriesKey* key : each<SeriesKey*>(static_cast<List*>(keys)))
      if (key->column == column && equality_ops_are_compatible(key->equality, grouping->eqop) &&
          (!OidIsValid(key->collation) || get_collation_isdeterministic(key->collation)))
        return true;
    return false;
  }

  Query* query_;
  ParamListInfo parameters_;
  int& last_parameter_;
  List* entries_ = NIL;  // those so far with no outer join between them and the search
  List* limits_ = NIL;
  List* keys_ = NIL;  // for each limit, its SeriesKeys
  List* substitutes_ = NIL;
};

}  // namespace

List* extract_series_limits(Query* aggregation, ParamListInfo parameters, int& last_parameter) {
  bool may_have_one = aggregation->hasSubLinks;
  for (const RangeTblEntry* entry : each<RangeTblEntry*>(aggregation->rtable))
    may_have_one |= entry->rtekind == RTE_SUBQUERY && has_aggregation(entry->subquery);
  if (!may_have_one) return NIL;
  // The query may yet be planned as it is. From 18 on, the planner tells by a group's own columns
  // that grouping sets can make them NULL, so those must stay.
  if (aggregation->groupingSets == NIL)
    resolve_aliases(aggregation);
  else
    aggregation->jointree =
        castNode(FromExpr, compat::over_tables(aggregation, as_node(aggregation->jointree)));
  return Extractor(aggregation, parameters, last_parameter).run();
}

}  // namespace rsjoin
