// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <cstdint>
#include <functional>
#include <memory>

namespace gr::langevin {

/// A parallel loop in which the calling thread takes part. One loop at a time.
class thread_pool
{
public:
    /// 0 is one thread per core that this process may use. Throws std::invalid_argument if the
    /// count is out of range.
    explicit thread_pool(int threads);
    ~thread_pool();
    thread_pool(const thread_pool&) = delete;
    thread_pool& operator=(const thread_pool&) = delete;

    int size() const { return d_size; }

    /// Calls `task(index, worker)` for each index below `count`, with worker < size().
    /// If a task throws, the rest are skipped and the caller gets the exception.
    void for_each(std::int64_t count, const std::function<void(std::int64_t, int)>& task);

private:
    struct workers;
    int d_size;
    std::unique_ptr<workers> d_workers;
};

} // namespace gr::langevin
