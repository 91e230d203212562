// Each table of the statement is either *paired* with the same table in the sample, or looked up.
// This tries the ways to pair as many as possible. Where one fails for a table that could be looked
// up instead, it unpairs that one and tries again.
#include "pg/answer/cover.h"

#include "pg/answer/answer.h"
#include "pg/answer/joins.h"
#include "pg/answer/logic.h"
#include "pg/answer/view_columns.h"
#include "pg/definition/nulls.h"

extern "C" {
#include "catalog/pg_inherits.h"
}

namespace rsjoin {
namespace {

// A self-join of n tables can be paired in n! ways.
constexpr int kMostTrials = 200;

// For each unit of the statement its unit of the sample, or -1.
using Pairing = std::array<int, RS_MAX_ALIASES>;

const char* table_name(const Definition& join, int unit) {
  return name_of(join.table_of(alias_of(join, unit)).relation);
}

// Checks one pairing. All expressions are compared under the sample's aliases.
class Trial {
 public:
  Trial(const FlatStatement& statement, const Definition& sample, const Pairing& pairing)
      : statement_(statement),
        sample_(sample),
        kept_(sample),
        pairing_(pairing),
        columns_(sample) {}

  bool run() {
    return number_aliases() && check_lookups() && drop_extras() && match_sides() &&
           match_conditions() && express();
  }

  Cover cover{};
  const char* reason = nullptr;
  uint32 culprits = 0;  // units of the statement

 private:
  bool fail(const char* why, uint32 sample_units = 0) {
    reason = why;
    for (const int unit : bits(paired_))
      if ((sample_units & bit(pairing_[unit])) != 0) culprits |= bit(unit);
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
    cover.statement = &statement_;
    cover.first_lookup = sample_.alias_count + 1;
    for (const int unit : bits(statement_.units_under(0))) {
      if (pairing_[unit] < 0) {
        varnos_[alias_of(statement_, unit)] = cover.first_lookup + cover.lookup_count;
        cover.lookups[cover.lookup_count++] = unit;
        continue;
      }
      paired_ |= bit(unit);
      bits theirs(sample_.units[pairing_[unit]].aliases);
      for (const int alias : bits(statement_.units[unit].aliases)) {
        varnos_[alias] = *theirs + 1;
        ++theirs;
      }
    }
    if (paired_ == 0) return fail("the query reads none of the sample's tables");
    return sample_.alias_count + cover.lookup_count <= RS_MAX_ALIASES ||
           fail("the query and the sample have too many tables together");
  }

  bool check_lookups() {
    const uint32 lookups = statement_.units_under(0) & ~paired_;
    int suspect = -1;
    for (const int unit : bits(lookups)) {
      const int side = statement_.units[unit].side;
      if (side != 0 &&
          (statement_.sides[side].parent != 0 || (statement_.units_under(side) & paired_) != 0)) {
        culprits = statement_.units_under(side) & paired_;
        return fail(
            psprintf("the sample lacks table \"%s\", which is inside an outer join or EXISTS",
                     table_name(statement_, unit)));
      }
      if (suspect < 0 || !OidIsValid(lookup_of(statement_, unit, ~0U).index)) suspect = unit;
    }
    return are_looked_up(statement_, lookups, paired_) ||
           fail(psprintf("the sample lacks table \"%s\", and the query does not look it up by a "
                         "unique key",
                         table_name(statement_, suspect)));
  }

  bool drop_extras() {
    uint32 extras = sample_.units_under(0);
    for (const int unit : bits(paired_)) extras &= ~bit(pairing_[unit]);
    extras = drop_harmless(kept_, extras);
    return extras == 0 ||
           fail(psprintf("the sample also joins table \"%s\", which may lose or repeat rows",
                         table_name(sample_, *bits(extras))));
  }

  // The one side of the statement that has the partners of these units, or -1.
  int side_with(uint32 units) const {
    int side = -1;
    for (const int unit : bits(paired_)) {
      if ((units & bit(pairing_[unit])) == 0) continue;
      if (side >= 0 && side != statement_.units[unit].side) return -1;
      side = statement_.units[unit].side;
    }
    return side;
  }

  // The statement may have an inner join or NOT EXISTS where the sample has a LEFT JOIN, since
  // those keep the rows with a partner or without one. All else must be the same.
  bool match_sides() {
    const auto differs = [&](uint32 units) {
      return fail(psprintf("the query joins table \"%s\" in another way than the sample",
                           table_name(sample_, pg_leftmost_one_pos32(units))),
                  units);
    };
    if (side_with(own_units(kept_, 0)) != 0) return differs(own_units(kept_, 0));
    for (const int side : bits(optional_sides(kept_))) {
      const Side& ours = kept_.sides[side];
      const uint32 units = own_units(kept_, side);
      const int other = side_with(units);
      const int parent = side_with(own_units(kept_, ours.parent));
      const bool can_filter = ours.kind == RS_LEFT && parent == 0;
      if (other == 0 && can_filter) {
        required_ |= bit(side);
        continue;
      }
      if (other <= 0) return differs(units);
      const Side& theirs = statement_.sides[other];
      if (can_filter && theirs.kind == RS_NOT_EXISTS) excluded_ |= bit(side);
      if ((theirs.kind != ours.kind && (excluded_ & bit(side)) == 0) || theirs.parent != parent ||
          pg_popcount32(own_units(statement_, other)) != pg_popcount32(units) ||
          !imply_all(conditions_of(other), ours.conditions) ||
          !imply_all(ours.conditions, conditions_of(other)))
        return differs(units);
    }
    return true;
  }

