// The top of a plan that a sample may answer. It gives the estimate's rows, or the exact plan's.
#pragma once

#include "pg/statement/stages.h"

namespace rsjoin {

void install_node();

// Puts the node on top of a finished plan. The stages must have been planned.
void add_node(PlannedStmt* exact, const List* stages);

// Whether what runs now was sent by a client, and is not part of a function of any language.
bool is_clients_own();
// The same for a statement that runs, whose rows are also neither stored nor copied.
bool goes_to_client(const QueryDesc& statement);

}  // namespace rsjoin
