#include "pg/ddl/cascade.h"

#include "pg/ddl/triggers.h"

extern "C" {
#include "catalog/dependency.h"
#include "catalog/partition.h"
#include "catalog/pg_depend.h"
#include "catalog/pg_rewrite.h"
#include "commands/extension.h"
}

namespace rsjoin {
namespace {

// The end of a dependency at which an object stands.
enum class DependencyEnd : uint8_t { kDependent, kReferenced };

// Visits the object at the other end of each dependency, with the dependency's type. A relation
// stands for its columns too.
template <class Visit>
void for_each_dependency(const ObjectAddress& object, DependencyEnd end, Visit visit) {
  const bool is_dependent = end == DependencyEnd::kDependent;
  const AttrNumber first = is_dependent ? Anum_pg_depend_classid : Anum_pg_depend_refclassid;
  std::array<ScanKeyData, 3> keys{};
  ScanKeyInit(keys.data(), first, BTEqualStrategyNumber, F_OIDEQ, ObjectIdGetDatum(object.classId));
  ScanKeyInit(&keys[1], first + 1, BTEqualStrategyNumber, F_OIDEQ,
              ObjectIdGetDatum(object.objectId));
  ScanKeyInit(&keys[2], first + 2, BTEqualStrategyNumber, F_INT4EQ,
              Int32GetDatum(object.objectSubId));
  Relation catalog = table_open(DependRelationId, AccessShareLock);
  SysScanDesc scan =
      systable_beginscan(catalog, is_dependent ? DependDependerIndexId : DependReferenceIndexId,
                         true, nullptr, object.objectSubId != 0 ? 3 : 2, keys.data());
  while (HeapTuple row = systable_getnext(scan)) {
    const auto& link = *form_of<FormData_pg_depend>(row);
    const ObjectAddress other =
        is_dependent ? ObjectAddress{link.refclassid, link.refobjid, link.refobjsubid}
                     : ObjectAddress{link.classid, link.objid, link.objsubid};
    if (other.classId != object.classId || other.objectId != object.objectId ||
        object.objectSubId != 0)
      visit(other, link.deptype);
  }
  systable_endscan(scan);
  table_close(catalog, AccessShareLock);
}

// Whether the dependent object is a part of `whole`, so that neither can be dropped alone. An
// extension's own script may drop its members.
bool is_part_of(const ObjectAddress& whole, char type) {
  return type == DEPENDENCY_INTERNAL ||
         (type == DEPENDENCY_EXTENSION &&
          !(creating_extension && whole.objectId == CurrentExtensionObject));
}

// A breadth-first search for the objects that go.
class Search {
 public:
  explicit Search(const DropTargets& targets) : targets_(targets) {
    HASHCTL options{};
    options.keysize = options.entrysize = sizeof(ObjectAddress);
    options.hcxt = CurrentMemoryContext;
    seen_ = hash_create("rsjoin cascade", 64, &options, HASH_ELEM | HASH_BLOBS | HASH_CONTEXT);
  }

  Cascade run() {
    for (const ObjectAddress* target : each<ObjectAddress*>(targets_.objects)) reach(*target);
    const int target_count = list_length(queue_);
    for (int i = 0; i < list_length(queue_); i++) {
      CHECK_FOR_INTERRUPTS();
      visit(*static_cast<ObjectAddress*>(list_nth(queue_, i)), i < target_count);
    }
    for (const ObjectAddress* object : each<ObjectAddress*>(obstacles_))
      if (!is_reached(*object)) return {};
    list_sort(found_.relations, list_oid_cmp);
    list_deduplicate_oid(found_.relations);
    return found_;
  }

 private:
  void reach(const ObjectAddress& object) {
    bool is_known = false;
    void* entry = hash_search(seen_, &object, HASH_ENTER, &is_known);
    if (!is_known) queue_ = lappend(queue_, entry);
  }

  bool is_reached(const ObjectAddress& object) const {
    const ObjectAddress whole = {object.classId, object.objectId, 0};
    return hash_search(seen_, &object, HASH_FIND, nullptr) != nullptr ||
           hash_search(seen_, &whole, HASH_FIND, nullptr) != nullptr;
  }

  void add_obstacle(const ObjectAddress& object) {
    obstacles_ = lappend(obstacles_, &(*make<ObjectAddress>() = object));
  }

  void add_relation(Oid relation) { found_.relations = lappend_oid(found_.relations, relation); }

  void visit(const ObjectAddress& object, bool is_target) {
    if (object.classId == RelationRelationId) add_relation(object.objectId);
    if (object.classId == TriggerRelationId) visit_trigger(object.objectId);
    if (object.classId == RewriteRelationId && !is_target) visit_rule(object.objectId);

    for_each_dependency(
        object, DependencyEnd::kDependent, [&](const ObjectAddress& other, char type) {
          if (is_part_of(other, type)) return is_target ? add_obstacle(other) : reach(other);
          if (type == DEPENDENCY_PARTITION_PRI && is_target) return add_obstacle(other);
          // Dropping an index, a default or a partition, say, locks the table to which it belongs.
          // A capture trigger has the same dependency on its view, which is not locked for it.
          if (type != DEPENDENCY_AUTO || other.classId != RelationRelationId ||
              object.classId == TriggerRelationId)
            return;
          add_relation(other.objectId);
          if (object.classId == RelationRelationId && get_rel_relispartition(object.objectId))
            if (const Oid sibling = get_default_partition_oid(other.objectId))
              add_relation(sibling);
        });
    for_each_dependency(object, DependencyEnd::kReferenced,
                        [&](const ObjectAddress& other, char type) {
                          if (type == DEPENDENCY_NORMAL && targets_.behavior == DROP_RESTRICT)
                            add_obstacle(other);
                          else
                            reach(other);
                        });
  }

  void visit_trigger(Oid trigger) {
    scan_catalog(TriggerRelationId, TriggerOidIndexId, Anum_pg_trigger_oid, trigger,
                 [&](HeapTuple row, Relation /*catalog*/) {
                   auto* form = form_of<FormData_pg_trigger>(heap_copytuple(row));
                   add_relation(form->tgrelid);
                   if (is_capture_trigger(*form)) found_.triggers = lappend(found_.triggers, form);
                 });
  }

  // A sample follows the rule that holds its query, though pg_depend does not say so.
  void visit_rule(Oid rule) {
    scan_catalog(RewriteRelationId, RewriteOidIndexId, Anum_pg_rewrite_oid, rule,
                 [&](HeapTuple row, Relation /*catalog*/) {
                   const auto& form = *form_of<FormData_pg_rewrite>(row);
                   if (strcmp(NameStr(form.rulename), kQueryRule) != 0 || !is_sample(form.ev_class))
                     return;
                   found_.samples = lappend_oid(found_.samples, form.ev_class);
                   reach({RelationRelationId, form.ev_class, 0});
                 });
  }

  const DropTargets& targets_;
  HTAB* seen_;
  List* queue_ = NIL;      // the entries of seen_, with the targets first
  List* obstacles_ = NIL;  // each makes the drop fail, unless it goes for another reason
  Cascade found_{};
};

}  // namespace

Cascade find_cascade(const DropTargets& targets) {
  return targets.objects == NIL ? Cascade{} : Search(targets).run();
}

}  // namespace rsjoin
