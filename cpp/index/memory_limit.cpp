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
double number_in(const std::string& path) {
    double number = INFINITY;
    if (FILE* file = std::fopen(path.c_str(), "r")) {
        if (std::fscanf(file, "%lf", &number) != 1) number = INFINITY;
        std::fclose(file);
    }
    return number;
}

/// The least that `file` says in the cgroup `group` and in those above it. A container may see only the top
/// one.
double least_above(const std::string& mount, std::string group, const char* file) {
    double least = number_in(mount + group + file);
    for (size_t slash; (slash = group.rfind('/')) != std::string::npos;) {
        group.erase(slash);
        least = std::min(least, number_in(mount + group + file));
    }
    return least;
}

/// The process has a line "number:controllers:group" for each hierarchy. That of version 2 names no
/// controller.
double cgroup_limit() {
    std::string version_1, version_2;
    if (FILE* file = std::fopen("/proc/self/cgroup", "r")) {
        for (char line[4096]; std::fscanf(file, " %*d:%4095[^\n]", line) == 1;) {
            const std::string entry = line;
            const size_t colon = entry.find(':');
            if (colon == 0) version_2 = entry.substr(1);
            if (("," + entry.substr(0, colon) + ",").find(",memory,") != std::string::npos)
                version_1 = entry.substr(colon + 1);
        }
        std::fclose(file);
    }
    return std::min(least_above("/sys/fs/cgroup", version_2, "/memory.max"),
                    least_above("/sys/fs/cgroup/memory", version_1, "/memory.limit_in_bytes"));
}

double memory_limit() {
    struct sysinfo machine;
    if (sysinfo(&machine) != 0) return INFINITY;
    double limit = std::min(double(machine.totalram) * machine.mem_unit, cgroup_limit());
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
