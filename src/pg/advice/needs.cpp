#include "pg/advice/needs.h"

#include "pg/advice/derive_design.h"
#include "pg/advice/table_statistics.h"
#include "pg/approx/candidates.h"
#include "pg/approx/estimator.h"
#include "pg/approx/usability.h"
#include "pg/statement/planner_compat.h"

extern "C" {
#include "tcop/tcopprot.h"
#include "utils/rls.h"
}

namespace rsjoin {
namespace {

Bitmapset* set_of(const List* numbers) {
  Bitmapset* set = nullptr;
  for (const int number : each<int>(numbers)) set = bms_add_member(set, number);
  return set;
}

// Writing its query anew must lose nothing that its author meant.
bool can_be_rewritten(const Definition& sample) {
  for (const Node* output : each<Node*>(sample.outputs))
    if (!IsA(output, Var)) return false;
  return !sample.has_views && !depends_on_time_settings(sample);
}

List* present_samples() {
  List* samples = NIL;
  for (const Oid view : each<Oid>(all_samples())) {
    auto* sample = make<AdvisedSample>();
    const auto look = [&] {
      const Definition& definition = open_definition(view);
      if (!design_of_sample(definition, sample->present)) return;
      sample->view = view;
      sample->full = sample->present;
      sample->now = sample->advised = {definition.sample_size, sample->present.all_columns(),
                                       set_of(sample->present.entities)};
      sample->may_change = compat::owns_relation(view, GetUserId());
      sample->may_replace = sample->may_change && can_be_rewritten(definition);
    };
    if (try_in_subxact(look) == nullptr && OidIsValid(sample->view))
      samples = lappend(samples, sample);
  }
  list_sort(samples, [](const ListCell* one, const ListCell* other) {
    return static_cast<AdvisedSample*>(lfirst(other))->now.size -
           static_cast<AdvisedSample*>(lfirst(one))->now.size;
  });
  return samples;
}

// The roles that would get a new column with their grant on the whole view.
List* readers_of(Oid view) {
  bool is_null = false;
  const Datum grants = SysCacheGetAttr(RELOID, SearchSysCacheCopy1(RELOID, ObjectIdGetDatum(view)),
                                       Anum_pg_class_relacl, &is_null);
  return readers_in(is_null ? nullptr : DatumGetAclP(grants));
}

bool reveals_nothing(const Design& design, const Bitmapset* columns, Oid role) {
  List* shown = NIL;
  for (int number = 0; (number = bms_next_member(columns, number)) > 0;)
    shown = lappend(shown, design.column(number));
  return design.reveals_nothing(as_node(shown), role);
}

// Even to count a sample's rows, a role needs a grant on one of its columns. For a role that may
// read only some of the root's, this adds one to a design that has none.
void add_column_to_count(Design& design, Oid role) {
  if (design.columns != NIL || pg_class_aclcheck(design.root(), role, ACL_SELECT) == ACLCHECK_OK)
    return;
  Relation root = table_open(design.root(), AccessShareLock);
  for (int i = 0; i < root->rd_att->natts && design.columns == NIL; i++) {
    const FormData_pg_attribute& column = *TupleDescAttr(root->rd_att, i);
    Node* var = as_node(
        makeVar(1, column.attnum, column.atttypid, column.atttypmod, column.attcollation, 0));
    if (!column.attisdropped && design.reveals_nothing(var, role)) design.add_column(var);
  }
  table_close(root, NoLock);
}

// Adds the wanted columns and entities. False if there is no room.
bool merge(Design& design, const Design& wanted, Extent& extent) {
  List* numbers = NIL;
  if (!design.add_columns_of(wanted, wanted.all_columns(), numbers)) return false;
  extent.columns = set_of(numbers);
  for (const int entity : each<int>(wanted.entities))
    design.entities =
        list_append_unique_int(list_copy(design.entities), list_nth_int(numbers, entity - 1));
  return list_length(design.entities) <= kMaxEntities;
}

class NeedFinder {
 public:
  List* samples = present_samples();

