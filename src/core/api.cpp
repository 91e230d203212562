// The C interface: sets up the call's allocator, and turns exceptions into status codes.
#include <new>
#include <utility>
#include <variant>

#include "core/entities/entities.h"
#include "core/merge/merger.h"
#include "core/outliers/outliers.h"
#include "core/sample/sampler.h"
#include "core/thin/thin_sampler.h"

namespace {

using rsjoin::Entities;
using rsjoin::Merger;
using rsjoin::Outliers;
using rsjoin::Sampler;
using rsjoin::ThinSampler;

struct State {
  template <class Kind, class... Arguments>
  explicit State(std::in_place_type_t<Kind> kind, Arguments... arguments)
      : sampler(kind, arguments...), bytes(rsjoin::call.bytes) {}

  rs_status failure = RS_OK;
  std::variant<Sampler, ThinSampler, Outliers, Entities, Merger> sampler;
  int64_t bytes;
};

void enter(rs_allocator* allocator) { rsjoin::call = {allocator, allocator->bases, 0, 0}; }

template <class Body>
rs_status catching(Body body) noexcept {
  try {
    if constexpr (std::is_same_v<decltype(body()), rs_status>) {
      return body();
    } else {
      body();
      return RS_OK;
    }
  } catch (const rsjoin::Failure& failure) {
    return failure.status;
  } catch (const std::bad_variant_access&) {
    return RS_MISUSE;
  } catch (const std::bad_alloc&) {
    return RS_NO_MEMORY;
  } catch (const std::exception&) {
    return RS_TOO_LARGE;  // a container's length_error
  }
}

// A failure may leave the sampler half changed, so it is remembered and blocks all later calls.
template <class Body>
rs_status with_state(rs_sampler handle, Body body) noexcept {
  enter(handle.allocator);
  State& state = *rsjoin::Ref<State>::at(handle.state);
  if (state.failure != RS_OK) return state.failure;
  const rs_status status = catching([&] { return body(state.sampler); });
  state.bytes += rsjoin::call.bytes;
  if (status > RS_PROPOSAL) state.failure = status;
  return status;
}

template <class Body>
rs_status with(rs_sampler handle, Body body) noexcept {
  return with_state(handle, [&](auto& sampler) { return body(std::get<Sampler>(sampler)); });
}

template <class Body>
rs_status with_thin(rs_sampler handle, Body body) noexcept {
  return with_state(handle, [&](auto& sampler) { return body(std::get<ThinSampler>(sampler)); });
}

template <class Body>
rs_status with_outliers(rs_sampler handle, Body body) noexcept {
  return with_state(handle, [&](auto& sampler) { return body(std::get<Outliers>(sampler)); });
}

template <class Body>
rs_status with_entities(rs_sampler handle, Body body) noexcept {
  return with_state(handle, [&](auto& sampler) { return body(std::get<Entities>(sampler)); });
}

template <class Kind>
rs_status merge(rs_sampler handle, rs_sampler scanned) noexcept {
  return with_state(handle, [&](auto& sampler) {
    rsjoin::require(scanned.state >> RS_SEGMENT_SHIFT == 0);
    const State& other = *rsjoin::Ref<State>::at(scanned.state);
    rsjoin::require(other.failure == RS_OK);
    std::get<Kind>(sampler).merge(std::get<Kind>(other.sampler));
  });
}

// For the kinds whose caller finds the partners of their rows.
template <class Body>
rs_status with_key_join(rs_sampler handle, Body body) noexcept {
  return with_state(handle, [&](auto& sampler) {
    if (Outliers* outliers = std::get_if<Outliers>(&sampler)) return body(*outliers);
    if (Entities* entities = std::get_if<Entities>(&sampler)) return body(*entities);
    return body(std::get<ThinSampler>(sampler));
  });
}

template <class Body>
rs_status with_any(rs_sampler handle, Body body) noexcept {
  return with_state(handle, [&](auto& sampler) { std::visit(body, sampler); });
}

template <class Kind, class... Arguments>
rs_status create(rs_sampler* sampler, rs_allocator* allocator, Arguments... arguments) {
  enter(allocator);
  *sampler = {allocator, allocator->allocate(allocator, sizeof(State))};
  if (sampler->state == 0) return RS_NO_MEMORY;
  const rs_status status = catching([&] {
    new (rsjoin::Ref<State>::at(sampler->state).get())
        State(std::in_place_type<Kind>, arguments...);
  });
  if (status != RS_OK)
    allocator->release(allocator, std::exchange(sampler->state, 0), sizeof(State));
  return status;
}

}  // namespace

