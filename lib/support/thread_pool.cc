// SPDX-License-Identifier: GPL-3.0-or-later
#include "support/thread_pool.h"

#include "support/require.h"

#include <gnuradio/langevin/detector.h>

#include <pthread.h>
#include <sched.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <atomic>
#include <chrono>
#include <condition_variable>
#include <exception>
#include <mutex>
#include <thread>

namespace gr::langevin {
namespace {

constexpr std::size_t cache_line = 64;

/// The main thread's cores: GNU Radio may have pinned the calling thread to one.
bool process_cores(cpu_set_t& cores)
{
    return sched_getaffinity(getpid(), sizeof cores, &cores) == 0;
}

int usable_cores()
{
    cpu_set_t cores;
    if (process_cores(cores))
        return CPU_COUNT(&cores);
    return static_cast<int>(std::max(1U, std::thread::hardware_concurrency()));
}

/// Sleeping and waking take longer than the gaps between a frame's loops, so look for a while.
template <typename Condition>
bool comes_soon(const Condition& condition)
{
    const auto deadline = std::chrono::steady_clock::now() + std::chrono::microseconds(300);
    while (!condition()) {
        if (std::chrono::steady_clock::now() > deadline)
            return false;
        std::this_thread::yield();
    }
    return true;
}

/// Each worker starts on a share of its own, so that from loop to loop it meets the data that is
/// in its cache. Then it helps with the others.
class loop
{
public:
    loop(std::int64_t count, int threads, thread_pool::task_view task)
        : d_task(task), d_num_shares(std::min<int>(threads, most_shares))
    {
        for (int share = 0; share < d_num_shares; ++share) {
            d_shares[share].next.store(count * share / d_num_shares, std::memory_order_relaxed);
            d_shares[share].end = count * (share + 1) / d_num_shares;
        }
    }

    void help(int worker)
    {
        try {
            for (int step = 0; step < d_num_shares; ++step)
                finish(d_shares[(worker + step) % d_num_shares], worker);
        } catch (...) {
            if (!d_failed.exchange(true))
                d_error = std::current_exception();
        }
    }

    void rethrow() const
    {
        if (d_error)
            std::rethrow_exception(d_error);
    }

private:
    static constexpr int most_shares = 32;

    struct alignas(cache_line) share {
        std::atomic<std::int64_t> next;
        std::int64_t end;
    };

    void finish(share& part, int worker) const
    {
        while (!d_failed) {
            // Long runs first keep memory access sequential; short ones last balance the load.
            const std::int64_t run = std::clamp<std::int64_t>((part.end - part.next) / 8, 1, 32);
            const std::int64_t first = part.next.fetch_add(run);
            if (first >= part.end)
                return;
            d_task.call(d_task.task, first, std::min(first + run, part.end), worker);
        }
    }

    std::array<share, most_shares> d_shares;
    const thread_pool::task_view d_task;
    const int d_num_shares;
    std::atomic<bool> d_failed{ false };
    std::exception_ptr d_error;
};

/// Where a caller offers a loop. The loop lives on the caller's stack and the table for ever, so
/// the caller need not wait for a helper who comes too late.
class alignas(cache_line) table
{
public:
    bool reserve() { return !d_reserved.exchange(true); }
    int free_seats() const { return static_cast<int>(d_state % seated); }

    void open(loop& work, int seats)
    {
        d_loop = &work;
        d_state = seats;
    }

    void help()
    {
        std::uint32_t state = d_state;
        do {
            if (state % seated == 0)
                return;
        } while (!d_state.compare_exchange_weak(state, state - 1 + seated));
        d_loop->help(static_cast<int>(state % seated));
        if ((d_state.fetch_sub(seated) & caller_sleeps) != 0) {
            const std::lock_guard lock(d_mutex);
            d_left.notify_one();
        }
    }

