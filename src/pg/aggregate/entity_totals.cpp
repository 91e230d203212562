#include "pg/aggregate/entity_totals.h"

#include "pg/aggregate/value_collector.h"

namespace rsjoin {

EntityTotals::EntityTotals(Aggregator& groups, const List* columns, Oid equality,
                           const List* measures, const List* distinct, const Bitmapset* percentiles)
    : groups_(groups),
      measures_(measures),
      entity_column_(list_length(columns) - 2),
      entities_(equality, as_node(list_nth_node(TargetEntry, columns, entity_column_)->expr)),
      inputs_(make<Input>(list_length(measures))),
      sets_(make<Pairs>(list_length(groups.sets()))) {
  for (const GroupingSet* set : each<GroupingSet*>(groups.sets()))
    (new (&sets_[set->number]) Pairs())->totals = make<Totals>(list_length(measures));
  for (int i = 0; i < list_length(measures); i++) {
    const int measure = list_nth_int(measures, i), column = groups.key_count() + measure;
    const Oid type = exprType(as_node(list_nth_node(TargetEntry, columns, column)->expr));
    inputs_[i] = {column,
                  getBaseType(type),
                  list_member_int(distinct, measure),
                  create<Operand>(nullptr, type),
                  {},
                  0};
    for (const GroupingSet* set : each<GroupingSet*>(groups.sets())) {
      Totals& own = *new (&sets_[set->number].totals[i]) Totals();
      if (bms_is_member(measure, percentiles))
        own.rows = create<ValueCollector>(inputs_[i].type);
      else
        own.rows = make_adder(inputs_[i].type);
    }
  }
}

int EntityTotals::position_of(int measure) const {
  Assert(has(measure));
  int position = 0;
  while (list_nth_int(measures_, position) != measure) position++;
  return position;
}

size_t EntityTotals::pair_count() const {
  size_t count = 0;
  for (int set = 0; set < list_length(groups_.sets()); set++) count += sets_[set].groups.size();
  return count;
}

void EntityTotals::add(RowSource& source, bool counts_groups) {
  const uint32 count = source.count();
  if (count == 0) return;
  PerRow<uint32> entities;
  entities_.encode(source.column(entity_column_), count, entities.data());
  for (Input* input = inputs_; input != inputs_ + list_length(measures_); input++)
    input->values = input->decoder->decode(source.column(input->column), count, nullptr);
  groups_.group(source, [&](GroupingSet& set, const uint32* groups) {
    add_to(set, groups, entities.data(), count, counts_groups);
  });
}

void EntityTotals::add_to(GroupingSet& set, const uint32* groups, const uint32* entities,
                          uint32 count, bool counts_groups) {
  Pairs& pairs = sets_[set.number];
  PerRow<int64> keys;
  PerRow<uint32> ids;
  for (uint32 row = 0; row < count; row++)
    keys[row] = int64{groups != nullptr ? groups[row] : 0} << 32 | entities[row];
  const uint32 before = pairs.ids.size();
  pairs.ids.encode(keys.data(), nullptr, count, ids.data());
  for_each_new_id(ids.data(), before, pairs.ids.size(), [&](uint32 row) {
    pairs.groups.push_back(static_cast<uint32>(keys[row] >> 32));
  });
  if (counts_groups && groups != nullptr)
    set.count_rows(pairs.groups.data() + before, pairs.ids.size() - before, false);

  for (int i = 0; i < list_length(measures_); i++) {
    const Input& input = inputs_[i];
    Totals& own = pairs.totals[i];
    own.rows->grow_to(set.size());
    own.rows->add(input.values, groups, count);
    own.sums.grow_to(pairs.ids.size());
    own.has_values.grow_to(pairs.ids.size());
    PerRow<double> values;
    read_summand({0, false}, input.values, input.type, count, values.data());
    for (uint32 row = 0; row < count; row++) {
      double& sum = own.sums[ids[row]];
      sum = input.is_distinct ? std::max(sum, values[row]) : sum + values[row];
      own.has_values[ids[row]] |=
          static_cast<uint8>(input.type == BOOLOID ? values[row] != 0 : !input.values.is_null(row));
    }
  }
}

void EntityTotals::add_products(const Pairs& pairs, const List* block,
                                CrossProducts& products) const {
  auto* variables = make<PerRow<double>>(list_length(block));
  for (size_t first = 0; first < pairs.groups.size(); first += kBatchRows) {
    CHECK_FOR_INTERRUPTS();
    const auto count =
        static_cast<uint32>(std::min<size_t>(kBatchRows, pairs.groups.size() - first));
    for (int i = 0; i < list_length(block); i++)
      if (const int measure = Summand::of(list_nth_int(block, i)).measure; has(measure))
        std::copy_n(&pairs.totals[position_of(measure)].sums[first], count, variables[i].data());
    products.add(variables, &pairs.groups[first], count);
  }
}

void EntityTotals::finish(const List* blocks) {
  for (const GroupingSet* set : each<GroupingSet*>(groups_.sets())) {
    Pairs& pairs = sets_[set->number];
    for (int i = 0; i < list_length(measures_); i++) {
      CHECK_FOR_INTERRUPTS();
      Totals& own = pairs.totals[i];
      own.rows->grow_to(set->size());
      own.moments = make_many<Moments>(set->size());
      for (size_t pair = 0; pair < pairs.groups.size(); pair++) {
        if (own.has_values[pair] == 0) continue;
        own.moments[pairs.groups[pair]].add(own.sums[pair]);
        inputs_[i].largest = std::max(inputs_[i].largest, std::abs(own.sums[pair]));
      }
    }
    pairs.products = make<CrossProducts>(list_length(blocks));
    for (int block = 0; block < list_length(blocks); block++) {
      const auto* codes = static_cast<List*>(list_nth(blocks, block));
      auto& products = *new (&pairs.products[block]) CrossProducts(list_length(codes));
      products.grow_to(set->size());
      add_products(pairs, codes, products);
    }
  }
}

}  // namespace rsjoin
