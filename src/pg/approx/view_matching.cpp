// Each table of the statement is either *paired* with the same table in the sample, or looked up.
// This tries the ways to pair as many as possible. Where one fails for a table that could be looked
// up instead, it unpairs that one and tries again.
#include "pg/approx/view_matching.h"

#include "pg/approx/approx.h"
#include "pg/approx/implication.h"
#include "pg/approx/normalize.h"
#include "pg/approx/view_columns.h"
#include "pg/query/nullability.h"

extern "C" {
#include "catalog/pg_inherits.h"
}

namespace rsjoin {
namespace {

// A self-join of n tables can be paired in n! ways.
constexpr int kMostTrials = 200;

// For each baserel of the statement its baserel of the sample, or -1.
using Pairing = std::array<int, RS_MAX_BASERELS>;

const char* table_name(const FlatQuery& join, int baserel) {
  return name_of(join.aliases[join.alias_of(baserel)].relation);
}

// Checks one pairing. All expressions are compared under the sample's aliases.
class PairingCheck {
 public:
  PairingCheck(const FlatStatement& statement, const FlatQuery& sample, const Definition& view,
               const Pairing& pairing)
      : statement_(statement),
        sample_(sample),
        kept_(sample),
        pairing_(pairing),
        columns_(sample, view) {}

  bool run() {
    return number_aliases() && check_lookups() && drop_extras() && match_sides() &&
           match_conditions() && express();
  }

  ViewMatch match{};
  const char* reason = nullptr;
  uint32 culprits = 0;  // baserels of the statement

 private:
  bool fail(const char* why, uint32 sample_baserels = 0) {
    reason = why;
    for (const int baserel : bits(paired_))
      if ((sample_baserels & bit(pairing_[baserel])) != 0) culprits |= bit(baserel);
    return false;
  }

  Node* renamed(Node* expression) const {
    return replace_vars(expression, [&](const Var* var) {
      return as_node(makeVar(varnos_[var->varno - 1], var->varattno, var->vartype, var->vartypmod,
                             var->varcollid, 0));
    });
  }
  List* conditions_of(int side) const {
    return castNode(List, renamed(as_node(statement_.sides[side].conditions)));
  }

  bool number_aliases() {
    match.statement = &statement_;
    match.first_lookup = sample_.alias_count + 1;
    for (const int baserel : bits(statement_.baserels_under(0))) {
      if (pairing_[baserel] < 0) {
        varnos_[statement_.alias_of(baserel)] = match.first_lookup + match.lookup_count;
        match.lookups[match.lookup_count++] = baserel;
        continue;
      }
      paired_ |= bit(baserel);
      bits theirs(sample_.baserels[pairing_[baserel]].aliases);
      for (const int alias : bits(statement_.baserels[baserel].aliases)) {
        varnos_[alias] = *theirs + 1;
        ++theirs;
      }
    }
    if (paired_ == 0) return fail("the query reads none of the sample's tables");
    return sample_.alias_count + match.lookup_count <= RS_MAX_BASERELS ||
           fail("the query and the sample have too many tables together");
  }

  bool check_lookups() {
    const uint32 lookups = statement_.baserels_under(0) & ~paired_;
    int suspect = -1;
    for (const int baserel : bits(lookups)) {
      const int side = statement_.baserels[baserel].side;
      if (side != 0 && (statement_.sides[side].parent != 0 ||
                        (statement_.baserels_under(side) & paired_) != 0)) {
        culprits = statement_.baserels_under(side) & paired_;
        return fail(
            psprintf("the sample lacks table \"%s\", which is inside an outer join or EXISTS",
                     table_name(statement_, baserel)));
      }
      if (suspect < 0 || !OidIsValid(lookup_of(statement_, baserel, ~0U).index)) suspect = baserel;
    }
    return are_looked_up(statement_, lookups, paired_) ||
           fail(psprintf("the sample lacks table \"%s\", and the query does not look it up by a "
                         "unique key",
                         table_name(statement_, suspect)));
  }

  bool drop_extras() {
    uint32 extras = sample_.baserels_under(0);
    for (const int baserel : bits(paired_)) extras &= ~bit(pairing_[baserel]);
    extras = drop_harmless(kept_, extras);
    return extras == 0 ||
           fail(psprintf("the sample also joins table \"%s\", which may lose or repeat rows",
                         table_name(sample_, *bits(extras))));
  }

