// What a reader can know of a sample's join from the columns of its view.
#pragma once

#include "pg/definition/definition.h"

namespace rsjoin {

// In what `express` returns, the view's columns have this varno. Aliases from 1 to the sample's
// count are gone, and any beyond those, which are the statement's lookups, stay.
constexpr int kViewVarno = 1;

class ViewColumns {
 public:
  // `sample` is in normal form. Only the columns that the current user may read count.
  ViewColumns(const FlatQuery& sample, const Definition& view);

  // Lets a column stand in for those that these conditions make equal to it.
  void assume(const List* conditions) { facts_ = list_concat(facts_, conditions); }

  // Rewrites an expression over the view's columns. Returns null if it needs a column that the view
  // lacks, and sets `missing` to that column.
  Node* express(Node* expression);
  // A condition that is true where an optional side has a partner, and false elsewhere; or null.
  Node* has_partner(int side);

  const Var* missing = nullptr;

 private:
  Node* column_for(Node* expression) const;
  Node* column_or_twin(Node* expression) const;
  Node* without_value(const NullTest* test);
  int side_of(const Var* column) const;

  const FlatQuery& sample_;
  const Definition& view_;
  List* outputs_ = NIL;  // with null in the place of those that are of no use
  List* facts_ = NIL;
};

}  // namespace rsjoin
