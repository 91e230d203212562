// Writes the two rules of a sample's view, which catalog/rules.h describes.
#pragma once

#include "pg/catalog/rules.h"

namespace rsjoin {

// Replaces the view's SELECT rule, and keeps its options and grants. If the call has no label, this
// chooses one.
void store_call(Oid view, SampleCall call);
// Creates or replaces the rule that holds the query. The caller has locked the view exclusively.
void store_query(Oid view, Query* query, const TimeSettings& time, const List* entities);
// Gives a sample a label of its own, if it has the call of 0.1.0 or another sample's label. Does
// nothing while the extension is at 0.1.0.
void ensure_label(Oid view);

// The text of the SELECT rule, for a view with these columns.
const char* call_text(const SampleCall& call, TupleDesc columns);
// A select list of NULLs with these names, types and collations.
const char* null_columns(TupleDesc columns);

}  // namespace rsjoin
