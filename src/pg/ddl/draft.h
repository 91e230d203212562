// Checks the text of a new sample's query, before anything is created or locked for long.
#pragma once

#include "pg/compat.h"

namespace rsjoin {

struct Draft {
  char* statement;  // without a trailing semicolon
  char* columns;    // a select list of NULLs with the view's names, types and collations
  List* tables;     // to lock for the triggers
};

// Raises whatever is wrong with the query. Leaves no lock behind.
Draft draft_sample(const char* text);

}  // namespace rsjoin
