// A transaction's changes to one sample, until they are queued at its commit.
//
// Nothing here fails a write. Whatever goes wrong, the buffer is given up, and the sample is told
// to rebuild.
#pragma once

#include "pg/definition/definition.h"

namespace rsjoin {

// What a sample needs to hear of. It is asked only when a transaction has much to tell.
enum class CaptureLevel : uint8 {
  kNothing,  // nobody has read it yet, and its first build will scan the tables
  kRows,     // it has a full index
  kRowsAndMoves,
};

// Where a committing transaction's changes go. If one of the first three raises, the next is tried.
struct ChangeSink {
  void (*submit)(Oid view, uint64 layout, const char* records, size_t size);
  void (*invalidation)(Oid view);  // the sample has changes that could not be kept
  void (*invalidate_all)();        // even which sample is not known; must not raise
  CaptureLevel (*capture_level_of)(Oid view);
};
extern const ChangeSink* change_sink;

// Is added to the layout of changes that lack some of their moves, which only a thin index needs.
constexpr uint64 kWithoutMoves = 1;

class ChangeBuffer {
 public:
  // The buffer for a sample, in this transaction. Null only if even that could not be had.
  static ChangeBuffer* of(Oid view);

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
  void add_move(size_t bytes) {
    add(bytes);
    moved_ += bytes;
  }
  void give_up();

  bool takes_moves();

 private:
  // The records from `size` on were made in this subtransaction.
  struct Savepoint {
    SubTransactionId subtransaction;
    size_t size, moved;
  };

  SubTransactionId subtransaction() const {
    return mark_count_ == 0 ? InvalidSubTransactionId : marks_[mark_count_ - 1].subtransaction;
  }
  void look_up();
  CaptureLevel need() const;
  static size_t limit();
  char* prepare(size_t bytes);
  void flush();

  friend void flush_buffers();
  friend bool forget_buffers();
  friend void roll_back_buffers(SubTransactionId id);
  friend void promote_buffers(SubTransactionId id, SubTransactionId parent);
  friend bool has_buffered_changes(Oid view);

  ChangeBuffer* next_;
  Oid view_;
  const Definition* definition_;
  bool given_up_;
  char* data_;
  size_t size_, capacity_;
  size_t moved_;  // the bytes of moves among `size_`
  bool has_asked_, lacks_moves_;
  Savepoint* marks_;
  size_t mark_count_, mark_bytes_;
};

// Counts the times that this process's buffers were forgotten. A Buffer* lasts while it stands.
extern uint64 buffer_epoch;

bool has_buffered_changes(Oid view);

// For the transaction's callbacks.
void flush_buffers();
bool forget_buffers();  // true if there were any
void roll_back_buffers(SubTransactionId id);
void promote_buffers(SubTransactionId id, SubTransactionId parent);

}  // namespace rsjoin
