#include "core/plan/layout.h"

#include <algorithm>

#include "core/plan/bag_planner.h"
#include "core/plan/validate.h"

namespace rsjoin {
namespace {

// Lays out the block that a side starts, as the last block of the join.
class Layout {
 public:
  Layout(const Hypergraph& graph, uint32_t side, Columns& columns, Join& join)
      : graph_(graph), tree_(graph, side), columns_(columns), join_(join) {}

  void run() {
    index_.required = tree_.required;
    index_.width = tree_.width;
    find_links();
    BagPlanner bags(graph_, columns_, join_.store, join_.blocks.back().bags);
    for (size_t node = 0; node < parts_.size(); node++) add_node(NodeId(node), bags);
    for (size_t node = 0; node < parts_.size(); node++) add_fork(NodeId(node));
    add_root();
    pair_opposites();
    choose_scale();
  }

 private:
  // The first node is the parent of the others.
  struct Link {
    Variables variables;
    std::vector<NodeId> nodes;
  };

  // A node at one of its links.
  struct Port {
    uint32_t link;
    uint32_t column = kNone;
    uint32_t branch = kNone;
  };

  void attach(NodeId node, uint32_t link) {
    links_[link].nodes.push_back(node);
    ports_[node].push_back({link});
  }

  bool is_pads(NodeId node) const { return parts_[node].baserels == 0; }
  bool is_hidden(NodeId node) const { return node >= tree_.width; }
  bool starts_side(NodeId node) const {
    const Part& part = parts_[node];
    return part.parent < 0 || parts_[part.parent].side != part.side;
  }

  // Edges on the same variables become one link, so a star needs no rounding at all. The link to an
  // anchor stays apart, since the side's count must be complete before it is read by its kind.
  void find_links() {
    for (size_t id = 1; id < parts_.size(); id++) {
      const NodeId node(id);
      if (is_pads(node)) continue;
      const NodeId parent(parts_[node].parent);
      const Variables variables = graph_.shared(parts_[node].baserels, parts_[parent].baserels);
      const auto fits = [&](const Link& link) {
        return link.variables == variables && parts_[link.nodes[0]].side == parts_[node].side &&
               !starts_side(link.nodes[1]);
      };
      const auto link =
          static_cast<uint32_t>(std::find_if(links_.begin(), links_.end(), fits) - links_.begin());
      if (link == links_.size()) {
        links_.push_back({variables, {}});
        attach(parent, link);
      }
      attach(node, link);
      parts_[node].parent = static_cast<int>(links_[link].nodes[0]);
    }
    if (links_.empty()) {
      links_.emplace_back();
      attach(NodeId(0), 0);
    }
  }

  uint32_t variable_column(const Part& part, uint32_t relation, uint32_t variable) {
    const uint32_t baserel = first_of(part.baserels & graph_.variables[variable].baserels);
    const uint32_t column = columns_.of_variable(baserel, variable);
    if (size_of(part.baserels) == 1) return column;
    return columns_.add(relation, Column::Source::kMemberKey,
                        {join_.locations[baserel].member, column},
                        columns_.dictionary_of(columns_.table_of(baserel), column), 0);
  }

  // A LEFT JOIN to a unique key gives each row of the anchor one row, whatever changes.
  bool is_steady(NodeId node, const Link& link) const {
    const NodeId top = link.nodes[1];
    return top != node && kind_of(top) == RS_LEFT && looks_up(graph_, parts_[node], parts_[top]);
  }

  // Grouping pays where counts change, and several rows can agree on the keys of all links.
  bool wants_groups(NodeId node) const {
    if (ports_[node].size() < 2 || graph_.query.ungrouped) return false;
    const auto steady = [&](const Port& port) { return is_steady(node, links_[port.link]); };
    if (std::all_of(ports_[node].begin(), ports_[node].end(), steady)) return false;
    Variables linked;
    for (const Port& port : ports_[node])
      linked.insert(linked.end(), links_[port.link].variables.begin(),
                    links_[port.link].variables.end());
    const Part& part = parts_[node];
    bool keys_only = true;
    for (BaserelSet rest = part.baserels; rest != 0; rest &= rest - 1) {
      const uint32_t baserel = first_of(rest);
      if (contains(part.heads, baserel) && graph_.is_unique(baserel, linked)) return false;
      keys_only &= graph_.query.tables[columns_.table_of(baserel)].keys_only;
    }
    const Variables all = graph_.shared(part.baserels, part.baserels);
    return !keys_only || std::any_of(all.begin(), all.end(), [&](uint32_t variable) {
      return std::count(linked.begin(), linked.end(), variable) == 0;
    });
  }

