#include "pg/ddl/execute.h"

#include "pg/support/nodes.h"

extern "C" {
#include "executor/spi.h"
}

namespace rsjoin {

void execute(const char* statement) {
  SPI_connect();
  if (SPI_execute(statement, false, 0) != SPI_OK_UTILITY)
    elog(ERROR, "could not execute %s", statement);
  SPI_finish();
}

const char* qualified_name(Oid relation) {
  return quote_qualified_identifier(get_namespace_name(get_rel_namespace(relation)),
                                    name_of(relation));
}

}  // namespace rsjoin
