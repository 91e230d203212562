// Allocators for running the core outside PostgreSQL.
#pragma once

#include <algorithm>
#include <array>
#include <cstdlib>
#include <cstring>
#include <new>
#include <vector>

#include "core/rsjoin_core.h"

// Takes each block from the C++ allocator, where sanitizers watch it. Can fail one allocation.
struct CountingAllocator : rs_allocator {
  static constexpr uintptr_t kNoBase = 0;
  size_t bytes = 0, allocations = 0;
  size_t fail_at = 0;  // counted from 1

  CountingAllocator() : rs_allocator{&kNoBase, &take, &give, nullptr, nullptr} {}

  static rs_ref take(rs_allocator* allocator, size_t size) {
    auto& self = *static_cast<CountingAllocator*>(allocator);
    if (++self.allocations == self.fail_at) return 0;
    self.bytes += size;
    return reinterpret_cast<uintptr_t>(operator new (size, std::align_val_t{RS_ALIGNMENT}));
  }
  static void give(rs_allocator* allocator, rs_ref block, size_t size) {
    static_cast<CountingAllocator*>(allocator)->bytes -= size;
    operator delete (reinterpret_cast<void*>(block), std::align_val_t{RS_ALIGNMENT});
  }
};

// One segment that changes its address on request, as shared memory does between processes.
struct MovingAllocator : rs_allocator {
  struct alignas(RS_ALIGNMENT) Line {
    std::array<char, RS_ALIGNMENT> bytes;
  };
  static constexpr rs_ref kSegment = rs_ref{1} << RS_SEGMENT_SHIFT;
  std::array<uintptr_t, 2> table{};
  std::vector<Line> lines = std::vector<Line>(size_t{1} << 14);
  size_t used = 0;

  MovingAllocator()
      : rs_allocator{nullptr, &take, [](rs_allocator*, rs_ref, size_t) {}, &place, nullptr} {
    bases = table.data();
    move();
  }

  void move() {
    std::vector<Line> old = lines;
    old.swap(lines);
    std::memset(old.data(), 0xdd, old.size() * sizeof(Line));
    table[1] = reinterpret_cast<uintptr_t>(lines.data()) - kSegment;
  }
  static rs_ref place(rs_allocator* allocator, const void* address) {
    return reinterpret_cast<uintptr_t>(address) - allocator->bases[1];
  }
  static rs_ref take(rs_allocator* allocator, size_t size) {
    auto& self = *static_cast<MovingAllocator*>(allocator);
    const size_t at = self.used;
    self.used += size / sizeof(Line) + 1;
    return self.used > self.lines.size() ? 0 : kSegment + at * sizeof(Line);
  }
};
