#include "pg/read/projection.h"

#include <new>

#include "pg/query/nullability.h"
#include "pg/read/privileges.h"

namespace rsjoin {
namespace {

// An error in the select list may quote any column of its row. A join above the scan, or column
// privileges, may have been meant to keep the reader from those.
// Its context may too, so the error that was caught is replaced as a whole.
[[noreturn]] void raise_hidden(const char* view) {
  const int code = geterrcode();
  if (ERRCODE_TO_CATEGORY(code) == ERRCODE_OPERATOR_INTERVENTION ||
      ERRCODE_TO_CATEGORY(code) == ERRCODE_TRANSACTION_ROLLBACK)
    PG_RE_THROW();
  FlushErrorState();
  ereport(ERROR, errcode(code), errmsg("could not compute a column of sample \"%s\"", view),
          errdetail("Only those who may read all of the sample are told why."),
          errhint("Ask the sample's owner to read it."));
}

}  // namespace

int plain_field(const Definition& definition, Node* output) {
  output = without_relabels(output);
  return IsA(output, Var) ? definition.field_of(castNode(Var, output)) : -1;
}

List* outputs_for(const Definition& definition, const List* numbers, TupleDesc expected) {
  List* outputs = NIL;
  for (const int number : each<int>(numbers)) {
    const Oid type = TupleDescAttr(expected, list_length(outputs))->atttypid;
    // The presences are numbered after the view's columns. Any other number gives a NULL, since a
    // call must list one column even if the sample has none.
    const int alias = number - definition.presence_column(0);
    Node* output =
        alias < 0 ? static_cast<Node*>(list_nth(definition.outputs, number - 1))
        : alias < definition.alias_count && (definition.stored_presences() & bit(alias)) != 0
            ? presence_of(bit(alias))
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

Projection::Projection(const Definition& definition, List* outputs, const ColumnarRows& rows)
    : definition_(definition), rows_(rows), outputs_(make<Output>(list_length(outputs))) {
  // A whole row has its table's row type, which must not change while such values are about.
  any_node(as_node(outputs), [&](Node* node) {
    const Oid table = IsA(node, RowExpr) ? get_typ_typrelid(exprType(node)) : InvalidOid;
    if (OidIsValid(table)) LockRelationOid(table, AccessShareLock);
    forms_whole_rows_ |= OidIsValid(table);
    return false;
  });
  if (forms_whole_rows_) check_row_types();
  for (Node* expression : each<Node*>(outputs)) {
    Output& output = outputs_[count_++];
    output.value.column = plain_field(definition, expression);
    if (output.value.column >= 0) continue;
    if (evaluator_ == nullptr) evaluator_ = new (make<JoinRow>()) JoinRow(definition);
    output.value = evaluator_->prepare(expression);
    for (const Var* var : each<Var*>(pull_var_clause(expression, 0)))
      output.fields = list_append_unique_int(output.fields, definition.field_of(var));
  }
  if (evaluator_ != nullptr && !may_read_all(definition.view))
    hidden_in_ = name_of(definition.view);
}

void Projection::prefetch(const uint16* rows, uint32 count) const {
  bool is_null = false;
  for (const Output* output = outputs_; output != outputs_ + count_; output++)
    for (uint32 i = 0; i < count && output->value.state == nullptr; i++)
      __builtin_prefetch(
          DatumGetPointer(rows_.get(*batch_, output->value.column, rows[i], &is_null)));
}

void Projection::begin_row() {
  if (forms_whole_rows_ && !definition_.valid) check_row_types();
  evaluator_->reset();
}

Datum Projection::evaluate(const Output& output, bool* is_null) {
  for (const int field : each<int>(output.fields)) {
    const Datum value = rows_.get(*batch_, field, row_, is_null);
    evaluator_->set(field, value, *is_null);
  }
  if (hidden_in_ == nullptr) return evaluator_->get(output.value, is_null);
  volatile Datum result = 0;
  PG_TRY();
  result = evaluator_->get(output.value, is_null);
  PG_CATCH();
  raise_hidden(hidden_in_);
  PG_END_TRY();
  return result;
}

void Projection::check_row_types() const {
  if (definition_of(definition_.view).layout != definition_.layout)
    ereport(ERROR, errcode(ERRCODE_OBJECT_IN_USE),
            errmsg("a table of sample \"%s\" was altered while the sample was being read",
                   name_of(definition_.view)),
            errhint("Run the statement again."));
}

List* as_jsonb(const Definition& definition) {
  RowExpr* row = makeNode(RowExpr);
  row->args = definition.outputs;
  row->row_typeid = RECORDOID;
  row->row_format = COERCE_IMPLICIT_CAST;
  row->location = -1;
  for (int i = 0; i < definition.columns->natts; i++)
    row->colnames =
        lappend(row->colnames, makeString(NameStr(TupleDescAttr(definition.columns, i)->attname)));
  return lappend(NIL, makeFuncExpr(F_TO_JSONB, JSONBOID, lappend(NIL, row), InvalidOid, InvalidOid,
                                   COERCE_EXPLICIT_CALL));
}

}  // namespace rsjoin
