// Gives new vectors their links.
#pragma once

#include "search/index_model.h"
#include "storage/lists.h"
#include "store/gate.h"

namespace rslm {

/// Links the vectors of some of the `lists` that `links` does not cover yet.
///
/// Each is searched for in the index itself, by its reconstruction. Of its nearest, it links to those in
/// other lists, and first to those that no nearer one lies in front of. They link back. Which links come of
/// it depends on the codes and on how they were split into calls, but not on threads or on where the lists
/// live.
///
/// `links` are those of `lists`, or new ones. If this throws, some vectors have none, or are not covered.
void link_new_vectors(const IndexModel& model, const Lists& lists, const std::vector<uint32_t>& numbers,
                      Links& links, Gate* gate, const Workers& workers);

}  // namespace rslm
