#include "pg/ddl/execute.h"

#include "pg/support/nodes.h"

extern "C" {
#include "executor/spi.h"
}

namespace rsjoin {

// Citus would send the statement on to its other nodes, or refuse it on a worker.
void execute(const char* statement) {
  const int settings_level = NewGUCNestLevel();
  if (const char* name = "citus.enable_ddl_propagation";
      GetConfigOption(name, true, false) != nullptr)
    set_for_now(name, "off");
  SPI_connect();
  if (SPI_execute(statement, false, 0) < 0) elog(ERROR, "could not execute %s", statement);
  SPI_finish();
  AtEOXact_GUC(false, settings_level);
}

const char* qualified_name(Oid relation) {
  return quote_qualified_identifier(get_namespace_name(get_rel_namespace(relation)),
                                    name_of(relation));
}

}  // namespace rsjoin
