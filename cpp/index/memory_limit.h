// Refuses what cannot fit in memory, before any of it is asked for.
#pragma once

#include <string>

namespace faiss_rslm {

/// Throws if `bytes` is more than the machine, the container or the process's own limits allow. `what` is the
/// subject of the message.
void check_memory(double bytes, const std::string& what);

}  // namespace faiss_rslm
