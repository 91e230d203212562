#include "pg/image/gallery.h"

namespace rsjoin {
namespace {

// Followed by an rs_ref for each page, which is 0 until the page is written.
struct PageTable {
  rs_ref next;
  rs_ref order;  // for each row its position in the core, then for each position its row
  uint32 sample_rows, rows;

  rs_ref* pages() { return reinterpret_cast<rs_ref*>(this + 1); }
  size_t size() const { return sizeof *this + pages_for(rows) * sizeof(rs_ref); }
  size_t order_size() const { return 2 * sizeof(uint32) * rows; }
};

// Followed by the value.
struct SharedLong {
  rs_ref next;
  uint32 size, hash;
  uint64 uses;
};

// This process's way into a gallery.
class Visit {
 public:
  explicit Visit(Gallery& gallery) : gallery_(gallery), heap_() {}

  template <class Body>
  auto locked(Body body, LWLockMode mode = LW_EXCLUSIVE) {
    LWLockAcquire(&gallery_.lock, mode);
    open_heap(heap_, gallery_.arena);
    const auto result = body();
    LWLockRelease(&gallery_.lock);
    if (heap_.freed_segment) wake_idle_processes();
    return result;
  }

  template <class T>
  T* find(rs_ref place) const {
    return reinterpret_cast<T*>(heap_.table[place >> RS_SEGMENT_SHIFT] + place);
  }
  const Heap& heap() const { return heap_; }

  // The rest needs the lock. What allocates returns 0 if there is no room.

  rs_ref allocate(size_t size) { return heap_.allocate(&heap_, size); }

  rs_ref add_table(const rs_stats& stats) {
    const PageTable fresh{gallery_.tables, 0, stats.sample_rows, held_rows(stats)};
    const rs_ref table = allocate(fresh.size());
    if (table == 0) return 0;
    *static_cast<PageTable*>(memset(find<char>(table), 0, fresh.size())) = fresh;
    return gallery_.tables = table;
  }

  rs_ref add_page(const Sketch& sketch) {
    int count = 0;
    for (Long* value : each<Long*>(sketch.longs)) {
      if (value->copy == 0 && (value->copy = share(*value)) == 0) break;
      find<SharedLong>(value->copy - sizeof(SharedLong))->uses++;
      count++;
    }
    const rs_ref page = count == list_length(sketch.longs) ? allocate(sketch.page->size) : 0;
    if (page != 0) sketch.copy_to(find<char>(page));
    while (page == 0 && count > 0)
      unshare(static_cast<Long*>(list_nth(sketch.longs, --count))->copy);
    return page;
  }

  void remove_table(rs_ref place) {
    PageTable& table = *find<PageTable>(place);
    rs_ref* link = &gallery_.tables;
    while (*link != place) link = &find<PageTable>(*link)->next;
    *link = table.next;
    for (rs_ref next = gallery_.tables; next != 0; next = find<PageTable>(next)->next) {
      PageTable& other = *find<PageTable>(next);
      if (other.order == table.order) table.order = 0;
      for (uint32 i = 0; i < pages_for(std::min(table.rows, other.rows)); i++)
        if (other.pages()[i] == table.pages()[i]) table.pages()[i] = 0;
    }
    for (uint32 i = 0; i < pages_for(table.rows); i++) {
      if (table.pages()[i] == 0) continue;
      const Page& page = *find<Page>(table.pages()[i]);
      std::for_each_n(page.longs(), page.long_count, [&](rs_ref value) { unshare(value); });
      heap_.release(&heap_, table.pages()[i], page.size);
    }
    if (table.order != 0) heap_.release(&heap_, table.order, table.order_size());
    heap_.release(&heap_, place, table.size());
  }

 private:
  rs_ref& bucket(uint32 hash) { return gallery_.longs[hash % gallery_.longs.size()]; }

  rs_ref share(const Long& value) {
    const uint32 hash = hash_bytes(reinterpret_cast<const unsigned char*>(value.data),
                                   static_cast<int>(value.size));
    for (rs_ref place = bucket(hash); place != 0; place = find<SharedLong>(place)->next) {
      const SharedLong* other = find<SharedLong>(place);
      if (other->hash == hash && other->size == value.size &&
          memcmp(other + 1, value.data, value.size) == 0)
        return place + sizeof *other;
    }
    const rs_ref place = allocate(sizeof(SharedLong) + value.size);
    if (place == 0) return 0;
    *find<SharedLong>(place) = {std::exchange(bucket(hash), place), value.size, hash, 0};
    memcpy(find<SharedLong>(place) + 1, value.data, value.size);
    return place + sizeof(SharedLong);
  }

  void unshare(rs_ref value) {
    const rs_ref place = value - sizeof(SharedLong);
    SharedLong& shared = *find<SharedLong>(place);
    if (--shared.uses != 0) return;
    rs_ref* link = &bucket(shared.hash);
    while (*link != place) link = &find<SharedLong>(*link)->next;
    *link = shared.next;
    heap_.release(&heap_, place, sizeof shared + shared.size);
  }

