#include "pg/catalog/samples_above.h"

#include "pg/catalog/citus.h"
#include "pg/catalog/rules.h"

extern "C" {
#include "catalog/pg_depend.h"
#include "catalog/pg_rewrite.h"
}

namespace rsjoin {
namespace {

void add_samples_above(Oid relation, List*& seen, List*& samples) {
  check_stack_depth();
  List* rules = NIL;
  Relation catalog = table_open(DependRelationId, AccessShareLock);
  std::array<ScanKeyData, 2> keys{};
  ScanKeyInit(keys.data(), Anum_pg_depend_refclassid, BTEqualStrategyNumber, F_OIDEQ,
              ObjectIdGetDatum(RelationRelationId));
  ScanKeyInit(&keys[1], Anum_pg_depend_refobjid, BTEqualStrategyNumber, F_OIDEQ,
              ObjectIdGetDatum(relation));
  SysScanDesc scan =
      systable_beginscan(catalog, DependReferenceIndexId, true, nullptr, keys.size(), keys.data());
  while (HeapTuple row = systable_getnext(scan))
    if (form_of<FormData_pg_depend>(row)->classid == RewriteRelationId)
      rules = list_append_unique_oid(rules, form_of<FormData_pg_depend>(row)->objid);
  systable_endscan(scan);
  table_close(catalog, AccessShareLock);
  for (const Oid rule : each<Oid>(rules))
    scan_catalog(RewriteRelationId, RewriteOidIndexId, Anum_pg_rewrite_oid, rule,
                 [&](HeapTuple row, Relation /*catalog*/) {
                   const Oid view = form_of<FormData_pg_rewrite>(row)->ev_class;
                   if (list_member_oid(seen, view)) return;
                   seen = lappend_oid(seen, view);
                   if (is_sample(view))
                     samples = lappend_oid(samples, view);
                   else if (get_rel_relkind(view) == RELKIND_VIEW)
                     add_samples_above(view, seen, samples);
                 });
}

}  // namespace

List* samples_above(Oid table) {
  List *seen = NIL, *samples = NIL;
  if (get_rel_relkind(table) == RELKIND_PARTITIONED_TABLE ||
      citus_table(table).kind != CitusTable::kNone)
    add_samples_above(table, seen, samples);
  return samples;
}

}  // namespace rsjoin
