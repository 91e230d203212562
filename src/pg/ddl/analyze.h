// Checks the text of a sample's query, before anything is created or changed.
#pragma once

#include "pg/definition/definition.h"

namespace rsjoin {

struct AnalyzedSample {
  Query* query;
  const Definition* definition;
  TupleDesc columns;  // of the view
  List* tables;       // OIDs of those that get triggers
};

// Raises whatever is wrong with the query, and warns of what may surprise. `view` is the sample
// that is to get the query, or InvalidOid for a new one. Returns with all the locks that this
// needs.
AnalyzedSample analyze_sample(const char* text, Oid view);

}  // namespace rsjoin
