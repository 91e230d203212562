// Keeps one state of a sample for statements that have seen its size, but not yet its rows.
//
// Holding a version costs nothing until the sample is about to change. Only then are its rows
// copied.
#pragma once

#include "pg/copy/rows.h"
#include "pg/memory/area.h"

namespace rsjoin {

// What a sample keeps for this, under its apply lock.
struct Versions {
  dsa_pointer current;
  uint32 aliases;  // whose rows the select list needs
};

// On a settled sample.
dsa_pointer hold_version(Versions& versions);
// Before the sample changes. Without a sampler, the holders lose their rows.
void retire_version(Versions& versions, const rs_sampler* sampler);

// Whether the rows have yet to be read from the sample itself. Only the apply lock keeps it so.
bool is_current(dsa_pointer version);
// The rows of a retired version, copied. Raises if they were lost.
Rows rows_of(dsa_pointer version, const char* sample);

void release_version(dsa_pointer version);

}  // namespace rsjoin
