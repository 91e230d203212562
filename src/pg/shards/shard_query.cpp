// Each table is wrapped in a subquery that numbers its columns, and adds its presence.
#include "pg/shards/shard_query.h"

#include "pg/support/deparse.h"

namespace rsjoin {
namespace {

class QueryWriter {
 public:
  QueryWriter(const Definition& definition, const RemoteTables& tables)
      : definition_(definition), join_(definition.simplified), tables_(tables) {
    for (int alias = 0; alias < definition.alias_count; alias++) {
      List* columns = NIL;
      for (int field = 0; field <= definition.table_of(alias).column_count; field++)
        columns = lappend(columns, makeString(psprintf("c%d", field)));
      names_ = lappend(names_, makeAlias(psprintf("t%d", alias), columns));
    }
  }

  const char* expression(Node* node) const {
    return deparse_over(names_, replace_vars(node, [&](const Var* var) {
                          const int field =
                              definition_.field_of(var) - definition_.first_field(var->varno - 1);
                          return as_node(makeVar(var->varno, static_cast<AttrNumber>(field + 1),
                                                 var->vartype, var->vartypmod, var->varcollid, 0));
                        }));
  }

  const char* table(int alias) const {
    const RemoteTable& remote = tables_[alias];
    StringInfo columns = makeStringInfo();
    for (int i = 0; i < list_length(remote.columns); i++)
      appendStringInfo(columns, ", %s AS c%d",
                       quote_identifier(static_cast<char*>(list_nth(remote.columns, i))), i + 1);
    return psprintf("(SELECT true AS c0%s FROM %s) t%d", columns->data,
                    quote_qualified_identifier(remote.schema, remote.name), alias);
  }

  const char* conjunction(const List* conditions) const {
    StringInfo text = makeStringInfo();
    for (Node* condition : each<Node*>(conditions))
      appendStringInfo(text, "%s%s", text->len == 0 ? "" : " AND ", expression(condition));
    return text->len == 0 ? "true" : text->data;
  }

  const char* from(int side) const {
    const char* text = nullptr;
    for (const int baserel : bits(join_.own_baserels(side)))
      text = text == nullptr ? table(join_.alias_of(baserel))
                             : psprintf("(%s CROSS JOIN %s)", text, table(join_.alias_of(baserel)));
    for (const int child : bits(join_.optional_sides()))
      if (join_.sides[child].parent == side && join_.sides[child].kind == RS_LEFT)
        text = psprintf("(%s LEFT JOIN %s ON %s)", text, from(child), where(child));
    return text;
  }

  const char* where(int side) const {
    const char* text = conjunction(join_.sides[side].conditions);
    for (const int child : bits(join_.optional_sides()))
      if (const Side& own = join_.sides[child]; own.parent == side && own.kind != RS_LEFT)
        text = psprintf("%s AND %sEXISTS (SELECT FROM %s WHERE %s)", text,
                        own.kind == RS_NOT_EXISTS ? "NOT " : "", from(child), where(child));
    return text;
  }

 private:
  const Definition& definition_;
  const FlatQuery& join_;
  const RemoteTables& tables_;
  List* names_ = NIL;
};

}  // namespace

const char* shard_query(const Definition& definition, const RemoteTables& tables,
                        const List* columns, bool only_root) {
  const QueryWriter writer(definition, tables);
  StringInfo list = makeStringInfo();
  for (int i = 0; i < list_length(columns); i++)
    appendStringInfo(list, "%s %s AS c%d", i == 0 ? "" : ",",
                     writer.expression(static_cast<Node*>(list_nth(columns, i))), i + 1);
  return psprintf("SELECT%s FROM %s WHERE %s", list->data,
                  only_root ? writer.table(definition.key_join.root) : writer.from(0),
                  only_root ? writer.conjunction(definition.key_join.filter) : writer.where(0));
}

}  // namespace rsjoin
