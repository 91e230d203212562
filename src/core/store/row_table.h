// The rows of a table or a bag, or the pads of a side, as the index sees them: a few 32-bit cells
// and some flags each.
#pragma once

#include "core/store/dictionary.h"

namespace rsjoin {

// Says where one cell of each row comes from.
struct Column {
  enum class Source : uint8_t {
    kInput,      // the id of the caller's key columns `from`
    kComposite,  // the id of the earlier cells `from`
    kMember,     // in a bag, the row of member from[0]
    kMemberKey,  // in a bag, cell from[1] of that row
  };
  Source source;
  Vec<uint32_t> from;
  uint32_t dictionary;  // kNone for kMember
  BaserelSet users;     // the cell is kNone in a row that none of these takes
  uint32_t sides;       // the cell is the null key in a row that is unmatched in one of these

  bool owns_key() const { return source == Source::kInput || source == Source::kComposite; }
};

enum class Flag : uint8_t {
  kNew = 1,        // added by the batch in progress
  kDead = 2,       // removed by it, or free
  kPartial = 4,    // not every baserel of the table takes it
  kHeld = 8,       // may be part of a row in the reservoir
  kAccepted = 16,  // the predicate's verdict, where the row is a whole join row
  kRejected = 32,
  kUpdated = 64,  // in place, by the batch in progress
};

inline bool has(Flag flags, Flag flag) {
  return (static_cast<uint8_t>(flags) & static_cast<uint8_t>(flag)) != 0;
}

class RowTable {
 public:
  explicit RowTable(BaserelSet baserels) : all_(baserels) {}

  // The pads of a side have a row for each key, whose id and only cell are that key's id. The row
  // is there whether or not the key has its pad, and only the changes of a batch are recorded.
  static RowTable of_pads();
  bool has_pads() const { return has_pads_; }
  void grow_pads(uint32_t keys);
  void flip_pad(KeyId key, bool appears);

  Vec<Column> columns;
  // The batch in progress. Removed rows keep their cells and ids until end_batch.
  Vec<RowId> added, removed, updated;
  size_t changes() const { return added.size() + removed.size(); }

  // Adds a row that `baserels` take, without setting its cells. The caller sets a bag's member
  // cells, and then calls fill_keys for the rest. Only a table's row has `keys`.
  RowId add(BaserelSet baserels);
  void fill_keys(RowId row, const uint64_t* keys, uint32_t unmatched,
                 Vec<Dictionary>& dictionaries);
  void prefetch_keys(const uint64_t* keys, const Vec<Dictionary>& dictionaries) const;
  void remove(RowId row) {
    set(row, Flag::kDead);
    removed.push_back(row);
    has_lost_rows_ = true;
  }
  // Until the first removal, rows get their ids in ascending order, and no id is used again.
  bool has_lost_rows() const { return has_lost_rows_; }

  void update(RowId row) {
    if (!is(row, Flag::kUpdated)) updated.push_back(row);
    set(row, Flag::kUpdated);
  }

  // Tells the dictionaries of each key in use. No row may have been removed yet.
  void count_keys(Vec<Dictionary>& dictionaries) const;
  // Drops from both lists the rows that the batch added and removed.
  void net_out(Vec<Dictionary>& dictionaries);
  void end_batch(Vec<Dictionary>& dictionaries);

  uint32_t* cells(RowId row) { return cells_.at(row, columns.size()); }
  const uint32_t* cells(RowId row) const { return cells_.at(row, columns.size()); }
  Cells cells() const { return cells_.view(columns.size()); }
  KeyId key(RowId row, uint32_t column) const { return KeyId(cells(row)[column]); }

  const Flag* flags() const { return flags_.data(); }
  bool is(RowId row, Flag flag) const { return has(flags_[row], flag); }
  void set(RowId row, Flag flag) {
    flags_[row] = static_cast<Flag>(static_cast<uint8_t>(flags_[row]) | static_cast<uint8_t>(flag));
  }
  BaserelSet takers(RowId row) const {
    return !partial_.empty() && is(row, Flag::kPartial) ? partial_[row] : all_;
  }
  bool taken_by(RowId row, uint32_t baserel) const { return contains(takers(row), baserel); }

  uint32_t limit() const { return static_cast<uint32_t>(flags_.size()); }  // above every id
  size_t size() const { return flags_.size() - free_.size() - removed.size(); }
  size_t bytes() const { return cells_.bytes() + bytes_of(flags_, partial_, free_); }

 private:
  void release(RowId row, Vec<Dictionary>& dictionaries);

  BaserelSet all_;
  bool has_pads_ = false, has_lost_rows_ = false;
  PagedArray<uint32_t> cells_;
  Vec<Flag> flags_;
  Vec<BaserelSet> partial_;
  Vec<RowId> free_;
};

}  // namespace rsjoin
