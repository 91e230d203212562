#include "pg/image/image_store.h"

namespace rsjoin {
namespace {

// Followed by an rs_ref for each batch, which is 0 until the batch is written.
struct BatchDirectory {
  rs_ref next;
  rs_ref order;  // for each row its position in the core, then for each position its row
  uint32 sample_rows, rows;

  rs_ref* batches() { return reinterpret_cast<rs_ref*>(this + 1); }
  size_t size() const { return sizeof *this + batches_for(rows) * sizeof(rs_ref); }
  size_t order_size() const { return 2 * sizeof(uint32) * rows; }
};

// Followed by the value.
struct SharedValue {
  rs_ref next;
  uint32 size, hash;
  uint64 uses;
};

// This process's mapping of a store.
class StoreAccess {
 public:
  explicit StoreAccess(ImageStore& store) : store_(store), allocator_() {}

  template <class Body>
  auto locked(Body body, LWLockMode mode = LW_EXCLUSIVE) {
    LWLockAcquire(&store_.lock, mode);
    open_allocator(allocator_, store_.arena);
    const auto result = body();
    LWLockRelease(&store_.lock);
    if (allocator_.freed_segment) wake_idle_processes();
    return result;
  }

  template <class T>
  T* find(rs_ref place) const {
    return reinterpret_cast<T*>(allocator_.table[place >> RS_SEGMENT_SHIFT] + place);
  }
  const Allocator& allocator() const { return allocator_; }

  // The following functions need the store's lock. Those that allocate return 0 if there is no
  // room.

  rs_ref allocate(size_t size) {
    Assert(LWLockHeldByMeInMode(&store_.lock, LW_EXCLUSIVE));
    return allocator_.allocate(&allocator_, size);
  }

  void release(rs_ref block, size_t size) {
    Assert(LWLockHeldByMeInMode(&store_.lock, LW_EXCLUSIVE));
    allocator_.release(&allocator_, block, size);
  }

  rs_ref add_table(const rs_stats& stats) {
    const BatchDirectory fresh{store_.tables, 0, stats.sample_rows, held_rows(stats)};
    const rs_ref table = allocate(fresh.size());
    if (table == 0) return 0;
    *static_cast<BatchDirectory*>(memset(find<char>(table), 0, fresh.size())) = fresh;
    return store_.tables = table;
  }

  rs_ref add_batch(const PendingBatch& pending) {
    int count = 0;
    for (OutOfLineValue* value : each<OutOfLineValue*>(pending.longs)) {
      if (value->copy == 0 && (value->copy = share(*value)) == 0) break;
      find<SharedValue>(value->copy - sizeof(SharedValue))->uses++;
      count++;
    }
    const rs_ref batch = count == list_length(pending.longs) ? allocate(pending.batch->size) : 0;
    if (batch != 0) pending.copy_to(find<char>(batch));
    while (batch == 0 && count > 0)
      unshare(static_cast<OutOfLineValue*>(list_nth(pending.longs, --count))->copy);
    return batch;
  }

  void remove_table(rs_ref place) {
    Assert(LWLockHeldByMeInMode(&store_.lock, LW_EXCLUSIVE));
    BatchDirectory& table = *find<BatchDirectory>(place);
    rs_ref* link = &store_.tables;
    while (*link != place) link = &find<BatchDirectory>(*link)->next;
    *link = table.next;
    for (rs_ref next = store_.tables; next != 0; next = find<BatchDirectory>(next)->next) {
      BatchDirectory& other = *find<BatchDirectory>(next);
      if (other.order == table.order) table.order = 0;
      for (uint32 i = 0; i < batches_for(std::min(table.rows, other.rows)); i++)
        if (other.batches()[i] == table.batches()[i]) table.batches()[i] = 0;
    }
    for (uint32 i = 0; i < batches_for(table.rows); i++) {
      if (table.batches()[i] == 0) continue;
      const ColumnBatch& batch = *find<ColumnBatch>(table.batches()[i]);
      std::for_each_n(batch.longs(), batch.long_count, [&](rs_ref value) { unshare(value); });
      release(table.batches()[i], batch.size);
    }
    if (table.order != 0) release(table.order, table.order_size());
    release(place, table.size());
  }

