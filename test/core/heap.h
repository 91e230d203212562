// Heaps for running the core outside PostgreSQL.
#pragma once

#include <algorithm>
#include <array>
#include <cstdlib>
#include <cstring>
#include <new>
#include <vector>

#include "core/rsjoin_core.h"

// Takes each block from the C++ heap, where sanitizers watch it. Can fail one allocation.
struct CountingHeap : rs_heap {
  static constexpr uintptr_t kNoBase = 0;
  size_t bytes = 0, allocations = 0;
  size_t fail_at = 0;  // counted from 1

  CountingHeap() : rs_heap{&kNoBase, &take, &give, nullptr, nullptr} {}

  static rs_ref take(rs_heap* heap, size_t size) {
    auto& self = *static_cast<CountingHeap*>(heap);
    if (++self.allocations == self.fail_at) return 0;
    self.bytes += size;
    return reinterpret_cast<uintptr_t>(operator new (size, std::align_val_t{RS_ALIGNMENT}));
  }
  static void give(rs_heap* heap, rs_ref block, size_t size) {
    static_cast<CountingHeap*>(heap)->bytes -= size;
    operator delete (reinterpret_cast<void*>(block), std::align_val_t{RS_ALIGNMENT});
  }
};

// One segment that changes its address on request, as shared memory does between processes.
struct MovingHeap : rs_heap {
  struct alignas(RS_ALIGNMENT) Line {
    std::array<char, RS_ALIGNMENT> bytes;
  };
  static constexpr rs_ref kSegment = rs_ref{1} << RS_SEGMENT_SHIFT;
  std::array<uintptr_t, 2> table{};
  std::vector<Line> lines = std::vector<Line>(size_t{1} << 14);
  size_t used = 0;

  MovingHeap() : rs_heap{nullptr, &take, [](rs_heap*, rs_ref, size_t) {}, &place, nullptr} {
    bases = table.data();
    move();
  }

  void move() {
    std::vector<Line> old = lines;
    old.swap(lines);
    std::memset(old.data(), 0xdd, old.size() * sizeof(Line));
    table[1] = reinterpret_cast<uintptr_t>(lines.data()) - kSegment;
  }
  static rs_ref place(rs_heap* heap, const void* address) {
    return reinterpret_cast<uintptr_t>(address) - heap->bases[1];
  }
  static rs_ref take(rs_heap* heap, size_t size) {
    auto& self = *static_cast<MovingHeap*>(heap);
    const size_t at = self.used;
    self.used += size / sizeof(Line) + 1;
    return self.used > self.lines.size() ? 0 : kSegment + at * sizeof(Line);
  }
};
