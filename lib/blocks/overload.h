// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <algorithm>
#include <limits>
#include <utility>

namespace gr::langevin {

/// Decides which frames a live block skips. Times are in seconds, and it reads no clock itself.
///
/// A source fills up to half a buffer at once, so only more is a sign of being behind. The block
/// gets a deadline's worth of work to clear that, and then keeps only the newest frame. The source
/// may hold more than the buffer shows, so skipping goes on while the buffer refills at once.
class overload
{
public:
    /// With neither, the block works, and then calls `worked`.
    struct action {
        int skip = 0; ///< items
        double pause = 0;
    };

    explicit overload(int items_per_frame = 1) : d_frame(items_per_frame) {}

    /// Of the `waiting` items, the outputs have `room` for so many.
    action decide(int waiting, int capacity, int room, double deadline, double now)
    {
        const int held = std::max(waiting, std::exchange(d_held, 0));
        d_crowded = 2 * held > capacity + 1 && waiting >= 2 * d_frame;
        // However fast the source, no more time goes to skipping than went to the last work.
        const bool may_skip = d_step == step::work || now < d_skip_until;
        if (d_crowded && d_busy >= deadline && may_skip)
            d_owed = (waiting / d_frame - 1) * d_frame;
        if (const int count = std::min({ d_owed, waiting, room }) / d_frame * d_frame) {
            if (std::exchange(d_step, step::skip) == step::work)
                d_skip_until = now + d_latest;
            d_owed -= count;
            return { count, 0 };
        }
        if (d_step == step::skip && may_skip) {
            d_step = step::pause;
            return { 0, d_quickest / 4 }; // Too short for a frame that is only now due.
        }
        return {};
    }

    /// `held` counts the buffer's items as the work ended, with those just done: the next call
    /// comes before the source can refill their room.
    void worked(double seconds, int held)
    {
        d_held = held;
        d_busy = (d_crowded ? d_busy : 0) + seconds;
        d_latest = seconds;
        d_quickest = std::min(d_quickest, seconds);
        d_step = step::work;
    }

    void restart() { *this = overload(d_frame); }

private:
    enum class step : char { work, skip, pause };

    int d_frame;
    int d_owed = 0;
    int d_held = 0;
    step d_step = step::work;
    bool d_crowded = false;
    double d_busy = 0; ///< since the buffer last had room
    double d_latest = 0;
    double d_quickest = std::numeric_limits<double>::max();
    double d_skip_until = 0;
};

} // namespace gr::langevin