rs_status rs_create(rs_sampler* sampler, rs_allocator* allocator, const rs_query* query) {
  return create<Sampler>(sampler, allocator, *query);
}

void rs_destroy(rs_sampler sampler) {
  if (sampler.state == 0) return;
  enter(sampler.allocator);
  rsjoin::Ref<State>::at(sampler.state)->~State();
  sampler.allocator->release(sampler.allocator, sampler.state, sizeof(State));
}

rs_status rs_stage(rs_sampler sampler, const rs_change* changes, size_t count) {
  return with(sampler, [&](Sampler& self) { self.stage(changes, count); });
}

rs_status rs_resize(rs_sampler sampler, uint32_t sample_size) {
  return with_any(sampler, [&](auto& self) { self.resize(sample_size); });
}

rs_status rs_work(rs_sampler sampler) {
  return with(sampler, [&](Sampler& self) { return self.work(); });
}

rs_status rs_proposal(rs_sampler sampler, rs_value* row) {
  return with(sampler, [&](Sampler& self) { self.proposal(row); });
}

rs_status rs_proposal_side(rs_sampler sampler, uint32_t* side) {
  return with(sampler, [&](Sampler& self) { *side = self.proposal_side(); });
}

rs_status rs_answer(rs_sampler sampler, bool accept) {
  return with(sampler, [&](Sampler& self) { self.answer(accept); });
}

rs_status rs_admit(rs_sampler sampler, const uint64_t* keys, uint32_t unmatched) {
  return with(sampler, [&](Sampler& self) { self.admit(keys, unmatched); });
}

rs_status rs_next_key(rs_sampler sampler, uint32_t domain, uint64_t hash, rs_key* key) {
  return with(sampler,
              [&](Sampler& self) { *key = self.representatives().next(domain, hash, key->id); });
}

rs_status rs_add_key(rs_sampler sampler, uint32_t domain, uint64_t hash, rs_value value,
                     uint64_t* id) {
  return with(sampler,
              [&](Sampler& self) { *id = self.representatives().add(domain, hash, value); });
}

rs_status rs_read(rs_sampler sampler, uint32_t baserel, const uint32_t* positions, size_t count,
                  rs_value* values) {
  return with_any(sampler, [&](auto& self) { self.read(baserel, positions, count, values); });
}

rs_status rs_draw(rs_sampler sampler, uint64_t* random, rs_value* rows, uint32_t* count) {
  return with(sampler, [&](Sampler& self) { *count = self.draw(*random, rows); });
}

rs_status rs_get_stats(rs_sampler sampler, rs_stats* stats) {
  return with_any(sampler, [&](auto& self) { *stats = self.stats(); });
}

rs_status rs_get_nodes(rs_sampler sampler, rs_node nodes[RS_MAX_BASERELS], uint32_t* count) {
  return with(sampler, [&](Sampler& self) { *count = self.describe(nodes); });
}

rs_status rs_get_changes(rs_sampler sampler, rs_changes* changes) {
  return with_any(sampler, [&](auto& self) { *changes = self.changes().get(); });
}

rs_status rs_forget_changes(rs_sampler sampler) {
  return with_any(sampler, [&](auto& self) { self.changes().forget(self.stats().sample_rows); });
}

rs_status rs_thin_create(rs_sampler* sampler, rs_allocator* allocator, uint32_t baserel_count,
                         uint32_t root, uint32_t sample_size, uint64_t seed) {
  return create<ThinSampler>(sampler, allocator, baserel_count, root, sample_size, seed);
}

rs_status rs_thin_stage(rs_sampler sampler, const rs_root_change* changes, size_t count) {
  return with_thin(sampler, [&](ThinSampler& self) { self.stage(changes, count); });
}

rs_status rs_thin_touch(rs_sampler sampler, uint32_t baserel, uint64_t key) {
  return with_key_join(sampler, [&](auto& self) { self.touch(baserel, key); });
}

rs_status rs_thin_work(rs_sampler sampler, rs_task* task) {
  return with_key_join(sampler, [&](auto& self) { return self.work(*task); });
}

rs_status rs_thin_walk(rs_sampler sampler, uint64_t slots) {
  return with_thin(sampler, [&](ThinSampler& self) { self.walk(slots); });
}

