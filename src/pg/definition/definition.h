// What a sample is, read from the catalogs.
//
// A sample is one view. Its SELECT rule calls rsjoin_rows with the view's own row type, the sample
// size and the seed. A second rule, which never fires, holds the query. So PostgreSQL tracks and
// dumps both, while a read of the view locks none of the tables.
//
// Reading a definition takes no lock on a user's relation, and runs no user code.
#pragma once

#include "pg/support/nodes.h"

namespace rsjoin {

constexpr const char* kQueryRule = "rsjoin_query";
constexpr int kMaxSampleSize = 10000000;
constexpr int16 kTriggerType =
    TRIGGER_TYPE_ROW | TRIGGER_TYPE_INSERT | TRIGGER_TYPE_UPDATE | TRIGGER_TYPE_DELETE;

// A column that the query uses.
struct Column {
  AttrNumber number;  // in the table that the query names
  Oid type, collation;
  int32 type_modifier;
  int16 length;
  bool by_value;
  bool packable;      // a varlena that may have a short header
  bool in_condition;  // a change of it is more than an update in place
};

// One side of an equality between two aliases. The core gets 64 bits: the value itself where that
// is exact, or else its hash, and then the equality is checked again on each row that is picked.
struct Key {
  Node* expression;  // over the table's first alias
  Oid family, collation;
  Oid hash_function;  // invalid if exact
};

// A table that has storage.
struct Leaf {
  Oid relation;
  Oid trigger;          // the one that counts; invalid if it is missing
  AttrNumber* columns;  // where it has each of the table's columns
  AttrNumber last_column;
};

// A relation of the query, under one or more aliases.
struct Table {
  Oid relation;
  bool with_children;  // not ONLY
  int first_alias;
  uint32 aliases;
  int column_count;
  Column* columns;
  uint32 row_size;  // see row_format.h
  List* keys;
  List* leaves;
};

struct Alias {
  const char* name;
  int table;
  List* filter;  // over the table's first alias
};

// A relation that a user must be able to read for the query to run.
struct Access {
  Oid relation, user;
  Bitmapset* columns;
};

// In expressions, a Var's varno is its alias plus 1.
struct Definition {
  Oid view, owner;
  int sample_size;
  bool has_seed;
  int64 seed;
  TupleDesc columns;  // of the view

  int table_count, alias_count, term_count;
  std::array<Table, RS_MAX_ALIASES> tables;
  std::array<Alias, RS_MAX_ALIASES> aliases;
  rs_term* terms;
  List* conditions;  // all of them, as written
  List* rechecks;    // equalities whose keys are hashes
  List* predicate;   // conditions that are evaluated only where the reservoir stops
  List* outputs;
  uint32 output_aliases;
  bool runs_code;  // keeping the sample takes more than copying columns
  bool has_views;

  List* accesses;
  List* relations;    // everything that was looked at
  List* leaves;       // OIDs
  List* partitioned;  // OIDs
  // Changes whenever the result may have changed without a row trigger firing.
  uint64 fingerprint;
  uint64 layout;    // the part of it that covers the query and its columns
  bool paused;      // a trigger is disabled
  Oid untriggered;  // a leaf without a trigger, if any
  bool own_ddl;     // this transaction changed something that it rests on

  MemoryContext context;
  bool complete;
  bool valid;  // turns false when a catalog changes; the memory lasts to the transaction's end
  mutable bool verified;

  const Table& table_of(int alias) const { return tables[aliases[alias].table]; }
};

// The current definition. Raises if the relation is no sample or its query is no longer supported.
const Definition& definition_of(Oid view);
// The same if it is at hand, or null. Cannot fail.
const Definition* cached_definition(Oid view);

// The definition that `query` would have, in the current memory context.
const Definition& draft_definition(Query* query, Oid owner);

// Raises unless the owner may run the query and its conditions are immutable. May run user code.
void verify(const Definition& definition);
// The same, and raises if a trigger is missing.
void check_complete(const Definition& definition);

void watch_catalogs();
void release_old_definitions();

// The rules of a sample's view.
struct SampleCall {
  Oid function;
  int sample_size;
  bool has_seed;
  int64 seed;
};
bool read_sample_call(Oid view, SampleCall* call);  // false if the relation is no sample
SampleCall require_sample(Oid view);
// Null if the rule is gone. The rule's version is added to the fingerprint of `tracker`.
Query* stored_query(Oid view, Definition* tracker = nullptr);
bool is_sample(Oid view);
// Whether `function` is this library's `symbol`.
bool is_our_function(Oid function, const char* symbol);

// Raises the error for a query that is not supported.
[[noreturn]] void refuse(const char* construct, const char* hint);

// The aliases that an expression uses.
uint32 aliases_in(Node* expression);

// For messages.
const char* name_of(Oid relation);

}  // namespace rsjoin
