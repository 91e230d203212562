// Calls rsjoin's functions on shards, through dblink or through Citus. Those make the connections,
// with the current user's credentials.
#pragma once

#include "pg/shards/shards.h"

namespace rsjoin {

struct RemoteCall {
  const Shard* shard;
  const char* call;    // of a function that returns text, without its schema
  const char* result;  // never null once it has run
};

// Raises unless the definition's shards can be called.
void require_transport(const Definition& definition);

class RemoteCalls {
 public:
  // `view` is the coordinator's sample. With `yields`, a wait ends in an error once another process
  // wants to lock that exclusively.
  RemoteCalls(Oid view, bool yields) : view_(view), yields_(yields) {}

  // Runs `body`, which may call `run`, and then closes all connections, so that nobody else gets
  // them. An error that concerns a shard names it.
  template <class Body>
  void during(Body body) {
    guard([](void* argument) { (*static_cast<Body*>(argument))(); }, &body);
  }

  // Runs a list of RemoteCall: side by side on different servers, and in order on each. The results
  // are in the current memory context.
  void run(const List* calls);

  const Shard* current = nullptr;  // that an error would concern

 private:
  struct Link;
  void guard(void (*body)(void*), void* argument);
  Link& link_for(const Shard& shard);
  void run_round(const List* links);
  void run_through_dblink(const List* links);
  void run_through_citus(const List* links);
  void await(const Link& link) const;

  Oid view_;
  bool yields_;
  List* links_ = NIL;
  MemoryContext context_ = CurrentMemoryContext;
  FmgrInfo disconnect_{};
};

}  // namespace rsjoin
