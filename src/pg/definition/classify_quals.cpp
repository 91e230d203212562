// Sorts the conditions of each side into keys, filters and the predicate.
#include "pg/definition/derive.h"
#include "pg/query/join_keys.h"

extern "C" {
#include "optimizer/clauses.h"
}

namespace rsjoin {
namespace {

bool is_costly(Node* condition) {
  return any_function(condition, [](Oid function) {
    if (function >= FirstGenbkiObjectId) return true;
    return form_of<FormData_pg_proc>(SearchSysCacheCopy1(PROCOID, ObjectIdGetDatum(function)))
               ->procost > 1;
  });
}

class Classifier {
 public:
  explicit Classifier(Definition& definition) : definition_(definition) {}

  void add_inputs() {
    for (int number = 0; number < definition_.baserel_count; number++) {
      const Baserel& baserel = definition_.baserels[number];
      uint32 aliases = baserel.aliases;
      if (baserel.kind == Baserel::kTable)
        aliases = bit(definition_.table_of(*bits(aliases)).first_alias);
      const auto is_shared = [&](const SamplerTable& input) {
        return baserel.kind == Baserel::kTable && input.kind == Baserel::kTable &&
               input.aliases == aliases;
      };
      int& input = definition_.input_of[number];
      while (input < definition_.input_count && !is_shared(definition_.inputs[input])) input++;
      if (input == definition_.input_count)
        definition_.inputs[definition_.input_count++] = {baserel.kind, 0, aliases, NIL};
      definition_.inputs[input].baserels |= bit(number);
    }
  }

  void add_condition(int number, Node* condition) {
    Side& side = definition_.sides[number];
    SideQuals& quals = definition_.quals[number];
    const uint32 baserels = definition_.baserels_in(condition);
    const uint32 inside = definition_.baserels_under(number);
    const int holder = baserels != 0 ? definition_.baserel_holding(baserels, number)
                                     : *bits(definition_.own_baserels(number));
    if (holder < 0 && add_equality(number, condition)) return;
    definition_.runs_code = true;
    if (holder < 0 && (baserels & inside) == 0) {
      quals.anchor_filter = lappend(quals.anchor_filter, over_input(side.anchor, condition));
    } else if (holder >= 0 && !can_wait(definition_, condition)) {
      List*& filter = definition_.filters[holder];
      filter = lappend(filter, over_input(holder, condition));
    } else if (must_be_exact(number)) {
      ereport(ERROR, errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
              errmsg("a table of a sample can have at most %d join keys", RS_MAX_KEYS));
    } else {
      quals.predicate = lappend(quals.predicate, condition);
    }
  }

 private:
  bool must_be_exact(int side) const {
    return side != 0 && definition_.sides[side].kind != RS_DERIVED;
  }

  Node* over_input(int baserel, Node* expression) const {
    const SamplerTable& input = definition_.inputs[definition_.input_of[baserel]];
    if (input.kind != Baserel::kTable) return expression;
    return replace_vars(expression, [&](const Var* var) {
      return as_node(makeVar(*bits(input.aliases) + 1, var->varattno, var->vartype, var->vartypmod,
                             var->varcollid, 0));
    });
  }

  // Returns the key's number, or -1 if the input has too many.
  int add_key(int baserel, JoinKey key) {
    List*& keys = definition_.inputs[definition_.input_of[baserel]].keys;
    key.expression = over_input(baserel, key.expression);
    definition_.runs_code |=
        OidIsValid(key.hash_function) || OidIsValid(key.widened_to) || !IsA(key.expression, Var);
    int number = 0;
    for (const JoinKey* other : each<JoinKey*>(keys)) {
      if (other->family == key.family && other->collation == key.collation &&
          other->hash_function == key.hash_function && other->widened_to == key.widened_to &&
          (other->domain == 0) == (key.domain == 0) && equal(other->expression, key.expression)) {
        merge_domains(other->domain, key.domain);
        return number;
      }
      number++;
    }
    if (number == RS_MAX_KEYS) return -1;
    keys = lappend(keys, &(*make<JoinKey>() = key));
    return number;
  }

