// Checks one way to pair a statement's tables with a sample's. A table of the statement that has no
// pair is looked up by a unique key.
#pragma once

#include "pg/definition/definition.h"
#include "pg/query/flat_statement.h"
#include "pg/statement/refusal.h"

namespace rsjoin {

// How to get the statement's rows from the sample's. The expressions are as ViewColumns::express
// gives them, with the lookups' varnos from `first_lookup` on.
struct ViewMatch {
  const FlatStatement* statement;
  int first_lookup, lookup_count;
  std::array<int, RS_MAX_BASERELS> lookups;  // as baserels of the statement
  // By the statement's sides: WHERE for side 0, and ON for those that are looked up.
  std::array<List*, RS_MAX_BASERELS> conditions;
  List* outputs;
  // The match is right only while the sample's joins to these aliases lose no row.
  uint32 lossless_aliases;
};

// The two joins, in normal form.
struct JoinPair {
  const FlatStatement& statement;
  const FlatQuery& sample;
  const Definition& definition;  // of the sample
  uint32 assumed;                // what assume_partners returned for the statement
};

// For each baserel of the statement its baserel of the sample, or -1.
using Pairing = std::array<int, RS_MAX_BASERELS>;

struct PairingResult {
  Refusal refusal;
  uint32 culprits;  // the statement's baserels that the refusal concerns
  ViewMatch match;  // if there is no refusal
};
PairingResult check_pairing(const JoinPair& joins, const Pairing& pairing);

}  // namespace rsjoin
