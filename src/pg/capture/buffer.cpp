#include "pg/capture/buffer.h"

#include "pg/settings.h"
#include "pg/support/guard.h"

namespace rsjoin {

uint64 buffer_epoch = 1;
const Outlet* outlet = nullptr;

namespace {

constexpr size_t kMuch = size_t{256} << 10;  // bytes in one buffer

Buffer* buffers = nullptr;  // in TopTransactionContext
bool lost_track = false;    // of changes to some sample

// A transaction's first buffer starts out here. Fresh memory would cost each commit page faults.
std::array<char, size_t{64} << 10> first_block;

void release(void* block) {
  if (block != nullptr && block != first_block.data()) pfree(block);
}

void* try_allocate(size_t bytes) {
  if (allocation_must_fail()) return nullptr;
  return MemoryContextAllocExtended(TopTransactionContext, bytes, MCXT_ALLOC_NO_OOM);
}

// Room that is never touched costs nothing, and a copy touches its bytes again.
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

Buffer* Buffer::of(Oid view) {
  for (Buffer* buffer = buffers; buffer != nullptr; buffer = buffer->next_)
    if (buffer->view_ == view) return buffer;
  void* memory = try_allocate(sizeof(Buffer));
  if (memory == nullptr) {
    lost_track = true;
    return nullptr;
  }
  auto* buffer = static_cast<Buffer*>(memset(memory, 0, sizeof(Buffer)));
  buffer->view_ = view;
  if (buffers == nullptr) {
    buffer->data_ = first_block.data();
    buffer->capacity_ = std::min(first_block.size(), queue_limit());
  }
  buffer->next_ = buffers;
  return buffers = buffer;
}

// Records only mean something under the definition that they were made with.
void Buffer::look_up() {
  const Definition* before = definition_;
  definition_ = cached_writers_definition(view_);
  if ((definition_ == nullptr &&
       attempt([&] { definition_ = &writers_definition(view_); }) != nullptr) ||
      (before != nullptr && before->layout != definition_->layout))
    give_up();
}

Need Buffer::need() const {
  Need need = Need::kRowsAndMoves;
  attempt([&] { need = outlet->need_of(view_); });
  return need;
}

// However many samples a transaction writes much to, they share the room of a few.
size_t Buffer::limit() {
  constexpr size_t kFew = 4;
  size_t large = 0;
  for (const Buffer* buffer = buffers; buffer != nullptr; buffer = buffer->next_)
    large += buffer->size_ > kMuch ? 1 : 0;
  return queue_limit() * kFew / std::max(large, kFew);
}

char* Buffer::prepare(size_t bytes) {
  if (size_ + bytes > capacity_ && size_ > kMuch && need() == Need::kNothing) give_up();
  const bool needs_mark = subtransaction() != GetCurrentSubTransactionId();
  const size_t marked = mark_count_ * sizeof(Mark);
  if (given_up_ || !try_grow(data_, size_, capacity_, size_ + bytes, limit()) ||
      (needs_mark && !try_grow(marks_, marked, mark_bytes_, marked + sizeof(Mark), MaxAllocSize))) {
    give_up();
    return nullptr;
  }
  if (needs_mark) marks_[mark_count_++] = {GetCurrentSubTransactionId(), size_, moved_};
  return data_ + size_;
}

// Under a full index, an update of unused columns must not fill the buffer, however many rows it
// has.
bool Buffer::takes_moves() {
  if (moved_ > queue_limit() / 32 && !std::exchange(has_asked_, true))
    lacks_moves_ = need() == Need::kRows;
  return !lacks_moves_;
}

void Buffer::give_up() {
  given_up_ = true;
  release(data_);
  data_ = nullptr;
  size_ = moved_ = capacity_ = mark_count_ = 0;
}

void Buffer::flush() {
  const Definition* current = definition();
  // A writer that changed no column in use still leaves its layout, if the query has a view. The
  // view may be replaced before this commit by one that does use those columns.
  if (current != nullptr && size_ == 0 && !lacks_moves_ && !current->has_views) return;

  const auto submit = [&] {
    outlet->submit(view_, current->layout + (lacks_moves_ ? kWithoutMoves : 0), data_, size_);
  };
  const auto doubt = [&] {
    if (get_rel_relkind(view_) == RELKIND_VIEW) outlet->doubt(view_);
  };
  if (current == nullptr || attempt(submit) != nullptr) lost_track |= attempt(doubt) != nullptr;
}

bool has_buffered_changes(Oid view) {
  for (const Buffer* buffer = buffers; buffer != nullptr; buffer = buffer->next_)
    if (buffer->view_ == view && (buffer->size_ != buffer->moved_ || buffer->given_up_))
      return true;
  return lost_track;
}

void flush_buffers() {
  if (buffers == nullptr && !lost_track) return;
  at_pre_commit([&] {
    for (; buffers != nullptr; buffers = buffers->next_) {
      buffers->flush();
      release(buffers->data_);  // so that the queues and the buffers are not all full at once
    }
    if (std::exchange(lost_track, false)) outlet->doubt_all();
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

// Subtransaction ids only grow, so what `id` and its children did comes last.
void roll_back_buffers(SubTransactionId id) {
  for (Buffer* buffer = buffers; buffer != nullptr; buffer = buffer->next_) {
    if (buffer->subtransaction() != id) continue;
    const Buffer::Mark& mark = buffer->marks_[--buffer->mark_count_];
    buffer->size_ = mark.size;
    buffer->moved_ = mark.moved;
  }
}

void promote_buffers(SubTransactionId id, SubTransactionId parent) {
  for (Buffer* buffer = buffers; buffer != nullptr; buffer = buffer->next_) {
    if (buffer->subtransaction() != id) continue;
    Buffer::Mark& mark = buffer->marks_[--buffer->mark_count_];
    if (buffer->subtransaction() == parent) continue;
    mark.subtransaction = parent;
    buffer->mark_count_++;
  }
}

}  // namespace rsjoin
