// The C interface: sets up the call's heap, and turns exceptions into status codes.
#include <new>
#include <utility>

#include "core/sample/sampler.h"

namespace {

using rsjoin::Sampler;

void enter(rs_heap* heap) { rsjoin::call = {heap, heap->bases, 0}; }

template <class Body>
rs_status catching(Body body) noexcept {
  try {
    return body();
  } catch (const rsjoin::Failure& failure) {
    return failure.status;
  } catch (const std::bad_alloc&) {
    return RS_NO_MEMORY;
  } catch (const std::exception&) {
    return RS_TOO_LARGE;  // a container's length_error
  }
}

// A failure may leave the sampler half changed, so it is remembered and blocks all later calls.
template <class Body>
rs_status with(rs_sampler handle, Body body) noexcept {
  enter(handle.heap);
  Sampler& sampler = *rsjoin::Ref<Sampler>::at(handle.state);
  if (sampler.failure != RS_OK) return sampler.failure;
  const rs_status status = catching([&] {
    if constexpr (std::is_same_v<decltype(body(sampler)), rs_status>) {
      return body(sampler);
    } else {
      body(sampler);
      return RS_OK;
    }
  });
  if (status > RS_PROPOSAL) sampler.failure = status;
  return status;
}

}  // namespace

rs_status rs_create(rs_sampler* sampler, rs_heap* heap, const rs_query* query) {
  enter(heap);
  *sampler = {heap, heap->allocate(heap, sizeof(Sampler))};
  if (sampler->state == 0) return RS_NO_MEMORY;
  const rs_status status = catching([&] {
    new (rsjoin::Ref<Sampler>::at(sampler->state).get()) Sampler(*query);
    return RS_OK;
  });
  if (status != RS_OK) heap->release(heap, std::exchange(sampler->state, 0), sizeof(Sampler));
  return status;
}

void rs_destroy(rs_sampler sampler) {
  if (sampler.state == 0) return;
  enter(sampler.heap);
  rsjoin::Ref<Sampler>::at(sampler.state)->~Sampler();
  sampler.heap->release(sampler.heap, sampler.state, sizeof(Sampler));
}

rs_status rs_stage(rs_sampler sampler, const rs_change* changes, size_t count) {
  return with(sampler, [&](Sampler& self) { self.stage(changes, count); });
}

rs_status rs_resize(rs_sampler sampler, uint32_t sample_size) {
  return with(sampler, [&](Sampler& self) { self.resize(sample_size); });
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

rs_status rs_read(rs_sampler sampler, uint32_t alias, const uint32_t* positions, size_t count,
                  rs_value* values) {
  return with(sampler, [&](Sampler& self) { self.read(alias, positions, count, values); });
}

rs_status rs_draw(rs_sampler sampler, uint64_t* random, rs_value* rows, uint32_t* count) {
  return with(sampler, [&](Sampler& self) { *count = self.draw(*random, rows); });
}

rs_status rs_get_stats(rs_sampler sampler, rs_stats* stats) {
  return with(sampler, [&](Sampler& self) { *stats = self.stats(); });
}

rs_status rs_get_nodes(rs_sampler sampler, rs_node nodes[RS_MAX_ALIASES], uint32_t* count) {
  return with(sampler, [&](Sampler& self) { *count = self.describe(nodes); });
}
