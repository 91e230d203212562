#include "pg/shards/row_decoder.h"

namespace rsjoin {

RowDecoder::RowDecoder(const Definition& definition, const Shard& shard)
    : width_(list_length(shard.columns)),
      baserel_count_(definition.baserel_count),
      columns_(make<Column>(width_)) {
  Column* next = columns_;
  for (const Var* var : each<Var*>(shard.columns)) {
    Oid input = InvalidOid;
    *next = {var->varno - 1,
             definition.field_of(var) - definition.first_field(var->varno - 1) - 1,
             {},
             InvalidOid,
             var->vartypmod};
    getTypeInputInfo(var->vartype, &input, &next->parameter);
    fmgr_info(input, &next++->input);
  }
  for (int baserel = 0; baserel < baserel_count_; baserel++) {
    for (const int alias : bits(definition.baserels[baserel].aliases)) {
      if (shard.sends_roots ? alias != definition.key_join.root
                            : (definition.output_baserels & bit(baserel)) == 0)
        continue;
      const Table& table = definition.table_of(alias);
      const auto count = static_cast<AttrNumber>(table.column_count);
      const LeafLayout layout{&table, 0, InvalidOid, make<AttrNumber>(count), count};
      TupleDesc types = CreateTemplateTupleDesc(count);
      for (AttrNumber i = 0; i < count; i++)
        TupleDescInitEntry(types, layout.columns[i] = static_cast<AttrNumber>(i + 1), nullptr,
                           table.columns[i].type, -1, 0);
      slots_[alias] = ExecStoreAllNullTuple(MakeSingleTupleTableSlot(types, &TTSOpsVirtual));
      parts_ = lappend(parts_, &(*make<Part>() = {baserel, alias, layout, slots_[alias]}));
    }
  }
}

void RowDecoder::decode(ShardExport& source, rs_value* row) const {
  uint32 padded = 0;
  for (Column* column = columns_; column != columns_ + width_; column++) {
    char* text = source.next_value();
    if (column->position < 0) {
      padded |= text == nullptr ? bit(column->alias) : 0;
      continue;
    }
    TupleTableSlot& slot = *slots_[column->alias];
    slot.tts_isnull[column->position] = text == nullptr;
    if (text != nullptr)
      slot.tts_values[column->position] =
          InputFunctionCall(&column->input, text, column->parameter, column->modifier);
  }
  std::fill_n(row, baserel_count_, rs_value{});
  for (const Part* part : each<Part*>(parts_))
    if ((padded & bit(part->alias)) == 0)
      row[part->baserel] = RowEncoder(part->layout, part->slot, InvalidTransactionId).copy().row;
}

}  // namespace rsjoin