  Refusal read(Statement& statement, Query* query) {
    ParamListInfo parameters = statement.run.parameters;
    const PlannedStmt* exact = plan_exactly(statement, query);
    if (const Refusal refusal = check_advisor(*exact)) return refusal;
    if (statement.seconds == 0)
      statement.seconds = kSecondsForACostUnit * exact->planTree->total_cost;
    if (!has_aggregation(query)) return {Refusal::kUnsupportedAggregate, kNoMeasure};
    List* stages = NIL;
    if (const Refusal refusal = cut_into_stages(query, parameters, stages)) return refusal;

    Refusal first{};
    double all_costs = 0;
    List* needs = NIL;
    for (int number = 0; number < list_length(stages); number++) {
      const Stage& stage = stage_at(stages, number);
      if (!stage.is_aggregation) continue;
      const PlannedStmt* own = stage.exact != nullptr
                                   ? pg_plan_query(copy_of(castNode(Query, stage.exact)),
                                                   statement.run.text, 0, parameters)
                                   : exact;
      Need need{&statement, number, 1 + own->planTree->total_cost, nullptr, {}, 0, 0, nullptr};
      all_costs += need.seconds;
      const Refusal refusal =
          stage.agg != nullptr ? assign(*stage.agg, query, parameters, need) : stage.refusal();
      if (!refusal) needs = lappend(needs, &(*make<Need>() = need));
      if (!first) first = refusal;
    }
    for (Need* need : each<Need*>(needs)) need->seconds *= statement.seconds / all_costs;
    statement.needs = needs;
    return first;
  }

 private:
  Refusal check_advisor(const PlannedStmt& plan) const {
    for (const RangeTblEntry* entry : each<RangeTblEntry*>(plan.rtable))
      if (entry->rtekind == RTE_RELATION && entry->relkind != RELKIND_VIEW &&
          compat::needs_privileges(*entry) &&
          (pg_class_aclcheck(entry->relid, advisor_, ACL_SELECT) != ACLCHECK_OK ||
           check_enable_rls(entry->relid, advisor_, true) == RLS_ENABLED))
        return {Refusal::kNoPrivilege,
                psprintf("you may not read all of table \"%s\"", name_of(entry->relid))};
    return {};
  }

  Refusal assign(const AggQuery& agg, Query* query, ParamListInfo parameters, Need& need) {
    Design wanted{};
    if (const Refusal refusal = design_for(agg, parameters, advisor_, wanted))
      return matches_other_sample(agg, query, parameters) ? kOtherSample : refusal;
    add_column_to_count(wanted, GetUserId());
    if (!reveals_nothing(wanted, wanted.all_columns(), GetUserId()))
      return {Refusal::kNoPrivilege,
              psprintf("a sample would show role \"%s\" more than it may read in the tables",
                       GetUserNameFromId(GetUserId(), false))};
    List* alike = NIL;
    for (AdvisedSample* sample : each<AdvisedSample*>(samples))
      if (sample->present.root() == wanted.root()) alike = lappend(alike, sample);
    for (AdvisedSample* sample : each<AdvisedSample*>(alike))
      if (OidIsValid(sample->view) && may_use_schema(get_rel_namespace(sample->view)) &&
          !match_design(agg, parameters, sample->present) && may_get(*sample, wanted))
        return need.sample = sample, Refusal{};
    if (matches_other_sample(agg, query, parameters)) return kOtherSample;
    if (const Refusal refusal = check_triggers(wanted)) return refusal;
    for (AdvisedSample* sample : each<AdvisedSample*>(alike))
      if (try_extending(*sample, wanted, agg, parameters, need)) return {};

    auto* fresh = make<AdvisedSample>();
    fresh->present = fresh->full =
        design_on({"", wanted.root(), wanted.tables[0].with_children, 0}, advisor_);
    fresh->may_change = fresh->may_replace = true;
    if (!try_extending(*fresh, wanted, agg, parameters, need))
      return {Refusal::kNoPrivilege,
              psprintf("you may create a sample in no schema that role \"%s\" may use",
                       GetUserNameFromId(GetUserId(), false))};
    samples = lappend(samples, fresh);
    return {};
  }

  static bool may_use_schema(Oid schema) {
    return OidIsValid(schema) && compat::has_schema_privilege(schema, GetUserId(), ACL_USAGE);
  }

  // Whether the statement's role reads a sample that matches, or can be let to.
  static bool may_get(const AdvisedSample& sample, const Design& wanted) {
    if (pg_class_aclcheck(sample.view, GetUserId(), ACL_SELECT) == ACLCHECK_OK) return true;
    Design merged = sample.present;
    Extent extent{};
    const Design& present = sample.present;
    bool has_readable_column = present.reveals_nothing(as_node(present.columns), GetUserId());
    for (int number = 1; number <= list_length(present.columns); number++)
      has_readable_column |= present.reveals_nothing(present.column(number), GetUserId());
    return sample.may_change && has_readable_column && merge(merged, wanted, extent) &&
           reveals_nothing(merged, extent.columns, GetUserId());
  }

