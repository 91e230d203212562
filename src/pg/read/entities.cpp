// The function rsjoin_entities.
#include "pg/read/pinned_sample.h"
#include "pg/read/projection.h"
#include "pg/support/result_set.h"

namespace rsjoin {
namespace {

int find_entity(const Definition& definition, const char* name) {
  if (definition.entity_obstacle != nullptr)
    ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
            errmsg("%s", definition.entity_obstacle));
  const AttrNumber column = get_attnum(definition.view, name);
  for (int entity = 0; entity < definition.entity_count; entity++)
    if (definition.entities[entity].column == column) return entity;
  ereport(ERROR, errcode(ERRCODE_UNDEFINED_COLUMN),
          errmsg("\"%s\" is not an entity of sample \"%s\"", name, name_of(definition.view)),
          errhint("Add it with rsjoin_set_entities."));
}

[[noreturn]] void raise_unavailable(Oid view, const char* obstacle) {
  const char* message = psprintf("the entities of sample \"%s\" cannot be read now", name_of(view));
  if (obstacle != nullptr)
    ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE), errmsg("%s", message),
            errdetail("%s", obstacle));
  ereport(ERROR, errcode(ERRCODE_T_R_SERIALIZATION_FAILURE), errmsg("%s", message),
          errdetail("This statement has read the sample before they were there."),
          errhint("Run the statement again."));
}

}  // namespace
}  // namespace rsjoin

RSJOIN_FUNCTION(rsjoin_entities) {
  using namespace rsjoin;
  const Oid view = PG_GETARG_OID(0);
  const char* name = NameStr(*PG_GETARG_NAME(1));
  check_caller(view, ReadKind::kRows, fcinfo);
  check_readers_access(open_definition(view), true);
  find_entity(open_definition(view), name);
  const char* obstacle = nullptr;
  const PinnedSample& pin = pin_entities(view, fcinfo, &obstacle);
  const Definition& definition = *pin.definition;
  const int entity = find_entity(definition, name);
  const EntityRows part = pin.entity_rows(entity);
  if (part.weight == 0) raise_unavailable(view, obstacle);
  ResultSet result(fcinfo);
  Projection projection(definition, lappend(as_jsonb(definition), definition.entities[entity].var),
                        part.rows);
  for (uint32 i = 0; i < part.rows.count; i++) {
    std::array<Datum, 2> values{};
    std::array<bool, 2> nulls{};
    projection.compute_row(i, values.data(), nulls.data());
    if (nulls[1]) continue;
    result.values[0] = Float8GetDatum(part.weight);
    result.values[1] = values[0];
    result.add_row();
  }
  return 0;
}
