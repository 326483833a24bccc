// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "linalg/positive_inverse.h"
#include "receiver/tracking/frame_beliefs.h"

namespace gr::langevin {

/// Separates the users for tracking: it fills in `seen` and `seen_var`.
class equalizer
{
public:
    /// All three must outlive it.
    equalizer(const frame_systems& systems, frame_beliefs& beliefs, thread_pool& pool);

    /// The unbiased MMSE estimates, which the systems' factorisations already hold.
    void run_linear();
    /// After `run_linear`: nearly zero-forcing, on the tones where all is known. The users send
    /// the same there in every symbol, so MMSE's crosstalk would never average out.
    void separate_known_tones();
    /// Goes on from those by expectation propagation, in the blocks that are in doubt. A user
    /// has one variance per block, so that a round costs one inversion. It needs the gains.
    void run_soft(bool also_where_sure);

    /// Without them, the posteriors below are the linear ones even after `run_soft`.
    void use_decisions(bool used) { d_uses_decisions = used; }

    /// U x symbols and row-major U x U: the Gaussian posterior of what the block's users sent,
    /// without what the systems had removed.
    views::const_view posterior_mean(std::int64_t block) const;
    const sample* posterior_covariance(std::int64_t block) const;

private:
    struct workspace {
        views::store prior_mean, unexplained, square;
        std::vector<float> prior_variance, precision, gain, noise;
        std::vector<float> doubt, mean_power, pull;
        inversion_space inversion;
    };

    /// Divides the posterior by the prior. A null `prior_mean` is 0.
    void write_seen(std::int64_t block, const sample* prior_mean, workspace& work);
    /// Returns the mean variance of the block's symbols, in squared half-spacings.
    float weigh(std::int64_t block, workspace& work);
    void update_prior(std::int64_t block, float step, workspace& work) const;
    void update_posterior(std::int64_t block, workspace& work);

    const frame_systems& d_systems;
    frame_beliefs& d_beliefs;
    thread_pool& d_pool;
    std::vector<workspace> d_work;
    std::vector<std::uint8_t> d_propagated; ///< by block
    bool d_uses_decisions = true;
    std::vector<sample> d_means;
    std::vector<sample> d_covariances;
};

} // namespace gr::langevin
