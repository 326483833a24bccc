// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "support/deadline.h"

#include <atomic>
#include <cstdint>

namespace gr::langevin {

/// Keeps back the time that the tasks still to come need for their cheap answers.
class work_pace
{
public:
    work_pace(const deadline& until, std::int64_t tasks, int threads)
        : d_until(until), d_threads(threads), d_waiting(tasks)
    {
    }

    /// Returns the moment to pass to `note`.
    double begin_task()
    {
        if (d_until.is_set())
            --d_waiting;
        return d_until.share_left();
    }

    /// The task has at least its cheap answers. The quickest task tells what those cost.
    void note(double began)
    {
        if (!d_until.is_set())
            return;
        const double used = began - d_until.share_left();
        double least = d_least;
        while (used < least && !d_least.compare_exchange_weak(least, used)) {
        }
        ++d_noted;
    }

    bool must_hurry() const
    {
        if (!d_until.is_set())
            return false;
        // The first tasks find the caches cold.
        const double needed =
            d_noted < 3 ? 0
                        : typical_over_least * d_least * static_cast<double>(d_waiting) / d_threads;
        return d_until.share_left() <= needed;
    }

private:
    static constexpr double typical_over_least = 1.4;

    const deadline& d_until;
    int d_threads;
    std::atomic<std::int64_t> d_waiting;
    std::atomic<std::int64_t> d_noted{ 0 };
    std::atomic<double> d_least{ 1 };
};

} // namespace gr::langevin
