// Searches for a pairing of a statement's tables with a sample's that table_pairing.h accepts.
//
// A table that is in both joins once can be paired in only one way. A self-join of n tables has n!
// ways, so a first search follows only those in which the join conditions correspond. Where a
// pairing fails for a table that could be looked up instead, that table is unpaired and the rest
// tried again.
#include "pg/approx/view_matching.h"

#include "pg/approx/foreign_keys.h"
#include "pg/approx/implication.h"
#include "pg/approx/normalize.h"

extern "C" {
#include "catalog/pg_inherits.h"
}

namespace rsjoin {
namespace {

bool are_same_tables(const FlatQuery& one, int baserel, const FlatQuery& other, int other_baserel) {
  if (pg_popcount32(one.baserels[baserel].aliases) !=
      pg_popcount32(other.baserels[other_baserel].aliases))
    return false;
  bits theirs(other.baserels[other_baserel].aliases);
  for (const int alias : bits(one.baserels[baserel].aliases)) {
    const Alias& table = one.aliases[alias];
    const Alias& same = other.aliases[*theirs];
    if (table.relation != same.relation ||
        (table.with_children != same.with_children && has_subclass(table.relation)))
      return false;
    ++theirs;
  }
  return true;
}

class PairingSearch {
 public:
  explicit PairingSearch(const JoinPair& joins)
      : joins_(joins),
        statement_(joins.statement),
        sample_(joins.sample),
        scratch_(AllocSetContextCreate(CurrentMemoryContext, "rsjoin view matching",
                                       ALLOCSET_DEFAULT_SIZES)) {
    for (const int side : bits(statement_.sides_under(0)))
      facts_ = list_concat(facts_, statement_.sides[side].conditions);
    size_ = count_nodes(as_node(facts_), kMaxStatementNodes) +
            count_nodes(as_node(statement_.outputs), kMaxStatementNodes);
  }

  Refusal run(ViewMatch& match) {
    const auto search = [&](bool is_pruned) {
      is_pruned_ = is_pruned;
      work_ = 0;
      pairing_.fill(-1);
      return pair(sample_.baserels_under(0), statement_.baserels_under(0));
    };
    const bool is_self_join = statement_.table_count < statement_.alias_count ||
                              sample_.table_count < sample_.alias_count;
    if (is_self_join && !search(true) && is_out_of_work() && !result_.refusal)
      result_.refusal = {Refusal::kTooLarge,
                         "the query's self-join can be paired with the sample's in too many ways"};
    if (!is_found_ && !search(false)) {
      MemoryContextDelete(scratch_);
      Assert(result_.refusal);
      return result_.refusal;
    }
    match = result_.match;
    return {};
  }

 private:
  // Each step passes over the statement, so a large one gets fewer steps.
  bool is_out_of_work() const {
    constexpr int64 kMostWork = int64{10} * kMaxStatementNodes;
    return work_ > kMostWork;
  }
  void count_step(int least_work) {
    CHECK_FOR_INTERRUPTS();
    MemoryContextReset(scratch_);
    work_ += std::max(size_, least_work);
  }

  // Chooses the sample's baserel to pair next. One that a condition links to those already paired
  // is best, since a wrong pair then shows at once.
  int next_of(uint32 left) const {
    for (const int side : bits(is_pruned_ ? sample_.sides_under(0) : 0))
      for (Node* condition : each<Node*>(sample_.sides[side].conditions))
        if (const uint32 used = sample_.baserels_in(condition);
            (used & left) != 0 && (used & ~left) != 0)
          return *bits(used & left);
    return *bits(left);
  }

