// Puts a definition together, and keeps it for as long as the catalogs agree with it.
//
// Most invalidations change nothing: VACUUM sends one for each partition, and any CREATE FUNCTION
// concerns every sample. A busy server may never stop sending them. So nothing here waits for a
// quiet moment, and a definition is derived again only if a look at what was touched shows a
// change.
#include "pg/catalog/relations.h"
#include "pg/definition/derive.h"
#include "pg/query/flatten.h"
#include "pg/query/simplify.h"

namespace rsjoin {
namespace {

struct CachedDefinition : Derivation {
  MemoryContext context;
  bool is_whole;   // false if it has only the writer's part
  bool is_in_use;  // false while it is being derived or checked, and once it is superseded
  uint64 touches;  // counts the invalidations
  bool is_code_touched;
  CatalogHash details;  // what can change without outdating the index
};

List* cached = NIL;  // in CacheMemoryContext; includes the one being derived

void touch(CachedDefinition& definition) {
  definition.valid = false;
  definition.touches++;
}

void on_relation_change(Datum /*unused*/, Oid relation) {
  for (CachedDefinition* definition : each<CachedDefinition*>(cached)) {
    for (WatchedRelation* watch : each<WatchedRelation*>(definition->watches)) {
      if (OidIsValid(relation) && watch->relation != relation) continue;
      watch->is_touched = true;
      touch(*definition);
    }
  }
}

void on_other_change(Datum /*unused*/, int /*cache*/, uint32 /*hash*/) {
  for (CachedDefinition* definition : each<CachedDefinition*>(cached)) {
    if (!definition->is_whole) continue;
    definition->is_code_touched = true;
    touch(*definition);
  }
}

void analyze(Derivation& definition, Query* query, bool is_whole) {
  if (const Unsupported refusal =
          flatten(definition, query, {definition.owner, definition.is_invoker}, definition))
    refusal.raise();
  find_columns(definition);
  definition.layout = definition.stamp.hash;
  if (is_whole) {
    find_leaves(definition);
    simplify(definition);
    definition.simplified = definition;
    nest_sides(definition);
    find_key_join(definition);
    arrange_sides(definition);
    classify(definition);
    find_summable_columns(definition);
    // Simplifying the query and finding its key join also rely on unique indexes and on NOT NULL.
    for (int i = 0; i < definition.baserel_count; i++)
      definition.stamp.add(uint64{definition.baserels[i].aliases} << 32 |
                           definition.baserels[i].side);
    for (int i = 0; i < definition.side_count; i++)
      definition.stamp.add(uint64{definition.sides[i].kind} << 32 |
                           list_length(definition.sides[i].conditions));
    definition.stamp.add(definition.code = hash_functions(definition));
  }
  for (const WatchedRelation* watch : each<WatchedRelation*>(definition.watches))
    definition.relations = lappend_oid(definition.relations, watch->relation);
  definition.fingerprint += definition.stamp.hash;
  definition.own_ddl = definition.stamp.is_own;
}

// The view's columns must be the query's, since its rows are handed over unconverted.
void describe_columns(CachedDefinition& definition, int count) {
  definition.columns = CreateTemplateTupleDesc(count);
  bool matches = count == list_length(definition.outputs);
  for (AttrNumber number = 1; matches && number <= count; number++) {
    Oid type = InvalidOid;
    Oid collation = InvalidOid;
    int32 modifier = -1;
    get_atttypetypmodcoll(definition.view, number, &type, &modifier, &collation);
    const char* name = get_attname(definition.view, number, false);
    TupleDescInitEntry(definition.columns, number, name, type, modifier, 0);
    TupleDescInitEntryCollation(definition.columns, number, collation);
    definition.details.add(string_hash(name, NAMEDATALEN));
    matches = type == exprType(static_cast<Node*>(list_nth(definition.outputs, number - 1)));
  }
  if (!matches)
    ereport(ERROR, errcode(ERRCODE_INVALID_OBJECT_DEFINITION),
            errmsg("the columns of sample \"%s\" do not match its query", name_of(definition.view)),
            errhint("Drop the sample and create it again."));
}

void stamp_details(CachedDefinition& definition) {
  CatalogHash& details = definition.details;
  details.is_own = definition.own_ddl;
  for (const int64 value : {int64{definition.sample_size}, int64{definition.has_seed},
                            definition.seed, int64{definition.is_invoker}})
    details.add(value);
  details.add(definition.key_join.fingerprint);
  for (const RelationAccess* access : each<RelationAccess*>(definition.accesses))
    details.add(uint64{access->user} << 1 | (access->by_reader ? 1 : 0));
  for (const Oid relation : each<Oid>(definition.relations)) details.add(relation);
}

void fill(CachedDefinition& definition) {
  HeapTuple view = definition.look_up(definition.view);
  const SampleCall call = require_sample(definition.view);
  const StoredQuery stored = stored_query(definition.view);
  if (view == nullptr || stored.query == nullptr) raise_lost_query(name_of(definition.view));
  definition.owner = form_of<FormData_pg_class>(view)->relowner;
  definition.sample_size = call.sample_size;
  definition.has_seed = call.has_seed;
  definition.seed = call.seed;
  definition.time = stored.time;
  definition.is_invoker = options_of(view) != nullptr && options_of(view)->security_invoker;
  definition.stamp.add_version(stored.rule);
  // Versions of the rule that one transaction writes have the same xmin, and differ in their TIDs.
  definition.details.add(ItemPointerGetBlockNumber(&stored.rule->t_self));
  definition.details.add(ItemPointerGetOffsetNumber(&stored.rule->t_self));
  definition.stamp.add(definition.owner);
  analyze(definition, stored.query, definition.is_whole);
  if (definition.is_whole) describe_columns(definition, form_of<FormData_pg_class>(view)->relnatts);
  if (definition.is_whole) find_entities(definition, stored.entities);
  stamp_details(definition);
}

CachedDefinition& derive(Oid view, bool is_whole) {
  MemoryContext context =
      AllocSetContextCreate(CacheMemoryContext, "rsjoin definition", ALLOCSET_SMALL_SIZES);
  auto* definition =
      static_cast<CachedDefinition*>(MemoryContextAllocZero(context, sizeof(CachedDefinition)));
  definition->view = view;
  definition->context = context;
  definition->is_whole = is_whole;
  definition->valid = true;
  in_context(CacheMemoryContext, [&] { cached = lappend(cached, definition); });
  in_context(context, [&] { fill(*definition); });
  return *definition;
}

void forget(CachedDefinition& definition) {
  cached = list_delete_ptr(cached, &definition);
  MemoryContextDelete(definition.context);
}

CachedDefinition* find(Oid view, bool is_whole) {
  for (CachedDefinition* definition : each<CachedDefinition*>(cached))
    if (definition->view == view && definition->is_whole == is_whole && definition->is_in_use)
      return definition;
  return nullptr;
}

// Checks what invalidations have touched. False if that has changed, or can be checked only by
// deriving the definition again.
bool still_holds(CachedDefinition& definition) {
  if (definition.valid) return true;
  const uint64 touches = definition.touches;
  definition.verified = false;
  if (std::exchange(definition.is_code_touched, false) &&
      !(hash_functions(definition) == definition.code))
    return false;
  for (WatchedRelation* watch : each<WatchedRelation*>(definition.watches))
    if (std::exchange(watch->is_touched, false) &&
        !(watch->is_leaf && hash_leaf(definition.view, watch->relation) == watch->stamp))
      return false;
  definition.valid = touches == definition.touches;
  return true;
}

bool are_equal(const CachedDefinition& one, const CachedDefinition& other) {
  return one.fingerprint == other.fingerprint && one.details == other.details;
}

// Keeps `old` in place of an equal `fresh`, since callers may still point into it, and copies over
// the invalidations that `fresh` has received. So a long transaction does not pile up equal
// definitions.
void renew(CachedDefinition& old, CachedDefinition& fresh) {
  for (int i = 0; i < list_length(old.watches); i++)
    *static_cast<WatchedRelation*>(list_nth(old.watches, i)) =
        *static_cast<WatchedRelation*>(list_nth(fresh.watches, i));
  old.is_code_touched = fresh.is_code_touched;
  old.valid = fresh.valid;
  old.verified = false;
  forget(fresh);
}

// A derivation that overlaps DDL may mix old and new catalog rows, so this derives until one is
// undisturbed or two in a row agree. A writer takes the first as it is: a mixed layout matches no
// index, which at worst costs a rebuild.
const Definition& current(Oid view, bool is_whole) {
  CachedDefinition* const old = find(view, is_whole);
  if (old != nullptr) old->is_in_use = false;
  CachedDefinition* last = old;
  while (last == nullptr || !still_holds(*last)) {
    CachedDefinition& fresh = derive(view, is_whole);
    if (last != nullptr && are_equal(*last, fresh)) {
      renew(*last, fresh);
      break;
    }
    if (last != old) forget(*last);
    last = &fresh;
    if (!is_whole) break;
    CHECK_FOR_INTERRUPTS();
  }
  last->is_in_use = true;
  return *last;
}

}  // namespace

const Definition& definition_of(Oid view) { return current(view, true); }

const Definition& writers_definition(Oid view) { return current(view, false); }

const Definition* cached_writers_definition(Oid view) {
  const CachedDefinition* definition = find(view, false);
  return definition != nullptr && definition->valid ? definition : nullptr;
}

Definition& hypothetical_definition(Query* query, Oid owner, const TimeSettings& time,
                                    const List* entities) {
  auto* definition = make<Derivation>();
  definition->owner = owner;
  definition->time = time;
  analyze(*definition, query, true);
  definition->columns = ExecCleanTypeFromTL(query->targetList);
  find_entities(*definition, entities);
  return *definition;
}

// A definition whose view was touched goes too, since the view may have been dropped.
void release_old_definitions() {
  for (int i = list_length(cached); i-- > 0;) {
    auto& definition = *static_cast<CachedDefinition*>(list_nth(cached, i));
    if (!definition.is_in_use || definition.own_ddl ||
        static_cast<WatchedRelation*>(linitial(definition.watches))->is_touched)
      forget(definition);
  }
}

void register_definition_callbacks() {
  CacheRegisterRelcacheCallback(on_relation_change, 0);
  for (const int cache : {PROCOID, ENUMOID, AUTHOID, AUTHMEMROLEMEM})
    CacheRegisterSyscacheCallback(cache, on_other_change, 0);
  // An entity's type may have lost or gained its hash function.
  CacheRegisterSyscacheCallback(
      CLAOID,
      [](Datum /*unused*/, int /*cache*/, uint32 /*hash*/) { on_relation_change(0, InvalidOid); },
      0);
}

}  // namespace rsjoin
