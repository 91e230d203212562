// Calls of functions and operators in expression trees.
#pragma once

#include <initializer_list>

#include "pg/support/nodes.h"

namespace rsjoin {

// The function of a FuncExpr or an OpExpr; invalid for another node.
inline Oid function_of(const Node* node) {
  if (IsA(node, FuncExpr)) return reinterpret_cast<const FuncExpr*>(node)->funcid;
  return IsA(node, OpExpr) ? get_opcode(reinterpret_cast<const OpExpr*>(node)->opno) : InvalidOid;
}

inline List* arguments_of(const Node* call) {
  return IsA(call, FuncExpr) ? reinterpret_cast<const FuncExpr*>(call)->args
                             : reinterpret_cast<const OpExpr*>(call)->args;
}

inline Node* argument_of(const Node* call, int number) {
  return static_cast<Node*>(list_nth(arguments_of(call), number));
}

// A call of a built-in function that takes no collation.
inline Node* call_of(Oid function, Node* first, Node* second = nullptr) {
  List* arguments = lappend(NIL, first);
  if (second != nullptr) arguments = lappend(arguments, second);
  return as_node(makeFuncExpr(function, get_func_rettype(function), arguments, InvalidOid,
                              InvalidOid, COERCE_EXPLICIT_CALL));
}

// Whether the function is PostgreSQL's own, with one of these names. A name alone tells nothing,
// since a user's function can have it too.
inline bool is_built_in(Oid function, std::initializer_list<const char*> names) {
  if (function >= FirstGenbkiObjectId) return false;
  const char* own = get_func_name(function);
  return std::any_of(names.begin(), names.end(),
                     [&](const char* name) { return strcmp(own, name) == 0; });
}

}  // namespace rsjoin
