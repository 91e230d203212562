// How a sample is stored: as one view with two rules, and a trigger on each table.
//
// The SELECT rule is a call of rsjoin_rows. The second rule never fires, and holds the query. So
// PostgreSQL tracks and dumps both, while a read of the view locks none of the tables.
//
// The call has two forms:
// - rsjoin_rows(label, sample_size, seed, EXISTS (SELECT FROM rsjoin_rights)) AS (columns). The
//   label finds the view, which cannot name itself without confusing pg_dump. The last argument is
//   never run; read/call_binding.cpp says what it is for.
// - rsjoin_rows(NULL::view, sample_size, seed), which is what 0.1.0 stores.
//
// All this is read from the catalog caches, without a lock on a user's relation.
#pragma once

#include "pg/support/nodes.h"
#include "pg/support/sandbox.h"

namespace rsjoin {

constexpr const char* kQueryRule = "rsjoin_query";
constexpr const char* kRightsSequence = "rsjoin_rights";
constexpr int kLabelledArguments = 4;
constexpr int kMaxSampleSize = 10000000;
constexpr int kMaxEntities = 4;
constexpr const char* kEntitiesLabel = "entities";
constexpr int16 kTriggerType =
    TRIGGER_TYPE_ROW | TRIGGER_TYPE_INSERT | TRIGGER_TYPE_UPDATE | TRIGGER_TYPE_DELETE;

struct SampleCall {
  Oid schema;         // of the extension
  const char* label;  // null in the form of 0.1.0
  int sample_size;
  bool has_seed;
  int64 seed;
};
bool read_sample_call(Oid view, SampleCall* call);  // false if the relation is no sample
SampleCall require_sample(Oid view);
bool is_sample(Oid view);

struct StoredQuery {
  Query* query;  // null if the rule is gone
  TimeSettings time;
  List* entities;  // the numbers of the view's columns
  HeapTuple rule;  // a copy of its row in pg_rewrite
};
StoredQuery stored_query(Oid view);
// Raises the error for a sample whose second rule is gone.
[[noreturn]] void raise_lost_query(const char* sample);

// The one action of a rule, or null if the rule is missing or has several. `row` gets a copy of the
// rule's catalog row.
Query* rule_action(Oid relation, const char* rule, HeapTuple* row = nullptr);

// The views that have the second rule, in order of their OIDs.
List* all_samples();
// The samples whose call has this label. There is at most one, unless a restore is making a copy.
List* samples_labelled(const char* label);

// Whether `function` is this library's `symbol`.
bool is_our_function(Oid function, const char* symbol);
// One of the extension's functions; invalid if the installed version does not have it.
Oid find_our_function(Oid schema, const char* name, std::initializer_list<Oid> arguments);

}  // namespace rsjoin
