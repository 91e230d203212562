#include "core/sample/sampler.h"

#include <algorithm>

namespace rsjoin {
namespace {

using JoinRow = std::array<uint32_t, RS_MAX_ALIASES>;

constexpr int64_t kBudget = 1 << 16;  // steps in one call of work
constexpr uint32_t kMaxSampleSize = 1U << 30;

}  // namespace

Sampler::Sampler(const rs_query& query)
    : join_(lay_out(query)),
      reservoir_(width(), query.sample_size),
      random_(query.seed),
      salt_(random_.bits()),
      has_predicate_(query.has_predicate) {
  resize(query.sample_size);
}

void Sampler::require(bool condition) const {
  if (!condition) throw Failure{RS_MISUSE};
}

void Sampler::stage(const rs_change* changes, size_t count) {
  require(phase_ <= Phase::kStaging);
  phase_ = Phase::kStaging;
  join_.store.stage(changes, count);
}

void Sampler::resize(uint32_t sample_size) {
  require(phase_ <= Phase::kStaging && sample_size >= 1 && sample_size <= kMaxSampleSize);
  phase_ = Phase::kStaging;
  reservoir_.resize(sample_size);
}

rs_status Sampler::work() {
  int64_t budget = kBudget;
  switch (phase_) {
    case Phase::kSettled: return RS_OK;
    case Phase::kStaging:
      join_.store.close_batch();
      phase_ = Phase::kBags;
      [[fallthrough]];
    case Phase::kBags:
      if (!join_.bags.update(join_.store, budget)) return RS_MORE;
      phase_ = Phase::kIndex;
      [[fallthrough]];
    case Phase::kIndex:
      if (!join_.index.update(join_.store, budget)) return RS_MORE;
      drop_dead_rows();
      reservoir_.begin_batch();
      slots_ = walk_.choose_new(join_.index, join_.store);
      walk_.start(reservoir_.begin_round(slots_, random_), random_);
      phase_ = Phase::kSampling;
      [[fallthrough]];
    case Phase::kSampling: break;
  }
  const rs_status status = sample(budget);
  if (status == RS_OK) {
    join_.store.end_batch();
    phase_ = Phase::kSettled;
  }
  return status;
}

// One pass over the reservoir, made only if a removed row was ever part of it.
void Sampler::drop_dead_rows() {
  JoinRow nodes;
  std::array<const Relation*, RS_MAX_ALIASES> relations;
  uint32_t count = 0;
  for (uint32_t node = 0; node < width(); node++) {
    const Relation& relation = relation_of(node);
    const auto may_be_held = [&](RowId row) {
      return !marks_held_ || relation.is(row, Flag::kHeld);
    };
    if (std::none_of(relation.removed.begin(), relation.removed.end(), may_be_held)) continue;
    nodes[count] = node;
    relations[count++] = &relation;
  }
  if (count == 0) return;
  reservoir_.drop_if([&](const uint32_t* row) {
    if (!marks_held_)
      for (uint32_t node = 0; node < width(); node++)
        relation_of(node).set(RowId(row[node]), Flag::kHeld);
    bool dead = false;
    for (uint32_t i = 0; i < count; i++)
      dead |= relations[i]->is(RowId(row[nodes[i]]), Flag::kDead);
    return dead;
  });
  marks_held_ = true;
}

rs_status Sampler::sample(int64_t& budget) {
  Lanes lanes;
  for (;;) {
    if (!proposals_.empty()) return RS_PROPOSAL;
    if (budget < 0) return RS_MORE;
    if (!walk_.done()) {
      walk_.advance(lanes, join_.index, join_.store, random_, budget);
      take(lanes);
      continue;
    }
    const Reservoir::Next next = reservoir_.end_round(random_);
    if (next == Reservoir::Next::kSettled) return RS_OK;
    if (next == Reservoir::Next::kWholeJoin) slots_ = walk_.choose_whole(join_.index, join_.store);
    walk_.start(reservoir_.begin_round(slots_, random_), random_);
  }
}

void Sampler::take(const Lanes& lanes) {
  const uint32_t nodes = width();
  for (uint32_t i = 0; i < lanes.count; i++) {
    JoinRow row;
    for (uint32_t node = 0; node < nodes; node++) row[node] = lanes.ids[node][lanes.live[i]];
    // A join of one node has somewhere to remember verdicts, so none is asked for twice.
    const auto known = [&](Flag flag) {
      return nodes == 1 && relation_of(0).is(RowId(row[0]), flag);
    };
    if (!has_predicate_ || known(Flag::kAccepted))
      hold(row.data());
    else if (!known(Flag::kRejected))
      proposals_.insert(proposals_.end(), row.data(), row.data() + nodes);
  }
}

void Sampler::hold(const uint32_t* row) {
  uint32_t* const held = reservoir_.offer();
  for (uint32_t node = 0, nodes = width(); node < nodes; node++) {
    held[node] = row[node];
    if (marks_held_) relation_of(node).set(RowId(row[node]), Flag::kHeld);
  }
}

void Sampler::proposal(rs_value* row) const {
  require(!proposals_.empty());
  values_of(&proposals_[proposals_.size() - width()], row);
}

void Sampler::answer(bool accept) {
  require(!proposals_.empty());
  const uint32_t* const row = &proposals_[proposals_.size() - width()];
  if (width() == 1) relation_of(0).set(RowId(row[0]), accept ? Flag::kAccepted : Flag::kRejected);
  if (accept) hold(row);
  proposed_++;
  accepted_ += accept ? 1 : 0;
  proposals_.resize(proposals_.size() - width());
}

RowId Sampler::table_row(const Seat& seat, RowId row) const {
  if (seat.member == kNone) return row;
  return RowId(
      join_.store.relations[join_.index.nodes[seat.node].relation].cells(row)[seat.member]);
}

void Sampler::values_of(const uint32_t* row, rs_value* values) const {
  for (const Seat& seat : join_.seats)
    *values++ = join_.store.values[seat.table].get(table_row(seat, RowId(row[seat.node])));
}

void Sampler::read(uint32_t alias, const uint32_t* positions, size_t count,
                   rs_value* values) const {
  require(phase_ == Phase::kSettled && alias < join_.seats.size());
  const Seat& seat = join_.seats[alias];
  const Values& table = join_.store.values[seat.table];
  // Each loop's cache misses overlap. Meanwhile a value's size holds its row.
  for (size_t i = 0; i < count; i++) {
    require(positions[i] < reservoir_.held());
    values[i].size = reservoir_.row(positions[i])[seat.node];
  }
  for (size_t i = 0; i < count; i++) {
    values[i].size = table_row(seat, RowId(values[i].size));
    table.prefetch(RowId(values[i].size));
  }
  for (size_t i = 0; i < count; i++) {
    values[i] = table.get(RowId(values[i].size));
    prefetch(values[i].data);
  }
}

uint32_t Sampler::draw(uint64_t& seed, rs_value* rows) {
  require(phase_ == Phase::kSettled);
  Random random(seed);
  seed = random.bits();
  const size_t aliases = join_.seats.size();

  // The index may be all but dummies and rejected rows, but then the reservoir holds the join.
  if (reservoir_.threshold() == 1) {
    if (reservoir_.held() == 0) return 0;
    for (uint32_t i = 0; i < RS_LANES; i++)
      values_of(reservoir_.row(random.below(reservoir_.held())), rows + i * aliases);
    return RS_LANES;
  }

  Index& index = join_.index;
  const Count total = index.total(join_.store);
  Lanes lanes;
  while (lanes.count < RS_LANES) {
    Count position = random.below(total);
    const uint32_t key = index.locate(position);
    index.launch(lanes, index.root, &key, position);
  }
  index.retrieve(lanes, index.root, join_.store);
  for (uint32_t i = 0; i < lanes.count; i++) {
    JoinRow row;
    for (uint32_t node = 0; node < width(); node++) row[node] = lanes.ids[node][lanes.live[i]];
    values_of(row.data(), rows + i * aliases);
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
  stats.propagations = join_.index.propagations;
  stats.proposed = proposed_;
  stats.accepted = accepted_;
  stats.positions = slots_;
  return stats;
}

uint32_t Sampler::describe(rs_node* nodes) const {
  for (uint32_t node = 0; node < width(); node++) nodes[node] = join_.describe(NodeId(node));
  return width();
}

}  // namespace rsjoin
