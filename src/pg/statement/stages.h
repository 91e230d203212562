// A statement, cut into *stages*. Each has a result of its own, which a later one reads, and the
// last one's is the statement's. A stage is one of these:
// - An aggregation with the queries above it. It may read the results of its series limits.
// - A join of earlier stages with each other or with anything else, or a UNION ALL of them, with
//   the queries above it.
// - Any other subquery beside those, which runs exactly.
//
// A result has the stage's columns, and then the *cell* of the row's first column. Cells number all
// values of a statement's results, so that their errors can be looked up. Exact rows have -1.
#pragma once

#include "pg/statement/agg_query.h"

namespace rsjoin {

struct Stage {
  Node* name;      // a String with its alias, or null
  List* columns;   // of its result, but for the cell: a NULL like each
  List* children;  // the numbers of the stages that it reads
  ResultQuery result;

  // These two are a Query, and later its plan. A stage has at most one of them.
  Node* joined;  // gives a join's table, and then some cells in the place of the row's number
  // Gives any other stage's result. The last stage needs none unless it has children, since the
  // statement's own plan does that.
  Node* exact;

  // For a join: each of the table's estimates has a cell in `joined`. Further cells follow, which
  // are NULL where a row shows the keys of a child that an outer join has padded.
  List *cell_stages, *cell_columns;  // the child, or -1 in a UNION ALL, and its column from 0

  List* series_limits;  // of an aggregation, each packed
  bool is_aggregation;  // it is counted and reported as one
  // Why it is known to run exactly, if it is. The message is a String.
  Refusal::Code refusal_code;
  Node* refusal_message;
  const AggQuery* agg;  // only while the statement is planned; null if it is refused
  List* estimate;       // a packed EstimatePlan, if a sample matches

  Refusal refusal() const {
    return {refusal_code, refusal_message != nullptr ? strVal(refusal_message) : nullptr};
  }
  void refuse(Refusal why) {
    refusal_code = why.code;
    refusal_message = as_node(makeString(pstrdup(why.message)));
  }
  // As in ResultQuery::outputs.
  int output(int column) const {
    return result.outputs != NIL ? list_nth_int(result.outputs, column) : ResultQuery::kExact;
  }

  template <class Visit>
  void for_each_node(Visit visit) {
    visit(name), visit(columns), visit(children), visit(joined), visit(exact), visit(cell_stages);
    visit(cell_columns), visit(series_limits), visit(refusal_message), visit(estimate);
    result.for_each_node(visit);
  }
};

inline Stage& stage_at(const List* stages, int number) {
  return *static_cast<Stage*>(list_nth(stages, number));
}
// The name under which the executor finds a stage's result.
inline char* result_name(int stage) { return psprintf("rsjoin result %d", stage); }
// For messages, such as `aggregation 2 (top)`.
const char* title_of(const List* stages, int number);
int count_aggregations(const List* stages);

// Fills `stages` with Stage pointers, each after its children. Refuses a statement in which no
// sample could answer any aggregation. Leaves the statement as it is.
Refusal cut_into_stages(Query* statement, ParamListInfo parameters, List*& stages);

}  // namespace rsjoin