 private:
  rs_ref& bucket(uint32 hash) { return store_.longs[hash % store_.longs.size()]; }

  rs_ref share(const OutOfLineValue& value) {
    const uint32 hash = hash_bytes(reinterpret_cast<const unsigned char*>(value.data),
                                   static_cast<int>(value.size));
    for (rs_ref place = bucket(hash); place != 0; place = find<SharedValue>(place)->next) {
      const SharedValue* other = find<SharedValue>(place);
      if (other->hash == hash && other->size == value.size &&
          memcmp(other + 1, value.data, value.size) == 0)
        return place + sizeof *other;
    }
    const rs_ref place = allocate(sizeof(SharedValue) + value.size);
    if (place == 0) return 0;
    *find<SharedValue>(place) = {std::exchange(bucket(hash), place), value.size, hash, 0};
    memcpy(find<SharedValue>(place) + 1, value.data, value.size);
    return place + sizeof(SharedValue);
  }

  void unshare(rs_ref value) {
    const rs_ref place = value - sizeof(SharedValue);
    SharedValue& shared = *find<SharedValue>(place);
    if (--shared.uses != 0) return;
    rs_ref* link = &bucket(shared.hash);
    while (*link != place) link = &find<SharedValue>(*link)->next;
    *link = shared.next;
    release(place, sizeof shared + shared.size);
  }

