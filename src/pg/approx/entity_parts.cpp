#include "pg/approx/entity_parts.h"

#include "pg/approx/rows_query.h"
#include "pg/format/number.h"
#include "pg/query/nullability.h"
#include "pg/statement/merge_sums.h"
#include "pg/statement/query_tree.h"
#include "pg/statement/rollups.h"
#include "pg/support/calls.h"
#include "pg/support/packed.h"

namespace rsjoin {
namespace {

// Visits what a column of a subquery stands for, in each branch if it has several. False if it is
// no such column.
template <class Visit>
bool for_each_origin(const Query* query, const Var* column, Visit visit) {
  check_stack_depth();
  const RangeTblEntry* entry = rt_fetch(column->varno, query->rtable);
  if (entry->rtekind != RTE_SUBQUERY || column->varattno <= 0) return false;
  // The select list of a set operation names only its first branch.
  for (const RangeTblEntry* own : each<RangeTblEntry*>(
           query->setOperations != nullptr ? query->rtable
                                           : lappend(NIL, const_cast<RangeTblEntry*>(entry))))
    if (own->rtekind == RTE_SUBQUERY) {
      resolve_aliases(own->subquery);
      visit(own->subquery, output_of(own->subquery, column->varattno));
    }
  return true;
}

// Whether the node is a cast that keeps a number's magnitude. Money counts in its smallest unit.
bool is_plain_cast(Node* node) {
  const FuncExpr* call = is_funcclause(node) ? castNode(FuncExpr, node) : nullptr;
  return call != nullptr && call->funcid < FirstGenbkiObjectId &&
         call->funcresulttype != MONEYOID &&
         (call->funcformat == COERCE_EXPLICIT_CAST || call->funcformat == COERCE_IMPLICIT_CAST);
}

// The largest magnitude of an expression, where its constants tell.
double largest_value(const Query* query, Node* node) {
  double largest = 0;
  const auto take = [&](const Query* own, Node* choice) {
    largest = std::max(largest, largest_value(own, choice));
  };
  check_stack_depth();
  node = without_relabels(node);
  const Oid type = getBaseType(exprType(node));
  if (type == BOOLOID) return 1;
  if (const Const* value = constant(node))
    return value->constisnull     ? 0
           : is_number_type(type) ? std::abs(double_of(value->constvalue, type))
                                  : INFINITY;
  if (IsA(node, CaseExpr)) {
    for (const CaseWhen* arm : each<CaseWhen*>(castNode(CaseExpr, node)->args))
      take(query, as_node(arm->result));
    take(query, as_node(castNode(CaseExpr, node)->defresult));
  } else if (IsA(node, CoalesceExpr)) {
    for (Node* choice : each<Node*>(castNode(CoalesceExpr, node)->args)) take(query, choice);
  } else if (is_plain_cast(node)) {
    take(query, static_cast<Node*>(linitial(castNode(FuncExpr, node)->args)));
  } else if (is_plain_call(node, "max") || is_plain_call(node, "min") ||
             is_plain_call(node, "avg")) {
    take(query, as_node(linitial_node(TargetEntry, castNode(Aggref, node)->args)->expr));
  } else if (!is_column_at(node, 0) || !for_each_origin(query, castNode(Var, node), take)) {
    return INFINITY;
  }
  return largest;
}

// Whether the size of a table's numbers goes into an expression's own. A count of another table's
// rows is such a number.
bool uses_numbers(Query* query, Node* expression, const Definition& sample) {
  bool uses = false;
  replace_nodes(expression, [&](Node* node, Index /*depth*/) -> Node* {
    if (IsA(node, List) || IsA(node, CaseWhen)) return nullptr;
    if (IsA(node, SubLink) || IsA(node, Var) || IsA(node, Aggref) || IsA(node, WindowFunc) ||
        is_opclause(node) || IsA(node, ScalarArrayOpExpr) || IsA(node, NullTest))
      if (exprType(node) == BOOLOID) return node;
    if (const Oid function = IsA(node, Aggref)       ? castNode(Aggref, node)->aggfnoid
                             : IsA(node, WindowFunc) ? castNode(WindowFunc, node)->winfnoid
                                                     : InvalidOid;
        OidIsValid(function)) {
      uses |= count_roots(query, sample) == 0 && is_number_type(getBaseType(exprType(node)));
      if (is_built_in(function, {"count"})) return node;
    }
    if (!IsA(node, SubLink) && !IsA(node, Var)) return nullptr;
    const auto look = [&](Query* own, Node* origin) { uses |= uses_numbers(own, origin, sample); };
    if (!is_column_at(node, 0) || !for_each_origin(query, castNode(Var, node), look))
      uses |= is_number_type(getBaseType(exprType(node)));
    return node;
  });
  return uses;
}

class PartMaker {
 public:
  PartMaker(const AggQuery& agg, const EntityQuery& written, const Definition& sample, int entity)
      : agg_(agg), written_(written), sample_(sample) {
    part_.entity = entity;
    part_.multiplicity = written.multiplicity;
    part_.key_equalities = written.key_equalities;
    part_.has_joins = list_length(written.sizes) > 2;
  }

