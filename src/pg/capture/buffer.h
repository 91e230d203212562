// A transaction's changes to one sample, until they are queued at its commit.
//
// Nothing here fails a write. Whatever goes wrong, the buffer is given up, and the sample is told
// to rebuild.
#pragma once

#include "pg/definition/definition.h"

namespace rsjoin {

// Where a committing transaction's changes go. If one of these raises, the next is tried.
struct Outlet {
  void (*submit)(Oid view, uint64 layout, const char* records, size_t size);
  void (*doubt)(Oid view);  // the sample has changes that could not be kept
  void (*doubt_all)();      // even which sample is not known; must not raise
};

class Buffer {
 public:
  // The buffer for a sample, in this transaction. Null only if even that could not be had.
  static Buffer* of(Oid view);

  // The writer's part of the sample's current definition; null once the buffer is given up.
  const Definition* definition() {
    if (!given_up_ && (definition_ == nullptr || !definition_->valid)) look_up();
    return given_up_ ? nullptr : definition_;
  }

  // Room for a record, or null if there is none and the buffer is given up.
  char* reserve(size_t bytes) {
    if (size_ + bytes > capacity_ || subtransaction() != GetCurrentSubTransactionId())
      return prepare(bytes);
    return data_ + size_;
  }
  void add(size_t bytes) { size_ += bytes; }
  void give_up();

 private:
  // The records from `size` on were made in this subtransaction.
  struct Mark {
    SubTransactionId subtransaction;
    size_t size;
  };

  SubTransactionId subtransaction() const {
    return mark_count_ == 0 ? InvalidSubTransactionId : marks_[mark_count_ - 1].subtransaction;
  }
  void look_up();
  char* prepare(size_t bytes);
  void flush(const Outlet& outlet);

  friend void flush_buffers(const Outlet& outlet);
  friend bool forget_buffers();
  friend void roll_back_buffers(SubTransactionId id);
  friend void promote_buffers(SubTransactionId id, SubTransactionId parent);
  friend bool has_buffered_changes(Oid view);

  Buffer* next_;
  Oid view_;
  const Definition* definition_;
  bool given_up_;
  char* data_;
  size_t size_, capacity_;
  Mark* marks_;
  size_t mark_count_, mark_bytes_;
};

// Counts the times that this process's buffers were forgotten. A Buffer* lasts while it stands.
extern uint64 buffer_epoch;

// The trigger events that this transaction has queued, and that have not fired yet.
extern int64 pending_events;

bool has_buffered_changes(Oid view);

// For the transaction's callbacks.
void flush_buffers(const Outlet& outlet);
bool forget_buffers();  // true if there were any
void roll_back_buffers(SubTransactionId id);
void promote_buffers(SubTransactionId id, SubTransactionId parent);

}  // namespace rsjoin
