// The threads that training and changes run on. The core has none of its own.
#pragma once

#include <cstddef>
#include <functional>

namespace rslm {

/// This base class does all on the calling thread.
struct Workers {
    using Part = std::function<void(size_t begin, size_t end)>;

    virtual ~Workers() = default;
    /// Calls `part` on parts of [0, n), in any order, and may throw to interrupt. One item takes about `work`
    /// multiplications, and all together are about `progress` of the training that is left, from 0 to 1.
    virtual void share(size_t n, size_t /*work*/, double /*progress*/, const Part& part) const { part(0, n); }
    /// The same for work that must not be cut short, in one part a thread.
    virtual void share_whole(size_t n, size_t /*work*/, const Part& part) const { part(0, n); }
};

/// Passes on the work of a step that is `weight` of what is left of a longer training.
class Step final : public Workers {
public:
    Step(const Workers& workers, double weight) : workers_(workers), weight_(weight) {}
    void share(size_t n, size_t work, double progress, const Part& part) const override {
        workers_.share(n, work, weight_ * progress, part);
    }

private:
    const Workers& workers_;
    double weight_;
};

}  // namespace rslm
