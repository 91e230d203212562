#include "pg/read/projection.h"

namespace rsjoin {

List* outputs_for(const Definition& definition, const List* numbers, TupleDesc expected) {
  List* outputs = NIL;
  for (const int number : each<int>(numbers)) {
    const Oid type = TupleDescAttr(expected, list_length(outputs))->atttypid;
    // A call must list a column even if the sample has none.
    Node* output = number <= list_length(definition.outputs)
                       ? static_cast<Node*>(list_nth(definition.outputs, number - 1))
                       : as_node(makeNullConst(BOOLOID, -1, InvalidOid));
    if (exprType(output) != type)
      ereport(ERROR, errcode(ERRCODE_DATATYPE_MISMATCH),
              errmsg("column %d of sample \"%s\" is not of type %s", number,
                     name_of(definition.view), format_type_be(type)),
              errhint("Read the sample's view."));
    outputs = lappend(outputs, output);
  }
  return outputs;
}

Projection::Projection(const Definition& definition, List* outputs, const Rows& rows)
    : definition_(definition),
      row_(definition),
      rows_(rows),
      stored_(definition.output_units),
      needed_(definition.units_in(as_node(outputs))),
      outputs_(make<JoinRow::Value>(list_length(outputs))) {
  // A whole row has its table's row type, which must not change while such values are about.
  any_node(as_node(outputs), [&](Node* node) {
    const Oid table = IsA(node, RowExpr) ? get_typ_typrelid(exprType(node)) : InvalidOid;
    if (OidIsValid(table)) LockRelationOid(table, AccessShareLock);
    forms_whole_rows_ |= OidIsValid(table);
    return false;
  });
  if (forms_whole_rows_) check_row_types();
  for (Node* output : each<Node*>(outputs)) outputs_[count_++] = row_.prepare(output);
}

void Projection::check_row_types() const {
  if (definition_of(definition_.view).layout != definition_.layout)
    ereport(ERROR, errcode(ERRCODE_OBJECT_IN_USE),
            errmsg("a table of sample \"%s\" was altered while the sample was being read",
                   name_of(definition_.view)),
            errhint("Run the statement again."));
}

}  // namespace rsjoin
