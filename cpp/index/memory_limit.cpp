#include "index/memory_limit.h"

#include <sys/resource.h>
#include <sys/sysinfo.h>

#include <cmath>
#include <cstdio>

#include "index/calls.h"

namespace faiss_rslm {
namespace {

// Less than this is not worth the system calls.
constexpr double kSurelyAvailable = 64 << 20;

/// Infinity if the file is not there, or says "max".
double number_in(const char* path) {
    double number = INFINITY;
    if (FILE* file = std::fopen(path, "r")) {
        if (std::fscanf(file, "%lf", &number) != 1) number = INFINITY;
        std::fclose(file);
    }
    return number;
}

double memory_limit() {
    struct sysinfo machine;
    if (sysinfo(&machine) != 0) return INFINITY;
    double limit =
        std::min({double(machine.totalram) * machine.mem_unit, number_in("/sys/fs/cgroup/memory.max"),
                  number_in("/sys/fs/cgroup/memory/memory.limit_in_bytes")});
    limit += double(machine.totalswap) * machine.mem_unit;
    for (const auto resource : {RLIMIT_AS, RLIMIT_DATA}) {
        rlimit own;
        if (getrlimit(resource, &own) == 0) limit = std::min(limit, double(own.rlim_cur));
    }
    return limit;
}

std::string gigabytes(double bytes) {
    char text[32];
    std::snprintf(text, sizeof text, "%.1f GB", bytes / 1e9);
    return text;
}

}  // namespace

void check_memory(double bytes, const std::string& what) {
    if (bytes <= kSurelyAvailable) return;
    const double limit = memory_limit();
    if (bytes > limit) {
        fail(what + " would need " + gigabytes(bytes) + " of memory, and this process is limited to " +
             gigabytes(limit));
    }
}

}  // namespace faiss_rslm
