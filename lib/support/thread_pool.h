// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <cstdint>
#include <functional>
#include <memory>

namespace gr::langevin {

/// Parallel loops, in which the calling thread takes part. All pools of a process share one set of
/// threads, so a pool costs nothing to make. Loops may nest, run at once, and follow a fork.
class thread_pool
{
public:
    /// The most threads for one loop; 0 is one per core that this process may use. Throws
    /// std::invalid_argument if the count is out of range.
    explicit thread_pool(int threads);

    int size() const { return d_size; }

    /// Calls `task(index, worker)` for each index below `count`. No two threads of a loop have the
    /// same worker < size(). If a task throws, the rest are skipped and the caller gets the
    /// exception.
    template <typename Task>
    void for_each(std::int64_t count, const Task& task) const
    {
        const auto call = [](const void* erased, std::int64_t first, std::int64_t end, int worker) {
            for (std::int64_t index = first; index < end; ++index)
                std::invoke(*static_cast<const Task*>(erased), index, worker);
        };
        run(count, { std::addressof(task), call });
    }

    /// A task without its type, for a run of indices.
    struct task_view {
        const void* task;
        void (*call)(const void* task, std::int64_t first, std::int64_t end, int worker);
    };

private:
    void run(std::int64_t count, task_view task) const;

    int d_size;
};

} // namespace gr::langevin
