#include "pg/aggregate/aggregator.h"

#include "pg/aggregate/value_collector.h"
#include "pg/aggregate/work_mem.h"

namespace rsjoin {

// Without keys there is one group, even if there is no row.
GroupingSet::GroupingSet(int number, const List* keys, List* accumulators, const List* blocks)
    : number(number),
      keys_(keys),
      combinations_(make<IdTable>(list_length(keys))),
      size_(keys == NIL ? 1 : 0),
      accumulators_(accumulators) {
  for (int i = 1; i < list_length(keys); i++) new (&combinations_[i]) IdTable();
  for (const List* block : each<List*>(blocks))
    cross_products_ = lappend(cross_products_, create<CrossProducts>(list_length(block)));
  grow();
}

void GroupingSet::grow() {
  for (Accumulator* accumulator : each<Accumulator*>(accumulators_)) accumulator->grow_to(size_);
  for (CrossProducts* products : each<CrossProducts*>(cross_products_)) products->grow_to(size_);
}

// Once every group has three rows, there is nothing to do until a new one appears.
// An outlier counts as three, since its group could not have been missed.
void GroupingSet::count_rows(const uint32* groups, uint32 count, bool are_outliers) {
  few_rows_.grow_to(size_);
  for (uint32 row = 0; row < count && groups_of_three_ < size_; row++) {
    uint8& rows = few_rows_[groups[row]];
    if (rows < 3 && (rows = are_outliers ? 3 : rows + 1) == 3) groups_of_three_++;
  }
}

NullableDatum GroupingSet::key(uint32 group, int key) const {
  for (int i = 0; i < list_length(keys_); i++)
    if (list_nth_int(keys_, i) == key) return key_values_[size_t{group} * list_length(keys_) + i];
  return {0, true};
}

Accumulator* Aggregator::Input::make_accumulator() const {
  if (is_collected) return create<ValueCollector>(type);
  return make_adder(type);
}

Aggregator::Aggregator(const List* columns, const List* equalities, const List* sets,
                       const List* blocks, const Bitmapset* percentiles)
    // Small blocks keep the memory that is allocated close to what is used.
    : home_(AllocSetContextCreate(CurrentMemoryContext, "rsjoin groups", ALLOCSET_SMALL_SIZES)),
      key_count_(list_length(equalities)),
      keys_(make<Key>(key_count_)),
      blocks_(blocks),
      variables_(make<PerRow<double>>(blocks != NIL ? kMostVariables : 0)) {
  const auto column = [&](int number) {
    return as_node(list_nth_node(TargetEntry, columns, number)->expr);
  };
  for (int number = key_count_; number < list_length(columns) - 1; number++) {
    const bool is_collected = bms_is_member(number - key_count_, percentiles);
    int position = 0;
    for (const Input* input : each<Input*>(inputs_)) {
      if (input->is_collected == is_collected && equal(column(input->column), column(number)))
        break;
      position++;
    }
    input_of_measure_ = lappend_int(input_of_measure_, position);
    if (position < list_length(inputs_)) continue;
    const Oid type = exprType(column(number));
    inputs_ = lappend(
        inputs_,
        &(*make<Input>() = {
              number, getBaseType(type), is_collected, create<Operand>(nullptr, type), {}}));
  }
  in_context(home_, [&] {
    for (int key = 0; key < key_count_; key++)
      keys_[key].encoder = create<GroupKeyEncoder>(list_nth_oid(equalities, key), column(key));
    for (const List* keys : each<List*>(sets)) {
      List* accumulators = NIL;
      for (const Input* input : each<Input*>(inputs_))
        accumulators = lappend(accumulators, input->make_accumulator());
      sets_ = lappend(sets_, create<GroupingSet>(list_length(sets_), keys, accumulators, blocks));
      check_work_mem(home_);
    }
  });
}

size_t Aggregator::group_count() const {
  size_t count = 0;
  for (const GroupingSet* set : each<GroupingSet*>(sets_)) count += set->size();
  return count;
}

// Gives each row's group, or null if the set has no key. It may use `room`.
const uint32* Aggregator::find_groups(GroupingSet& set, uint32 count, uint32* room) {
  if (set.keys_ == NIL) return nullptr;
  const Key& first = keys_[linitial_int(set.keys_)];
  const uint32* groups = first.ids.data();
  uint32 size = first.encoder->size();
  for (int i = 1; i < list_length(set.keys_); i++) {
    const uint32* ids = keys_[list_nth_int(set.keys_, i)].ids.data();
    PerRow<int64> pairs;
    for (uint32 row = 0; row < count; row++) pairs[row] = int64{groups[row]} << 32 | ids[row];
    set.combinations_[i].encode(pairs.data(), nullptr, count, room);
    groups = room;
    size = set.combinations_[i].size();
  }
  if (size == set.size_) return groups;
  for_each_new_id(groups, std::exchange(set.size_, size), size, [&](uint32 row) {
    for (const int key : each<int>(set.keys_))
      set.key_values_.push_back(keys_[key].encoder->keep(keys_[key].values, row));
  });
  set.grow();
  check_work_mem(home_);
  return groups;
}

void Aggregator::add_products(GroupingSet& set, const uint32* groups, uint32 count) const {
  for (int block = 0; block < list_length(blocks_); block++) {
    PerRow<double>* next = variables_;
    for (const int code : each<int>(static_cast<List*>(list_nth(blocks_, block)))) {
      const Summand variable = Summand::of(code);
      const auto* input =
          static_cast<Input*>(list_nth(inputs_, list_nth_int(input_of_measure_, variable.measure)));
      if (input->is_collected)
        next++->fill(0);
      else
        read_summand(variable, input->values, input->type, count, next++->data());
    }
    auto& products = *static_cast<CrossProducts*>(list_nth(set.cross_products_, block));
    products.add(variables_, groups, count);
    check_work_mem(home_);
  }
}

// The outliers usually come first, so their accumulators need room for few groups.
void Aggregator::accumulate(GroupingSet& set, const uint32* groups, uint32 count,
                            bool are_outliers) {
  if (are_outliers) set.outlier_groups_ = set.size();
  for (int i = 0; i < list_length(inputs_); i++) {
    const Input& input = *static_cast<Input*>(list_nth(inputs_, i));
    auto* accumulator = static_cast<Accumulator*>(list_nth(set.accumulators_, i));
    if (are_outliers) {
      if (i == list_length(set.outlier_accumulators_))
        in_context(home_, [&] {
          set.outlier_accumulators_ = lappend(set.outlier_accumulators_, input.make_accumulator());
        });
      accumulator = static_cast<Accumulator*>(list_nth(set.outlier_accumulators_, i));
      accumulator->grow_to(set.size());
    }
    accumulator->add(input.values, groups, count);
    check_work_mem(home_);
  }
}

void Aggregator::encode_keys(RowSource& source) {
  for (int number = 0; number < key_count_; number++) {
    Key& key = keys_[number];
    key.values = source.column(number);
    key.encoder->encode(key.values, source.count(), key.ids.data());
  }
}

void Aggregator::add(RowSource& source) {
  const uint32 count = source.count();
  if (count == 0) return;
  const bool are_outliers = source.has_outliers();
  rows_ += are_outliers ? 0 : count;
  for (Input* input : each<Input*>(inputs_))
    input->values = input->decoder->decode(source.column(input->column), count, nullptr);
  group(source, [&](GroupingSet& set, const uint32* groups) {
    if (groups != nullptr) set.count_rows(groups, count, are_outliers);
    accumulate(set, groups, count, are_outliers);
    add_products(set, groups, are_outliers ? 0 : count);
  });
}

}  // namespace rsjoin
