// The differences between PostgreSQL's versions in query trees and plans.
#pragma once

#include "pg/support/nodes.h"

namespace rsjoin::compat {

// Replaces the references to a join's columns, and from 18 on to a group's, by what they stand for.
inline Node* over_tables(Query* query, Node* expression) {
#if PG_VERSION_NUM >= 180000
  if (query->hasGroupRTE) expression = flatten_group_exprs(nullptr, query, expression);
#endif
#if PG_VERSION_NUM >= 160000
  return flatten_join_alias_vars(nullptr, query, expression);
#else
  return flatten_join_alias_vars(query, expression);
#endif
}

// Adds a table of one query to another, where it needs the same privileges.
inline void copy_table([[maybe_unused]] Query* from, RangeTblEntry* entry, Query* to) {
  RangeTblEntry* copy = copy_of(entry);
  to->rtable = lappend(to->rtable, copy);
#if PG_VERSION_NUM >= 160000
  to->rteperminfos =
      lappend(to->rteperminfos, copy_of(getRTEPermissionInfo(from->rteperminfos, entry)));
  copy->perminfoindex = list_length(to->rteperminfos);
#endif
}

// Gives a query the tables, the FROM and the WHERE of another.
inline void share_from(const Query* from, Query* to) {
  to->rtable = from->rtable;
  to->jointree = from->jointree;
  to->hasSubLinks = from->hasSubLinks;
#if PG_VERSION_NUM >= 160000
  to->rteperminfos = from->rteperminfos;
#endif
#if PG_VERSION_NUM >= 180000
  to->hasGroupRTE = from->hasGroupRTE;
#endif
}

// In a plan, false for a partition that is read through its parent.
inline bool needs_privileges(const RangeTblEntry& entry) {
#if PG_VERSION_NUM >= 160000
  return entry.perminfoindex != 0;
#else
  return entry.requiredPerms != 0;
#endif
}

// Raises unless the current user may read a plan's tables.
inline void check_privileges(const PlannedStmt& plan) {
#if PG_VERSION_NUM >= 160000
  ExecCheckPermissions(plan.rtable, plan.permInfos, true);
#else
  ExecCheckRTPerms(plan.rtable, true);
#endif
}

// From 16 on, a column says which outer joins below it can make it NULL.
inline void mark_nullable([[maybe_unused]] Var* column, [[maybe_unused]] int join) {
#if PG_VERSION_NUM >= 160000
  column->varnullingrels = bms_make_singleton(join);
#endif
}

inline void run_to_end(QueryDesc* query) {
#if PG_VERSION_NUM >= 180000
  standard_ExecutorRun(query, ForwardScanDirection, 0);
#else
  standard_ExecutorRun(query, ForwardScanDirection, 0, true);
#endif
}

}  // namespace rsjoin::compat
