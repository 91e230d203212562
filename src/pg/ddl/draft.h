// Checks the text of a new sample's query, before anything is created.
#pragma once

#include "pg/compat.h"

namespace rsjoin {

struct Draft {
  Query* query;
  char* columns;  // a select list of NULLs with the view's names, types and collations
  List* tables;   // that get triggers
};

// Raises whatever is wrong with the query. Returns with its tables locked for their triggers.
Draft draft_sample(const char* text);

}  // namespace rsjoin
