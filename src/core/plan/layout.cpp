#include "core/plan/layout.h"

#include <algorithm>

#include "core/plan/routes.h"

namespace rsjoin {
namespace {

void validate(const rs_query& query) {
  bool valid = query.alias_count >= 1 && query.alias_count <= RS_MAX_ALIASES;
  for (uint32_t i = 0; valid && i < query.table_count; i++)
    valid = query.tables[i].key_count <= RS_MAX_KEYS;
  for (uint32_t i = 0; valid && i < query.alias_count; i++)
    valid = query.aliases[i].table < query.table_count;
  std::map<std::pair<uint32_t, uint32_t>, uint32_t> classes;
  for (const rs_term* term = query.terms; valid && term != query.terms + query.term_count; term++)
    valid = term->alias < query.alias_count &&
            term->key < query.tables[query.aliases[term->alias].table].key_count &&
            classes.emplace(std::make_pair(term->alias, term->key), term->key_class).second;
  if (!valid) throw Failure{RS_MISUSE};
}

class Layout {
 public:
  Layout(const rs_query& query, Join& join)
      : graph_(query),
        parts_(decompose(graph_)),
        columns_(graph_, join.store),
        join_(join),
        index_(join.index),
        sides_(parts_.size()) {}

  void run() {
    find_links();
    BagPlanner bags(graph_, columns_, join_.store, join_.bags);
    join_.seats.resize(graph_.query.alias_count);
    for (size_t node = 0; node < parts_.size(); node++) add_node(NodeId(node), bags);
    for (size_t node = 0; node < parts_.size(); node++) add_fork(NodeId(node));
    add_root();
    pair_opposites();
    choose_scale();
  }

 private:
  struct Link {
    Variables variables;
    std::vector<NodeId> nodes;
  };

  // A node at one of its links.
  struct Side {
    uint32_t link;
    uint32_t column = kNone;
    uint32_t branch = kNone;
  };

  void attach(NodeId node, uint32_t link) {
    links_[link].nodes.push_back(node);
    sides_[node].push_back({link});
  }

  // Edges on the same variables become one link, so a star needs no rounding at all.
  void find_links() {
    for (size_t node = 1; node < parts_.size(); node++) {
      const NodeId parent(parts_[node].parent);
      const Variables variables = graph_.shared(parts_[node].aliases, parts_[parent].aliases);
      uint32_t link = 0;
      while (link < links_.size() && links_[link].variables != variables) link++;
      if (link == links_.size()) {
        links_.push_back({variables, {}});
        attach(parent, link);
      }
      attach(NodeId(node), link);
      parts_[node].parent = static_cast<int>(links_[link].nodes[0]);
    }
    if (links_.empty()) {
      links_.emplace_back();
      attach(NodeId(0), 0);
    }
  }

  uint32_t variable_column(const Part& part, uint32_t relation, uint32_t variable) {
    const uint32_t alias = first_of(part.aliases & graph_.variables[variable].aliases);
    const uint32_t column = columns_.of_variable(alias, variable);
    if (size_of(part.aliases) == 1) return column;
    return columns_.add(relation, Column::Source::kMemberKey, {join_.seats[alias].member, column},
                        columns_.dictionary_of(columns_.table_of(alias), column), 0);
  }

  // Grouping pays where several rows can agree on the keys of all links.
  bool wants_groups(NodeId node) const {
    if (sides_[node].size() < 2 || graph_.query.ungrouped) return false;
    Variables linked;
    for (const Side& side : sides_[node])
      linked.insert(linked.end(), links_[side.link].variables.begin(),
                    links_[side.link].variables.end());
    const Part& part = parts_[node];
    bool keys_only = true;
    for (AliasSet rest = part.aliases; rest != 0; rest &= rest - 1) {
      const uint32_t alias = first_of(rest);
      if (contains(part.heads, alias) && graph_.is_unique(alias, linked)) return false;
      keys_only &= graph_.query.tables[columns_.table_of(alias)].keys_only;
    }
    const Variables all = graph_.shared(part.aliases, part.aliases);
    return !keys_only || std::any_of(all.begin(), all.end(), [&](uint32_t variable) {
      return std::count(linked.begin(), linked.end(), variable) == 0;
    });
  }

