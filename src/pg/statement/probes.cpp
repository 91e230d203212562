#include "pg/statement/probes.h"

#include "pg/format/number.h"
#include "pg/statement/query_tree.h"
#include "pg/statement/row_numbers.h"
#include "pg/support/calls.h"
#include "pg/support/packed.h"

namespace rsjoin {
namespace {

bool is_rank(const Node* node) {
  constexpr std::array<Oid, 6> kRanks = {F_ROW_NUMBER,    F_RANK_,      F_DENSE_RANK_,
                                         F_PERCENT_RANK_, F_CUME_DIST_, F_NTILE};
  return IsA(node, WindowFunc) &&
         std::count(kRanks.begin(), kRanks.end(),
                    reinterpret_cast<const WindowFunc*>(node)->winfnoid) != 0;
}

// The parts of an expression that only writes them out, as text, JSON, an array or a row. NIL for
// any other.
List* formatted_parts(Node* node) {
  if (IsA(node, RowExpr)) return castNode(RowExpr, node)->args;
  if (IsA(node, ArrayExpr)) return castNode(ArrayExpr, node)->elements;
  const Oid type = exprType(node);
  if (type != TEXTOID && type != VARCHAROID && type != BPCHAROID && type != JSONOID &&
      type != JSONBOID)
    return NIL;
  if (IsA(node, CoerceViaIO)) return lappend(NIL, castNode(CoerceViaIO, node)->arg);
  if (IsA(node, CoalesceExpr)) return castNode(CoalesceExpr, node)->args;
  if (!is_funcclause(node) && !is_opclause(node)) return NIL;
  const bool formats = is_built_in(function_of(node), {"to_char",
                                                       "textcat",
                                                       "anytextcat",
                                                       "textanycat",
                                                       "concat",
                                                       "concat_ws",
                                                       "format",
                                                       "lpad",
                                                       "rpad",
                                                       "btrim",
                                                       "ltrim",
                                                       "rtrim",
                                                       "replace",
                                                       "text",
                                                       "varchar",
                                                       "bpchar",
                                                       "pg_size_pretty",
                                                       "to_json",
                                                       "to_jsonb",
                                                       "row_to_json",
                                                       "json_build_object",
                                                       "jsonb_build_object",
                                                       "json_build_array",
                                                       "jsonb_build_array"});
  return formats ? arguments_of(node) : NIL;
}

bool compares_numbers(Node* condition) {
  return is_opclause(condition) && castNode(OpExpr, condition)->opno < FirstGenbkiObjectId &&
         exprType(condition) == BOOLOID && is_number_type(exprType(get_leftop(condition)));
}

// The numbers that a condition compares, where it is no more than comparisons. Any other part
// stands for itself.
List* comparands(Node* condition) {
  check_stack_depth();
  if (IsA(condition, BoolExpr)) {
    List* all = NIL;
    for (Node* part : each<Node*>(castNode(BoolExpr, condition)->args))
      all = list_concat(all, comparands(part));
    return all;
  }
  return compares_numbers(condition) ? list_copy(castNode(OpExpr, condition)->args)
                                     : lappend(NIL, condition);
}

// A replicate would hardly ever make two estimates equal, even if their true values are. So for
// each test of equality between numbers, this gives the test whether one is the smaller.
List* orderings_in(Node* expression) {
  List* orderings = NIL;
  replace_nodes(expression, [&](Node* node, Index depth) -> Node* {
    if (depth > 0) return node;
    if (!compares_numbers(node) ||
        any_node(node, [](Node* part) { return IsA(part, CaseTestExpr); }))
      return nullptr;
    const OpExpr* test = castNode(OpExpr, node);
    if (strcmp(get_opname(test->opno), "=") != 0 && strcmp(get_opname(test->opno), "<>") != 0)
      return nullptr;
    OpExpr* less = copy_of(test);
    less->opno = OpernameGetOprid(SystemFuncName(pstrdup("<")), exprType(get_leftop(test)),
                                  exprType(get_rightop(test)));
    less->opfuncid = get_opcode(less->opno);
    orderings = lappend(orderings, less);
    return nullptr;
  });
  return orderings;
}

// The conditions and the results of a CASE without an operand, where one of the latter is
// formatted.
List* formatted_arms(Node* node) {
  if (!IsA(node, CaseExpr) || castNode(CaseExpr, node)->arg != nullptr) return NIL;
  Node* otherwise = as_node(castNode(CaseExpr, node)->defresult);
  List* parts = lappend(NIL, otherwise);
  bool is_formatted = formatted_parts(otherwise) != NIL;
  for (const CaseWhen* arm : each<CaseWhen*>(castNode(CaseExpr, node)->args)) {
    parts = lappend(lappend(parts, arm->expr), arm->result);
    is_formatted |= formatted_parts(as_node(arm->result)) != NIL;
  }
  return is_formatted ? parts : NIL;
}

class ProbeFinder {
 public:
  ProbeFinder(ResultQuery& result, const List* levels, TableKind kind, const Bitmapset* formatted)
      : result_(result),
        levels_(levels),
        kind_(kind),
        formatted_(formatted),
        wanted_(make<Wanted>(size_t{kUses} * list_length(levels))),
        sources_(make<Bitmapset**>(list_length(levels))) {
    for (int level = 0; level < list_length(levels); level++) {
      sources_[level] = make<Bitmapset*>(list_length(at(level)->targetList));
      for (const TargetEntry* target : each<TargetEntry*>(at(level)->targetList))
        sources_[level][target->resno - 1] = estimates_in(level, as_node(target->expr));
    }
  }

