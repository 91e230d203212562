// Puts a definition together, and caches it until a catalog changes under it.
#include "pg/definition/derive.h"

namespace rsjoin {
namespace {

List* cached = NIL;  // in CacheMemoryContext; includes the one being derived

void on_relation_change(Datum /*unused*/, Oid relation) {
  for (Definition* definition : each<Definition*>(cached))
    if (!OidIsValid(relation) || list_member_oid(definition->relations, relation))
      definition->valid = false;
}

void on_other_change(Datum /*unused*/, int /*cache*/, uint32 /*hash*/) {
  on_relation_change(0, InvalidOid);
}

void analyze(Definition& definition, Query* query) {
  flatten(definition, query);
  classify(definition);
  definition.layout = definition.fingerprint;
  find_leaves(definition);
  track_functions(definition);
}

// The view's columns must be the query's, since its rows are handed over unconverted.
void describe_columns(Definition& definition, int count) {
  definition.columns = CreateTemplateTupleDesc(count);
  bool matches = count == list_length(definition.outputs);
  for (AttrNumber number = 1; matches && number <= count; number++) {
    Oid type = InvalidOid;
    Oid collation = InvalidOid;
    int32 modifier = -1;
    get_atttypetypmodcoll(definition.view, number, &type, &modifier, &collation);
    TupleDescInitEntry(definition.columns, number, get_attname(definition.view, number, false),
                       type, modifier, 0);
    TupleDescInitEntryCollation(definition.columns, number, collation);
    matches = type == exprType(static_cast<Node*>(list_nth(definition.outputs, number - 1)));
  }
  if (!matches)
    ereport(ERROR, errcode(ERRCODE_INVALID_OBJECT_DEFINITION),
            errmsg("the columns of sample \"%s\" do not match its query", name_of(definition.view)),
            errhint("Drop the sample and create it again."));
}

void derive(Definition& definition) {
  HeapTuple view = watch_relation(definition, definition.view);
  const SampleCall call = require_sample(definition.view);
  Query* query = stored_query(definition.view, &definition);
  if (view == nullptr || query == nullptr)
    ereport(ERROR, errcode(ERRCODE_INVALID_OBJECT_DEFINITION),
            errmsg("sample \"%s\" has lost its query", name_of(definition.view)),
            errdetail("The rule \"%s\" on the view was dropped or changed.", kQueryRule),
            errhint("Drop the sample and create it again."));
  definition.owner = form_of<FormData_pg_class>(view)->relowner;
  definition.sample_size = call.sample_size;
  definition.has_seed = call.has_seed;
  definition.seed = call.seed;
  track(definition, definition.owner);
  analyze(definition, query);
  describe_columns(definition, form_of<FormData_pg_class>(view)->relnatts);
}

}  // namespace

HeapTuple watch_relation(Definition& definition, Oid relation) {
  // Listed first, so that a change during the lookup is not missed.
  definition.relations = lappend_oid(definition.relations, relation);
  HeapTuple row = SearchSysCacheCopy1(RELOID, ObjectIdGetDatum(relation));
  if (row != nullptr) note_writer(definition, row);
  return row;
}

const Definition* cached_definition(Oid view) {
  for (const Definition* definition : each<Definition*>(cached))
    if (definition->view == view && definition->valid && definition->complete) return definition;
  return nullptr;
}

const Definition& definition_of(Oid view) {
  for (;;) {
    if (const Definition* definition = cached_definition(view)) return *definition;

    MemoryContext context =
        AllocSetContextCreate(CacheMemoryContext, "rsjoin definition", ALLOCSET_SMALL_SIZES);
    MemoryContext previous = MemoryContextSwitchTo(context);
    auto* definition = make<Definition>();
    definition->view = view;
    definition->context = context;
    definition->valid = true;
    in_context(CacheMemoryContext, [&] { cached = lappend(cached, definition); });
    derive(*definition);
    definition->complete = true;
    MemoryContextSwitchTo(previous);
    CHECK_FOR_INTERRUPTS();
  }
}

const Definition& draft_definition(Query* query, Oid owner) {
  auto* definition = make<Definition>();
  definition->owner = owner;
  analyze(*definition, query);
  return *definition;
}

void release_old_definitions() {
  ListCell* cell = nullptr;
  foreach (cell, cached) {
    const auto* definition = static_cast<Definition*>(lfirst(cell));
    if (definition->valid && definition->complete && !definition->own_ddl) continue;
    cached = foreach_delete_current(cached, cell);
    MemoryContextDelete(definition->context);
  }
}

void watch_catalogs() {
  CacheRegisterRelcacheCallback(on_relation_change, 0);
  for (const int cache : {PROCOID, AUTHOID, AUTHMEMROLEMEM})
    CacheRegisterSyscacheCallback(cache, on_other_change, 0);
}

}  // namespace rsjoin
