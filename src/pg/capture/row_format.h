// Rows and changes as bytes.
//
// A row is a bit for each NULL, then each column in use, unaligned. A column of fixed length always
// takes its room. A varlena is detoasted, with the shortest header, and takes none if NULL. So a
// stored row gives the same bytes whenever it is seen, and a DELETE can name it by them.
//
// A record is a byte for its operation and table, the row's size, and the row.
#pragma once

#include "pg/definition/definition.h"

namespace rsjoin {

enum class Operation : uint8 {
  kInsert,
  kDelete,
  kReplace,  // the old row of an update in place; the new one follows as kInsert
};

struct Record {
  static constexpr size_t kHeader = 1 + sizeof(uint32);

  Operation operation;
  int table;
  rs_value row;

  static Record at(const char* bytes) {
    const auto tag = static_cast<uint8>(*bytes);
    uint32 size = 0;
    memcpy(&size, bytes + 1, sizeof size);
    return {static_cast<Operation>(tag / RS_MAX_ALIASES),
            tag % RS_MAX_ALIASES,
            {bytes + kHeader, size}};
  }
  const char* end() const { return static_cast<const char*>(row.data) + row.size; }
};

// The size of all the table's rows, or RS_VARIABLE_SIZE.
uint32 fixed_row_size(const Table& table);

// A leaf's row, on its way into a record.
class RowSource {
 public:
  RowSource(const Table& table, const Leaf& leaf, TupleTableSlot* slot);

  size_t most_bytes() const { return most_bytes_; }  // of the record
  bool is_toasted() const { return is_toasted_; }
  bool same_as(const RowSource& other, int column) const;
  // Returns the record's size.
  size_t write(Operation operation, int table, char* out) const;

 private:
  Datum value(int column) const { return slot_->tts_values[leaf_.columns[column] - 1]; }
  bool is_null(int column) const { return slot_->tts_isnull[leaf_.columns[column] - 1]; }

  const Table& table_;
  const Leaf& leaf_;
  const TupleTableSlot* slot_;
  size_t most_bytes_;
  bool is_toasted_ = false;
};

// Values point into `row`, or into the current memory context if they need alignment.
void decode_row(const Table& table, const void* row, Datum* values, bool* nulls);

}  // namespace rsjoin