  Refusal run() {
    const int top = list_length(levels_) - 1;
    for (const TargetEntry* target : each<TargetEntry*>(at(top)->targetList))
      if (!target->resjunk)
        result_.outputs = lappend_int(
            result_.outputs,
            want(top, kShown, as_node(target->expr), psprintf("column \"%s\"", target->resname)));
    bool is_cut_above = false;
    for (int level = top; level >= 0; level--) {
      is_cut_above |= has_limit(at(level));
      if (is_cut_above && !is_top_n(level)) want_order(level, at(level)->sortClause);
      want_conditions(level);
    }
    for (int level = 0; level <= top; level++)
      for (const Use use : {kShown, kOrder, kCondition})
        if (wanted(level, use).expressions != NIL)
          result_.probes = lappend(result_.probes, pack(probe(level, use)));
    for (const Bitmapset* estimates : each<Bitmapset*>(together_)) {
      if (bms_overlap(estimates, formatted_))
        return unsupported("the query computes with the formatted result of an aggregation");
      List* numbers = NIL;
      for (int number = -1; (number = bms_next_member(estimates, number)) >= 0;)
        numbers = lappend_int(numbers, number);
      result_.together = lappend(result_.together, numbers);
    }
    return {};
  }

 private:
  enum Use : uint8 { kShown, kOrder, kCondition, kUses };
  struct Wanted {
    List *expressions, *slots, *widths;
    List* conditions;  // for kCondition: those of the level that need no probe
  };

  Query* at(int level) const { return list_nth_node(Query, levels_, level); }
  Wanted& wanted(int level, Use use) const { return wanted_[level * kUses + use]; }
  bool is_top_n(int level) const {
    for (int below = 0; below < level; below++)
      if (has_limit(at(below))) return false;
    return kind_ == TableKind::kRankedGroups;
  }

  // The estimates that an expression depends on, also through a window's partition or order.
  Bitmapset* estimates_in(int level, Node* expression) const {
    Bitmapset* found = nullptr;
    replace_nodes(expression, [&](Node* node, Index depth) -> Node* {
      if (IsA(node, WindowFunc) && depth == 0) {
        const WindowClause* window = window_of(level, node);
        for (SortGroupClause* key :
             each<SortGroupClause*>(list_concat_copy(window->partitionClause, window->orderClause)))
          found = bms_add_members(
              found, estimates_in(level, get_sortgroupclause_expr(key, at(level)->targetList)));
      }
      if (!is_column_at(node, depth)) return nullptr;
      const int column = castNode(Var, node)->varattno - 1;
      if (level == 0 && column >= result_.first_estimate)
        found = bms_add_member(found, column - result_.first_estimate);
      if (level > 0) found = bms_add_members(found, sources_[level - 1][column]);
      return node;
    });
    return found;
  }

  const WindowClause* window_of(int level, Node* call) const {
    for (const WindowClause* window : each<WindowClause*>(at(level)->windowClause))
      if (window->winref == castNode(WindowFunc, call)->winref) return window;
    elog(ERROR, "a window function has no window");
  }

