// How an estimate gets a state of a sample. It waits neither for a build nor for a table's lock,
// since its exact plan could be running meanwhile.
#pragma once

#include "pg/image/image.h"

namespace rsjoin {

// Returns an image with rows, which the caller holds. That is the current one if catching up is
// brief or takes less than `worth_ms`, and otherwise one that rsjoin.max_staleness allows. Null if
// there is neither. Work that is left undone is handed to the background workers.
Image* hold_without_waiting(const Definition& definition, double worth_ms);

// Starts a builder if the sample has no index that could be brought up to date.
void request_build(const Definition& definition);

}  // namespace rsjoin
