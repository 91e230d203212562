// What an image relies on: a row that the core does not list as changed is as it was.
#pragma once

#include <gtest/gtest.h>

#include "model.h"

// `shown` has the rows as of the last call.
template <class AnyModel, class Rows>
void expect_changes_listed(const AnyModel& model, Rows& shown) {
  rs_changes changes{};
  Model::check(rs_get_changes(model.sampler, &changes));
  const size_t before = shown.size();
  shown.resize(model.stats().sample_rows + (model.stats().threshold < 1 ? 1 : 0));
  std::vector<bool> is_listed(shown.size(), changes.all);
  for (size_t i = 0; i < changes.count; i++)
    if (changes.positions[i] < shown.size()) is_listed[changes.positions[i]] = true;
  for (uint32_t i = 0; i < shown.size(); i++) {
    ASSERT_TRUE(is_listed[i] || (i < before && shown[i] == model.held(i))) << "position " << i;
    if (is_listed[i]) shown[i] = model.held(i);
  }
  Model::check(rs_forget_changes(model.sampler));
}