  Refusal check_triggers(const Design& wanted) const {
    for (int i = 0; i < wanted.table_count; i++)
      if (pg_class_aclcheck(wanted.tables[i].relation, advisor_, ACL_TRIGGER) != ACLCHECK_OK)
        return {Refusal::kNoPrivilege, psprintf("you lack the TRIGGER privilege on table \"%s\"",
                                                name_of(wanted.tables[i].relation))};
    return {};
  }

  bool try_extending(AdvisedSample& sample, const Design& wanted, const AggQuery& agg,
                     ParamListInfo parameters, Need& need) const {
    Design merged = sample.full;
    Extent extent{};
    if (!sample.may_change || !merge(merged, wanted, extent) ||
        !may_use_schema(OidIsValid(sample.view) ? get_rel_namespace(sample.view)
                                                : schema_for(merged)) ||
        !reveals_nothing(merged, extent.columns, GetUserId()))
      return false;
    if (const Bitmapset* added = bms_difference(extent.columns, sample.now.columns);
        OidIsValid(sample.view) && !bms_is_empty(added)) {
      if (!sample.may_replace || !reveals_nothing(merged, added, merged.owner)) return false;
      for (const Oid role : each<Oid>(readers_of(sample.view)))
        if (!reveals_nothing(merged, added, role)) return false;
    }
    if (match_design(agg, parameters, merged)) return false;
    sample.full = merged;
    need.sample = &sample;
    need.least = extent;
    return true;
  }

  // Whether a sample that has no design matches, such as that of a many-to-many join.
  bool matches_other_sample(const AggQuery& agg, Query* query, ParamListInfo parameters) const {
    List* others = samples_near(query);
    for (const AdvisedSample* sample : each<AdvisedSample*>(samples))
      others = list_delete_oid(others, sample->view);
    for (const Oid view : each<Oid>(others)) {
      Candidate candidate{};
      candidate.view = view;
      if (!try_aside([&] { return try_sample(agg, parameters, candidate); })) return true;
    }
    return false;
  }

  static constexpr Refusal kOtherSample = {
      Refusal::kUnsupportedJoin,
      "a sample matches it already, whose kind of join the advice cannot size"};
  const Oid advisor_ = GetUserId();
};

}  // namespace

Design AdvisedSample::design_with(const Extent& extent) const {
  Design design = present;
  const Bitmapset* added = bms_difference(extent.columns, now.columns);
  List* numbers = NIL;
  [[maybe_unused]] const bool has_room = design.add_columns_of(full, added, numbers);
  Assert(has_room);
  design.entities = NIL;
  for (const int entity : each<int>(full.entities))
    if (bms_is_member(entity, extent.entities))
      design.entities = lappend_int(
          design.entities,
          bms_is_member(entity, added)
              ? list_nth_int(numbers, bms_member_index(const_cast<Bitmapset*>(added), entity))
              : entity);
  return design;
}

Oid schema_for(const Design& design) {
  for (const Oid schema : {get_rel_namespace(design.root()), get_namespace_oid("public", true)})
    if (OidIsValid(schema) && compat::has_schema_privilege(schema, design.owner, ACL_CREATE))
      return schema;
  return InvalidOid;
}

List* find_needs(const List* statements) {
  constexpr int kMostStatements = 500;
  NeedFinder finder;
  int count = 0;
  for (Statement* statement : each<Statement*>(statements)) {
    if (statement->reason != nullptr) continue;
    statement->reason =
        ++count > kMostStatements
            ? psprintf("the advice looks at %d statements at a time", kMostStatements)
            : with_statement(*statement, [&](Query* query) {
                return finder.read(*statement, query);
              }).message;
  }
  // A later entity is taken to be the finer one.
  for (AdvisedSample* sample : each<AdvisedSample*>(finder.samples)) {
    const Design& design = sample->full;
    const auto count_of = [&](const ListCell& entity) {
      return distinct_values(design.root(),
                             castNode(Var, design.column(entity.int_value))->varattno);
    };
    if (design.entities != NIL)
      std::sort(design.entities->elements + list_length(sample->present.entities),
                design.entities->elements + list_length(design.entities),
                [&](const ListCell& one, const ListCell& other) {
                  return count_of(one) < count_of(other);
                });
  }
  return finder.samples;
}

}  // namespace rsjoin