  ImageStore& store_;
  Allocator allocator_;
};

bool add_order(StoreAccess& access, BatchDirectory& table, const BatchDirectory* base,
               const rs_stats& stats) {
  const bool is_same =
      base != nullptr && base->sample_rows == table.sample_rows && base->rows == table.rows;
  if (access.locked([&] {
        return table.order = is_same ? base->order : access.allocate(table.order_size());
      }) == 0)
    return false;
  if (is_same) return true;
  auto* positions = access.find<uint32>(table.order);
  shuffle_positions(stats, positions);
  for (uint32 row = 0; row < table.rows; row++) positions[table.rows + positions[row]] = row;
  return true;
}

// Takes over the batches that have the same positions as before, none of which has changed.
void keep_batches(StoreAccess& access, BatchDirectory& table, BatchDirectory& base,
                  const rs_changes& changes) {
  const uint32 count = batches_for(std::min(table.rows, base.rows));
  const auto* positions = access.find<uint32>(table.order);
  auto* is_changed = make<bool>(batches_for(table.rows));
  for (size_t i = 0; i < changes.count; i++)
    if (changes.positions[i] < table.rows)
      is_changed[positions[table.rows + changes.positions[i]] / kBatchRows] = true;
  for (uint32 i = 0, first = 0; i < count && table.order != base.order; i++, first += kBatchRows) {
    const auto* before = access.find<uint32>(base.order);
    is_changed[i] |=
        !std::equal(positions + first, positions + std::min(first + kBatchRows, table.rows),
                    before + first, before + std::min(first + kBatchRows, base.rows));
  }
  access.locked([&] {
    for (uint32 i = 0; i < count; i++)
      if (!is_changed[i]) table.batches()[i] = base.batches()[i];
    return true;
  });
}

ImageWrite add_batches(StoreAccess& access, BatchDirectory& table, const BatchSource& source,
                       TimestampTz deadline) {
  // A small image is written whatever the time, so that a busy server does not turn its readers
  // away.
  constexpr uint32 kBatchesBetweenClockReads = 64;
  const auto* positions = access.find<uint32>(table.order);
  // Most small writes change no row of the sample, and then all column batches have been taken
  // over.
  if (std::count(table.batches(), table.batches() + batches_for(table.rows), rs_ref{0}) == 0)
    return ImageWrite::kDone;
  BatchWriter writer(source.definition, true, source.cuts);
  for (uint32 first = 0, written = 0; first < table.rows; first += kBatchRows) {
    rs_ref& batch = table.batches()[first / kBatchRows];
    if (batch != 0) continue;
    CHECK_FOR_INTERRUPTS();
    if (++written % kBatchesBetweenClockReads == 0 && GetCurrentTimestamp() > deadline)
      return ImageWrite::kOutOfTime;
    writer.add(source.sampler, positions + first, std::min(kBatchRows, table.rows - first));
    const PendingBatch pending = writer.finish();
    if (access.locked([&] { return batch = access.add_batch(pending); }) == 0)
      return ImageWrite::kNoRoom;
  }
  return ImageWrite::kDone;
}

}  // namespace

dsa_pointer make_image_store() {
  const dsa_pointer place = allocate_shared(sizeof(ImageStore));
  auto* store = static_cast<ImageStore*>(memset(address_of<char>(place), 0, sizeof(ImageStore)));
  store->holders = 1;
  store->arena.kind = MemoryKind::kImages;
  LWLockInitialize(&store->lock, shared_header->lock.tranche);
  return place;
}

void release_image_store(dsa_pointer store) {
  bool is_last = false;
  under_area_lock([&] { is_last = --address_of<ImageStore>(store)->holders == 0; });
  if (is_last) dsa_free(area, store);
}

ImageWrite write_batches(ImageStore& store, rs_ref& table, rs_ref base, const BatchSource& source,
                         TimestampTz deadline) {
  rs_stats stats;
  rs_changes changes;
  check_read(rs_get_stats(source.sampler, &stats));
  check_read(rs_get_changes(source.sampler, &changes));
  StoreAccess access(store);
  if (access.locked([&] { return table != 0 ? table : table = access.add_table(stats); }) == 0)
    return ImageWrite::kNoRoom;
  BatchDirectory& written = *access.find<BatchDirectory>(table);
  BatchDirectory* before = base != 0 && !changes.all ? access.find<BatchDirectory>(base) : nullptr;
  ImageWrite result = ImageWrite::kNoRoom;
  in_scratch_context([&] {
    if (written.order == 0) {
      if (!add_order(access, written, before, stats)) return;
      if (before != nullptr) keep_batches(access, written, *before, changes);
    }
    result = add_batches(access, written, source, deadline);
  });
  if (result == ImageWrite::kNoRoom) free_batches(store, table);
  return result;
}

ColumnarRows read_batches(ImageStore& store, rs_ref table) {
  StoreAccess access(store);
  BatchDirectory* found =
      access.locked([&] { return access.find<BatchDirectory>(table); }, LW_SHARED);
  auto* bases = make<decltype(Allocator::table)>();
  *bases = access.allocator().table;
  return {bases->data(), found->batches(), found->rows};
}

void free_batches(ImageStore& store, rs_ref& table) {
  if (table == 0) return;
  StoreAccess access(store);
  access.locked([&] {
    access.remove_table(std::exchange(table, 0));
    return true;
  });
}

rs_ref write_block(ImageStore& store, const void* bytes, size_t size) {
  StoreAccess access(store);
  const rs_ref block = access.locked([&] { return access.allocate(size); });
  if (block != 0) memcpy(access.find<char>(block), bytes, size);
  return block;
}

const void* read_block(ImageStore& store, rs_ref block) {
  StoreAccess access(store);
  return access.locked([&] { return access.find<char>(block); }, LW_SHARED);
}

void free_block(ImageStore& store, rs_ref& block, size_t size) {
  if (block == 0) return;
  StoreAccess access(store);
  access.locked([&] {
    access.release(std::exchange(block, 0), size);
    return true;
  });
}

}  // namespace rsjoin
