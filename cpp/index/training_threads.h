// Runs the core's training on Faiss's threads, and tells how far it has come.
#pragma once

#include "index/calls.h"
#include "routing/workers.h"

namespace faiss_rslm {

/// Follows the training on one thread, for another thread to read.
class TrainingProgress {
public:
    /// Until `stop`, this follows whatever the calling thread trains.
    void start() { current_ = this; }
    void stop() { current_ = nullptr; }
    /// An estimate from 0 to 1, which never falls.
    double share() const { return 1 - left_; }

private:
    friend struct TrainingThreads;

    static inline thread_local TrainingProgress* current_ = nullptr;
    std::atomic<double> left_{1};
};

struct TrainingThreads final : rslm::Workers {
    void share(size_t n, size_t work, double progress, const Part& part) const override {
        TrainingProgress* follower = TrainingProgress::current_;
        const double left = follower ? follower->left_.load() : 1;
        const size_t least = rslm::ceil_div(kWorkBetweenChecks / 1024, work);
        if (n > least) check_interrupt();
        interruptibly(n, work, [&](size_t first, size_t last) {
            in_parts(last - first, least, 64 * least,
                     [&](size_t begin, size_t end) { part(first + begin, first + end); });
            if (follower) follower->left_ = left * (1 - progress * double(last) / double(n));
        });
    }
};

}  // namespace faiss_rslm
