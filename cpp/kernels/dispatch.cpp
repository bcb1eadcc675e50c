#include <cstdlib>
#include <stdexcept>
#include <string>
#include <vector>

#include "kernels/kernels.h"

namespace rslm {

extern const Kernels kernels_scalar, kernels_avx2, kernels_avx512bw, kernels_avx512, kernels_neon;

namespace {

// Slowest first.
std::vector<const Kernels*> supported_levels() {
    std::vector<const Kernels*> levels{&kernels_scalar};
#if defined(RSLM_EMULATE_AVX512)
    levels.insert(levels.end(), {&kernels_avx512bw, &kernels_avx512});
#elif defined(__x86_64__)
    __builtin_cpu_init();
    if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma")) return levels;
    levels.push_back(&kernels_avx2);
    if (!__builtin_cpu_supports("avx512bw") || !__builtin_cpu_supports("avx512dq") ||
        !__builtin_cpu_supports("avx512vl")) {
        return levels;
    }
    levels.push_back(&kernels_avx512bw);
    if (__builtin_cpu_supports("avx512vbmi") && __builtin_cpu_supports("avx512vnni"))
        levels.push_back(&kernels_avx512);
#elif defined(__aarch64__)
    levels.push_back(&kernels_neon);
#endif
    return levels;
}

}  // namespace

const Kernels& kernels_named(const char* name) {
    const Kernels* found = nullptr;
    std::string choices;
    for (const Kernels* level : supported_levels()) {
        // "avx512" stands for the better of the two AVX-512 sets that the CPU has.
        if (std::string(name) == level->name || std::string(name) + "bw" == level->name) found = level;
        choices += (choices.empty() ? "" : ", ") + std::string(level->name);
    }
    if (found) return *found;
    throw std::runtime_error("FAISS_RSLM_SIMD=" + std::string(name) +
                             " is not a level that this CPU has: use " + choices);
}

const Kernels& active_kernels() {
    static const Kernels* const active = [] {
        const char* forced = std::getenv("FAISS_RSLM_SIMD");
        return forced && *forced ? &kernels_named(forced) : supported_levels().back();
    }();
    return *active;
}

}  // namespace rslm
