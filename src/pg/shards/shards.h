// Where a sharded sample's parts are, and the sample that each is to have.
//
// This is looked up for each merge, since a shard can move without a sign to the definition.
#pragma once

#include "pg/definition/definition.h"

namespace rsjoin {

struct Server {
  const char* name;  // of a foreign server, or the host of one of Citus's nodes
  int port;          // of such a node, and otherwise 0
};

struct Shard {
  const char* title;  // for messages, such as `shard "sales_1" on server "east"`
  Server* server;     // shards on one server share it; null for the local partitions
  // For a remote one. The sample's name is a hash of all that it is made of.
  const char *schema, *sample, *query;
  int64 seed;  // if the definition has one
  // What it sends of a row: a Var of the definition for each column of its sample. That is either a
  // row of the root, or all that the select list uses.
  List* columns;
  bool sends_roots;
};

// Call it as the sample's owner.
List* find_shards(const Definition& definition);

// The common prefix of the names of all samples that shards keep for this one.
const char* shard_prefix(const Definition& definition);

}  // namespace rsjoin
