#include "pg/catalog/relations.h"

extern "C" {
#include "access/reloptions.h"
#include "catalog/pg_inherits.h"
}

namespace rsjoin {

List* children_of(Oid parent) {
  List* children = NIL;
  scan_catalog(InheritsRelationId, InheritsParentIndexId, Anum_pg_inherits_inhparent, parent,
               [&](HeapTuple row, Relation /*catalog*/) {
                 const auto* form = form_of<FormData_pg_inherits>(row);
                 if (!form->inhdetachpending) children = lappend_oid(children, form->inhrelid);
               });
  list_sort(children, list_oid_cmp);
  return children;
}

List* with_partitions(Oid index) {
  check_stack_depth();
  List* all = lappend_oid(NIL, index);
  if (get_rel_relkind(index) != RELKIND_PARTITIONED_INDEX) return all;
  for (const Oid child : each<Oid>(children_of(index)))
    all = list_concat(all, with_partitions(child));
  return all;
}

const ViewOptions* options_of(HeapTuple view) {
  bool is_null = false;
  const Datum stored = SysCacheGetAttr(RELOID, view, Anum_pg_class_reloptions, &is_null);
  return is_null ? nullptr : reinterpret_cast<ViewOptions*>(view_reloptions(stored, false));
}

}  // namespace rsjoin
