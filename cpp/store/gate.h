// The locks of one index. Any thread may take any of them.
//
//   Reading   Shared. Whoever holds it sees no change.
//   Turn      Makes its holder the only writer, and hinders no reader. The holder reads without more.
//   Closed    For the holder of the turn: keeps all readers out, while a change is published.
//
// A writer prepares under its turn, and closes the gate in short steps. Neither side starves the other. A
// thread may take again what it holds, and may read while it writes, but cannot write while it reads.
#pragma once

#include <atomic>
#include <condition_variable>
#include <mutex>
#include <optional>
#include <thread>

namespace rslm {

class Gate {
    /// What this thread holds, innermost first.
    class Hold {
    protected:
        explicit Hold(const Gate& gate);
        Hold(const Hold&) = delete;
        ~Hold();

        const Gate& gate_;
        const Hold* const outer_;
        const bool first_;  ///< whether the thread was not inside this gate before

        friend class Gate;
    };

public:
    class Reading : Hold {
    public:
        /// A thread that another reader may be waiting for is a `helper`: it does not give way to a writer
        /// that waits. Nor does one that is inside another gate.
        explicit Reading(const Gate& gate, bool helper = false);
        ~Reading();
    };

    class Closed : Hold {
    public:
        explicit Closed(Gate& gate);
        ~Closed();
        /// Lets waiting readers pass, now and then. `work` is the vectors that were changed since the last
        /// call.
        void pause_after(size_t work);

    private:
        size_t work_ = 0;
    };

    using Turn = std::unique_lock<const Gate>;

    /// For Turn. Throws std::logic_error if this thread is reading, as in a selector.
    void lock() const;
    void unlock() const { turn_.unlock(); }
    /// Whether this thread is reading, or has closed the gate.
    bool held_here() const;

private:
    enum State : int { kOpen, kClosing, kClosed };
    static constexpr size_t kSlots = 32;

    /// Readers count themselves in a cache line of their thread's.
    struct alignas(64) Slot {
        std::atomic<int> readers{0};
    };

    bool closed_here() const;
    Slot& own_slot() const;
    bool try_to_enter(bool helper) const;
    bool has_readers() const;
    void close() const;
    void set_state(State state) const;

    mutable Slot slots_[kSlots];
    alignas(64) mutable std::atomic<State> state_{kOpen};
    alignas(64) mutable std::atomic<int> waiting_{0};  ///< readers that were turned away
    mutable std::atomic<std::thread::id> closer_{};
    mutable std::recursive_mutex turn_;
    mutable std::mutex mutex_;  ///< for sleeping on `opened_`
    mutable std::condition_variable opened_;
};

/// For code that also runs where nobody reads, and that is then given no gate.
class MaybeClosed {
public:
    explicit MaybeClosed(Gate* gate) {
        if (gate) closed_.emplace(*gate);
    }
    void pause_after(size_t work) {
        if (closed_) closed_->pause_after(work);
    }

private:
    std::optional<Gate::Closed> closed_;
};

}  // namespace rslm