  // Sees to it that an expression is bounded, at the lowest level that has it. Returns what
  // ResultQuery::outputs has for it.
  int want(int level, Use use, Node* expression, char* name) {
    check_stack_depth();
    expression = without_relabels(expression);
    Bitmapset* estimates = estimates_in(level, expression);
    if (estimates == nullptr) return ResultQuery::kExact;
    if (IsA(expression, Var) && level > 0)
      return want(level - 1, use == kShown ? kShown : kOrder,
                  output_of(at(level - 1), castNode(Var, expression)->varattno), name);
    if (IsA(expression, Var) && use == kShown && bms_overlap(estimates, formatted_))
      return ResultQuery::kFormatted;
    if (IsA(expression, Var) && kind_ != TableKind::kJoinedRows) {
      const int estimate = bms_singleton_member(estimates);
      if (use != kShown) return estimate;
      result_.bare = list_append_unique_int(result_.bare, estimate);
      lfirst(list_nth_cell(result_.names, estimate)) = makeString(name);
      return estimate;
    }
    if (is_rank(expression) && is_partition_exact(level, expression)) {
      want_order(level, window_of(level, expression)->orderClause);
      return ResultQuery::kExact;
    }
    if (const List* parts = use == kShown ? list_concat_copy(formatted_parts(expression),
                                                             formatted_arms(expression))
                                          : NIL) {
      for (Node* part : each<Node*>(parts)) want(level, use, part, name);
      return ResultQuery::kFormatted;
    }
    const int slot = list_length(result_.names);
    Wanted& probe = wanted(level, use);
    for (Node* column : each<Node*>(lcons(expression, orderings_in(expression)))) {
      probe.expressions = lappend(probe.expressions, column);
      probe.slots = lappend_int(probe.slots, list_length(result_.names));
      probe.widths = lappend_int(probe.widths, bms_num_members(estimates));
      result_.names = lappend(result_.names, makeString(name));
    }
    join(estimates);
    return is_number_type(getBaseType(exprType(expression))) ? slot : ResultQuery::kExact;
  }

  bool is_partition_exact(int level, Node* call) const {
    for (SortGroupClause* key : each<SortGroupClause*>(window_of(level, call)->partitionClause))
      if (estimates_in(level, get_sortgroupclause_expr(key, at(level)->targetList)) != nullptr)
        return false;
    return true;
  }

  // The keys after the first estimated one only break its ties.
  void want_order(int level, const List* keys) {
    for (SortGroupClause* key : each<SortGroupClause*>(keys))
      if (Node* expression = get_sortgroupclause_expr(key, at(level)->targetList);
          estimates_in(level, expression) != nullptr) {
        want(level, kOrder, expression, pstrdup("the ORDER BY"));
        return;
      }
  }

  void want_conditions(int level) {
    for (Node* condition : each<Node*>(conjuncts(at(level)->jointree->quals))) {
      const int slots = list_length(result_.names);
      for (Node* part : each<Node*>(comparands(condition)))
        want(level, kCondition, part, pstrdup("a condition on the groups"));
      if (list_length(result_.names) == slots)
        wanted(level, kCondition).conditions =
            lappend(wanted(level, kCondition).conditions, condition);
    }
  }

  // Estimates that meet in an expression, directly or through others, end up in one set.
  void join(Bitmapset* estimates) {
    List* apart = NIL;
    for (Bitmapset* other : each<Bitmapset*>(together_))
      if (bms_overlap(other, estimates))
        estimates = bms_add_members(estimates, other);
      else
        apart = lappend(apart, other);
    together_ = lappend(apart, estimates);
  }

  Probe probe(int level, Use use) const {
    const Wanted& columns = wanted(level, use);
    Query unlimited = *at(level);
    unlimited.limitCount = unlimited.limitOffset = nullptr;
    unlimited.limitOption = LIMIT_OPTION_COUNT;
    unlimited.sortClause = NIL;
    unlimited.queryId = 0;
    if (use == kCondition) {
      unlimited.jointree =
          makeFromExpr(unlimited.jointree->fromlist, conjunction(columns.conditions));
      unlimited.targetList = unlimited.windowClause = NIL;
      unlimited.hasWindowFuncs = false;
    }
    bool is_rowwise = !unlimited.hasWindowFuncs;
    for (int below = 0; below < level; below++)
      is_rowwise &= !at(below)->hasWindowFuncs && !has_limit(at(below));
    return {as_node(select_with_number(&unlimited, columns.expressions)), columns.slots,
            columns.widths, use != kShown, is_rowwise};
  }

  ResultQuery& result_;
  const List* levels_;
  TableKind kind_;
  const Bitmapset* formatted_;
  Wanted* wanted_;
  // For each level and each of its columns, the estimates that it depends on.
  Bitmapset*** sources_;
  List* together_ = NIL;  // of Bitmapset
};

bool may_hide_rows(const List* levels) {
  for (const Query* query : each<Query*>(levels))
    if (query->jointree->quals != nullptr || has_limit(query)) return true;
  return false;
}

}  // namespace

Refusal find_probes(ResultQuery& result, const List* levels, TableKind kind,
                    const Bitmapset* formatted) {
  Assert(list_length(result.names) == result.estimate_count);
  Query* top = llast_node(Query, levels);
  for (int level = 1; level < list_length(levels); level++)
    expand_whole_rows(list_nth_node(Query, levels, level));
  if (may_hide_rows(levels)) result.visible = as_node(select_with_number(top, NIL));
  if (const Refusal refusal = ProbeFinder(result, levels, kind, formatted).run()) return refusal;
  add_number(top);
  result.rest = as_node(top);
  return {};
}

}  // namespace rsjoin