  void add_node(NodeId id, BagPlanner& bags) {
    if (is_pads(id)) {
      index_.nodes.push_back({kNone, 0, kNone, {}});
      return;
    }
    const Part& part = parts_[id];
    const auto block = static_cast<uint32_t>(join_.blocks.size() - 1);
    const bool is_bag = size_of(part.baserels) > 1;
    const uint32_t first = first_of(part.baserels);
    Node node{is_bag ? bags.add(part) : columns_.table_of(first),
              is_bag ? 0 : columns_.twin_of(first),
              kNone,
              {}};
    uint32_t member = 0;
    for (BaserelSet rest = part.baserels; rest != 0; rest &= rest - 1)
      join_.locations[first_of(rest)] = {columns_.table_of(first_of(rest)), block, id,
                                         is_bag ? member++ : kNone};

    std::vector<uint32_t> keys;
    for (Port& port : ports_[id]) {
      std::vector<uint32_t> from;
      for (const uint32_t variable : links_[port.link].variables)
        from.push_back(variable_column(part, node.relation, variable));
      port.column = columns_.composite(node.relation, node.baserel, from);
      keys.push_back(port.column);
    }
    if (wants_groups(id)) {
      group_columns_[id] = columns_.group(node.relation, node.baserel, keys);
      node.groups = columns_.dictionary_of(node.relation, group_columns_[id]);
    }
    index_.nodes.push_back(std::move(node));
    add_shape(id);
  }

  void add_shape(NodeId node) {
    const Part& part = parts_[node];
    const BaserelSet above = part.parent >= 0 ? parts_[part.parent].baserels
                             : part.side != 0 ? only(graph_.anchor_of(part.side))
                                              : 0;
    auto parent = static_cast<int>(join_.shapes.size()) - 1;
    while (parent >= 0 && (join_.shapes[parent].baserels & above) == 0) parent--;
    join_.heads.push_back(part.heads);
    join_.shapes.push_back({parent, part.baserels, part.guards, part.cyclic,
                            group_columns_[node] != kNone, 0, 0, 0, part.side,
                            starts_side(node) ? graph_.kind_of(part.side) : RS_INNER});
  }

  // Adds the branches of the other nodes on a link, entered with the key in `column`.
  void add_neighbours(Fork& fork, uint32_t link, NodeId except, uint32_t column) {
    for (const NodeId node : links_[link].nodes) {
      if (node == except) continue;
      uint32_t port = 0;
      while (ports_[node][port].link != link) port++;
      const uint32_t below = branch(node, port);
      fork.children.push_back({column, index_.branches[below].arc, ArcId()});
      fork.below.push_back(below);
    }
  }

  // Shares the arc with an equal one, if there is one.
  uint32_t add_branch(NodeId node, uint32_t column, uint32_t key_column, uint32_t groups, Fork fork,
                      rs_kind kind) {
    const Node& owner = index_.nodes[node];
    std::vector<uint32_t> signature = {owner.relation, owner.baserel, column, groups, kind};
    for (const ChildArc& child : fork.children) {
      signature.insert(signature.end(), {child.column, child.arc});
      index_.arcs[child.arc].has_parent = true;
    }
    const auto [entry, is_new] = arcs_.emplace(signature, index_.arcs.size());
    if (is_new) {
      Arc& arc = index_.arcs.emplace_back();
      arc.relation = owner.relation;
      arc.baserel = owner.baserel;
      arc.column = column;
      arc.dictionary = columns_.dictionary_of(owner.relation, key_column);
      arc.groups = groups;
      arc.kind = kind;
      arc.children = std::move(fork.children);
    }
    index_.branches.push_back({node, ArcId(entry->second), std::move(fork.below), NodeId()});
    return static_cast<uint32_t>(index_.branches.size() - 1);
  }

  // A group's cells are the keys of the node's ports, in order.
  uint32_t member_column(NodeId node, uint32_t port) const {
    return group_columns_[node] != kNone ? port : ports_[node][port].column;
  }

  // How a node's parent reads its counts. Within a hidden side only zero matters, so nothing else
  // propagates there.
  rs_kind kind_of(NodeId node) const {
    if (node == 0) return RS_INNER;
    if (starts_side(node)) return graph_.kind_of(parts_[node].side);
    return is_hidden(node) ? RS_EXISTS : RS_INNER;
  }

