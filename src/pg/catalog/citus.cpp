#include "pg/catalog/citus.h"

#include "pg/catalog/relations.h"

namespace rsjoin {

CitusTable citus_table(Oid relation) {
  CitusTable table{};
  scan_foreign_catalog("pg_catalog", "pg_dist_partition", [&](auto field) {
    if (DatumGetObjectId(field("logicalrelid", REGCLASSOID)) != relation) return;
    const Datum key = field("partkey", TEXTOID);
    if (DatumGetChar(field("partmethod", CHAROID)) == 'h' && key != 0)
      table = {CitusTable::kDistributed,
               castNode(Var, stringToNode(TextDatumGetCString(key)))->varattno,
               DatumGetInt32(field("colocationid", INT4OID))};
    else
      table.kind = DatumGetChar(field("repmodel", CHAROID)) == 't' ? CitusTable::kReference
                                                                   : CitusTable::kOther;
  });
  return table;
}

}  // namespace rsjoin
