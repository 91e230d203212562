#pragma once

namespace rsjoin {

void watch_conditions();

}  // namespace rsjoin