  // Port 0 leads to the parent. No retrieval starts in a hidden side, so the arcs at its other
  // ports need no weights, and only list the members that a change from below concerns.
  uint32_t branch(NodeId node, uint32_t port) {
    if (ports_[node][port].branch != kNone) return ports_[node][port].branch;
    Fork fork;
    for (uint32_t other = 0; other < ports_[node].size(); other++)
      if (other != port && (port == 0 || !is_hidden(node)))
        add_neighbours(fork, ports_[node][other].link, node, member_column(node, other));
    if (const uint32_t group = group_columns_[node]; group != kNone) {
      fork.below.push_back(add_branch(node, group, group, kNone, {}, RS_INNER));
      fork.children.push_back({ChildArc::kSelf, index_.branches.back().arc, ArcId()});
    }
    return ports_[node][port].branch = add_branch(
               node, member_column(node, port), ports_[node][port].column,
               index_.nodes[node].groups, std::move(fork), port == 0 ? kind_of(node) : RS_INNER);
  }

  void add_fork(NodeId node) {
    if (is_pads(node)) return connect_pads(node);
    for (uint32_t i = 0; i < ports_[node].size(); i++) {
      const Port& port = ports_[node][i];
      if (is_hidden(node))
        branch(node, i);
      else
        add_neighbours(index_.nodes[node].fork, port.link, node, port.column);
    }
  }

  // A pad joins the anchor's rows of its key, as a row of its side would.
  void connect_pads(NodeId pads) {
    NodeId top(0);
    while (is_pads(top) || parts_[top].side != parts_[pads].side) top = NodeId(top + 1);
    add_neighbours(index_.nodes[pads].fork, ports_[top][0].link, top, 0);
    const uint32_t into = branch(top, 0);
    index_.branches[into].pads = pads;
    Arc& arc = index_.arcs[index_.branches[into].arc];
    if (arc.pads == kNone) {
      arc.pads = static_cast<uint32_t>(join_.store.relations.size());
      join_.store.relations.push_back(RowTable::of_pads());
    }
    arc.has_parent = true;
    index_.nodes[pads].relation = arc.pads;
  }

  // Counts around the root are exact, so the link with the most nodes leaves the fewest dummies.
  // A link within an optional side will not do, since padded rows do not pass through it.
  void add_root() {
    uint32_t root = 0;
    for (uint32_t link = 1; link < links_.size(); link++)
      if (links_[link].nodes[0] < tree_.required &&
          links_[link].nodes.size() > links_[root].nodes.size())
        root = link;
    add_neighbours(index_.root, root, NodeId(), 0);
    for (const ChildArc& child : index_.root.children) index_.arcs[child.arc].at_root = true;
    index_.root_dictionary = index_.arcs[index_.root.children[0].arc].dictionary;
  }

  void pair_opposites() {
    for (size_t id = 0; id < ports_.size(); id++) {
      const NodeId node(id);
      for (const Port& port : ports_[node])
        for (ChildArc& child : index_.arcs[index_.branches[port.branch].arc].children)
          for (uint32_t other = 0; other < ports_[node].size(); other++)
            if (child.column == member_column(node, other))
              child.opposite = index_.branches[ports_[node][other].branch].arc;
    }
  }

  // Each rounded count on a row's way makes some positions dummies. A larger tree rounds more
  // finely, so that the share of real positions stays about the same.
  void choose_scale() {
    size_t roundings = 0;
    for (size_t node = 0; node < parts_.size(); node++)
      if (!is_pads(NodeId(node))) roundings += group_columns_[node] != kNone ? 2 : 1;
    roundings -= index_.root.children.size();
    uint32_t precision = 0;
    while (roundings > size_t{4} << precision) precision++;
    index_.scale = LogScale(precision);
  }

  const Hypergraph& graph_;
  Tree tree_;
  Columns& columns_;
  Join& join_;
  std::vector<Part>& parts_ = tree_.parts;
  Index& index_ = join_.blocks.back().index;
  std::vector<Link> links_;
  std::vector<std::vector<Port>> ports_{parts_.size()};                      // for each node
  std::vector<uint32_t> group_columns_ = std::vector(parts_.size(), kNone);  // for each node
  std::map<std::vector<uint32_t>, uint32_t> arcs_;
};

}  // namespace

Join lay_out(const rs_query& query) {
  validate(query);
  const Hypergraph graph(query);
  Join join;
  Columns columns(graph, join.store);
  join.locations.resize(query.baserel_count);
  for (uint32_t side = 0; side <= query.side_count; side++) {
    if (!graph.starts_block(side)) continue;
    Block& block = join.blocks.emplace_back();
    Layout(graph, side, columns, join).run();
    if (side == 0) continue;
    block.derived.side = side;
    block.derived.baserel = graph.anchor_of(side);
    block.derived.table = columns.table_of(block.derived.baserel);
    join.store.values[block.derived.table] = RowBytes(block.index.width * sizeof(uint32_t));
  }
  return join;
}

}  // namespace rsjoin
