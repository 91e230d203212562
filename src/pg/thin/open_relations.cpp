#include "pg/thin/open_relations.h"

extern "C" {
#include "access/relation.h"
}

namespace rsjoin {

Relation OpenRelations::open(Oid relation) {
  if (core_.has_locked_leaves) {
    LockRelationOid(relation, AccessShareLock);
  } else if (!ConditionalLockRelationOid(relation, AccessShareLock)) {
    core_.blocked_on = relation;
    ereport(ERROR, errcode(ERRCODE_LOCK_NOT_AVAILABLE),
            errmsg("could not obtain lock on relation \"%s\"", name_of(relation)));
  }
  Relation opened = try_relation_open(relation, NoLock);
  expect(opened != nullptr, relation);
  opened_ = lappend(opened_, opened);
  return opened;
}

void OpenRelations::expect(bool holds, Oid relation) const {
  if (holds) return;
  AcceptInvalidationMessages();
  if (!definition_.valid) core_.blocked_on = relation;
  ereport(ERROR, errcode(ERRCODE_OBJECT_IN_USE),
          errmsg("\"%s\" was changed while sample \"%s\" was reading it", name_of(relation),
                 name_of(definition_.view)),
          errhint("Run the statement again."));
}

void OpenRelations::close() {
  for (Relation relation : each<Relation>(std::exchange(opened_, NIL)))
    relation_close(relation, AccessShareLock);
}

}  // namespace rsjoin
