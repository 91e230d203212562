// A stand-in is COALESCE(ROW(marker, outer columns ...)), with the sublink's type. PostgreSQL can
// neither fold that nor prove anything of it, and does not take it for leakproof.
#include "pg/query/flat_statement.h"

extern "C" {
#include "rewrite/rewriteManip.h"
}

namespace rsjoin {
namespace {

// Only an UPDATE has parameters of this kind, so none in a SELECT can be mistaken for a marker.
constexpr ParamKind kMarker = PARAM_MULTIEXPR;

int position_of(const Node* node) {
  const auto* parameter = reinterpret_cast<const Param*>(node);
  return IsA(node, Param) && parameter->paramkind == kMarker ? parameter->paramid : -1;
}

// The marker and the columns of a stand-in; empty for any other node.
List* parts_of(Node* node) {
  if (!IsA(node, CoalesceExpr)) return NIL;
  void* row = linitial(castNode(CoalesceExpr, node)->args);
  List* parts = IsA(row, RowExpr) ? castNode(RowExpr, row)->args : NIL;
  return parts != NIL && position_of(static_cast<Node*>(linitial(parts))) >= 0 ? parts : NIL;
}

}  // namespace

Node* FlatStatement::marker(int position) {
  Param* parameter = makeNode(Param);
  parameter->paramkind = kMarker;
  parameter->paramid = position;
  parameter->paramtype = INT4OID;
  return as_node(parameter);
}

Node* FlatStatement::set_aside(Node* sublink, List* columns) {
  RowExpr* row = makeNode(RowExpr);
  row->args = lcons(marker(list_length(sublinks)), columns);
  row->row_typeid = RECORDOID;
  CoalesceExpr* stand_in = makeNode(CoalesceExpr);
  stand_in->coalescetype = exprType(sublink);
  stand_in->coalescecollid = exprCollation(sublink);
  stand_in->args = lappend(NIL, row);
  sublinks = lappend(sublinks, sublink);
  return as_node(stand_in);
}

Node* FlatStatement::with_sublinks(Node* expression) const {
  return replace_nodes(expression, [&](Node* node, Index /*depth*/) -> Node* {
    const List* parts = parts_of(node);
    if (parts == NIL) return nullptr;
    const auto part = [&](int i) { return static_cast<Node*>(list_nth(parts, i)); };
    Node* sublink = copy_of(static_cast<Node*>(list_nth(sublinks, position_of(part(0)))));
    return replace_nodes(sublink, [&](Node* inner, Index depth) -> Node* {
      // A column of a subquery in FROM may have been a sublink in turn.
      if (IsA(inner, Query)) castNode(Query, inner)->hasSubLinks = true;
      if (position_of(inner) < 0) return nullptr;
      Node* column = with_sublinks(part(1 + position_of(inner)));
      IncrementVarSublevelsUp(column, static_cast<int>(depth), 0);
      return column;
    });
  });
}

}  // namespace rsjoin
