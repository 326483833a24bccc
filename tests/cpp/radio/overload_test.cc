// SPDX-License-Identifier: GPL-3.0-or-later
#include "blocks/overload.h"

#include <doctest/doctest.h>

#include <algorithm>
#include <cmath>
#include <vector>

namespace {

constexpr int num_frames = 300;
constexpr double good_cost = 0.7;
constexpr double limit = 2 * good_cost;

/// Each frame's latency, or -1 if it is skipped. Time is counted in frames. The source gives
/// `burst` frames at once, and keeps those that the buffer has no room for.
template <typename Cost>
std::vector<double> latencies(int capacity, int burst, const Cost& cost)
{
    gr::langevin::overload watch;
    std::vector<double> result;
    double now = 0;
    int just_taken = 0;
    for (int next = 0; next < num_frames; next = static_cast<int>(result.size())) {
        const auto due = [&] { return burst * (static_cast<int>(now / burst) + 1) - next; };
        const double arrival = next - next % burst;
        if (arrival > now) {
            now = arrival;
            just_taken = 0;
        }
        // Room that was made only now is not yet filled.
        const int waiting = std::min(due(), capacity - just_taken);
        const auto [count, pause] = watch.decide(waiting, capacity, 2, limit, now);
        just_taken = count;
        if (count > 0 || pause > 0) {
            result.insert(result.end(), count, -1);
            now += pause;
        } else {
            now += cost(next);
            watch.worked(cost(next), std::min(due(), capacity));
            result.push_back(now - arrival);
            just_taken = 1;
        }
    }
    return result;
}

} // namespace

TEST_CASE("a block that keeps up skips nothing, though frames come half a buffer at once")
{
    for (const int capacity : { 3, 7, 63 }) {
        const auto found = latencies(capacity, (capacity + 1) / 2, [](int) { return good_cost; });
        CHECK(std::count(found.begin(), found.end(), -1) == 0);
    }
}

TEST_CASE("a fade adds at most three frames of latency, and skipping ends with it")
{
    const auto found =
        latencies(3, 1, [](int frame) { return frame / 100 == 1 ? 1.25 * limit : good_cost; });
    CHECK(*std::max_element(found.begin(), found.end()) <= good_cost + 3);
    CHECK(std::count(found.begin() + 100, found.begin() + 200, -1) < 50);
    CHECK(std::count(found.begin() + 202, found.end(), -1) == 0);
    CHECK(std::abs(found.back() - good_cost) < 1e-6);
}

TEST_CASE("it catches up with more frames than the buffer holds")
{
    const auto found = latencies(3, 1, [](int frame) { return frame / 100 == 1 ? 15 : good_cost; });
    CHECK(*std::max_element(found.begin(), found.end()) <= 15 + 3);
    CHECK(std::count(found.begin() + 220, found.end(), -1) == 0);
}

TEST_CASE("frames that keep the deadline but not the pace are skipped too")
{
    const auto found = latencies(3, 1, [](int) { return 1.2; });
    CHECK(*std::max_element(found.begin(), found.end()) < 5);
    CHECK(std::count(found.begin(), found.end(), -1) < num_frames / 4);
}