  // Pairs the sample's baserels that are `left` with those of the statement that are still `free`.
  bool pair(uint32 left, uint32 free) {
    if (left == 0) return try_pairing(pairing_);
    const int ours = next_of(left);
    int spare = 0;  // how many more uses of its table the sample has left than the statement
    for (const int other : bits(left))
      spare += static_cast<int>(are_same_tables(sample_, ours, sample_, other));
    for (const int theirs : bits(free)) {
      if (!are_same_tables(sample_, ours, statement_, theirs)) continue;
      if (is_out_of_work()) return false;
      spare--;
      pairing_[theirs] = ours;
      if ((!is_pruned_ || has_conditions_of(ours)) && pair(left & ~bit(ours), free & ~bit(theirs)))
        return true;
      pairing_[theirs] = -1;
    }
    return spare > 0 && pair(left & ~bit(ours), free);
  }

  // Whether the statement has the sample's conditions between this baserel of the sample and those
  // that are paired so far.
  bool has_conditions_of(int newest) {
    constexpr int kLeastWork = 100;
    count_step(kLeastWork);
    std::array<int, RS_MAX_BASERELS> varnos{};
    uint32 paired = 0;
    for (const int baserel : bits(statement_.baserels_under(0))) {
      if (pairing_[baserel] < 0) continue;
      paired |= bit(pairing_[baserel]);
      bits ours(statement_.baserels[baserel].aliases);
      for (const int alias : bits(sample_.baserels[pairing_[baserel]].aliases)) {
        varnos[alias] = *ours + 1;
        ++ours;
      }
    }
    bool has_all = true;
    in_context(scratch_, [&] {
      for (const int side : bits(sample_.sides_under(0))) {
        for (Node* condition : each<Node*>(sample_.sides[side].conditions)) {
          const uint32 used = sample_.baserels_in(condition);
          if (has_all && (used & bit(newest)) != 0 && (used & ~paired) == 0)
            has_all = implies(facts_, renumber_aliases(condition, varnos));
        }
      }
    });
    return has_all;
  }

  bool try_pairing(Pairing pairing) {
    constexpr int kLeastWork = 5000;
    for (;;) {
      count_step(kLeastWork);
      PairingResult result{};
      in_context(scratch_, [&] { result = check_pairing(joins_, pairing); });
      if (!result.refusal) {
        result_ = result;
        return is_found_ = true;
      }
      if (!result_.refusal)
        result_.refusal = {result.refusal.code, pstrdup(result.refusal.message)};
      int culprit = -1;
      for (const int baserel : bits(result.culprits))
        if (OidIsValid(lookup_of(statement_, baserel).index)) culprit = baserel;
      if (culprit < 0) return false;
      unpair(pairing, culprit);
    }
  }

  // Unpairs a baserel of the statement, and with it those that are looked up through it.
  void unpair(Pairing& pairing, int baserel) const {
    pairing[baserel] = -1;
    for (const int other : bits(statement_.baserels_under(0)))
      if (pairing[other] >= 0 &&
          (statement_.baserels_in(as_node(lookup_of(statement_, other).equalities)) &
           bit(baserel)) != 0)
        unpair(pairing, other);
  }

  const JoinPair& joins_;
  const FlatStatement& statement_;
  const FlatQuery& sample_;
  MemoryContext scratch_;  // of one step; it keeps the match of the last
  List* facts_ = NIL;      // the conditions of all the statement's sides
  int size_;               // of the statement, in nodes
  Pairing pairing_{};
  bool is_pruned_ = false, is_found_ = false;
  int64 work_ = 0;
  PairingResult result_{};  // the match, or else the first refusal
};

}  // namespace

Refusal match_view(Query* rows, const Definition& sample, ParamListInfo parameters,
                   ViewMatch& match) {
  const FlatQuery ours = normal_form(sample);
  auto& theirs = *make<FlatStatement>();
  if (const Refusal refusal = normalize(theirs, rows, ours, parameters)) return refusal;
  auto& inner = *make<FlatStatement>() = theirs;
  const uint32 assumed = assume_partners(inner, ours);
  if (assumed != 0 && !PairingSearch({inner, ours, sample, assumed}).run(match)) return {};
  return PairingSearch({theirs, ours, sample, 0}).run(match);
}

}  // namespace rsjoin