  void add_node(NodeId id, BagPlanner& bags) {
    const Part& part = parts_[id];
    const bool is_bag = size_of(part.aliases) > 1;
    const uint32_t first = first_of(part.aliases);
    Node node{is_bag ? bags.add(part) : columns_.table_of(first),
              is_bag ? 0 : columns_.twin_of(first),
              kNone,
              {}};
    uint32_t member = 0;
    for (AliasSet rest = part.aliases; rest != 0; rest &= rest - 1)
      join_.seats[first_of(rest)] = {columns_.table_of(first_of(rest)), id,
                                     is_bag ? member++ : kNone};

    std::vector<uint32_t> keys;
    for (Side& side : sides_[id]) {
      std::vector<uint32_t> from;
      for (const uint32_t variable : links_[side.link].variables)
        from.push_back(variable_column(part, node.relation, variable));
      side.column = columns_.composite(node.relation, node.alias, from);
      keys.push_back(side.column);
    }
    group_columns_.push_back(wants_groups(id) ? columns_.group(node.relation, node.alias, keys)
                                              : kNone);
    if (group_columns_[id] != kNone)
      node.groups = columns_.dictionary_of(node.relation, group_columns_[id]);
    join_.shapes.push_back(
        {part.parent, part.aliases, part.guards, part.cyclic, node.groups != kNone, 0, 0, 0});
    index_.nodes.push_back(std::move(node));
  }

  // Adds the branches of the other nodes on a link, entered with the key in `column`.
  void add_neighbours(Fork& fork, uint32_t link, NodeId except, uint32_t column) {
    for (const NodeId node : links_[link].nodes) {
      if (node == except) continue;
      uint32_t side = 0;
      while (sides_[node][side].link != link) side++;
      const uint32_t below = branch(node, side);
      fork.children.push_back({column, index_.branches[below].arc, ArcId()});
      fork.below.push_back(below);
    }
  }

  // Shares the arc with an equal one, if there is one.
  uint32_t add_branch(NodeId node, uint32_t column, uint32_t key_column, uint32_t groups,
                      Fork fork) {
    const Node& owner = index_.nodes[node];
    std::vector<uint32_t> signature = {owner.relation, owner.alias, column, groups};
    for (const Child& child : fork.children) {
      signature.insert(signature.end(), {child.column, child.arc});
      index_.arcs[child.arc].has_parent = true;
    }
    const auto [entry, is_new] = arcs_.emplace(signature, index_.arcs.size());
    if (is_new) {
      Arc& arc = index_.arcs.emplace_back();
      arc.relation = owner.relation;
      arc.alias = owner.alias;
      arc.column = column;
      arc.dictionary = columns_.dictionary_of(owner.relation, key_column);
      arc.groups = groups;
      arc.children = std::move(fork.children);
    }
    index_.branches.push_back({node, ArcId(entry->second), std::move(fork.below)});
    return static_cast<uint32_t>(index_.branches.size() - 1);
  }

  // A group's cells are the keys of the node's sides, in order.
  uint32_t unit_column(NodeId node, uint32_t side) const {
    return group_columns_[node] != kNone ? side : sides_[node][side].column;
  }

  uint32_t branch(NodeId node, uint32_t side) {
    if (sides_[node][side].branch != kNone) return sides_[node][side].branch;
    Fork fork;
    for (uint32_t other = 0; other < sides_[node].size(); other++)
      if (other != side)
        add_neighbours(fork, sides_[node][other].link, node, unit_column(node, other));
    if (const uint32_t group = group_columns_[node]; group != kNone) {
      fork.below.push_back(add_branch(node, group, group, kNone, {}));
      fork.children.push_back({Child::kSelf, index_.branches.back().arc, ArcId()});
    }
    return sides_[node][side].branch =
               add_branch(node, unit_column(node, side), sides_[node][side].column,
                          index_.nodes[node].groups, std::move(fork));
  }

