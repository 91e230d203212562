#include "pg/approx/estimate_plan.h"

extern "C" {
#include "parser/parse_agg.h"
}

namespace rsjoin {
namespace {

template <class Plan, class Visit>
void for_each_node(Plan& plan, Visit visit) {
  visit(plan.alternatives), visit(plan.rows), visit(plan.rest), visit(plan.visible),
      visit(plan.columns);
  visit(plan.equalities), visit(plan.sets), visit(plan.groupings), visit(plan.measures),
      visit(plan.shown);
  visit(plan.probes), visit(plan.blocks), visit(plan.bare_measures), visit(plan.names);
  visit(plan.summed.expressions), visit(plan.summed.unbounded);
}

// Turns the references by which a query names its keys into their numbers.
List* key_numbers(const AggQuery& agg, const List* references) {
  List* numbers = NIL;
  for (const Index reference : each<int>(references))
    for (int i = 0; i < list_length(agg.keys); i++)
      if (list_nth_node(TargetEntry, agg.keys, i)->ressortgroupref == reference) {
        numbers = lappend_int(numbers, i);
        break;
      }
  Assert(list_length(numbers) == list_length(references));
  return numbers;
}

}  // namespace

void EstimatePlan::describe_groups(const AggQuery& agg) {
  columns = agg.columns;
  List* all_keys = NIL;
  for (const SortGroupClause* clause : each<SortGroupClause*>(agg.group_clause)) {
    all_keys = lappend_int(all_keys, list_length(equalities));
    equalities = lappend_oid(equalities, clause->eqop);
  }
  for (const List* set :
       each<List*>(expand_grouping_sets(agg.grouping_sets, agg.are_sets_distinct, -1)))
    sets = lappend(sets, key_numbers(agg, set));
  if (sets == NIL) sets = lappend(NIL, all_keys);
  for (const GroupingFunc* call : each<GroupingFunc*>(agg.groupings))
    groupings = lappend(groupings, key_numbers(agg, call->refs));
  for (const Aggref* call : each<Aggref*>(agg.measures))
    measures = lappend_int(measures, static_cast<int>(measure_of(call)));
  blocks = agg.blocks;
  bare_measures = agg.bare_measures;
  names = agg.names;
  ranking = agg.ranking;
  are_nulls_first = agg.are_nulls_first;
  shown = ranking >= 0 ? planned(agg.shown) : nullptr;
}

// The first item has the struct's bytes, and the others the nodes that its pointers are set to.
List* EstimatePlan::pack() const {
  const text* bytes = cstring_to_text_with_len(reinterpret_cast<const char*>(this), sizeof *this);
  List* packed =
      lappend(NIL, makeConst(BYTEAOID, -1, InvalidOid, -1, PointerGetDatum(bytes), false, false));
  for_each_node(*this, [&](void* node) { packed = lappend(packed, node); });
  return packed;
}

EstimatePlan EstimatePlan::unpack(const List* packed) {
  EstimatePlan plan{};
  memcpy(&plan, VARDATA_ANY(DatumGetPointer(linitial_node(Const, packed)->constvalue)),
         sizeof plan);
  int next = 1;
  for_each_node(plan, [&](auto*& node) {
    node = static_cast<std::remove_reference_t<decltype(node)>>(list_nth(packed, next++));
  });
  return plan;
}

}  // namespace rsjoin
