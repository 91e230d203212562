// Facts about relations, read from the catalogs without a lock on them.
#pragma once

#include "pg/support/nodes.h"

namespace rsjoin {

// The partitions or inheritance children of a table or an index, in order of their OIDs.
List* children_of(Oid parent);
// An index and, if its table is partitioned, those of all the partitions.
List* with_partitions(Oid index);
// The options of a view, given its row of pg_class. Null if it has none.
const ViewOptions* options_of(HeapTuple view);

// Visits the rows of another extension's catalog, if it exists. For each, `visit` gets a function
// field(name, type). That returns 0 for a NULL, and for a column that is missing or of another
// type.
template <class Visit>
void scan_foreign_catalog(const char* schema, const char* name, Visit visit) {
  const Oid catalog = get_relname_relid(name, get_namespace_oid(schema, true));
  if (get_rel_relkind(catalog) != RELKIND_RELATION) return;
  scan_catalog(catalog, InvalidOid, 0, InvalidOid, [&](HeapTuple row, Relation relation) {
    visit([&](const char* column, Oid type) {
      const AttrNumber number = get_attnum(catalog, column);
      bool is_null = number <= 0 || get_atttype(catalog, number) != type;
      const Datum value =
          is_null ? 0 : heap_getattr(row, number, RelationGetDescr(relation), &is_null);
      return is_null ? 0 : value;
    });
  });
}

}  // namespace rsjoin
