#include "pg/approx/probes.h"

#include "pg/aggregate/cross_products.h"
#include "pg/approx/agg_query.h"
#include "pg/approx/group_numbers.h"
#include "pg/format/number.h"
#include "pg/vector/kernels.h"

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
  const char* name = get_func_name(function_of(node));
  for (const char* known : {"to_char",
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
                            "jsonb_build_array"})
    if (function_of(node) < FirstGenbkiObjectId && strcmp(name, known) == 0)
      return arguments_of(node);
  return NIL;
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

class ProbeFinder {
 public:
  ProbeFinder(AggQuery& agg, const List* levels)
      : agg_(agg),
        levels_(levels),
        first_measure_(list_length(agg.keys) + list_length(agg.groupings)),
        wanted_(make<Wanted>(size_t{kUses} * list_length(levels))),
        sources_(make<Bitmapset**>(list_length(levels))) {
    for (const Aggref* call : each<Aggref*>(agg.measures))
      agg.names = lappend(agg.names, makeString(psprintf("%s()", get_func_name(call->aggfnoid))));
    for (int level = 0; level < list_length(levels); level++) {
      sources_[level] = make<Bitmapset*>(list_length(at(level)->targetList));
      for (const TargetEntry* target : each<TargetEntry*>(at(level)->targetList))
        sources_[level][target->resno - 1] = measures_in(level, as_node(target->expr));
    }
  }

  Refusal run() {
    const int top = list_length(levels_) - 1;
    for (const TargetEntry* target : each<TargetEntry*>(at(top)->targetList))
      if (!target->resjunk)
        want(top, kShown, as_node(target->expr), psprintf("column \"%s\"", target->resname));
    bool is_cut_above = false;
    for (int level = top; level >= 0; level--) {
      is_cut_above |= has_limit(level);
      if (is_cut_above && !is_top_n(level)) want_order(level, at(level)->sortClause);
      want_conditions(level);
    }
    for (int level = 0; level <= top; level++)
      for (const Use use : {kShown, kOrder, kCondition})
        if (wanted(level, use).expressions != NIL)
          agg_.probes = lappend(agg_.probes, probe(level, use).pack());
    return find_blocks();
  }

 private:
  enum Use : uint8 { kShown, kOrder, kCondition, kUses };
  struct Wanted {
    List *expressions, *names;
    List* conditions;  // for kCondition: those of the level that need no probe
  };

  Query* at(int level) const { return list_nth_node(Query, levels_, level); }
  Wanted& wanted(int level, Use use) const { return wanted_[level * kUses + use]; }
  bool has_limit(int level) const {
    return at(level)->limitCount != nullptr || at(level)->limitOffset != nullptr;
  }
  // A top-N has rules of its own, up to its LIMIT.
  bool is_top_n(int level) const {
    for (int below = 0; below < level; below++)
      if (has_limit(below)) return false;
    return agg_.ranking >= 0;
  }

