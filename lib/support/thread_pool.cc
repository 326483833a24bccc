// SPDX-License-Identifier: GPL-3.0-or-later
#include "support/thread_pool.h"

#include "support/require.h"

#include <gnuradio/langevin/detector.h>

#include <sched.h>
#include <unsupported/Eigen/CXX11/ThreadPool>

#include <algorithm>
#include <atomic>
#include <chrono>
#include <condition_variable>
#include <exception>
#include <mutex>
#include <thread>
#include <utility>

namespace gr::langevin {
namespace {

int usable_cores()
{
    cpu_set_t allowed;
    if (sched_getaffinity(0, sizeof allowed, &allowed) == 0)
        return CPU_COUNT(&allowed);
    return static_cast<int>(std::max(1U, std::thread::hardware_concurrency()));
}

/// Shared with the workers, so that the caller need not wait for one that wakes too late to help.
class loop
{
public:
    loop(std::int64_t count, int threads, const std::function<void(std::int64_t, int)>& task)
        : d_count(count), d_threads(threads), d_task(task)
    {
    }

    void help(int worker)
    {
        for (;;) {
            // Long runs first keep memory access sequential; short ones last balance the load.
            const std::int64_t run =
                std::clamp<std::int64_t>((d_count - d_next.load()) / (8 * d_threads), 1, 32);
            const std::int64_t first = d_next.fetch_add(run);
            if (first >= d_count)
                return;
            const std::int64_t last = std::min(first + run, d_count);
            work(first, last, worker);
            if (d_done.fetch_add(last - first) + last - first == d_count) {
                const std::lock_guard<std::mutex> lock(d_mutex);
                d_finished.notify_one();
            }
        }
    }

    void wait()
    {
        // Sleeping and waking take longer than the last task of a small frame.
        for (int spin = 0; spin < 200 && d_done.load() < d_count; ++spin)
            std::this_thread::yield();
        std::unique_lock<std::mutex> lock(d_mutex);
        d_finished.wait(lock, [&] { return d_done.load() == d_count; });
        if (d_error)
            std::rethrow_exception(std::exchange(d_error, nullptr));
    }

private:
    void work(std::int64_t first, std::int64_t last, int worker)
    {
        try {
            for (std::int64_t index = first; index < last && !d_failed.load(); ++index)
                d_task(index, worker);
        } catch (...) {
            const std::lock_guard<std::mutex> lock(d_mutex);
            d_error = std::current_exception();
            d_failed = true;
        }
    }

    const std::int64_t d_count;
    const std::int64_t d_threads;
    const std::function<void(std::int64_t, int)>& d_task;
    std::atomic<std::int64_t> d_next{ 0 };
    std::atomic<std::int64_t> d_done{ 0 };
    std::atomic<bool> d_failed{ false };
    std::mutex d_mutex;
    std::condition_variable d_finished;
    std::exception_ptr d_error;
};

} // namespace

struct thread_pool::workers {
    explicit workers(int count) : d_pool(count) {}

    void send_to(const std::shared_ptr<loop>& shared, int threads)
    {
        const std::uint64_t number = d_loops.load() + 1;
        for (int worker = 1; worker < threads; ++worker)
            d_pool.Schedule([this, shared, worker, number] {
                shared->help(worker);
                await_loop_after(number);
            });
        d_loops = number;
    }

private:
    /// Waking a thread takes a good part of a small frame, so stay awake between busy frames.
    void await_loop_after(std::uint64_t number) const
    {
        const auto deadline = std::chrono::steady_clock::now() + std::chrono::microseconds(150);
        while (d_loops.load() <= number && std::chrono::steady_clock::now() < deadline)
            std::this_thread::yield();
    }

    std::atomic<std::uint64_t> d_loops{ 0 };
    Eigen::ThreadPool d_pool; // Last, so that its threads end first.
};

thread_pool::thread_pool(int threads) : d_size(threads > 0 ? threads : usable_cores())
{
    require_range("threads", threads, 0, max_threads);
}

thread_pool::~thread_pool() = default;

void thread_pool::for_each(std::int64_t count, const std::function<void(std::int64_t, int)>& task)
{
    const int threads = static_cast<int>(std::min<std::int64_t>(d_size, count));
    if (threads <= 1) {
        for (std::int64_t index = 0; index < count; ++index)
            task(index, 0);
        return;
    }
    if (!d_workers)
        d_workers = std::make_unique<workers>(d_size - 1);
    const auto shared = std::make_shared<loop>(count, threads, task);
    d_workers->send_to(shared, threads);
    shared->help(0);
    shared->wait();
}

} // namespace gr::langevin
