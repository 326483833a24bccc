// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "linalg/positive_inverse.h"
#include "linalg/systems.h"
#include "support/thread_pool.h"

#include <array>

namespace gr::langevin {

/// How many blocks a thread should factorise at once: small ones overlap, and must stay in cache.
inline int blocks_together(int users, std::int64_t blocks, std::int64_t vectors, int threads)
{
    const int most = users <= kernels::small_system       ? kernels::most_together
                     : users <= 2 * kernels::small_system ? 2
                                                          : 1;
    const std::int64_t in_cache = 1024 * blocks / (users * std::max<std::int64_t>(vectors, 1));
    const std::int64_t shared_out = threads > 1 ? blocks / (3 * std::int64_t{ threads }) : blocks;
    return static_cast<int>(std::clamp<std::int64_t>(std::min(in_cache, shared_out), 1, most));
}

/// The posterior of t = gain * (x + e) under a Gaussian prior of variance 1. Tracking, noise
/// estimation and detection share it. It keeps its memory between frames.
class prepared_systems
{
public:
    /// Reads only `gram` and `matched`. `given` must outlive every later call.
    void prepare(const systems& given, thread_pool& pool);
    /// For when only the values of `matched` have changed.
    void rematch(thread_pool& pool);

    const systems& source() const { return *d_source; }
    /// (G + I)^-1, [U][U], row-major.
    const std::complex<float>* covariance(std::int64_t block) const
    {
        return d_covariances.data() + block * d_source->num_users * d_source->num_users;
    }
    /// (G + I)^-1 matched, [U]. Consecutive vectors follow one another.
    const std::complex<float>* mean(std::int64_t vector) const
    {
        return d_means.data() + vector * d_source->num_users;
    }

private:
    using work_space = std::array<gaussian_posterior, kernels::most_together>;

    void solve(thread_pool& pool, bool inverted);
    void solve(std::int64_t first, int count, bool inverted, work_space& space);

    std::vector<work_space> d_spaces; ///< one per thread
    const systems* d_source = nullptr;
    std::vector<std::complex<float>> d_covariances;
    std::vector<std::complex<float>> d_means;
};

} // namespace gr::langevin
