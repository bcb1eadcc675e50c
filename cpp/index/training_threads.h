// Runs the core's work on Faiss's threads, and tells how far a training has come.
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
    void share_whole(size_t n, size_t work, const Part& part) const override {
        in_parts(n, rslm::ceil_div(kWorkBetweenChecks / 1024, work + 1), n, part);
    }
};

/// For the end of a change that cannot be undone.
struct UninterruptedThreads final : rslm::Workers {
    void share(size_t n, size_t work, double, const Part& part) const override {
        const size_t least = rslm::ceil_div(kWorkBetweenChecks / 1024, work);
        in_parts(n, least, 64 * least, part);
    }
    void share_whole(size_t n, size_t work, const Part& part) const override {
        TrainingThreads().share_whole(n, work, part);
    }
};

}  // namespace faiss_rslm
