#include "pg/approx/value_range.h"

#include <string_view>

#include "pg/approx/view_columns.h"
#include "pg/format/number.h"
#include "pg/statement/agg_query.h"
#include "pg/statement/query_tree.h"
#include "pg/support/calls.h"
#include "pg/vector/interpreter.h"

namespace rsjoin {
namespace {

Range around(double value) { return {std::min(value, 0.0), std::max(value, 0.0)}; }
Range hull(Range one, Range other) {
  return {std::min(one.low, other.low), std::max(one.high, other.high)};
}
Range negated(Range range) { return {-range.high, -range.low}; }
Range sum(Range one, Range other) { return {one.low + other.low, one.high + other.high}; }
Range product(Range one, Range other) {
  Range result{};
  for (const double x : {one.low, one.high})
    for (const double y : {other.low, other.high})
      if (x != 0 && y != 0) result = hull(result, around(x * y));
  return result;
}

bool is_number(const Node* node) { return is_number_type(getBaseType(exprType(node))); }

// Whether it has one value for the whole statement, and can be evaluated on its own.
bool is_constant(Node* expression) {
  return !any_node(expression, [](Node* node) {
    return IsA(node, Var) || IsA(node, CaseTestExpr) ||
           (IsA(node, Param) && castNode(Param, node)->paramkind != PARAM_EXTERN);
  });
}

bool is_subquery(Node* expression) {
  return !contain_var_clause(expression) && !is_constant(expression);
}

// Money counts in its smallest unit.
double unit_of(const Node* node) {
  return getBaseType(exprType(node)) == MONEYOID
             ? static_cast<double>(DatumGetInt64(DirectFunctionCall1(int4_cash, Int32GetDatum(1))))
             : 1;
}

// Interval arithmetic. `leaves` gives the range of a column and of a part that is not understood,
// and the value of a constant. It is told of a factor that is a scalar subquery.
template <class Leaves>
class RangeFinder {
 public:
  explicit RangeFinder(Leaves& leaves) : leaves_(leaves) {}

  Range of(Node* node) {
    check_stack_depth();
    node = without_relabels(node);
    if (!is_number(node)) return {};
    if (is_constant(node)) return around(leaves_.constant(node));
    switch (nodeTag(node)) {
      case T_Var: return leaves_.column(castNode(Var, node));
      case T_CoerceToDomain: return of(as_node(castNode(CoerceToDomain, node)->arg));
      case T_NullIfExpr: return of(static_cast<Node*>(linitial(castNode(NullIfExpr, node)->args)));
      case T_CoalesceExpr: return of_any(castNode(CoalesceExpr, node)->args);
      case T_CaseExpr: return of_case(castNode(CaseExpr, node));
      case T_MinMaxExpr: return of_extreme(castNode(MinMaxExpr, node));
      case T_OpExpr:
        return function_of(node) < FirstGenbkiObjectId
                   ? of_call(get_opname(castNode(OpExpr, node)->opno), node)
                   : leaves_.unknown(node);
      case T_FuncExpr:
        return function_of(node) < FirstGenbkiObjectId && arguments_of(node) != NIL
                   ? of_call(get_func_name(function_of(node)), node)
                   : leaves_.unknown(node);
      default: return leaves_.unknown(node);
    }
  }

 private:
  Range of_any(const List* choices) {
    Range range{};
    for (Node* choice : each<Node*>(choices)) range = hull(range, of(choice));
    return range;
  }

  Range of_case(const CaseExpr* choice) {
    Range range = of(as_node(choice->defresult));
    for (const CaseWhen* arm : each<CaseWhen*>(choice->args))
      range = hull(range, of(as_node(arm->result)));
    return range;
  }

  // They pass over NULLs, so only a constant is sure to limit them.
  Range of_extreme(const MinMaxExpr* call) {
    Range range = of_any(call->args);
    for (Node* argument : each<Node*>(call->args)) {
      if (const Const* limit = constant(argument); limit == nullptr || limit->constisnull) continue;
      if (call->op == IS_LEAST)
        range.high = std::min(range.high, of(argument).high);
      else
        range.low = std::max(range.low, of(argument).low);
    }
    return range;
  }

