// Ties a call of rsjoin_rows to its sample, and to the user whose rights it has.
#pragma once

#include "pg/catalog/rules.h"

namespace rsjoin {

struct CallBinding {
  Oid view;
  // The owner of the view that has the call. Invalid if the call is the reader's own, if that view
  // is security_invoker, and in the form of 0.1.0.
  Oid user;
  bool is_labelled;
};

// For the planner, the first time that it sees a call. Returns the call to plan in its place, or
// null.
Node* bind(const FuncExpr* call);
// For a call that has been through the planner. The view is invalid if the call names none.
CallBinding binding_of(const FuncExpr* call);

}  // namespace rsjoin