  Gallery& gallery_;
  Heap heap_;
};

bool add_order(Visit& visit, PageTable& table, const PageTable* base, const rs_stats& stats) {
  const bool is_same =
      base != nullptr && base->sample_rows == table.sample_rows && base->rows == table.rows;
  if (visit.locked([&] {
        return table.order = is_same ? base->order : visit.allocate(table.order_size());
      }) == 0)
    return false;
  if (is_same) return true;
  auto* positions = visit.find<uint32>(table.order);
  shuffle_positions(stats, positions);
  for (uint32 row = 0; row < table.rows; row++) positions[table.rows + positions[row]] = row;
  return true;
}

// Takes over the pages that have the same positions as before, none of which has changed.
void keep_pages(Visit& visit, PageTable& table, PageTable& base, const rs_changes& changes) {
  const uint32 count = pages_for(std::min(table.rows, base.rows));
  const auto* positions = visit.find<uint32>(table.order);
  auto* is_changed = make<bool>(pages_for(table.rows));
  for (size_t i = 0; i < changes.count; i++)
    if (changes.positions[i] < table.rows)
      is_changed[positions[table.rows + changes.positions[i]] / kPageRows] = true;
  for (uint32 i = 0, first = 0; i < count && table.order != base.order; i++, first += kPageRows) {
    const auto* before = visit.find<uint32>(base.order);
    is_changed[i] |=
        !std::equal(positions + first, positions + std::min(first + kPageRows, table.rows),
                    before + first, before + std::min(first + kPageRows, base.rows));
  }
  visit.locked([&] {
    for (uint32 i = 0; i < count; i++)
      if (!is_changed[i]) table.pages()[i] = base.pages()[i];
    return true;
  });
}

bool add_pages(Visit& visit, PageTable& table, const Definition& definition,
               const rs_sampler& sampler) {
  const auto* positions = visit.find<uint32>(table.order);
  // Most small batches change no row of the sample.
  if (std::count(table.pages(), table.pages() + pages_for(table.rows), rs_ref{0}) == 0) return true;
  PageWriter writer(definition, true);
  for (uint32 first = 0; first < table.rows; first += kPageRows) {
    rs_ref& page = table.pages()[first / kPageRows];
    if (page != 0) continue;
    CHECK_FOR_INTERRUPTS();
    writer.add(sampler, positions + first, std::min(kPageRows, table.rows - first));
    const Sketch sketch = writer.finish();
    if (visit.locked([&] { return page = visit.add_page(sketch); }) == 0) return false;
  }
  return true;
}

}  // namespace

dsa_pointer make_gallery() {
  const dsa_pointer place = allocate_shared(sizeof(Gallery));
  auto* gallery = static_cast<Gallery*>(memset(address_of<char>(place), 0, sizeof(Gallery)));
  gallery->holders = 1;
  gallery->arena.purpose = Purpose::kImages;
  LWLockInitialize(&gallery->lock, anchor->lock.tranche);
  return place;
}

void release_gallery(dsa_pointer gallery) {
  bool is_last = false;
  under_area_lock([&] { is_last = --address_of<Gallery>(gallery)->holders == 0; });
  if (is_last) dsa_free(area, gallery);
}

bool write_table(Gallery& gallery, rs_ref& table, rs_ref base, const Definition& definition,
                 const rs_sampler& sampler) {
  rs_stats stats;
  rs_changes changes;
  check_read(rs_get_stats(sampler, &stats));
  check_read(rs_get_changes(sampler, &changes));
  Visit visit(gallery);
  if (visit.locked([&] { return table != 0 ? table : table = visit.add_table(stats); }) == 0)
    return false;
  PageTable& written = *visit.find<PageTable>(table);
  PageTable* before = base != 0 && !changes.all ? visit.find<PageTable>(base) : nullptr;
  bool has_room = true;
  in_scratch_context([&] {
    if (written.order == 0) {
      has_room = add_order(visit, written, before, stats);
      if (has_room && before != nullptr) keep_pages(visit, written, *before, changes);
    }
    has_room = has_room && add_pages(visit, written, definition, sampler);
  });
  if (!has_room) free_table(gallery, table);
  return has_room;
}

Rows read_table(Gallery& gallery, rs_ref table) {
  Visit visit(gallery);
  PageTable* found = visit.locked([&] { return visit.find<PageTable>(table); }, LW_SHARED);
  auto* bases = make<decltype(Heap::table)>();
  *bases = visit.heap().table;
  return {bases->data(), found->pages(), found->rows};
}

void free_table(Gallery& gallery, rs_ref& table) {
  if (table == 0) return;
  Visit visit(gallery);
  visit.locked([&] {
    visit.remove_table(std::exchange(table, 0));
    return true;
  });
}

}  // namespace rsjoin
