// A transaction's changes to one sample, until they are queued at its commit.
//
// Nothing here fails a write or makes it wait for a lock. Whatever goes wrong, the buffer is given
// up, and the commit invalidates the sample. The commit reads no catalog.
#pragma once

#include "pg/definition/definition.h"

namespace rsjoin {

// Which changes a sample needs. Finding that out takes the area lock, so only a large transaction
// asks, and a small one records everything.
enum class CaptureMode : uint8 {
  kNothing,       // nobody has read it yet, and its first build will scan the tables
  kRows,          // it has a full index
  kRowsAndMoves,  // also updates of unused columns, since a thin index knows rows by their TIDs
};

// Where a committing transaction's changes go. If one of the first three raises, the next is tried.
struct ChangeSink {
  void (*submit)(Oid view, uint64 layout, const char* records, size_t size);
  void (*invalidate)(Oid view);  // for changes that could not be kept
  void (*invalidate_all)();      // for changes to an unknown sample; must not raise
  CaptureMode (*capture_mode_of)(Oid view);
};
extern const ChangeSink* change_sink;

// A transaction that has left out some of its moves adds this to its layout. A full index accepts
// that layout too, and a thin one is rebuilt.
constexpr uint64 kWithoutMoves = 1;

class ChangeBuffer {
 public:
  // The buffer for a sample, in this transaction. Null if there is no memory for it.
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
  // Keeps the record that was written into the reserved room.
  void add(size_t bytes) {
    Assert(size_ + bytes <= capacity_);
    size_ += bytes;
  }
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
  CaptureMode capture_mode() const;
  static size_t limit();
  char* prepare(size_t bytes);
  void flush();

  friend void flush_buffers();
  friend bool forget_buffers();
  friend void roll_back_buffers(SubTransactionId id);
  friend void promote_buffers(SubTransactionId id, SubTransactionId parent);
  friend bool has_buffered_changes(const Definition& definition);

  ChangeBuffer* next_;
  Oid view_;
  const Definition* definition_;  // has the layout of all the records
  bool is_stray_;                 // its trigger was made by hand, FROM a relation that is no view
  bool given_up_;
  char* data_;
  size_t size_, capacity_;
  size_t moved_;  // the bytes of moves among `size_`
  bool knows_capture_mode_, lacks_moves_;
  Savepoint* marks_;
  size_t mark_count_, mark_bytes_;
};

// Rises whenever this process's buffers are freed. A pointer to one is valid until then.
extern uint64 buffer_epoch;

// Whether this transaction has made changes that may show in the sample under this definition.
bool has_buffered_changes(const Definition& definition);

// For the transaction's callbacks.
void flush_buffers();
bool forget_buffers();  // true if there were any
void roll_back_buffers(SubTransactionId id);
void promote_buffers(SubTransactionId id, SubTransactionId parent);

}  // namespace rsjoin