  void add_fork(NodeId node) {
    Fork fork;
    for (const Side& side : sides_[node]) add_neighbours(fork, side.link, node, side.column);
    index_.nodes[node].fork = std::move(fork);
  }

  // Counts around the root are exact, so the link with the most nodes leaves the fewest dummies.
  void add_root() {
    uint32_t root = 0;
    for (uint32_t link = 1; link < links_.size(); link++)
      if (links_[link].nodes.size() > links_[root].nodes.size()) root = link;
    add_neighbours(index_.root, root, NodeId(), 0);
    for (const Child& child : index_.root.children) index_.arcs[child.arc].at_root = true;
    index_.root_dictionary = index_.arcs[index_.root.children[0].arc].dictionary;
  }

  void pair_opposites() {
    for (size_t id = 0; id < sides_.size(); id++) {
      const NodeId node(id);
      for (const Side& side : sides_[node])
        for (Child& child : index_.arcs[index_.branches[side.branch].arc].children)
          for (uint32_t other = 0; other < sides_[node].size(); other++)
            if (child.column == unit_column(node, other))
              child.opposite = index_.branches[sides_[node][other].branch].arc;
    }
  }

  // Each rounded count on a row's way makes some positions dummies. A larger tree rounds more
  // finely, so that the share of real positions stays about the same.
  void choose_scale() {
    size_t roundings = 0;
    for (size_t node = 0; node < parts_.size(); node++)
      roundings += group_columns_[node] != kNone ? 2 : 1;
    roundings -= index_.root.children.size();
    uint32_t precision = 0;
    while (roundings > size_t{4} << precision) precision++;
    index_.scale = Scale(precision);
  }

  const Hypergraph graph_;
  std::vector<Part> parts_;
  Columns columns_;
  Join& join_;
  Index& index_;
  std::vector<Link> links_;
  std::vector<std::vector<Side>> sides_;  // for each node
  std::vector<uint32_t> group_columns_;   // for each node, or kNone
  std::map<std::vector<uint32_t>, uint32_t> arcs_;
};

}  // namespace

Join lay_out(const rs_query& query) {
  validate(query);
  Join join;
  Layout(query, join).run();
  return join;
}

rs_node Join::describe(NodeId node) const {
  rs_node shape = shapes[node];
  const uint32_t relation = index.nodes[node].relation;
  const Relation& rows = store.relations[relation];
  for (uint32_t row = 0; row < rows.limit(); row++)
    if (!rows.is(RowId(row), Flag::kDead) && rows.taken_by(RowId(row), index.nodes[node].alias))
      shape.rows++;
  if (shape.grouped) shape.groups = store.dictionaries[index.nodes[node].groups].size();

  std::vector<bool> tables(store.tables());
  for (const Seat& seat : seats)
    if (seat.node == node) tables[seat.table] = true;
  for (uint32_t table = 0; table < tables.size(); table++)
    if (tables[table]) shape.bytes += store.relations[table].bytes() + store.values[table].bytes();
  if (relation >= store.tables()) shape.bytes += rows.bytes();
  for (const Trie& trie : bags.tries)
    if (relation >= store.tables() && tables[trie.table])
      for (const Trie::Layer& layer : trie.layers) shape.bytes += layer.below.bytes();
  std::vector<bool> arcs(index.arcs.size());
  for (const Branch& branch : index.branches)
    if (branch.node == node) arcs[branch.arc] = true;
  for (uint32_t arc = 0; arc < arcs.size(); arc++)
    if (arcs[arc]) shape.bytes += index.arcs[arc].bytes();
  return shape;
}

}  // namespace rsjoin
