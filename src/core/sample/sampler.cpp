#include "core/sample/sampler.h"

#include <algorithm>
#include <utility>

namespace rsjoin {
namespace {

using JoinRow = std::array<uint32_t, kMaxNodes>;

constexpr int64_t kBudget = 1 << 16;  // steps in one call of work

}  // namespace

Sampler::Sampler(const rs_query& query)
    : join_(lay_out(query)),
      reservoir_(width(), query.sample_size),
      random_(query.seed),
      salt_(random_.bits()),
      has_predicate_(query.has_predicate),
      is_repeatable_(query.repeatable) {
  resize(query.sample_size);
}

void Sampler::stage(const rs_change* changes, size_t count) {
  require(phase_ <= Phase::kStaging);
  phase_ = Phase::kStaging;
  for (size_t block = 1; block < join_.blocks.size(); block++)
    for (size_t i = 0; i < count; i++)
      require(changes[i].table != join_.blocks[block].derived.table);
  join_.store.stage(changes, count);
}

void Sampler::resize(uint32_t sample_size) {
  require(phase_ <= Phase::kStaging && sample_size >= 1 && sample_size <= RS_MAX_SAMPLE_SIZE);
  phase_ = Phase::kStaging;
  reservoir_.resize(sample_size);
  is_resized_ = true;
}

rs_status Sampler::work() {
  if (phase_ == Phase::kStaging) {
    join_.store.close_batch();
    block_ = static_cast<uint32_t>(join_.blocks.size() - 1);
    phase_ = Phase::kBags;
  }
  for (int64_t budget = kBudget; phase_ != Phase::kSettled;) {
    if (const rs_status status = work_on_block(budget); status != RS_OK) return status;
    phase_ = is_deriving() ? Phase::kBags : Phase::kSettled;
    if (is_deriving()) block_--;
  }
  is_resized_ = false;
  mark_updated_rows();
  join_.store.end_batch();
  return RS_OK;
}

rs_status Sampler::work_on_block(int64_t& budget) {
  auto& [bags, index, derived] = block();
  Store& store = join_.store;
  if (phase_ == Phase::kBags) {
    if (!bags.update(store, !is_repeatable_, budget)) return RS_MORE;
    phase_ = Phase::kIndex;
  }
  if (phase_ == Phase::kIndex) {
    if (!index.update(store, !is_repeatable_, budget)) return RS_MORE;
    slots_ = 0;
    if (!is_deriving() && !is_resized_ && !has_changed_nodes()) return RS_OK;
    slots_ = walk_.choose_new(index, store);
    if (is_deriving()) {
      derived.drop_dead_rows(store, index);
      walk_.start(1, random_);
    } else {
      reservoir_.mark_boundary();
      drop_dead_rows();
      reservoir_.begin_batch();
      walk_.start(reservoir_.begin_round(slots_, random_), random_);
    }
    phase_ = Phase::kSampling;
  }
  return sample(budget);
}

bool Sampler::has_changed_nodes() {
  for (uint32_t node = 0, nodes = width(); node < nodes; node++)
    if (relation_of(node).changes() != 0) return true;
  return false;
}

// One pass over the reservoir, made only if a removed row was ever part of it. Under an optional
// side even inserts remove pads, so this can be a large part of a batch.
void Sampler::drop_dead_rows() {
  struct Suspect {
    uint32_t node;
    const Flag* flags;
  };
  std::array<Suspect, kMaxNodes> suspects;
  Suspect* end = suspects.data();
  for (uint32_t node = 0; node < width(); node++) {
    const RowTable& relation = relation_of(node);
    if (relation.removed.empty()) continue;
    start_marking();
    const auto may_be_held = [&](RowId row) { return relation.is(row, Flag::kHeld); };
    if (std::any_of(relation.removed.begin(), relation.removed.end(), may_be_held))
      *end++ = {node, relation.flags()};
  }
  if (end == suspects.data()) return;
  reservoir_.drop_if([&](const uint32_t* row) {
    const Suspect* suspect = suspects.data();
    do {
      const uint32_t id = row[suspect->node];
      if (id != kNone && has(suspect->flags[id], Flag::kDead)) return true;
    } while (++suspect != end);
    return false;
  });
}

// An update in place changes what a position gives, though not its ids. Only a table that is a node
// of its own knows whether a row may be held.
void Sampler::mark_updated_rows() {
  for (const BaserelLocation& location : join_.locations) {
    if (!changes().is_listing()) return;
    const RowTable& table = join_.store.relations[location.table];
    if (table.updated.empty()) continue;
    start_marking();
    if (location.block == 0 && location.member == kNone &&
        std::none_of(table.updated.begin(), table.updated.end(),
                     [&](RowId row) { return table.is(row, Flag::kHeld); }))
      continue;
    for (uint32_t position = 0; position < reservoir_.held(); position++) {
      const RowId row =
          join_.table_row(location, join_.node_row(location, 0, reservoir_.row(position)));
      if (row != kNone && table.is(row, Flag::kUpdated)) changes().mark(position);
    }
  }
}

void Sampler::start_marking() {
  if (std::exchange(marks_held_, true)) return;
  for (uint32_t i = 0; i < reservoir_.held(); i++) mark_held(reservoir_.row(i));
}

void Sampler::mark_held(const uint32_t* row) {
  for (uint32_t node = 0, nodes = width(); node < nodes; node++)
    if (row[node] != kNone) relation_of(node).set(RowId(row[node]), Flag::kHeld);
}

rs_status Sampler::sample(int64_t& budget) {
  Lanes lanes;
  for (;;) {
    if (!proposals_.empty()) return RS_PROPOSAL;
    if (budget < 0) return RS_MORE;
    if (!walk_.done()) {
      walk_.advance(lanes, block().index, join_.store, random_, budget);
      take(lanes);
      continue;
    }
    if (is_deriving()) return RS_OK;
    const Reservoir::Next next = reservoir_.end_round(random_);
    if (next == Reservoir::Next::kSettled) return RS_OK;
    if (next == Reservoir::Next::kWholeJoin)
      slots_ = walk_.choose_whole(block().index, join_.store);
    walk_.start(reservoir_.begin_round(slots_, random_), random_);
  }
}

void Sampler::take(const Lanes& lanes) {
  const uint32_t nodes = width();
  for (uint32_t i = 0; i < lanes.count; i++) {
    JoinRow row;
    for (uint32_t node = 0; node < nodes; node++) row[node] = lanes.ids[node][lanes.live[i]];
    const auto known = [&](Flag flag) {
      return remembers_verdicts() && relation_of(0).is(RowId(row[0]), flag);
    };
    if ((!has_predicate_ && !is_deriving()) || known(Flag::kAccepted))
      hold(row.data());
    else if (!known(Flag::kRejected))
      proposals_.insert(proposals_.end(), row.data(), row.data() + nodes);
  }
}

void Sampler::hold(const uint32_t* row) {
  uint32_t* const held = reservoir_.offer();
  for (uint32_t node = 0, nodes = width(); node < nodes; node++) held[node] = row[node];
  if (marks_held_) mark_held(row);
}

const uint32_t* Sampler::proposed_row() const {
  require(!proposals_.empty());
  return &proposals_[proposals_.size() - width()];
}

void Sampler::proposal(rs_value* row) const { values_of(proposed_row(), row); }

uint32_t Sampler::proposal_side() const {
  require(!proposals_.empty());
  return join_.blocks[block_].derived.side;
}

void Sampler::answer(bool accept) {
  const uint32_t* const row = proposed_row();
  require(!accept || !is_deriving());
  if (remembers_verdicts())
    relation_of(0).set(RowId(row[0]), accept ? Flag::kAccepted : Flag::kRejected);
  if (accept) hold(row);
  proposed_ += is_deriving() ? 0 : 1;
  accepted_ += accept ? 1 : 0;
  proposals_.resize(proposals_.size() - width());
}

void Sampler::admit(const uint64_t* keys, uint32_t unmatched) {
  require(is_deriving());
  block().derived.add(join_.store, block().index, proposed_row(), keys, unmatched);
  proposals_.resize(proposals_.size() - width());
}

void Sampler::values_of(const uint32_t* row, rs_value* values) const {
  for (const BaserelLocation& location : join_.locations)
    *values++ =
        join_.value(location, join_.table_row(location, join_.node_row(location, block_, row)));
}

void Sampler::read(uint32_t baserel, const uint32_t* positions, size_t count,
                   rs_value* values) const {
  require(phase_ == Phase::kSettled && baserel < join_.locations.size());
  const BaserelLocation& location = join_.locations[baserel];
  const RowBytes& table = join_.store.values[location.table];
  // Three short loops let their cache misses overlap. Between them, each value's `size` holds a row
  // id.
  for (size_t i = 0; i < count; i++) {
    require(positions[i] < reservoir_.held());
    values[i].size = join_.node_row(location, 0, reservoir_.row(positions[i]));
  }
  for (size_t i = 0; i < count; i++) {
    values[i].size = join_.table_row(location, RowId(values[i].size));
    if (values[i].size != kNone) table.prefetch(RowId(values[i].size));
  }
  for (size_t i = 0; i < count; i++) {
    values[i] = join_.value(location, RowId(values[i].size));
    prefetch(values[i].data);
  }
}

uint32_t Sampler::draw(uint64_t& seed, rs_value* rows) {
  require(phase_ == Phase::kSettled);
  Random random(seed);
  seed = random.bits();
  const size_t baserels = join_.locations.size();

  // A join that fits in the reservoir is drawn from there, since its index may be nearly all
  // dummies and rejected rows.
  if (reservoir_.threshold() == 1) {
    if (reservoir_.held() == 0) return 0;
    for (uint32_t i = 0; i < RS_LANES; i++)
      values_of(reservoir_.row(random.below(reservoir_.held())), rows + i * baserels);
    return RS_LANES;
  }

  Index& index = block().index;
  const Count total = index.total(join_.store);
  Lanes lanes;
  index.clear(lanes);
  while (lanes.count < RS_LANES) {
    Count position = random.below(total);
    const uint32_t key = index.locate(position);
    index.launch(lanes, index.root, &key, position);
  }
  index.retrieve(lanes, index.root, join_.store);
  for (uint32_t i = 0; i < lanes.count; i++) {
    JoinRow row;
    for (uint32_t node = 0; node < width(); node++) row[node] = lanes.ids[node][lanes.live[i]];
    values_of(row.data(), rows + i * baserels);
  }
  return lanes.count;
}

rs_stats Sampler::stats() const {
  rs_stats stats{};
  stats.sample_size = reservoir_.sample_size();
  stats.sample_rows = reservoir_.shown();
  stats.threshold = reservoir_.threshold();
  stats.salt = salt_;
  for (size_t table = 0; table < join_.store.tables(); table++)
    stats.indexed_rows += join_.store.relations[table].size();
  for (const Block& block : join_.blocks) stats.propagations += block.index.propagations;
  stats.lossless = join_.lossless();
  stats.proposed = proposed_;
  stats.accepted = accepted_;
  stats.positions = slots_;
  return stats;
}

uint32_t Sampler::describe(rs_node* nodes) const {
  join_.describe(nodes);
  return static_cast<uint32_t>(join_.shapes.size());
}

}  // namespace rsjoin
