// Gives the store its dictionaries and its relations their columns, each only once.
#pragma once

#include <map>

#include "core/plan/hypergraph.h"
#include "core/store/store.h"

namespace rsjoin {

class Columns {
 public:
  // Sets up the tables.
  Columns(const Hypergraph& graph, Store& store);

  uint32_t table_of(uint32_t baserel) const { return graph_.query.baserels[baserel].table; }
  // The first baserel that takes exactly the same rows.
  uint32_t twin_of(uint32_t baserel) const { return twins_[baserel]; }
  uint32_t dictionary_of(uint32_t relation, uint32_t column) const {
    return store_.relations[relation].columns[column].dictionary;
  }

  // These return a column's number.
  uint32_t of_variable(uint32_t baserel, uint32_t variable);
  uint32_t composite(uint32_t relation, uint32_t baserel, const std::vector<uint32_t>& from);
  // Returns the number of a column that groups the rows by the cells `from`. Its dictionary serves
  // no other relation.
  uint32_t group(uint32_t relation, uint32_t baserel, const std::vector<uint32_t>& from);
  uint32_t add(uint32_t relation, Column::Source source, const std::vector<uint32_t>& from,
               uint32_t dictionary, BaserelSet users, uint32_t sides = 0);

 private:
  void find_twins();
  void share_dictionaries();
  uint32_t composite_dictionary(uint32_t relation, const std::vector<uint32_t>& from,
                                uint32_t owner);

  const Hypergraph& graph_;
  Store& store_;
  std::vector<uint32_t> twins_;
  std::vector<uint32_t> dictionaries_;  // for each variable
  std::map<std::vector<uint32_t>, uint32_t> composites_;
};

}  // namespace rsjoin
