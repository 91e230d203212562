#include "pg/approx/estimate_plan.h"

namespace rsjoin {

// The first item has the struct's bytes, and the others the nodes that its pointers are set to.
List* EstimatePlan::pack() const {
  const text* bytes = cstring_to_text_with_len(reinterpret_cast<const char*>(this), sizeof *this);
  List* packed =
      lappend(NIL, makeConst(BYTEAOID, -1, InvalidOid, -1, PointerGetDatum(bytes), false, false));
  for (void* node : std::initializer_list<void*>{alternatives, groups, rest, visible, measures})
    packed = lappend(packed, node);
  return packed;
}

EstimatePlan EstimatePlan::unpack(const List* packed) {
  EstimatePlan plan{};
  memcpy(&plan, VARDATA_ANY(DatumGetPointer(linitial_node(Const, packed)->constvalue)),
         sizeof plan);
  int next = 1;
  const auto take = [&](auto*& node) {
    node = static_cast<std::remove_reference_t<decltype(node)>>(list_nth(packed, next++));
  };
  take(plan.alternatives), take(plan.groups), take(plan.rest), take(plan.visible);
  take(plan.measures);
  return plan;
}

}  // namespace rsjoin
