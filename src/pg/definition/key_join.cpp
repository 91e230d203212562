// Finds out whether a query is a key join, by trying each table outside its optional sides as the
// root, and builds the route that key_join.h describes.
#include "pg/catalog/relations.h"
#include "pg/definition/derive.h"
#include "pg/query/join_keys.h"
#include "pg/query/unique_lookup.h"

namespace rsjoin {
namespace {

class Router {
 public:
  Router(const Definition& definition, int root) : definition_(definition), known_(bit(root)) {}

  CatalogHash keys{};   // what the lookups compare
  List* indexes = NIL;  // and which indexes they use

  uint32 known() const { return known_; }

  // Null if some baserel of the side cannot be reached.
  Route* route(int side, List* conditions) {
    auto* route = make<Route>();
    route->kind = definition_.sides[side].kind;
    const uint32 baserels = definition_.baserels_under(side);
    for (const int baserel : bits(baserels))
      route->aliases |= definition_.baserels[baserel].aliases;
    const List* all = list_copy(conditions);
    for (RouteStep step{-1, {}, nullptr, NIL};;) {
      for (Node* condition : each<Node*>(std::exchange(conditions, NIL))) {
        List*& home =
            (definition_.baserels_in(condition) & ~known_) == 0 ? step.conditions : conditions;
        home = lappend(home, condition);
      }
      route->steps = lappend(route->steps, &(*make<RouteStep>() = step));
      if ((baserels & ~known_) == 0) return route;
      step = {-1, {}, nullptr, NIL};
      if (!look_up(side, all, step) && !follow_side(side, step)) return nullptr;
    }
  }

 private:
  // Makes `step` a lookup of one more baserel of the side. Its equalities must be usable as join
  // keys, since a changed partner is matched by its key's hash to the rows that sought it.
  bool look_up(int side, const List* conditions, RouteStep& step) {
    for (const int baserel : bits(definition_.baserels_under(side) & ~known_)) {
      if (definition_.baserels[baserel].side != side) continue;
      const UniqueLookup lookup = find_lookup(definition_, baserel, conditions, known_);
      bool is_usable = OidIsValid(lookup.index);
      for (Node* equality : each<Node*>(lookup.equalities)) is_usable &= is_equality(equality);
      if (!is_usable) continue;
      step = {*bits(definition_.baserels[baserel].aliases), lookup, nullptr, NIL};
      known_ |= bit(baserel);
      const char* text = nodeToString(lookup.equalities);
      keys.add(
          hash_bytes(reinterpret_cast<const unsigned char*>(text), static_cast<int>(strlen(text))));
      indexes = list_concat(indexes, with_partitions(lookup.index));
      return true;
    }
    return false;
  }

  bool follow_side(int parent, RouteStep& step) {
    for (int side = 1; side < definition_.side_count; side++) {
      List* conditions = definition_.sides[side].conditions;
      const uint32 baserels = definition_.baserels_under(side);
      if (definition_.sides[side].parent != parent || (baserels & known_) != 0 ||
          (definition_.baserels_in(as_node(conditions)) & ~baserels & ~known_) != 0)
        continue;
      step.side = route(side, list_copy(conditions));
      return step.side != nullptr;
    }
    return false;
  }

  const Definition& definition_;
  uint32 known_;  // baserels
};

const char* alias_name(const Definition& definition, int baserel) {
  return quote_identifier(definition.aliases[*bits(definition.baserels[baserel].aliases)].name);
}

}  // namespace

void find_key_join(Derivation& definition) {
  KeyJoin& found = definition.key_join;
  const uint32 all = definition.baserels_under(0);
  for (const int baserel : bits(all))
    if (definition.baserels[baserel].kind == Baserel::kUnion)
      found.obstacle = "the query has a UNION ALL";
  if (OidIsValid(definition.not_heap))
    found.obstacle =
        psprintf("table %s is not a heap", quote_identifier(name_of(definition.not_heap)));
  if (found.obstacle != nullptr) return;

  int most_reached = 0;
  for (const int root : bits(all)) {
    if (definition.baserels[root].side != 0) continue;
    List* filter = NIL;
    List* rest = NIL;
    for (Node* condition : each<Node*>(definition.sides[0].conditions)) {
      List*& home =
          (definition.baserels_in(condition) & ~bit(root)) == 0 && !can_wait(definition, condition)
              ? filter
              : rest;
      home = lappend(home, condition);
    }
    Router router(definition, root);
    const Route* route = router.route(0, rest);
    if (route != nullptr) {
      router.keys.add(root);
      found = {route, nullptr, definition.alias_of(root), filter, router.keys.hash | 1};
      // A reader that has reindexed one of these must not wait for a builder, which would wait for
      // the reader's lock on it.
      for (const Oid index : each<Oid>(router.indexes)) definition.watch(index);
      return;
    }
    if (__builtin_popcount(router.known()) <= most_reached) continue;
    most_reached = __builtin_popcount(router.known());
    found.obstacle =
        psprintf("%s does not reach %s through a unique index", alias_name(definition, root),
                 alias_name(definition, *bits(all & ~router.known())));
  }
}

}  // namespace rsjoin
