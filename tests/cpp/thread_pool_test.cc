// SPDX-License-Identifier: GPL-3.0-or-later
#include "support/thread_pool.h"

#include <doctest/doctest.h>

#include <algorithm>
#include <atomic>
#include <chrono>
#include <numeric>
#include <stdexcept>
#include <thread>
#include <vector>

using gr::langevin::thread_pool;

namespace {

/// The counts are plain, so the thread sanitizer sees two threads that share a worker number.
bool visits_each_index_once(const thread_pool& pool, int count)
{
    std::vector<int> visits(count);
    std::vector<int> by_worker(pool.size());
    pool.for_each(count, [&](std::int64_t index, int worker) {
        visits.at(index)++;
        by_worker.at(worker)++;
    });
    return std::count(visits.begin(), visits.end(), 1) == count &&
           std::accumulate(by_worker.begin(), by_worker.end(), 0) == count;
}

} // namespace

TEST_CASE("a loop visits each index once")
{
    for (const int threads : { 1, 2, 3, 40 })
        for (const int count : { 0, 1, 2, 7, 1000 })
            CHECK(visits_each_index_once(thread_pool(threads), count));
}

TEST_CASE("a loop gets its threads, also when they have gone to sleep")
{
    const thread_pool pool(3);
    for (int round = 0; round < 3; round++) {
        std::atomic<int> arrived = 0;
        std::atomic<int> met = 0;
        const auto deadline = std::chrono::steady_clock::now() + std::chrono::seconds(60);
        pool.for_each(3, [&](std::int64_t, int worker) {
            for (arrived++; arrived < 3 && std::chrono::steady_clock::now() < deadline;)
                std::this_thread::yield();
            if (worker != 0)
                std::this_thread::sleep_for(std::chrono::milliseconds(2));
            met += arrived == 3;
        });
        CHECK(met == 3);
        std::this_thread::sleep_for(std::chrono::milliseconds(3));
    }
}

TEST_CASE("loops nest, and several callers share the threads")
{
    const thread_pool pool(3);
    std::atomic<int> good = 0;
    std::vector<std::thread> callers(4);
    for (std::thread& caller : callers)
        caller = std::thread([&] {
            for (int round = 0; round < 50; round++)
                pool.for_each(5,
                              [&](std::int64_t, int) { good += visits_each_index_once(pool, 20); });
        });
    for (std::thread& caller : callers)
        caller.join();
    CHECK(good == 4 * 50 * 5);
}

TEST_CASE("a task's exception reaches the caller, and the pool goes on")
{
    const thread_pool pool(3);
    for (const int bad : { 0, 50, 99 }) {
        const auto task = [&](std::int64_t index, int) {
            if (index == bad)
                throw std::out_of_range("bad index");
        };
        CHECK_THROWS_AS(pool.for_each(100, task), std::out_of_range);
        CHECK(visits_each_index_once(pool, 100));
    }
}