  // For two ONs. They need to agree only on the rows that the statement's inner join has.
  bool imply_all(const List* facts, const List* conditions) const {
    List* known = list_copy(facts);
    for (Node* fact : each<Node*>(statement_.sides[0].conditions))
      if ((statement_.units_in(fact) & ~own_units(statement_, 0)) == 0)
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
      const uint32 units = sample_.units_in(condition);
      return fail(units == 0 ? "the sample has a condition that the query lacks"
                             : psprintf("the sample has a condition on table \"%s\" that the query "
                                        "lacks",
                                        table_name(sample_, pg_leftmost_one_pos32(units))),
                  units);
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
      const uint32 units = own_units(kept_, side);
      if (!is_required || (needed & units) == 0) {
        auto* test = reinterpret_cast<Expr*>(columns_.has_partner(side));
        if (test == nullptr)
          return fail(psprintf("no column of the sample tells whether a row has a partner in table "
                               "\"%s\", as that table's key would",
                               table_name(sample_, *bits(units))),
                      units);
        cover.conditions[0] =
            lappend(cover.conditions[0], is_required ? test : make_notclause(test));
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
      const Oid table = sample_.table_of(missing->varno - 1).relation;
      return fail(
          psprintf(
              "the sample has no column that you may read for %s.%s", name_of(table),
              missing->varattno == kPresence ? "*" : get_attname(table, missing->varattno, false)),
          sample_.units_in(as_node(copy_of(missing))));
    }
    return true;
  }

  bool express() {
    if (!test_partners() || !append_expressed(cover.conditions[0], remaining_)) return false;
    for (const int side : bits(optional_sides(statement_))) {
      if ((statement_.units_under(side) & paired_) != 0) continue;
      if (!append_expressed(cover.conditions[side], conditions_of(side))) return false;
      // With one partner at most, EXISTS and NOT EXISTS are a LEFT JOIN and a test for its pad.
      const rs_kind kind = statement_.sides[side].kind;
      if (kind == RS_LEFT) continue;
      Node* presence = presence_of(statement_.units[*bits(own_units(statement_, side))].aliases);
      cover.conditions[0] =
          lappend(cover.conditions[0],
                  null_test(renamed(presence), kind == RS_EXISTS ? IS_NOT_NULL : IS_NULL));
    }
    return append_expressed(cover.outputs, castNode(List, renamed(as_node(statement_.outputs))));
  }

  const FlatStatement& statement_;
  const Definition& sample_;
  Definition kept_;  // the sample without the tables that the statement does not have
  const Pairing& pairing_;
  ViewColumns columns_;
  uint32 paired_ = 0;
  std::array<int, RS_MAX_ALIASES> varnos_{};  // for the statement's aliases
  uint32 required_ = 0, excluded_ = 0;        // sides of the sample
  List* remaining_ = NIL;                     // conditions that the sample does not have
};

bool are_same_tables(const Definition& one, int unit, const Definition& other, int other_unit) {
  if (pg_popcount32(one.units[unit].aliases) != pg_popcount32(other.units[other_unit].aliases))
    return false;
  bits theirs(other.units[other_unit].aliases);
  for (const int alias : bits(one.units[unit].aliases)) {
    const Table& table = one.table_of(alias);
    const Table& same = other.table_of(*theirs);
    if (table.relation != same.relation ||
        (table.with_children != same.with_children && has_subclass(table.relation)))
      return false;
    ++theirs;
  }
  return true;
}

class Search {
 public:
  Search(const FlatStatement& statement, const Definition& sample)
      : statement_(statement), sample_(sample) {}

  // Pairs these units of the statement with those of the sample that are still free.
  bool pair(uint32 units, uint32 free) {
    if (units == 0) return try_pairing(pairing_);
    if (trials_ >= kMostTrials) return false;
    const int unit = *bits(units);
    int spare = 0;  // how many more uses of its table the statement has left than the sample
    for (const int other : bits(units))
      spare += static_cast<int>(are_same_tables(statement_, unit, statement_, other));
    for (const int other : bits(free)) {
      if (!are_same_tables(statement_, unit, sample_, other)) continue;
      spare--;
      pairing_[unit] = other;
      if (pair(units & ~bit(unit), free & ~bit(other))) return true;
    }
    pairing_[unit] = -1;
    return spare > 0 && pair(units & ~bit(unit), free);
  }

  Cover cover{};
  const char* reason = nullptr;  // why the first trial failed

 private:
  bool try_pairing(Pairing pairing) {
    for (;;) {
      CHECK_FOR_INTERRUPTS();
      trials_++;
      Trial trial(statement_, sample_, pairing);
      if (trial.run()) {
        cover = trial.cover;
        return true;
      }
      if (reason == nullptr) reason = trial.reason;
      int culprit = -1;
      for (const int unit : bits(trial.culprits))
        if (OidIsValid(lookup_of(statement_, unit, ~0U).index)) culprit = unit;
      if (culprit < 0) return false;
      unpair(pairing, culprit);
    }
  }

  // Those that are looked up through a unit go with it.
  void unpair(Pairing& pairing, int unit) const {
    pairing[unit] = -1;
    for (const int other : bits(statement_.units_under(0)))
      if (pairing[other] >= 0 &&
          (statement_.units_in(as_node(lookup_of(statement_, other, ~0U).equalities)) &
           bit(unit)) != 0)
        unpair(pairing, other);
  }

  const FlatStatement& statement_;
  const Definition& sample_;
  Pairing pairing_{};
  int trials_ = 0;
};

}  // namespace

Cover find_cover(Query* rows, const Definition& sample, ParamListInfo parameters) {
  const Definition& ours = normal_sample(sample);
  const FlatStatement& theirs = normal_statement(rows, ours, parameters);
  Search search(theirs, ours);
  if (!search.pair(theirs.units_under(0), ours.units_under(0))) decline(search.reason);
  return search.cover;
}

}  // namespace rsjoin
