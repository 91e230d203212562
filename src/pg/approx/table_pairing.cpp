#include "pg/approx/table_pairing.h"

#include "pg/approx/foreign_keys.h"
#include "pg/approx/implication.h"
#include "pg/approx/view_columns.h"
#include "pg/query/nullability.h"

namespace rsjoin {
namespace {

const char* table_name(const FlatQuery& join, int baserel) {
  return name_of(join.aliases[join.alias_of(baserel)].relation);
}

// All expressions are compared under the sample's aliases.
class PairingCheck : public PairingResult {
 public:
  PairingCheck(const JoinPair& joins, const Pairing& pairing)
      : PairingResult(),
        statement_(joins.statement),
        sample_(joins.sample),
        kept_(joins.sample),
        pairing_(pairing),
        assumed_(joins.assumed),
        columns_(joins.sample, joins.definition) {}

  bool run() {
    return number_aliases() && check_lookups() && drop_extras() && match_sides() &&
           match_conditions() && express();
  }

 private:
  bool fail(Refusal::Code code, const char* why, uint32 sample_baserels = 0) {
    refusal = {code, why};
    for (const int baserel : bits(paired_))
      if ((sample_baserels & bit(pairing_[baserel])) != 0) culprits |= bit(baserel);
    return false;
  }

  Node* renamed(Node* expression) const { return renumber_aliases(expression, varnos_); }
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
    if ((assumed_ & ~paired_) != 0)
      return fail(Refusal::kJoinDiffers, "a LEFT JOIN cannot be looked up as an inner join");
    for (const int baserel : bits(assumed_))
      match.lossless_aliases |= sample_.baserels[pairing_[baserel]].aliases;
    if (paired_ == 0)
      return fail(Refusal::kMissingTable, "the query reads none of the sample's tables");
    return sample_.alias_count + match.lookup_count <= RS_MAX_BASERELS ||
           fail(Refusal::kTooLarge, "the query and the sample have too many tables together");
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
            Refusal::kMissingTable,
            psprintf("the sample lacks table \"%s\", which is inside an outer join or EXISTS",
                     table_name(statement_, baserel)));
      }
      // The lookups are joined in the order of their sides.
      for (const int used : bits(side != 0 ? statement_.baserels_used_by(bit(side)) & lookups : 0))
        if (statement_.baserels[used].side > side)
          return fail(Refusal::kUnsupportedJoin,
                      "the query's outer joins are in an order that cannot be kept");
      if (suspect < 0 || !OidIsValid(lookup_of(statement_, baserel, ~0U).index)) suspect = baserel;
    }
    return are_looked_up(statement_, lookups, paired_) ||
           fail(Refusal::kMissingTable,
                psprintf("the sample lacks table \"%s\", and the query does not look it up by a "
                         "unique key",
                         table_name(statement_, suspect)));
  }

  bool drop_extras() {
    uint32 extras = sample_.baserels_under(0);
    for (const int baserel : bits(paired_)) extras &= ~bit(pairing_[baserel]);
    match.lossless_aliases |= drop_lookups(kept_, extras);
    extras &= kept_.baserels_under(0);
    return extras == 0 ||
           fail(Refusal::kExtraTable,
                psprintf("the sample also joins table \"%s\", which may lose or repeat rows",
                         table_name(sample_, *bits(extras))));
  }

  // The side of the statement that has all the baserels that are paired with these of the sample;
  // -1 if there is no single one.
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
      return fail(Refusal::kJoinDiffers,
                  psprintf("the query joins table \"%s\" in another way than the sample",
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

  // Whether one ON implies another. They need to agree only on the rows that pass the statement's
  // own inner join, so its conditions count as facts too.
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
      return fail(Refusal::kExtraCondition,
                  baserels == 0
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
    // A side needs no test for its partner if a remaining condition already fails on its pad.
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
          return fail(Refusal::kMissingColumn,
                      psprintf("no column of the sample tells whether a row has a partner in table "
                               "\"%s\", as that table's key would",
                               table_name(sample_, *bits(baserels))),
                      baserels);
        match.conditions[0] =
            lappend(match.conditions[0], is_required ? test : make_notclause(test));
      }
      if (is_required) needed |= needed_by(sample_, as_node(kept_.sides[side].conditions));
    }
    // These equalities hold only where there is a partner. Assumed earlier, they could have let the
    // test for a partner use a column of the anchor, which a padded row has too.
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
          Refusal::kMissingColumn,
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
  uint32 assumed_;
  ViewColumns columns_;
  uint32 paired_ = 0;
  std::array<int, RS_MAX_BASERELS> varnos_{};  // for the statement's aliases
  uint32 required_ = 0, excluded_ = 0;         // sides of the sample
  List* remaining_ = NIL;                      // conditions that the sample does not have
};

}  // namespace

PairingResult check_pairing(const JoinPair& joins, const Pairing& pairing) {
  PairingCheck check(joins, pairing);
  check.run();
  Assert(check.refusal || list_length(check.match.outputs) == list_length(joins.statement.outputs));
  return check;
}

}  // namespace rsjoin
