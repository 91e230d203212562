// The root rows that meet a condition, with their join rows: what outliers and entities have in
// common.
//
// The rows form a multiset with signs: a row is either held, or owed because it was removed before
// it was added. The condition depends on a row's tags alone and only gets stricter, so the order of
// the changes does not matter.
#pragma once

#include "core/rsjoin_thin.h"
#include "core/thin/joined_rows.h"
#include "core/thin/row_multiset.h"

namespace rsjoin {

template <class Tag>
class HeldRows {
 public:
  // These are as in rsjoin_thin.h and rsjoin_core.h.
  void touch(uint32_t baserel, uint64_t key) { joined_.touch(baserel, key); }
  rs_status work(rs_task& task) {
    if (owed_.size() != 0) throw Failure{RS_MISSING_ROW};
    const RowId root = joined_.next_stale();
    if (root == kNone) return RS_OK;
    task.kind = RS_JOIN;
    task.row = held_.row(root);
    return RS_PROPOSAL;
  }
  void join(const rs_value* row, uint32_t sought, const uint64_t* keys) {
    joined_.join(row, sought, keys);
  }
  uint32_t peek(size_t first, rs_value* rows) const {
    return joined_.peek(first, rows, held_.rows());
  }
  void expect(uint32_t baserel, const uint64_t* keys, uint32_t count) {
    joined_.expect(baserel, keys, count);
  }
  void read(uint32_t baserel, const uint32_t* positions, size_t count, rs_value* values) const {
    joined_.read(baserel, positions, count, values, held_.rows());
  }
  rs_stats stats() const {
    rs_stats stats{};
    stats.sample_size = static_cast<uint32_t>(capacity_);
    stats.sample_rows = joined_.size();
    stats.threshold = stats.ceiling = 1;
    stats.indexed_rows = held_.size() + joined_.partner_count();
    return stats;
  }
  ChangedPositions& changes() { return joined_.changes; }

 protected:
  HeldRows(size_t tag_count, uint32_t baserel_count, uint32_t root_baserel)
      : held_(tag_count), owed_(tag_count), joined_(baserel_count, root_baserel) {}

  void change(rs_value row, const Tag* tags, bool is_removed) {
    require(row.data != nullptr);
    if (!is_removed) {
      if (owed_.size() != 0 && owed_.take(row) != kNone) return;
      const RowId root = held_.add(row, tags);
      joined_.grow(held_.limit());
      joined_.make_stale(root);
    } else if (const RowId root = held_.take(row); root != kNone) {
      joined_.drop(root);
    } else {
      owed_.add(row, tags);
    }
  }

  // Drops the rows that no longer meet the condition, several at a time so that their cache misses
  // overlap. take_like may remove an equal row in place of the one that it is given, so it is
  // repeated until that one has gone.
  template <class Condition>
  void keep_only(Condition meets) {
    RowIds leaving;
    size_t count = 0;
    const auto drop_leaving = [&] {
      for (size_t i = 0; i < count; i++)
        while (held_.has(leaving[i])) joined_.drop(held_.take_like(leaving[i]));
      count = 0;
    };
    held_.for_each([&](RowId row) {
      if (meets(held_.tags(row))) return;
      held_.rows().prefetch_bytes(row);
      leaving[count++] = row;
      if (count == leaving.size()) drop_leaving();
    });
    drop_leaving();
    owed_.for_each([&](RowId row) {
      while (owed_.has(row) && !meets(owed_.tags(row))) owed_.take_like(row);
    });
  }

  template <class Condition>
  void add_from(const HeldRows& scanned, Condition meets) {
    require(scanned.owed_.size() == 0);
    scanned.held_.for_each([&](RowId row) {
      const Tag* tags = scanned.held_.tags(row);
      if (meets(tags)) change(scanned.held_.row(row), tags, false);
    });
    joined_.sort_stale();
  }

  size_t used_room() const { return held_.size() + owed_.size(); }
  bool is_joined() { return owed_.size() == 0 && joined_.next_stale() == kNone; }

  size_t capacity_ = 0;  // for used_room
  RowMultiset<Tag> held_, owed_;

 private:
  JoinedRows joined_;  // of those that are held
};

}  // namespace rsjoin
