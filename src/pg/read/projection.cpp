#include "pg/read/projection.h"

namespace rsjoin {

Projection::Projection(const Definition& definition, List* outputs, const Rows& rows)
    : definition_(definition),
      row_(definition),
      rows_(rows),
      stored_(definition.output_aliases),
      needed_(aliases_in(as_node(outputs))),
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
