// Checks the text of a sample's query, before anything is created or changed.
#pragma once

#include "pg/definition/definition.h"

namespace rsjoin {

struct AnalyzedSample {
  Query* query;
  const Definition* definition;
  TupleDesc columns;  // of the view
  List* tables;       // that get triggers
};

// Raises whatever is wrong with the query, and warns of what may surprise. Returns with all locks
// taken that giving it to `view` needs. That is invalid for a new sample.
AnalyzedSample analyze_sample(const char* text, Oid view);

}  // namespace rsjoin
