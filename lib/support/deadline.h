// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <algorithm>
#include <chrono>
#include <functional>
#include <utility>

namespace gr::langevin {

/// The time by which a piece of work should end. By default there is none, and no clock is read.
class deadline
{
public:
    /// Gives seconds from any origin. Many threads call it at once.
    using clock = std::function<double()>;

    static double steady_clock()
    {
        const auto now = std::chrono::steady_clock::now().time_since_epoch();
        return std::chrono::duration<double>(now).count();
    }

    deadline() = default;
    /// So many seconds from now. Unless they are positive there is no deadline.
    explicit deadline(double seconds, clock now = steady_clock)
    {
        if (seconds > 0) {
            d_now = std::move(now);
            d_length = seconds;
            d_end = d_now() + seconds;
        }
    }

    bool is_set() const { return d_now != nullptr; }
    bool passed() const { return is_set() && d_now() >= d_end; }
    /// From 1 at the start to 0 once it has passed. Always 1 if there is none.
    double share_left() const
    {
        return is_set() ? std::clamp((d_end - d_now()) / d_length, 0.0, 1.0) : 1.0;
    }

    /// For a step that may use `share` of the time that is now left.
    deadline part(double share) const
    {
        deadline step = *this;
        if (is_set()) {
            const double now = d_now();
            step.d_length = std::max(share * (d_end - now), 1e-12);
            step.d_end = std::min(d_end, now + step.d_length);
        }
        return step;
    }

private:
    clock d_now;
    double d_length = 0;
    double d_end = 0;
};

} // namespace gr::langevin
