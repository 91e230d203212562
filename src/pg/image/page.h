// Join rows by column, in pages that never change once they are written.
//
// A page has the fields that the select list uses. A field that is passed by value is an array. Any
// other is a dictionary of the page's distinct values, and a code for each row. A long value lies
// outside the page, since a dimension's may be in every page of the sample.
#pragma once

#include "pg/compat.h"

namespace rsjoin {

constexpr uint32 kPageRows = 512;

// Offsets are from the page's start.
struct PageField {
  uint32 nulls;   // a bool for each row; 0 if none is NULL
  uint32 values;  // or codes, of 16 bits
  uint32
      entries;  // the dictionary: for each code an offset, or kLong and the number of a long value
  uint16 entry_count;
  uint16 width;  // of a value; 0 with a dictionary
};
constexpr uint32 kLong = uint32{1} << 31;

// Followed by a PageField for each field of the definition, and an rs_ref for each long value.
struct alignas(rs_ref) Page {
  uint32 size;
  uint32 rows;
  uint32 field_count, long_count;

  const PageField& field(int number) const {
    return reinterpret_cast<const PageField*>(this + 1)[number];
  }
  const rs_ref* longs() const { return at<rs_ref>(sizeof(Page) + field_count * sizeof(PageField)); }
  template <class T>
  const T* at(size_t offset) const {
    return reinterpret_cast<const T*>(reinterpret_cast<const char*>(this) + offset);
  }
};

// Pages, as this process reaches them.
struct Rows {
  const uintptr_t* bases;  // of the heap that has them; null if an rs_ref is an address
  const rs_ref* pages;     // all full but the last
  uint32 count;

  template <class T>
  const T* find(rs_ref place) const {
    return reinterpret_cast<const T*>(place +
                                      (bases != nullptr ? bases[place >> RS_SEGMENT_SHIFT] : 0));
  }
  const Page& page_of(uint32 row) const { return *find<Page>(pages[row / kPageRows]); }

  Datum entry(const Page& page, const PageField& field, uint32 code) const {
    const uint32 offset = page.at<uint32>(field.entries)[code];
    return PointerGetDatum(offset < kLong ? page.at<char>(offset)
                                          : find<char>(page.longs()[offset - kLong]));
  }

  // `row` counts from the page's first.
  Datum get(const Page& page, int number, uint32 row, bool* is_null) const {
    const PageField& field = page.field(number);
    *is_null = field.nulls != 0 && page.at<bool>(field.nulls)[row];
    switch (field.width) {
      case 8: return page.at<Datum>(field.values)[row];
      case 4: return Int32GetDatum(page.at<int32>(field.values)[row]);
      case 2: return Int16GetDatum(page.at<int16>(field.values)[row]);
      case 1: return CharGetDatum(page.at<char>(field.values)[row]);
      default: return *is_null ? 0 : entry(page, field, page.at<uint16>(field.values)[row]);
    }
  }
};

inline uint32 pages_for(uint32 rows) { return (rows + kPageRows - 1) / kPageRows; }

}  // namespace rsjoin
