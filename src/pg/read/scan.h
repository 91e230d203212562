// The planner's view of a sample: how many rows it has, and a scan that hands them over directly.
#pragma once

namespace rsjoin {

void install_scan();

}  // namespace rsjoin
