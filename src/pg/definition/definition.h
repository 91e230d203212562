// What a sample is, derived from what rules.h reads.
//
// Deriving a definition takes no lock on a user's relation, and runs no user code.
#pragma once

#include "pg/catalog/rules.h"
#include "pg/definition/key_join.h"
#include "pg/format/row_format.h"
#include "pg/query/join_keys.h"
#include "pg/query/unsupported.h"
#include "pg/support/sandbox.h"

extern "C" {
#include "utils/typcache.h"
}

namespace rsjoin {

// A table that has storage.
struct LeafTable {
  Oid relation;
  Oid trigger;   // its capture trigger; invalid if that is missing
  uint64 stamp;  // its share of the fingerprint
};

// A relation of the query, under one or more aliases.
struct Table : RowLayout {
  bool with_children;  // not ONLY
  int first_alias;
  uint32 aliases;
  List* leaves;
  List* foreign_leaves;  // OIDs of the partitions that are on other servers
  bool is_in_citus;      // then it has no leaves here
  Oid* triggers;         // of the leaves, sorted

  bool is_sharded() const { return is_in_citus || foreign_leaves != NIL; }
  bool is_fed_by(Oid trigger) const {
    return std::binary_search(triggers, triggers + list_length(leaves), trigger);
  }
};

// A table of the core. The baserels of a self-join share one, and with it their rows and keys.
struct SamplerTable {
  Baserel::Kind kind;
  uint32 baserels;
  uint32 aliases;  // that its keys and its baserels' filters are over: for a kTable, only one
  List* keys;      // of JoinKey
};

// What became of a side's conditions that are neither keys nor filters.
struct SideQuals {
  List* anchor_filter;  // of the ON, over the anchor's input
  List* rechecks;       // equalities whose keys are hashes
  List* predicate;      // tried on rows of the side's join; only in side 0 and derived sides
};

// The columns of number types that the select list takes from one source. A source is the root of a
// key join, or all other aliases of one table together, and is numbered as its first alias.
struct SummableColumns {
  int first;  // the number of the first one, among those of all sources
  int count;
  int* columns;  // their positions in the table's layout, ascending
  Oid* types;    // base types
};

// A column of a key join's root, by which whole entities are sampled.
struct EntityColumn {
  Var* var;
  AttrNumber column;  // of the view
  int position;       // in the table's layout
  const TypeCacheEntry* type;

  // It may allocate in the current memory context.
  uint64 hash(Datum value, uint64 salt) const;
};

// Which of a join's rows are meant. The two differ only if it is sharded.
enum class Rows : uint8 { kAll, kLocal };

// Its FlatQuery has the sides as the core takes them. A writer's definition has only what
// flattening gives, and the first group of fields below.
struct Definition : FlatQuery {
  Oid view, owner;
  std::array<Table, RS_MAX_BASERELS> tables;
  uint64 layout;  // a hash of all that gives a stored row its meaning

  int sample_size;
  bool has_seed;
  int64 seed;
  TimeSettings time;
  bool is_invoker;    // the sample's own view is security_invoker
  TupleDesc columns;  // of the view

  FlatQuery simplified;  // before the sides were arranged; this is what statements are matched with

  // The query in the core's terms.
  int input_count, term_count, tie_count;
  std::array<SamplerTable, RS_MAX_BASERELS> inputs;
  std::array<int, RS_MAX_BASERELS> input_of;     // for each baserel
  std::array<List*, RS_MAX_BASERELS> filters;    // for each baserel, over its input's aliases
  std::array<SideQuals, RS_MAX_BASERELS> quals;  // for each side
  rs_term* terms;
  rs_tie* ties;
  uint32 output_baserels;
  KeyJoin key_join;
  bool runs_code;  // keeping the sample takes more than copying columns

  std::array<SummableColumns, RS_MAX_BASERELS> summable;
  uint32 summable_sources;  // those that have any, and the root if there are entities
  int summable_count;       // of all sources

  int entity_count;
  std::array<EntityColumn, kMaxEntities> entities;
  const char* entity_obstacle;  // why it has none although some are stored; or null