  // Merges two domains of interned keys. The newer number stays, since the other key of its
  // equality may not have been added yet.
  void merge_domains(int older, int newer) {
    for (int input = 0; input < definition_.input_count; input++)
      for (JoinKey* key : each<JoinKey*>(definition_.inputs[input].keys))
        if (key->domain == older) key->domain = newer;
  }

  // Returns the term's class. Keys differ by operator family and collation, and so do classes:
  // across those, equality is not transitive.
  uint32 add_term(uint32 baserel, uint32 key) {
    for (int i = 0; i < definition_.term_count; i++)
      if (definition_.terms[i].baserel == baserel && definition_.terms[i].key == key)
        return definition_.terms[i].key_class;
    const auto fresh = static_cast<uint32>(definition_.term_count++);
    definition_.terms[fresh] = {baserel, key, fresh};
    return fresh;
  }

  void merge_classes(uint32 kept, uint32 merged) {
    for (int i = 0; i < definition_.term_count; i++)
      if (definition_.terms[i].key_class == merged) definition_.terms[i].key_class = kept;
    for (int i = 0; i < definition_.tie_count; i++)
      if (definition_.ties[i].key_class == merged) definition_.ties[i].key_class = kept;
  }

  // Takes an equality between two baserels of a side as a join key, and one with its anchor as a
  // tie.
  bool add_equality(int number, Node* condition) {
    Side& side = definition_.sides[number];
    SideQuals& quals = definition_.quals[number];
    std::array<JoinKey, 2> ends{};
    if (!as_keys(condition, ends)) return false;
    const auto is_outside = [&](const JoinKey& key) {
      const uint32 baserels = definition_.baserels_in(key.expression);
      return baserels != 0 && (baserels & definition_.baserels_under(number)) == 0;
    };
    if (is_outside(ends[0])) std::swap(ends[0], ends[1]);
    const bool is_tie = is_outside(ends[1]);
    const std::array<int, 2> baserels = {
        definition_.baserel_holding(definition_.baserels_in(ends[0].expression), number),
        is_tie ? side.anchor
               : definition_.baserel_holding(definition_.baserels_in(ends[1].expression), number)};
    if (baserels[0] < 0 || baserels[1] < 0) return false;

    const bool is_hashed = OidIsValid(ends[0].hash_function);
    if (is_hashed && must_be_exact(number)) ends[0].domain = ends[1].domain = ++domains_;
    const std::array<int, 2> keys = {add_key(baserels[0], ends[0]), add_key(baserels[1], ends[1])};
    if (keys[0] < 0 || keys[1] < 0) return false;
    const uint32 key_class = add_term(baserels[0], keys[0]);
    if (is_tie)
      definition_.ties[definition_.tie_count++] = {static_cast<uint32>(number),
                                                   static_cast<uint32>(keys[1]), key_class};
    else
      merge_classes(key_class, add_term(baserels[1], keys[1]));
    if (is_hashed && !must_be_exact(number)) quals.rechecks = lappend(quals.rechecks, condition);
    return true;
  }

  Definition& definition_;
  int domains_ = 0;
};

}  // namespace

// A costly condition may be what keeps another from raising an error. So once one is part of the
// predicate, all conditions that can raise an error are too.
bool can_wait(const Definition& definition, Node* condition) {
  return is_single(definition.baserels_under(0)) &&
         is_costly(as_node(definition.sides[0].conditions)) &&
         (is_costly(condition) || contain_leaked_vars(condition));
}

void classify(Definition& definition) {
  definition.terms = make<rs_term>(size_t{2} * list_length(definition.conditions));
  definition.ties = make<rs_tie>(list_length(definition.conditions));
  Classifier classifier(definition);
  classifier.add_inputs();
  for (int side = 0; side < definition.side_count; side++)
    for (Node* condition : each<Node*>(definition.sides[side].conditions))
      classifier.add_condition(side, condition);
  definition.output_baserels = definition.baserels_in(as_node(definition.outputs));
}

}  // namespace rsjoin
