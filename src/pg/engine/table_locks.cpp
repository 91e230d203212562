#include "pg/engine/table_locks.h"

#include "pg/support/locks.h"

namespace rsjoin {

// A thin index also needs the partitioned tables and the unique indexes, to find a partner. Other
// builds leave the partitioned tables alone, so that new partitions can be created meanwhile.
List* TableLocks::choose_relations(const Definition& definition) const {
  const bool is_key_join = definition.key_join.route != nullptr;
  const bool locks_views = views_ == InnerViews::kLock && definition.has_views;
  List* relations = list_concat(
      list_concat_copy(contended_, is_key_join ? definition.partitioned : NIL), definition.leaves);
  List* views = NIL;
  for (const Oid relation : each<Oid>(is_key_join || locks_views ? definition.relations : NIL)) {
    const char kind = get_rel_relkind(relation);
    if (kind == RELKIND_INDEX || kind == RELKIND_PARTITIONED_INDEX)
      relations = lappend_oid(relations, relation);
    else if (kind == RELKIND_VIEW && locks_views)
      views = lappend_oid(views, relation);
  }
  return list_concat(list_truncate(relations, lock_budget()), views);
}

const Definition& TableLocks::acquire() {
  Assert(held_ == NIL);
  core_.is_under_table_locks = true;
  core_.blocked_on = InvalidOid;
  for (;; release()) {
    lock_all(held_ = choose_relations(definition_of(view_)), AccessShareLock);
    AcceptInvalidationMessages();
    const Definition& definition = definition_of(view_);
    if (equal(held_, choose_relations(definition))) return definition;
  }
}

void TableLocks::release() { unlock_all(std::exchange(held_, NIL), AccessShareLock); }

// A busy relation is waited for as often as it takes, as a query would. But changed relations get
// only so many tries: if one partition after another is truncated or rewritten, none would end.
bool TableLocks::should_retry(const ErrorData& error) {
  constexpr int kMostChanges = 20;
  held_ = NIL;  // the subtransaction has released them
  if (!OidIsValid(core_.blocked_on)) return false;
  if (error.sqlerrcode != ERRCODE_LOCK_NOT_AVAILABLE && ++changes_ > kMostChanges) return false;
  contended_ = list_truncate(lcons_oid(core_.blocked_on, contended_), lock_budget());
  core_.blocked_on = InvalidOid;
  return true;
}

}  // namespace rsjoin