  Range of_call(std::string_view name, Node* call) {
    const auto is = [&](std::initializer_list<std::string_view> names) {
      return std::find(names.begin(), names.end(), name) != names.end();
    };
    Node* first = argument_of(call, 0);
    Node* last = static_cast<Node*>(llast(arguments_of(call)));
    const bool is_unary = list_length(arguments_of(call)) == 1;
    if (is({"+", "-"})) {
      const Range right = name == "-" ? negated(of(last)) : of(last);
      return is_unary ? right : sum(of(first), right);
    }
    if (is({"*", "/", "div"}) && contain_var_clause(call) &&
        (is_subquery(first) || is_subquery(last)))
      leaves_.scaled_by_subquery();
    if (is({"*"})) return product(of(first), of(last));
    if (is({"int2", "int4", "int8", "float4", "float8", "numeric", "money", "interval"}))
      return exprType(first) == BOOLOID ? Range{0, 1}
                                        : product(of(first), {0, unit_of(call) / unit_of(first)});
    if (is({"round", "trunc", "justify_hours", "justify_days", "justify_interval"}))
      return of(first);
    if (is({"extract", "date_part"})) return is_epoch(first) ? of(last) : Range{};
    if (is({"sign"})) return {-1, 1};
    if (is({"abs", "@"})) return {0, of(first).magnitude()};
    if (is({"sqrt", "|/"})) return {0, std::sqrt(of(first).high)};
    if (is({"ceil", "ceiling", "floor"})) {
      const Range range = of(first);
      return {std::floor(range.low), std::ceil(range.high)};
    }
    if (!is({"/", "div", "%", "mod", "^", "power", "pow"}) || !is_number(last) ||
        !is_constant(last))
      return leaves_.unknown(call);
    const double number = leaves_.constant(last);
    if (is({"%", "mod"})) return hull(around(number), around(-number));
    if (is({"/", "div"})) return number != 0 ? product(of(first), around(1 / number)) : Range{};
    const Range base = of(first);
    return number > 0 ? Range{-std::pow(-base.low, number), std::pow(base.magnitude(), number)}
                      : Range{};
  }

  static bool is_epoch(Node* field) {
    const Const* name = constant(field);
    return name != nullptr && !name->constisnull &&
           pg_strcasecmp(TextDatumGetCString(name->constvalue), "epoch") == 0;
  }

  Leaves& leaves_;
};

// Only notes which columns are asked for.
struct UsedColumns {
  const ViewMatch& match;
  const Definition& sample;
  SummedValues& found;

  Range column(const Var* var) {
    if (var->varno < match.first_lookup) {
      found.sources |= bit(sample.source_of(var->varno - 1));
      return {};
    }
    const FlatStatement& statement = *match.statement;
    const Alias& table =
        statement.aliases[statement.alias_of(match.lookups[var->varno - match.first_lookup])];
    refuse(psprintf("the sample lacks column %s, so it cannot bound a sum of it",
                    quote_qualified_identifier(name_of(table.relation),
                                               get_attname(table.relation, var->varattno, false))));
    return {};
  }
  // Its outliers are likely to be those of its columns.
  Range unknown(Node* expression) {
    for (const Var* var : each<Var*>(pull_var_clause(expression, 0)))
      if (var->varno < match.first_lookup && is_number(reinterpret_cast<const Node*>(var)))
        column(var);
    return {};
  }
  void scaled_by_subquery() {
    refuse(pstrdup("a sum has a subquery as a factor, so its range is not known"));
  }
  void refuse(char* why) { found.unbounded = as_node(makeString(why)); }
  static double constant(Node* /*expression*/) { return 1; }
};

struct KnownColumns {
  const Definition& sample;
  const rs_column_bounds* bounds;
  PlanState* parent;

  Range column(const Var* var) const {
    Assert(var->varno <= sample.alias_count);
    const rs_column_bounds& known = bounds[sample.summable_number(var)];
    return {known.low, known.high};
  }
  static Range unknown(Node* /*expression*/) { return {}; }
  static void scaled_by_subquery() { Assert(false); }
  double constant(Node* expression) const {
    bool is_null = false;
    const Datum value = ScalarExpr(planned(expression), NIL, parent).run(&is_null);
    const double number = is_null ? 0 : double_of(value, getBaseType(exprType(expression)));
    return std::isnan(number) ? INFINITY : number;
  }
};

}  // namespace

SummedValues find_summed_values(const List* measures, int key_count, const ViewMatch& match,
                                const Definition& sample) {
  SummedValues found{};
  UsedColumns used{match, sample, found};
  const auto over_tables = [&](Var* var) {
    return var->varno != kViewVarno ? as_node(var)
           : var->varattno > list_length(sample.outputs)
               ? as_node(makeVar(kViewVarno, kPresence, BOOLOID, -1, InvalidOid, 0))
               : folded(static_cast<Node*>(list_nth(sample.outputs, var->varattno - 1)), nullptr);
  };
  for (const Aggref* call : each<Aggref*>(measures)) {
    Node* argument =
        static_cast<Node*>(list_nth(match.outputs, key_count + 2 * list_length(found.expressions)));
    argument = measure_of(call) == Measure::kSum || measure_of(call) == Measure::kAvg
                   ? replace_vars(argument, over_tables)
                   : nullptr;
    if (argument != nullptr) RangeFinder(used).of(argument);
    found.expressions = lappend(found.expressions, argument);
  }
  return found;
}

Range range_of(Node* expression, const Definition& sample, const rs_column_bounds* bounds,
               PlanState* parent) {
  KnownColumns known{sample, bounds, parent};
  return RangeFinder(known).of(expression);
}

}  // namespace rsjoin
