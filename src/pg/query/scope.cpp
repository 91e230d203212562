#include "pg/query/scope.h"

#include "pg/query/nullability.h"

extern "C" {
#include "catalog/pg_attrdef.h"
}

namespace rsjoin {

const Scope& Scope::up(Index levels) const {
  if (levels == 0) return *this;
  if (outer == nullptr)
    rsjoin::refuse("references to OLD or NEW", "Drop the sample and create it again.");
  return outer->up(levels - 1);
}

// Returns a placeholder for the expression that was refused.
Node* Scope::refused(const char* construct, const char* hint) const {
  whole.refuse(construct, hint);
  return makeBoolConst(false, true);
}

Node* Scope::resolve(Node* expression) const {
  if (whole.unsupported) return makeBoolConst(false, true);
  return replace_nodes(expression, [&](Node* node, Index /*depth*/) -> Node* {
    if (IsA(node, SubLink)) return set_aside(node);
    if (!IsA(node, Var)) return nullptr;
    return value_of(castNode(Var, node), castNode(Var, node)->varlevelsup);
  });
}

Node* Scope::value_of(const Var* var, Index levels) const {
  const Scope& home = up(levels);
  Node* value = var->varattno == 0 ? home.whole_row(var) : home.column(var->varno, var->varattno);
  // On a pad, PostgreSQL 15 gives the record of a join with NULLs in it, and later versions a NULL.
  if (PG_VERSION_NUM < 160000 && rt_fetch(var->varno, home.query->rtable)->rtekind == RTE_JOIN)
    return value;
  return home.nullable(value, home.entries[var->varno].side);
}

Node* Scope::set_aside(Node* sublink) const {
  if (whole.statement == nullptr)
    return refused(
        "subqueries in expressions, other than EXISTS and IN as terms of a top-level AND",
        whole.open_side == 0 ? "Leave it out, and apply it to the sample instead." : kStoreResult);
  List* columns = NIL;
  Node* marked = replace_nodes(sublink, [&](Node* node, Index depth) -> Node* {
    if (!IsA(node, Var) || castNode(Var, node)->varlevelsup < depth) return nullptr;
    const Var* var = castNode(Var, node);
    columns = lappend(columns, value_of(var, var->varlevelsup - depth));
    return FlatStatement::marker(list_length(columns) - 1);
  });
  return whole.statement->set_aside(marked, columns);
}

// A column is NULL on a pad by itself. A constant, a row or a coalesce that comes up through an
// outer join has to be made so.
Node* Scope::nullable(Node* value, int side) const {
  if (side == 0 || value == nullptr ||
      (nulled_by(whole.flat, value) & whole.flat.baserels_under(side)) != 0)
    return value;
  // The presence of any baserel of the side tells a pad. Choosing one that the value uses anyway
  // keeps the value an expression of one table, which can be a key.
  int witness = -1;
  for (const int baserel : bits(whole.flat.baserels_under(side)))
    if (whole.flat.baserels[baserel].side == side &&
        (witness < 0 || whole.flat.baserels_in(value) == bit(baserel)))
      witness = baserel;
  return by_presence(lappend(NIL, presence_of(whole.flat.baserels[witness].aliases)),
                     lappend(NIL, value), exprCollation(value));
}

// Null for a dropped column.
Node* Scope::column(int index, AttrNumber number) const {
  const RangeTblEntry* entry = rt_fetch(index, query->rtable);
  if (number < 0) return refused("system columns", "Use the table's key instead.");
  if (entry->rtekind == RTE_JOIN) {
    auto* source = static_cast<Node*>(list_nth(entry->joinaliasvars, number - 1));
    if (source == nullptr || !IsA(source, Var)) return resolve(source);
    return value_of(castNode(Var, source), castNode(Var, source)->varlevelsup);
  }
  if (entries[index].outputs == NIL) return table_column(entries[index].alias, number);
  auto* output = static_cast<Node*>(list_nth(entries[index].outputs, number - 1));
  if (whole.statement != nullptr && !IsA(output, Var) &&
      (whole.unsupported ||
       (whole.copied_nodes += count_nodes(output, kMaxStatementNodes)) > kMaxStatementNodes))
    return refused("subqueries whose columns grow too large when they are written out", nullptr);
  return copy_of(output);
}

Node* Scope::table_column(int alias, AttrNumber number) const {
  const Oid relation = whole.flat.aliases[alias].relation;
  HeapTuple row = SearchSysCacheCopyAttNum(relation, number);
  if (row == nullptr) return nullptr;
  const auto* form = form_of<FormData_pg_attribute>(row);
  if (form->attgenerated != compat::kVirtualColumn)
    return as_node(
        makeVar(alias + 1, number, form->atttypid, form->atttypmod, form->attcollation, 0));

  // A virtual column has no value in a row, only its expression.
  Node* expression = nullptr;
  scan_catalog(AttrDefaultRelationId, AttrDefaultIndexId, Anum_pg_attrdef_adrelid, relation,
               [&](HeapTuple tuple, Relation catalog) {
                 if (form_of<FormData_pg_attrdef>(tuple)->adnum != number) return;
                 whole.dependencies.stamp.add_version(tuple);
                 bool is_null = false;
                 const Datum tree = heap_getattr(tuple, Anum_pg_attrdef_adbin,
                                                 RelationGetDescr(catalog), &is_null);
                 expression = static_cast<Node*>(stringToNode(TextDatumGetCString(tree)));
               });
  expression = replace_vars(expression, [&](const Var* var) {
    if (var->varattno < 0)
      return refused("system columns", "Leave out the virtual column that uses one.");
    return table_column(alias, var->varattno);
  });
  return as_node(makeRelabelType(reinterpret_cast<Expr*>(expression), form->atttypid,
                                 form->atttypmod, form->attcollation, COERCE_IMPLICIT_CAST));
}

Node* Scope::whole_row(const Var* var) const {
  const RangeTblEntry* entry = rt_fetch(var->varno, query->rtable);
  RowExpr* row = makeNode(RowExpr);
  row->row_typeid = var->vartype;
  row->row_format = COERCE_IMPLICIT_CAST;
  row->location = -1;
  int count = list_length(entry->eref->colnames);
  if (entry->rtekind == RTE_RELATION)
    count = form_of<FormData_pg_class>(whole.dependencies.look_up(entry->relid))->relnatts;
  for (int number = 1; number <= count; number++) {
    // A table's row type keeps a place for a dropped column. A join's record does not.
    Node* value = column(var->varno, static_cast<AttrNumber>(number));
    if (entry->rtekind != RTE_RELATION) {
      if (value == nullptr) continue;
      row->colnames = lappend(row->colnames, list_nth(entry->eref->colnames, number - 1));
    }
    row->args = lappend(row->args,
                        value != nullptr ? value : as_node(makeNullConst(INT4OID, -1, InvalidOid)));
  }
  if (entry->rtekind != RTE_RELATION) return as_node(row);
  // The planner would take a bare ROW apart for IS NULL, and count the dropped columns.
  ConvertRowtypeExpr* sealed = makeNode(ConvertRowtypeExpr);
  sealed->arg = &row->xpr;
  sealed->resulttype = row->row_typeid;
  sealed->convertformat = COERCE_IMPLICIT_CAST;
  sealed->location = -1;
  return as_node(sealed);
}

}  // namespace rsjoin