  List* relations;    // OIDs of everything that was looked at
  List* leaves;       // OIDs
  List* partitioned;  // OIDs
  // Changes whenever the result may have changed without a row trigger firing. It is a sum, so that
  // the leaves that have come since an index was built can be taken off again.
  uint64 fingerprint;
  Oid last_trigger;  // the highest OID among the leaves' triggers
  bool paused;       // a trigger is disabled
  Oid untriggered;   // a leaf without a trigger, if any
  bool own_ddl;      // this transaction changed something that it rests on

  bool valid;             // turns false when a catalog may have changed under it
  mutable bool verified;  // verify has passed since the last invalidation

  // Its readers get a merge of the shards' samples. Its own index has only the local partitions.
  bool is_sharded() const {
    return std::any_of(tables.begin(), tables.begin() + table_count,
                       [](const Table& table) { return table.is_sharded(); });
  }
  bool merges(Rows rows) const { return rows == Rows::kAll && is_sharded(); }
  // A hypothetical sample has no view. The advice tries statements on a pilot of its rows.
  bool is_hypothetical() const { return !OidIsValid(view); }
  const char* column_name(int number) const {
    return NameStr(TupleDescAttr(columns, number - 1)->attname);
  }

  // The fingerprint without the leaves whose triggers are newer than this one.
  uint64 fingerprint_up_to(Oid trigger) const;

  const Table& table_of(int alias) const { return tables[aliases[alias].table]; }

  // The aliases whose presence an image stores: those that can be padded and have columns in it.
  uint32 stored_presences() const;
  // A scan of the view can ask for such a presence as a hidden column, which has this number.
  AttrNumber presence_column(int alias) const {
    return static_cast<AttrNumber>(list_length(outputs) + 1 + alias);
  }

  // The fields of a join row are, for each alias, its presence and then its table's columns in use.
  int first_field(int alias) const;
  int field_of(const Var* var) const;

  int source_of(int alias) const;
  // The bit of the source that can have outliers and entities, or 0.
  uint32 root_source() const {
    return key_join.route != nullptr ? summable_sources & bit(key_join.root) : 0;
  }
  // For a column of a number type that the select list uses.
  int summable_number(const Var* var) const;
  // Writes the values of a source's summable columns in a stored row, with 0 for NULL. It may
  // allocate in the current memory context.
  void measure(int source, const void* row, double* values) const;

  // An alias's row in what the core stores for its baserel; null for a pad. A UNION ALL stores a
  // byte for the alias, and then its row.
  const char* row_in(int baserel, int alias, const void* stored) const {
    const auto* row = static_cast<const char*>(stored);
    return baserels[baserel].kind != Baserel::kUnion || row == nullptr ? row
           : *row == alias                                             ? row + 1
                                                                       : nullptr;
  }
};

// These two raise if the relation is no sample, or its query is no longer supported. What they
// return lasts to the end of the transaction.

// The definition as of the last AcceptInvalidationMessages, or later.
const Definition& definition_of(Oid view);
// Only the part that a writer needs. It costs one pass over the query, however many partitions the
// tables have and whatever DDL goes on meanwhile.
const Definition& writers_definition(Oid view);
// The same if it is at hand, or null. Cannot fail.
const Definition* cached_writers_definition(Oid view);

// The definition that `query` would have, in the current memory context. `entities` has the numbers
// of columns.
Definition& hypothetical_definition(Query* query, Oid owner, const TimeSettings& time,
                                    const List* entities = NIL);

// Locks the view, and returns its definition. Raises unless it is a sample that can be built.
const Definition& open_definition(Oid view);

// Raises unless the owner may run the query, the tables hold their own rows, and the conditions
// give the same result whenever they run. May run user code.
void verify(const Definition& definition);
// The same, and raises if a trigger is missing.
void check_complete(const Definition& definition);
// Whether the current user may read the relations that security_invoker views check as the reader.
bool check_readers_access(const Definition& definition, bool raise);

// Whether the conditions may give another result under other time settings.
bool depends_on_time_settings(const Definition& definition);
// Warns of the user's functions that mean something else under a condition's search_path.
void warn_of_unqualified_names(const Definition& definition);

void register_definition_callbacks();
void release_old_definitions();

}  // namespace rsjoin
