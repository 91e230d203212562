// Structs inside a plan, which can hold only nodes. Such a struct has a member for_each_node, which
// visits each of its pointers.
#pragma once

#include "pg/support/nodes.h"

namespace rsjoin {

// The first item has the struct's bytes, and the others the nodes that its pointers are set to.
template <class Struct>
List* pack(Struct plain) {
  static_assert(std::is_trivially_copyable_v<Struct>);
  const text* bytes = cstring_to_text_with_len(reinterpret_cast<const char*>(&plain), sizeof plain);
  List* packed =
      lappend(NIL, makeConst(BYTEAOID, -1, InvalidOid, -1, PointerGetDatum(bytes), false, false));
  plain.for_each_node([&](void* node) { packed = lappend(packed, node); });
  return packed;
}

template <class Struct>
Struct unpack(const void* node) {
  const auto* packed = static_cast<const List*>(node);
  Struct plain{};
  memcpy(&plain, VARDATA_ANY(DatumGetPointer(linitial_node(Const, packed)->constvalue)),
         sizeof plain);
  int next = 1;
  plain.for_each_node([&](auto*& pointer) {
    pointer = static_cast<std::remove_reference_t<decltype(pointer)>>(list_nth(packed, next++));
  });
  return plain;
}

}  // namespace rsjoin
