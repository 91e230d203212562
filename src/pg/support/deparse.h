// Prints an expression that belongs to no query.
#pragma once

#include "pg/support/nodes.h"

extern "C" {
#include "utils/ruleutils.h"
}

namespace rsjoin {

// Gives one of `tables` the name of a column. Those without a name count as dropped.
inline void name_column(const List* tables, int varno, int number, const char* name) {
  List*& names = static_cast<::Alias*>(list_nth(tables, varno - 1))->colnames;
  while (list_length(names) < number) names = lappend(names, makeString(pstrdup("")));
  lfirst(list_nth_cell(names, number - 1)) = makeString(pstrdup(name));
}

// `tables` has an Alias node with the names of its columns for each varno. They are no relations,
// so printing locks none.
inline const char* deparse_over(const List* tables, Node* expression) {
  PlannedStmt* plan = makeNode(PlannedStmt);
  List* names = NIL;
  for (::Alias* table : each<::Alias*>(tables)) {
    RangeTblEntry* entry = makeNode(RangeTblEntry);
    entry->rtekind = RTE_VALUES;
    entry->eref = table;
    plan->rtable = lappend(plan->rtable, entry);
    names = lappend(names, table->aliasname);
  }
  return deparse_expression(expression, deparse_context_for_plan_tree(plan, names), true, false);
}

}  // namespace rsjoin