  Refusal take(int number) {
    const Aggref* call = list_nth_node(Aggref, agg_.measures, number);
    const Measure measure = measure_of(call);
    double largest = 1;
    if (call->aggdistinct != NIL) {
      if (!written_.is_entity(agg_.argument_in(written_.query, number)))
        return {Refusal::kUnsupportedAggregate,
                "the query has count with DISTINCT of what is no entity of the sample, or not the "
                "entity that the rest of it works on"};
      part_.distinct = lappend_int(part_.distinct, number);
    } else if (measure == Measure::kPercentile) {
      if (written_.multiplicity != Multiplicity::kOne)
        return unsupported("the query has a percentile of more than one row for each entity");
    } else if (measure != Measure::kCount) {
      Query* rows = copy_of(agg_.rows);
      largest = largest_value(rows, agg_.argument_in(rows, number));
      if (measure == Measure::kAvg ||
          (!std::isfinite(largest) && uses_numbers(rows, agg_.argument_in(rows, number), sample_)))
        return unsupported(
            "the query adds up a table's numbers by entity, and not just as a sum of sums, so one "
            "huge value could be missed");
    }
    const bool is_bounded = call->aggdistinct != NIL ||
                            (written_.multiplicity == Multiplicity::kOne && std::isfinite(largest));
    if (!is_bounded && written_.fans_out)
      return unsupported(
          "the query multiplies an entity's rows by those of another table or a function, so one "
          "huge entity could be missed");
    part_.measures = lappend_int(part_.measures, number);
    part_.largest = lappend(part_.largest, makeConst(FLOAT8OID, -1, InvalidOid, sizeof largest,
                                                     Float8GetDatum(largest), false, true));
    if (is_bounded) return {};
    part_.sizes = written_.sizes;
    part_.other_keys = as_node(written_.other_keys);
    return {};
  }

  bool is_empty() const { return part_.measures == NIL; }

  // A rollup has no row until it has read all of the entities, so only a smaller run can show early
  // that its groups are too thin to be counted.
  void add_preview(ParamListInfo parameters) {
    constexpr int kLeastSampleSize = 65536;
    bool has_count = false;
    for (const int number : each<int>(part_.measures))
      has_count |= measure_of(list_nth_node(Aggref, agg_.measures, number)) == Measure::kCount;
    if (has_count && agg_.keys != NIL && agg_.grouping_sets == NIL && reads_rollup(agg_.rows) &&
        sample_.sample_size >= kLeastSampleSize && !sample_.is_hypothetical())
      part_.preview = as_node(write_entity_preview(agg_.rows, list_length(agg_.keys), sample_,
                                                   part_.entity, parameters));
  }

  List* finish() {
    Query* query = written_.query;
    List* columns = NIL;
    for (int key = 1; key <= list_length(agg_.keys); key++)
      columns = lappend(columns, output_of(query, key));
    for (int number = 0; number < list_length(agg_.measures); number++) {
      Node* argument = agg_.argument_in(query, number);
      if (list_nth_node(Aggref, agg_.measures, number)->aggdistinct != NIL)
        argument = as_node(null_test(argument, IS_NOT_NULL));
      columns = lappend(columns, list_member_int(part_.measures, number)
                                     ? if_true(agg_.condition_in(query, number), argument)
                                     : null_like(argument));
    }
    query->targetList = NIL;
    for (Node* column : each<Node*>(columns)) add_target(query, column);
    add_target(query, static_cast<Node*>(linitial(written_.entity)));
    add_target(query, makeBoolConst(false, false));
    part_.rows = as_node(query);
    return pack(part_);
  }

 private:
  const AggQuery& agg_;
  const EntityQuery& written_;
  const Definition& sample_;
  EntityPart part_{};
};

}  // namespace

// A later entity is taken to be the finer one, whose largest are smaller. A refusal is that of the
// entity with which the query got furthest.
Refusal find_entity_parts(const AggQuery& agg, Bitmapset* measures, const Definition& sample,
                          ParamListInfo parameters, List*& parts, uint32& lossless_aliases) {
  Refusal refusal{};
  int furthest = 0;
  for (int entity = sample.entity_count; entity-- > 0 && !bms_is_empty(measures);) {
    EntityQuery written{};
    int progress = 0;
    if (const Refusal own =
            write_entity_query(agg.rows, sample, entity, parameters, written, progress)) {
      if (progress >= furthest) refusal = own;
      furthest = std::max(furthest, progress);
      continue;
    }
    if (agg.grouping_sets != NIL)
      if (const Refusal own = check_set_keys(written.query->targetList, list_length(agg.keys)))
        return own;
    PartMaker maker(agg, written, sample, entity);
    for (int number = -1; (number = bms_next_member(measures, number)) >= 0;) {
      const Refusal own = maker.take(number);
      if (own) furthest = INT_MAX;
      if (own)
        refusal = own;
      else
        measures = bms_del_member(measures, number);
    }
    if (maker.is_empty()) continue;
    maker.add_preview(parameters);
    parts = lappend(parts, maker.finish());
    lossless_aliases |= written.lossless_aliases;
  }
  Assert(bms_is_empty(measures) || refusal);
  return bms_is_empty(measures) ? Refusal{} : refusal;
}

}  // namespace rsjoin