  // The one side of the statement that has the partners of these baserels, or -1.
  int side_with(uint32 baserels) const {
    int side = -1;
    for (const int baserel : bits(paired_)) {
      if ((baserels & bit(pairing_[baserel])) == 0) continue;
      if (side >= 0 && side != statement_.baserels[baserel].side) return -1;
      side = statement_.baserels[baserel].side;
    }
    return side;
  }

  // The statement may have an inner join or NOT EXISTS where the sample has a LEFT JOIN, since
  // those keep the rows with a partner or without one. All else must be the same.
  bool match_sides() {
    const auto differs = [&](uint32 baserels) {
      return fail(psprintf("the query joins table \"%s\" in another way than the sample",
                           table_name(sample_, pg_leftmost_one_pos32(baserels))),
                  baserels);
    };
    if (side_with(kept_.own_baserels(0)) != 0) return differs(kept_.own_baserels(0));
    for (const int side : bits(kept_.optional_sides())) {
      const Side& ours = kept_.sides[side];
      const uint32 baserels = kept_.own_baserels(side);
      const int other = side_with(baserels);
      const int parent = side_with(kept_.own_baserels(ours.parent));
      const bool can_filter = ours.kind == RS_LEFT && parent == 0;
      if (other == 0 && can_filter) {
        required_ |= bit(side);
        continue;
      }
      if (other <= 0) return differs(baserels);
      const Side& theirs = statement_.sides[other];
      if (can_filter && theirs.kind == RS_NOT_EXISTS) excluded_ |= bit(side);
      if ((theirs.kind != ours.kind && (excluded_ & bit(side)) == 0) || theirs.parent != parent ||
          pg_popcount32(statement_.own_baserels(other)) != pg_popcount32(baserels) ||
          !imply_all(conditions_of(other), ours.conditions) ||
          !imply_all(ours.conditions, conditions_of(other)))
        return differs(baserels);
    }
    return true;
  }

  // For two ONs. They need to agree only on the rows that the statement's inner join has.
  bool imply_all(const List* facts, const List* conditions) const {
    List* known = list_copy(facts);
    for (Node* fact : each<Node*>(statement_.sides[0].conditions))
      if ((statement_.baserels_in(fact) & ~statement_.own_baserels(0)) == 0)
        known = lappend(known, renamed(fact));
    for (Node* condition : each<Node*>(conditions))
      if (!implies(known, condition)) return false;
    return true;
  }

  bool match_conditions() {
    List* asked = conditions_of(0);
    List* given = NIL;
    for (const int side : bits(required_ | bit(0)))
      given = list_concat(given, kept_.sides[side].conditions);
    for (Node* condition : each<Node*>(given)) {
      if (implies(asked, condition)) continue;
      const uint32 baserels = sample_.baserels_in(condition);
      return fail(baserels == 0
                      ? "the sample has a condition that the query lacks"
                      : psprintf("the sample has a condition on table \"%s\" that the query "
                                 "lacks",
                                 table_name(sample_, pg_leftmost_one_pos32(baserels))),
                  baserels);
    }
    for (Node* condition : each<Node*>(asked))
      if (!implies(given, condition)) remaining_ = lappend(remaining_, condition);
    return true;
  }

  bool test_partners() {
    // A condition that fails on a pad makes the test for one needless.
    uint32 needed = 0;
    for (Node* condition : each<Node*>(remaining_))
      if (columns_.express(condition) != nullptr) needed |= needed_by(sample_, condition);
    for (int side = kept_.side_count; side-- > 1;) {
      const bool is_required = (required_ & bit(side)) != 0;
      if (!is_required && (excluded_ & bit(side)) == 0) continue;
      const uint32 baserels = kept_.own_baserels(side);
      if (!is_required || (needed & baserels) == 0) {
        auto* test = reinterpret_cast<Expr*>(columns_.has_partner(side));
        if (test == nullptr)
          return fail(psprintf("no column of the sample tells whether a row has a partner in table "
                               "\"%s\", as that table's key would",
                               table_name(sample_, *bits(baserels))),
                      baserels);
        match.conditions[0] =
            lappend(match.conditions[0], is_required ? test : make_notclause(test));
      }
      if (is_required) needed |= needed_by(sample_, as_node(kept_.sides[side].conditions));
    }
    // Only now, or a test for a partner could be made of a column that a pad has too.
    for (const int side : bits(required_)) columns_.assume(kept_.sides[side].conditions);
    return true;
  }

