// Writes a sample's query over the tables of one shard.
#pragma once

#include "pg/definition/definition.h"

namespace rsjoin {

// An alias's table, by the names that its server has.
struct RemoteTable {
  const char *schema, *name;
  List* columns;  // a string for each column in use
};
using RemoteTables = std::array<RemoteTable, RS_MAX_BASERELS>;

// The query selects `columns`, which are Vars. With `only_root` it has just the root and its
// filter. Call this in the sandbox, whose search_path makes the deparser qualify the user's names.
const char* shard_query(const Definition& definition, const RemoteTables& tables,
                        const List* columns, bool only_root);

}  // namespace rsjoin
