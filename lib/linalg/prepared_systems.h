// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "linalg/positive_inverse.h"
#include "linalg/systems.h"
#include "support/thread_pool.h"

namespace gr::langevin {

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
    const systems* d_source = nullptr;
    std::vector<std::complex<float>> d_covariances;
    std::vector<std::complex<float>> d_means;
};

} // namespace gr::langevin