  bool append_expressed(List*& list, const List* expressions) {
    for (Node* expression : each<Node*>(expressions)) {
      list = lappend(list, columns_.express(expression));
      const Var* missing = columns_.missing;
      if (missing == nullptr) continue;
      const Oid table = sample_.aliases[missing->varno - 1].relation;
      return fail(
          psprintf(
              "the sample has no column that you may read for %s.%s", name_of(table),
              missing->varattno == kPresence ? "*" : get_attname(table, missing->varattno, false)),
          sample_.baserels_in(as_node(copy_of(missing))));
    }
    return true;
  }

  bool express() {
    if (!test_partners() || !append_expressed(match.conditions[0], remaining_)) return false;
    for (const int side : bits(statement_.optional_sides())) {
      if ((statement_.baserels_under(side) & paired_) != 0) continue;
      if (!append_expressed(match.conditions[side], conditions_of(side))) return false;
      // With one partner at most, EXISTS and NOT EXISTS are a LEFT JOIN and a test for its pad.
      const rs_kind kind = statement_.sides[side].kind;
      if (kind == RS_LEFT) continue;
      Node* presence =
          presence_of(statement_.baserels[*bits(statement_.own_baserels(side))].aliases);
      match.conditions[0] =
          lappend(match.conditions[0],
                  null_test(renamed(presence), kind == RS_EXISTS ? IS_NOT_NULL : IS_NULL));
    }
    return append_expressed(match.outputs, castNode(List, renamed(as_node(statement_.outputs))));
  }

  const FlatStatement& statement_;
  const FlatQuery& sample_;
  FlatQuery kept_;  // the sample without the tables that the statement does not have
  const Pairing& pairing_;
  ViewColumns columns_;
  uint32 paired_ = 0;
  std::array<int, RS_MAX_BASERELS> varnos_{};  // for the statement's aliases
  uint32 required_ = 0, excluded_ = 0;         // sides of the sample
  List* remaining_ = NIL;                      // conditions that the sample does not have
};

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

class Search {
 public:
  Search(const FlatStatement& statement, const FlatQuery& sample, const Definition& view)
      : statement_(statement), sample_(sample), view_(view) {}

  // Pairs these baserels of the statement with those of the sample that are still free.
  bool pair(uint32 baserels, uint32 free) {
    if (baserels == 0) return try_pairing(pairing_);
    if (trials_ >= kMostTrials) return false;
    const int baserel = *bits(baserels);
    int spare = 0;  // how many more uses of its table the statement has left than the sample
    for (const int other : bits(baserels))
      spare += static_cast<int>(are_same_tables(statement_, baserel, statement_, other));
    for (const int other : bits(free)) {
      if (!are_same_tables(statement_, baserel, sample_, other)) continue;
      spare--;
      pairing_[baserel] = other;
      if (pair(baserels & ~bit(baserel), free & ~bit(other))) return true;
    }
    pairing_[baserel] = -1;
    return spare > 0 && pair(baserels & ~bit(baserel), free);
  }

  ViewMatch match{};
  const char* reason = nullptr;  // why the first trial failed

 private:
  bool try_pairing(Pairing pairing) {
    for (;;) {
      CHECK_FOR_INTERRUPTS();
      trials_++;
      PairingCheck trial(statement_, sample_, view_, pairing);
      if (trial.run()) {
        match = trial.match;
        return true;
      }
      if (reason == nullptr) reason = trial.reason;
      int culprit = -1;
      for (const int baserel : bits(trial.culprits))
        if (OidIsValid(lookup_of(statement_, baserel, ~0U).index)) culprit = baserel;
      if (culprit < 0) return false;
      unpair(pairing, culprit);
    }
  }

  // Those that are looked up through a baserel go with it.
  void unpair(Pairing& pairing, int baserel) const {
    pairing[baserel] = -1;
    for (const int other : bits(statement_.baserels_under(0)))
      if (pairing[other] >= 0 &&
          (statement_.baserels_in(as_node(lookup_of(statement_, other, ~0U).equalities)) &
           bit(baserel)) != 0)
        unpair(pairing, other);
  }

  const FlatStatement& statement_;
  const FlatQuery& sample_;
  const Definition& view_;
  Pairing pairing_{};
  int trials_ = 0;
};

}  // namespace

ViewMatch match_view(Query* rows, const Definition& sample, ParamListInfo parameters) {
  const FlatQuery& ours = normal_sample(sample.simplified);
  const FlatStatement& theirs = normal_statement(rows, ours, parameters);
  Search search(theirs, ours, sample);
  if (!search.pair(theirs.baserels_under(0), ours.baserels_under(0))) decline(search.reason);
  return search.match;
}

}  // namespace rsjoin