  // The measures that an expression depends on, also through the order or the frame of a window.
  Bitmapset* measures_in(int level, Node* expression) const {
    Bitmapset* found = nullptr;
    replace_nodes(expression, [&](Node* node, Index depth) -> Node* {
      if (IsA(node, WindowFunc) && depth == 0) {
        const WindowClause* window = window_of(level, node);
        for (SortGroupClause* key :
             each<SortGroupClause*>(list_concat_copy(window->partitionClause, window->orderClause)))
          found = bms_add_members(
              found, measures_in(level, get_sortgroupclause_expr(key, at(level)->targetList)));
      }
      if (!is_column_at(node, depth)) return nullptr;
      const int column = castNode(Var, node)->varattno - 1;
      if (level == 0 && column >= first_measure_)
        found = bms_add_member(found, column - first_measure_);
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

  // Sees to it that an expression is bounded, at the lowest level that has it. True if that takes a
  // probe.
  bool want(int level, Use use, Node* expression, char* name) {
    check_stack_depth();
    expression = without_relabels(expression);
    Bitmapset* measures = measures_in(level, expression);
    if (measures == nullptr) return false;
    if (IsA(expression, Var) && level == 0) {
      const int measure = bms_singleton_member(measures);
      if (use != kShown) return false;
      agg_.bare_measures = list_append_unique_int(agg_.bare_measures, measure);
      lfirst(list_nth_cell(agg_.names, measure)) = makeString(name);
      return false;
    }
    if (IsA(expression, Var)) {
      const auto* below = list_nth_node(TargetEntry, at(level - 1)->targetList,
                                        castNode(Var, expression)->varattno - 1);
      return want(level - 1, use == kShown ? kShown : kOrder, as_node(below->expr), name);
    }
    if (is_rank(expression) && is_partition_exact(level, expression))
      return want_order(level, window_of(level, expression)->orderClause);
    if (const List* parts = use == kShown ? formatted_parts(expression) : NIL) {
      bool is_probed = false;
      for (Node* part : each<Node*>(parts)) is_probed |= want(level, use, part, name);
      return is_probed;
    }
    Wanted& probe = wanted(level, use);
    for (Node* column : each<Node*>(lcons(expression, orderings_in(expression)))) {
      probe.expressions = lappend(probe.expressions, column);
      probe.names = lappend(probe.names, makeString(name));
    }

    join(measures);
    return true;
  }

  bool is_partition_exact(int level, Node* call) const {
    for (SortGroupClause* key : each<SortGroupClause*>(window_of(level, call)->partitionClause))
      if (measures_in(level, get_sortgroupclause_expr(key, at(level)->targetList)) != nullptr)
        return false;
    return true;
  }

  // The keys after the first estimated one only break its ties.
  bool want_order(int level, const List* keys) {
    for (SortGroupClause* key : each<SortGroupClause*>(keys))
      if (Node* expression = get_sortgroupclause_expr(key, at(level)->targetList);
          measures_in(level, expression) != nullptr)
        return want(level, kOrder, expression, pstrdup("the ORDER BY"));
    return false;
  }

  void want_conditions(int level) {
    for (Node* condition :
         each<Node*>(make_ands_implicit(reinterpret_cast<Expr*>(at(level)->jointree->quals)))) {
      bool is_probed = false;
      for (Node* part : each<Node*>(comparands(condition)))
        is_probed |= want(level, kCondition, part, pstrdup("a condition on the groups"));
      if (!is_probed)
        wanted(level, kCondition).conditions =
            lappend(wanted(level, kCondition).conditions, condition);
    }
  }

  // Measures that meet in an expression, directly or through others, end up in one set.
  void join(Bitmapset* measures) {
    List* apart = NIL;
    for (Bitmapset* other : each<Bitmapset*>(together_))
      if (bms_overlap(other, measures))
        measures = bms_add_members(measures, other);
      else
        apart = lappend(apart, other);
    together_ = lappend(apart, measures);
  }

  Refusal find_blocks() {
    for (const Bitmapset* measures : each<Bitmapset*>(together_)) {
      List* block = NIL;
      for (int measure = -1; (measure = bms_next_member(measures, measure)) >= 0;) {
        block = lappend_int(block, Summand{measure, false}.code());
        if (measure_of(list_nth_node(Aggref, agg_.measures, measure)) == Measure::kAvg)
          block = lappend_int(block, Summand{measure, true}.code());
      }
      if (list_length(block) > kMostVariables)
        return {Refusal::kTooLarge,
                psprintf("the query's expressions combine more than %d counts and sums",
                         kMostVariables)};
      agg_.blocks = lappend(agg_.blocks, block);
    }
    return {};
  }

  Probe probe(int level, Use use) const {
    const Wanted& columns = wanted(level, use);
    Query unlimited = *at(level);
    unlimited.limitCount = unlimited.limitOffset = nullptr;
    unlimited.limitOption = LIMIT_OPTION_COUNT;
    unlimited.sortClause = NIL;
    unlimited.queryId = 0;
    if (use == kCondition) {
      unlimited.jointree = makeFromExpr(unlimited.jointree->fromlist,
                                        as_node(make_ands_explicit(columns.conditions)));
      unlimited.targetList = unlimited.windowClause = NIL;
      unlimited.hasWindowFuncs = false;
    }
    bool is_rowwise = !unlimited.hasWindowFuncs;
    for (int below = 0; below < level; below++)
      is_rowwise &= !at(below)->hasWindowFuncs && !has_limit(below);
    return {as_node(select_with_number(&unlimited, columns.expressions)), columns.names,
            use != kShown, is_rowwise};
  }

  AggQuery& agg_;
  const List* levels_;
  int first_measure_;  // among the groups' columns
  Wanted* wanted_;
  Bitmapset*** sources_;  // for each level and each of its columns, the measures that it depends on
  List* together_ = NIL;  // of Bitmapset
};

}  // namespace

List* Probe::pack() const {
  return lappend(lappend(lappend(lappend(NIL, query), names), makeBoolean(decides_rows)),
                 makeBoolean(is_rowwise));
}

Probe Probe::unpack(const List* packed) {
  return {static_cast<Node*>(linitial(packed)), static_cast<List*>(lsecond(packed)),
          boolVal(lthird(packed)), boolVal(lfourth(packed))};
}

Refusal find_probes(AggQuery& agg, const List* levels) { return ProbeFinder(agg, levels).run(); }

}  // namespace rsjoin
