// Turns planned expressions over a sample's tables into vector expressions.
//
// Each part of an expression gets the first of these that fits it:
// 1. Without columns, it is evaluated once.
// 2. If it depends only on one column with a dictionary, or on the date and hour of one
//    timestamp, PostgreSQL evaluates it once for each distinct value, day or hour.
// 3. AND, OR, CASE, coalesce, tests for NULL, and the functions that have a kernel are loops over
//    the vectors of their arguments.
// 4. If it depends only on one date or small integer, it is evaluated once for each distinct value.
// 5. PostgreSQL evaluates it row by row.
//
// A large part whose columns all have dictionaries also remembers its results from batch to batch.
#pragma once

#include "pg/definition/definition.h"
#include "pg/vector/column.h"
#include "pg/vector/kernels.h"

namespace rsjoin {

class VectorCompiler {
 public:
  // `parent` provides the statement's parameters. All is allocated in the current memory context.
  VectorCompiler(const Definition& definition, PlanState* parent)
      : definition_(definition), parent_(parent) {}

  struct Compiled {
    Operand* operand;
    bool is_vectorised;  // no part of it goes row by row
  };
  // Its Vars are those of the definition. It must be neither volatile nor have a subplan.
  Compiled compile(Node* expression);

  // The ColumnExpr of all the columns that have been used.
  const List* columns() const { return columns_; }

 private:
  Operand* operand(Node* expression);
  List* operands(const List* expressions);
  VectorExpr* node(Node* expression);
  ColumnExpr* column(const Var* var);
  ScalarExpr* scalar(Node* expression, const List* inputs) const;
  VectorExpr* memo(Node* expression);
  VectorExpr* per_dictionary_value(Node* expression);
  VectorExpr* per_day(Node* expression);
  VectorExpr* conditional(Node* expression);
  VectorExpr* kernel(Node* expression);
  VectorExpr* per_small_value(Node* expression);
  VectorExpr* row_by_row(Node* expression);

  const Definition& definition_;
  PlanState* parent_;
  List* columns_ = NIL;
  int nodes_ = 0;  // that have been made
  int memos_ = 0;
  bool is_in_memo_ = false;
  bool is_vectorised_ = true;
};

}  // namespace rsjoin
