#include "store/gate.h"

#include <chrono>
#include <stdexcept>
#include <thread>

namespace rslm {
namespace {

// Most waits are for one query or one short step, which a sleep would outlast.
constexpr int kYields = 200;
constexpr size_t kVectorsInAStep = 1024;

thread_local const void* innermost = nullptr;

template <class Done>
void wait_until(Done done) {
    for (int tries = 0; !done(); tries += tries < kYields) {
        tries < kYields ? std::this_thread::yield()
                        : std::this_thread::sleep_for(std::chrono::microseconds(50));
    }
}

}  // namespace

Gate::Hold::Hold(const Gate& gate)
    : gate_(gate), outer_(static_cast<const Hold*>(innermost)), first_(!gate.held_here()) {
    innermost = this;
}

Gate::Hold::~Hold() {
    innermost = outer_;
}

bool Gate::held_here() const {
    const auto* hold = static_cast<const Hold*>(innermost);
    while (hold && &hold->gate_ != this) hold = hold->outer_;
    return hold != nullptr;
}

Gate::Slot& Gate::own_slot() const {
    static std::atomic<size_t> threads{0};
    thread_local size_t number = 0;
    if (number == 0) number = ++threads;
    return slots_[number % kSlots];
}

// A reader counts itself and then reads the state; a writer sets the state and then reads the counts. So one
// of them sees the other.
bool Gate::try_to_enter(bool helper) const {
    Slot& slot = own_slot();
    slot.readers++;
    if (state_ <= (helper ? kClosing : kOpen)) return true;
    slot.readers--;
    return false;
}

Gate::Reading::Reading(const Gate& gate, bool helper) : Hold(gate) {
    helper |= outer_ != nullptr;  // a writer may be waiting for this thread at another gate
    if (!first_ || gate.try_to_enter(helper)) return;
    gate.waiting_++;
    const auto may_try = [&] { return gate.state_ <= (helper ? kClosing : kOpen); };
    do {
        for (int tries = 0; tries < kYields && !may_try(); tries++) std::this_thread::yield();
        std::unique_lock<std::mutex> lock(gate.mutex_);
        gate.opened_.wait(lock, may_try);
    } while (!gate.try_to_enter(helper));
    gate.waiting_--;
}

Gate::Reading::~Reading() {
    if (first_) gate_.own_slot().readers--;
}

void Gate::lock() const {
    if (held_here() && !closed_here())
        throw std::logic_error("an index cannot be changed or saved from within a search of it");
    turn_.lock();
}

bool Gate::closed_here() const {
    return closer_ == std::this_thread::get_id();
}

bool Gate::has_readers() const {
    for (const Slot& slot : slots_) {
        if (slot.readers > 0) return true;
    }
    return false;
}

void Gate::set_state(State state) const {
    {
        const std::lock_guard<std::mutex> lock(mutex_);
        closer_ = std::thread::id();
        state_ = state;
    }
    if (waiting_ > 0) opened_.notify_all();
}

void Gate::close() const {
    wait_until([&] { return waiting_ == 0; });  // those whom the last step held up go first
    do {
        set_state(kClosing);
        wait_until([&] { return !has_readers(); });
        state_ = kClosed;
    } while (has_readers());  // a helper has slipped in
    closer_ = std::this_thread::get_id();
}

Gate::Closed::Closed(Gate& gate) : Hold(gate) {
    if (first_) gate.close();
}

Gate::Closed::~Closed() {
    if (first_) gate_.set_state(kOpen);
}

void Gate::Closed::pause_after(size_t work) {
    if ((work_ += work) < kVectorsInAStep || !first_ || gate_.waiting_ == 0) return;
    work_ = 0;
    gate_.set_state(kOpen);
    gate_.close();
}

}  // namespace rslm
