// What is NULL where a side is padded, and what cannot be NULL.
#pragma once

#include "pg/query/flat_query.h"

namespace rsjoin {

// True where one of these aliases has a row, and otherwise NULL.
Node* presence_of(uint32 aliases);
Node* null_test(Node* expression, NullTestType type);

// CASE WHEN presence THEN value ... END, from two lists of the same length.
Node* by_presence(const List* presences, const List* values, Oid collation);

// The condition of a UNION ALL's branch, which lets the rows of the other branches pass.
Node* only_in_branch(uint32 aliases, Node* condition);
bool is_of_a_branch(Node* condition);

// Whether a condition of the query helps decide who has a partner in an optional side. Then
// filtering the result cannot take its place.
bool decides_partners(const FlatQuery& query, const Node* condition);

// The baserels that must have a row for a condition, or a list of them, to hold.
uint32 needed_by(const FlatQuery& query, Node* condition);
// The baserels without whose row an expression is NULL.
uint32 nulled_by(const FlatQuery& query, Node* expression);

// Whether an expression has a value in each row of a side that passes the side's conditions,
// leaving aside the conditions in `except`.
bool is_never_null(const FlatQuery& query, Node* expression, int side, const List* except = NIL);

}  // namespace rsjoin
