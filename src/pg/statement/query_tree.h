// Questions about the queries of a statement, and the small edits from which its rewrites are made.
#pragma once

#include "pg/support/nodes.h"

namespace rsjoin {

// Whether the query itself groups its rows.
inline bool aggregates(const Query* query) {
  return query->hasAggs || query->groupClause != NIL || query->groupingSets != NIL ||
         query->havingQual != nullptr;
}
// Whether its rows come of an aggregation: its own, or one in its FROM.
bool reads_aggregation(const Query* query);
// The same, or it has one in its CTEs or its select list. This is quick, and allocates nothing.
bool has_aggregation(const Query* query);
inline bool has_limit(const Query* query) {
  return query->limitCount != nullptr || query->limitOffset != nullptr;
}
// Whether it uses a column of a query around it.
bool is_correlated(Query* query);

// The number of the one entry in its FROM, if that is a subquery; otherwise 0.
int only_subquery(const Query* query);
inline Node* output_of(const Query* query, int column) {
  return as_node(list_nth_node(TargetEntry, query->targetList, column - 1)->expr);
}
// The numbers of the columns of a range table entry that a query uses, where 0 is the whole row.
// With `within`, only those in that expression of the query.
Bitmapset* used_columns(Query* query, int entry);
Bitmapset* used_columns(Query* query, int entry, Node* within);
// Whether no two of a query's rows are equal in these columns, because those have all its GROUP BY
// keys, or it has a single row. For each key, it calls `accepts` with the column and the key.
bool is_unique_on(const Query* query, const Bitmapset* columns,
                  bool (*accepts)(int column, SortGroupClause* key, void* argument) = nullptr,
                  void* argument = nullptr);
// Whether two values of an expression that are equal cannot be told apart, as 1.0 and 1.00 can.
bool is_equal_only_if_same(Node* expression);

// The expression with its constants folded, so that two spellings of it become equal. One that
// calls a user's function is returned as it is. `parameters` may be null.
Node* folded(Node* expression, ParamListInfo parameters);
// CASE WHEN condition THEN value END, or the value if the condition is null or plainly true.
Node* if_true(Node* condition, Node* value);
inline Node* null_like(const Node* expression) {
  return as_node(
      makeNullConst(exprType(expression), exprTypmod(expression), exprCollation(expression)));
}
inline Node* column_like(const Node* expression, int entry, int column, Index depth = 0) {
  return as_node(makeVar(entry, static_cast<AttrNumber>(column), exprType(expression),
                         exprTypmod(expression), exprCollation(expression), depth));
}
Node* int8_constant(int64 value);
List* conjuncts(Node* condition);
// The AND of the conditions; null if there are none.
Node* conjunction(List* conditions);
int position_in(const List* list, const Node* node);

// A SELECT of no column, from one entry or with null from none.
Query* select_from(RangeTblEntry* entry);
TargetEntry* add_target(Query* query, Node* expression, const char* name = "column");
// Adds an entry to the range table and to FROM, and returns its number.
int add_to_from(Query* query, RangeTblEntry* entry);
RangeTblEntry* subquery_entry(Query* subquery, const char* name);
// A table that the executor finds by its name. Its columns are like these expressions.
RangeTblEntry* named_table(const char* name, const List* columns);
// A NULL like each of a query's columns.
List* columns_of(const Query* query);

// Writes a query's expressions over its tables, in place of its joins' columns and its groups'.
void resolve_aliases(Query* query);
// Replaces those columns of the subqueries in FROM that nothing uses by NULLs.
void prune_subqueries(Query* query);

// Overwrites a query with one that reads `table`, and has the select list, windows, order and limit
// of the first. `targets` and `conditions` are over the expressions in `columns`, which the table
// has in that order. Returns what is left: the FROM and the grouping, with an empty select list.
Query* split_above(Query* query, RangeTblEntry* table, const List* columns, List* targets,
                   Node* conditions);
// The node as the query that is `depth` levels up would have it; null if that cannot be a column of
// split_above's table. In a sublink only plain columns can, and a constant needs none.
Node* as_own_expression(Node* node, Index depth);

}  // namespace rsjoin
