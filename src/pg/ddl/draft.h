// Checks the text of a new sample's query, before anything is created or locked for long.
#pragma once

#include "pg/compat.h"

namespace rsjoin {

// The texts are for the sandbox's settings.
struct Draft {
  char* statement;  // with its names resolved
  char* columns;    // a select list of NULLs with the view's names, types and collations
  List* tables;     // to lock for the triggers
};

// Raises whatever is wrong with the query. Leaves no lock behind.
Draft draft_sample(const char* text);

}  // namespace rsjoin