rs_status rs_thin_found(rs_sampler sampler, rs_row_version place, rs_value row) {
  return with_thin(sampler, [&](ThinSampler& self) { self.found(place, row); });
}

rs_status rs_thin_join(rs_sampler sampler, const rs_value* row, uint32_t sought,
                       const uint64_t* keys) {
  return with_key_join(sampler, [&](auto& self) { self.join(row, sought, keys); });
}

rs_status rs_thin_peek(rs_sampler sampler, size_t first, rs_value* rows, uint32_t* count) {
  return with_key_join(sampler, [&](auto& self) { *count = self.peek(first, rows); });
}

rs_status rs_thin_expect(rs_sampler sampler, uint32_t baserel, const uint64_t* keys,
                         uint32_t count) {
  return with_key_join(sampler, [&](auto& self) { self.expect(baserel, keys, count); });
}

rs_status rs_outliers_create(rs_sampler* sampler, rs_allocator* allocator,
                             const rs_outlier_spec* spec) {
  return create<Outliers>(sampler, allocator, *spec);
}

rs_status rs_outliers_stage(rs_sampler sampler, const rs_measured_row* rows, size_t count) {
  return with_outliers(sampler, [&](Outliers& self) { self.stage(rows, count); });
}

rs_status rs_outliers_restart(rs_sampler sampler, uint32_t source, bool was_complete) {
  return with_outliers(sampler, [&](Outliers& self) { self.restart(source, was_complete); });
}

rs_status rs_outliers_raise_cuts(rs_sampler sampler, const rs_column_bounds* bounds) {
  return with_outliers(sampler, [&](Outliers& self) { self.raise_cuts(bounds); });
}

rs_status rs_outliers_merge(rs_sampler sampler, rs_sampler scanned) {
  return merge<Outliers>(sampler, scanned);
}

rs_status rs_outliers_bounds(rs_sampler sampler, uint32_t source, rs_column_bounds* bounds) {
  return with_outliers(sampler, [&](Outliers& self) { self.bounds(source, bounds); });
}

rs_status rs_outliers_can_lower_cuts(rs_sampler sampler, bool* can_lower_cuts) {
  return with_outliers(sampler, [&](Outliers& self) { *can_lower_cuts = self.can_lower_cuts(); });
}

rs_status rs_outliers_stats(rs_sampler sampler, rs_outlier_stats* stats) {
  return with_outliers(sampler, [&](Outliers& self) {
    *stats = self.outlier_stats();
    stats->bytes = sizeof(State) + rsjoin::Ref<State>::at(sampler.state)->bytes;
  });
}

rs_status rs_entities_create(rs_sampler* sampler, rs_allocator* allocator, uint32_t baserel_count,
                             uint32_t root_baserel, uint32_t sample_size) {
  return create<Entities>(sampler, allocator, baserel_count, root_baserel, sample_size);
}

rs_status rs_entities_stage(rs_sampler sampler, const rs_entity_row* rows, size_t count) {
  return with_entities(sampler, [&](Entities& self) { self.stage(rows, count); });
}

rs_status rs_entities_restart(rs_sampler sampler) {
  return with_entities(sampler, [&](Entities& self) { self.restart(); });
}

rs_status rs_entities_merge(rs_sampler sampler, rs_sampler scanned) {
  return merge<Entities>(sampler, scanned);
}

rs_status rs_entities_stats(rs_sampler sampler, rs_entity_stats* stats) {
  return with_entities(sampler, [&](Entities& self) {
    *stats = self.entity_stats();
    stats->bytes = sizeof(State) + rsjoin::Ref<State>::at(sampler.state)->bytes;
  });
}

rs_status rs_merge_create(rs_sampler* sampler, rs_allocator* allocator, uint32_t baserel_count,
                          uint32_t sample_size, const rs_shard* shards, uint32_t shard_count) {
  return create<Merger>(sampler, allocator, baserel_count, sample_size, shards, shard_count);
}

rs_status rs_merge_next(rs_sampler sampler, rs_merge_step* step) {
  return with_state(sampler, [&](auto& self) { return std::get<Merger>(self).next(*step); });
}

rs_status rs_merge_add(rs_sampler sampler, const rs_value* row) {
  return with_state(sampler, [&](auto& self) { std::get<Merger>(self).add(row); });
}
