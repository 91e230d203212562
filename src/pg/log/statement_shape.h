// Tells which statements differ only in their constants.
#pragma once

#include <string_view>

#include "pg/compat.h"

namespace rsjoin {

// A hash of a statement's tokens, without its comments, its case, its constants and parameters, and
// the lengths of lists of those. Unlike PostgreSQL's scanner, this takes any text, and cannot fail.
uint64 shape_of(std::string_view text);

}  // namespace rsjoin
