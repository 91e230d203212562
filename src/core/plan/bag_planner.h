// Plans the delta joins of bags.
#pragma once

#include "core/index/bags.h"
#include "core/plan/columns.h"

namespace rsjoin {

class BagPlanner {
 public:
  BagPlanner(const Hypergraph& graph, Columns& columns, Store& store, Bags& bags)
      : graph_(graph), columns_(columns), store_(store), bags_(bags) {}

  // Returns the bag's relation. Bags that are alike, such as two triangles over the same table,
  // share one.
  uint32_t add(const Part& part);

 private:
  Variables inner_variables(const Part& part) const;
  Variables order_from(uint32_t baserel, Variables variables) const;
  Bag::Route cyclic_route(const Part& part, const std::vector<uint32_t>& atoms, uint32_t start);
  Bag::Route lookup_route(const std::vector<uint32_t>& atoms, uint32_t start);
  static void descend(Bag::Route& route, uint32_t atom, uint32_t trie);
  uint32_t trie(uint32_t baserel, const Variables& order);

  const Hypergraph& graph_;
  Columns& columns_;
  Store& store_;
  Bags& bags_;
  BaserelSet atoms_ = 0;  // of the bag being planned
  std::map<std::vector<uint32_t>, uint32_t> relations_, tries_;
};

}  // namespace rsjoin