    /// Returns when the last helper has left.
    void close()
    {
        d_state &= ~(seated - 1);
        if (!comes_soon([&] { return d_state == 0; })) {
            std::unique_lock lock(d_mutex);
            d_state |= caller_sleeps;
            d_left.wait(lock, [&] { return d_state == caller_sleeps; });
        }
        d_reserved = false;
    }

private:
    // The state is the free seats, plus `seated` for each helper at work, plus the flag.
    static constexpr std::uint32_t seated = 1U << 12;
    static constexpr std::uint32_t caller_sleeps = 1U << 31;
    static_assert(max_threads < seated);

    std::atomic<std::uint32_t> d_state{ 0 };
    std::atomic<bool> d_reserved{ false };
    loop* d_loop = nullptr;
    std::mutex d_mutex;
    std::condition_variable d_left;
};

/// The process's helper threads. They start when loops want them, and never end.
class helpers
{
public:
    static helpers& shared()
    {
        static std::atomic<helpers*> instance{ nullptr };
        // A forked child has none of the threads, and perhaps a mutex that one of them held.
        [[maybe_unused]] static const int registered =
            pthread_atfork(nullptr, nullptr, [] { instance = nullptr; });
        helpers* found = instance;
        if (found == nullptr) {
            auto made = std::make_unique<helpers>();
            if (instance.compare_exchange_strong(found, made.get()))
                return *made.release();
        }
        return *found;
    }

    void run(loop& work, int threads)
    {
        for (int index = 0; index < num_tables; ++index) {
            table& place = d_tables[index];
            if (!place.reserve())
                continue;
            for (int used = d_tables_used; used <= index;)
                d_tables_used.compare_exchange_weak(used, index + 1);
            place.open(work, threads - 1);
            summon(threads);
            work.help(0);
            place.close();
            return;
        }
        work.help(0);
    }

private:
    static constexpr int num_tables = 64;

    int free_seats() const
    {
        int seats = 0;
        for (int index = 0; index < d_tables_used; ++index)
            seats += d_tables[index].free_seats();
        return seats;
    }

    void summon(int threads) noexcept
    {
        const int looking = d_looking;
        int missing = free_seats() - looking;
        if (missing <= 0)
            return;
        const std::lock_guard lock(d_mutex);
        for (int asleep = d_asleep; missing > 0 && asleep > 0; --missing, --asleep)
            d_seat_offered.notify_one();
        try {
            for (; missing > 0 && d_threads + 1 < std::max(threads, d_cores); --missing) {
                std::thread([this] { serve(); }).detach();
                ++d_threads;
            }
        } catch (const std::exception&) { // NOLINT(bugprone-empty-catch): the caller does the work
        }
    }

    void serve()
    {
        pthread_setname_np(pthread_self(), "langevin");
        if (cpu_set_t cores; process_cores(cores))
            sched_setaffinity(0, sizeof cores, &cores);
        const auto seat_is_free = [&] { return free_seats() > 0; };
        for (;;) {
            for (int index = 0; index < d_tables_used; ++index)
                d_tables[index].help();
            ++d_looking;
            const bool found = comes_soon(seat_is_free);
            --d_looking;
            if (!found) {
                std::unique_lock lock(d_mutex);
                ++d_asleep;
                d_seat_offered.wait(lock, seat_is_free);
                --d_asleep;
            }
        }
    }

    std::array<table, num_tables> d_tables;
    std::atomic<int> d_tables_used{ 0 };
    alignas(cache_line) std::atomic<int> d_looking{ 0 };
    const int d_cores = usable_cores();

    std::mutex d_mutex; ///< Guards the rest.
    std::condition_variable d_seat_offered;
    int d_threads = 0;
    int d_asleep = 0;
};

} // namespace

thread_pool::thread_pool(int threads) : d_size(threads > 0 ? threads : usable_cores())
{
    require_range("threads", threads, 0, max_threads);
}

void thread_pool::run(std::int64_t count, task_view task) const
{
    const int threads = static_cast<int>(std::min<std::int64_t>(d_size, count));
    if (threads <= 1) {
        task.call(task.task, 0, count, 0);
        return;
    }
    loop work(count, threads, task);
    helpers::shared().run(work, threads);
    work.rethrow();
}

} // namespace gr::langevin
