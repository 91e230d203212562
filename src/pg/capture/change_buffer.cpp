#include "pg/capture/change_buffer.h"

#include "pg/capture/without_waiting.h"
#include "pg/settings.h"
#include "pg/support/subxact.h"

namespace rsjoin {

uint64 buffer_epoch = 1;
const ChangeSink* change_sink = nullptr;

namespace {

constexpr size_t kLargeBuffer = size_t{256} << 10;  // in bytes

ChangeBuffer* buffers = nullptr;  // in TopTransactionContext
bool lost_track = false;          // some changes have no buffer, so their sample is not known

// A transaction's first buffer starts out here. Fresh memory would cost each commit page faults.
std::array<char, size_t{64} << 10> first_block;

void release(void* block) {
  if (block != nullptr && block != first_block.data()) pfree(block);
}

void* try_allocate(size_t bytes) {
  if (allocation_must_fail()) return nullptr;
  return MemoryContextAllocExtended(TopTransactionContext, bytes, MCXT_ALLOC_NO_OOM);
}

// Blocks grow eightfold, since pages that are never touched cost nothing, while each copy does.
template <class T>
bool try_grow(T*& block, size_t used, size_t& capacity, size_t needed, size_t limit) {
  if (needed <= capacity) return true;
  const size_t larger = std::min(std::max({needed, 8 * capacity, size_t{256}}), limit);
  void* moved = needed <= limit ? try_allocate(larger) : nullptr;
  if (moved == nullptr) return false;
  if (block != nullptr) memcpy(moved, block, used);
  release(block);
  block = static_cast<T*>(moved);
  capacity = larger;
  return true;
}

}  // namespace

ChangeBuffer* ChangeBuffer::of(Oid view) {
  for (ChangeBuffer* buffer = buffers; buffer != nullptr; buffer = buffer->next_)
    if (buffer->view_ == view) return buffer;
  void* memory = try_allocate(sizeof(ChangeBuffer));
  if (memory == nullptr) {
    lost_track = true;
    return nullptr;
  }
  auto* buffer = static_cast<ChangeBuffer*>(memset(memory, 0, sizeof(ChangeBuffer)));
  buffer->view_ = view;
  if (buffers == nullptr) {
    buffer->data_ = first_block.data();
    buffer->capacity_ = std::min(first_block.size(), queue_limit());
  }
  buffer->next_ = buffers;
  return buffers = buffer;
}

// Records only mean something under the layout that they were made with.
void ChangeBuffer::look_up() {
  const Definition* current = cached_writers_definition(view_);
  const auto derive = [&] {
    const char kind = get_rel_relkind(view_);
    is_stray_ = kind != RELKIND_VIEW && kind != '\0';
    current = &writers_definition(view_);
  };
  if ((current == nullptr && !try_without_waiting(derive)) ||
      (definition_ != nullptr && definition_->layout != current->layout))
    return give_up();
  definition_ = current;
}

CaptureMode ChangeBuffer::capture_mode() const {
  CaptureMode mode = CaptureMode::kRowsAndMoves;
  try_in_subxact([&] { mode = change_sink->capture_mode_of(view_); });
  return mode;
}

// A transaction's large buffers together get the room of four, however many samples it writes to.
size_t ChangeBuffer::limit() {
  constexpr size_t kFew = 4;
  size_t large = 0;
  for (const ChangeBuffer* buffer = buffers; buffer != nullptr; buffer = buffer->next_)
    large += buffer->size_ > kLargeBuffer ? 1 : 0;
  return queue_limit() * kFew / std::max(large, kFew);
}

char* ChangeBuffer::prepare(size_t bytes) {
  if (size_ + bytes > capacity_ && size_ > kLargeBuffer && capture_mode() == CaptureMode::kNothing)
    give_up();
  const bool needs_mark = subtransaction() != GetCurrentSubTransactionId();
  const size_t marked = mark_count_ * sizeof(Savepoint);
  if (given_up_ || !try_grow(data_, size_, capacity_, size_ + bytes, limit()) ||
      (needs_mark &&
       !try_grow(marks_, marked, mark_bytes_, marked + sizeof(Savepoint), MaxAllocSize))) {
    give_up();
    return nullptr;
  }
  if (needs_mark) marks_[mark_count_++] = {GetCurrentSubTransactionId(), size_, moved_};
  return data_ + size_;
}

// Under a full index, an update of unused columns must not fill the buffer, however many rows it
// has.
bool ChangeBuffer::takes_moves() {
  if (moved_ > queue_limit() / 32 && !std::exchange(knows_capture_mode_, true))
    lacks_moves_ = capture_mode() == CaptureMode::kRows;
  return !lacks_moves_;
}

void ChangeBuffer::give_up() {
  given_up_ = true;
  release(data_);
  data_ = nullptr;
  size_ = moved_ = capacity_ = mark_count_ = 0;
}

// The definition may have changed since the last record. The applier then finds that the layout is
// not the index's, and rebuilds.
void ChangeBuffer::flush() {
  // Without a definition, the only write was cancelled before it was recorded.
  if (is_stray_ || (!given_up_ && definition_ == nullptr)) return;
  // A writer without records still queues its layout if the query has a view. That view may be
  // replaced, before this commit, by one that does use what was written.
  if (!given_up_ && size_ == 0 && !lacks_moves_ && !definition_->has_views) return;

  const auto submit = [&] {
    change_sink->submit(view_, definition_->layout + (lacks_moves_ ? kWithoutMoves : 0), data_,
                        size_);
  };
  if (given_up_ || try_in_subxact(submit) != nullptr)
    lost_track |= try_in_subxact([&] { change_sink->invalidate(view_); }) != nullptr;
}

// A buffer shows only the tables and columns that were in use when it was written. Under another
// layout, any write that it has seen may matter.
bool has_buffered_changes(const Definition& definition) {
  for (const ChangeBuffer* buffer = buffers; buffer != nullptr; buffer = buffer->next_) {
    if (buffer->view_ != definition.view) continue;
    if (buffer->given_up_ || buffer->size_ != buffer->moved_ ||
        (buffer->definition_ != nullptr && buffer->definition_->layout != definition.layout))
      return true;
  }
  return lost_track;
}

void flush_buffers() {
  if (buffers == nullptr && !lost_track) return;
  at_pre_commit([&] {
    for (; buffers != nullptr; buffers = buffers->next_) {
      buffers->flush();
      release(buffers->data_);  // so that the queues and the buffers are not all full at once
    }
    if (std::exchange(lost_track, false)) change_sink->invalidate_all();
  });
  buffer_epoch++;
}

bool forget_buffers() {
  const bool had_changes = buffers != nullptr || lost_track;
  buffers = nullptr;
  lost_track = false;
  buffer_epoch++;
  return had_changes;
}

// The children of `id` have ended, and left their records to it. So those are a buffer's last.
void roll_back_buffers(SubTransactionId id) {
  for (ChangeBuffer* buffer = buffers; buffer != nullptr; buffer = buffer->next_) {
    Assert(buffer->subtransaction() <= id);
    if (buffer->subtransaction() != id) continue;
    const ChangeBuffer::Savepoint& mark = buffer->marks_[--buffer->mark_count_];
    buffer->size_ = mark.size;
    buffer->moved_ = mark.moved;
  }
}

void promote_buffers(SubTransactionId id, SubTransactionId parent) {
  for (ChangeBuffer* buffer = buffers; buffer != nullptr; buffer = buffer->next_) {
    if (buffer->subtransaction() != id) continue;
    ChangeBuffer::Savepoint& mark = buffer->marks_[--buffer->mark_count_];
    if (buffer->subtransaction() == parent) continue;
    mark.subtransaction = parent;
    buffer->mark_count_++;
  }
}

}  // namespace rsjoin
