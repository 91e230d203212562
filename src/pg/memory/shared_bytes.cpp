#include "pg/memory/shared_bytes.h"

#include "pg/memory/shared_area.h"

namespace rsjoin {
namespace {

// A piece has a pointer to the next one, and then its bytes.
constexpr size_t kPieceBytes = kSmallObjectBytes - sizeof(dsa_pointer);

}  // namespace

bool SharedBytes::store(const char* data, size_t bytes) {
  Assert(size == 0 && !DsaPointerIsValid(first) && !holds_area_lock());
  if (!charge(bytes)) return false;
  size = bytes;
  dsa_pointer* link = &first;
  std::copy_n(data, room_for(size), reinterpret_cast<char*>(this + 1));
  for (size_t at = room_for(size); at < size; at += kPieceBytes) {
    const size_t length = std::min(kPieceBytes, size - at);
    *link = allocate_shared(sizeof(dsa_pointer) + length);
    link = address_of<dsa_pointer>(*link);
    *link = InvalidDsaPointer;
    memcpy(link + 1, data + at, length);
  }
  return true;
}

void SharedBytes::copy_to(char* out) const {
  const dsa_pointer* link = &first;
  memcpy(out, this + 1, room_for(size));
  for (size_t at = room_for(size); at < size; at += kPieceBytes) {
    link = address_of<dsa_pointer>(*link);
    memcpy(out + at, link + 1, std::min(kPieceBytes, size - at));
  }
}

void SharedBytes::release() {
  while (DsaPointerIsValid(first))
    dsa_free(area, std::exchange(first, *address_of<dsa_pointer>(first)));
  refund(std::exchange(size, 0));
}

}  // namespace rsjoin
