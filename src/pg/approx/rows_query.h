// Writes the query that gives an aggregation its rows from a sample.
#pragma once

#include "pg/approx/view_matching.h"
#include "pg/statement/agg_query.h"

namespace rsjoin {

// Its columns are the keys, and then each measure's input: for a count whether the row counts, and
// otherwise the argument, or NULL where FILTER leaves the row out. The last tells the outliers from
// the sample's rows. It needs the same privileges as a client's query of the sample's view would.
Refusal write_rows_query(const AggQuery& agg, const ViewMatch& match, const Definition& sample,
                         Query*& query);

// Refuses unless the first `count` targets can be the keys of grouping sets.
Refusal check_set_keys(const List* targets, int count);

// The match's outputs and then the entity, for the rows of the sampled entities or else of the
// sample.
Query* write_entity_rows(const ViewMatch& match, const Definition& sample, int entity,
                         bool reads_part);

}  // namespace rsjoin
