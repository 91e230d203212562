// The function rsjoin_prewarm.
#include "pg/read/privileges.h"
#include "pg/read/sample_reader.h"

RSJOIN_FUNCTION(rsjoin_prewarm) {
  using namespace rsjoin;
  const Oid view = PG_GETARG_OID(0);
  check_caller(view, ReadKind::kSize, fcinfo);
  check_readers_access(open_definition(view), true);
  prewarm(view);
  PG_RETURN_VOID();
}
