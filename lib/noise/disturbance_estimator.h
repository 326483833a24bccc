// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "linalg/dense.h"
#include "modulation/soft_slicer.h"
#include "support/thread_pool.h"

#include <gnuradio/langevin/disturbance.h>

#include <vector>

namespace gr::langevin {

/// The receiver's noise covariance, and the transform that makes it the identity.
class noise_whitening
{
public:
    noise_whitening() = default;
    /// `floor` is added to the diagonal, which keeps the transform finite.
    noise_whitening(dense::matrix covariance, double floor);

    const dense::matrix& covariance() const { return d_covariance; }
    dense::matrix apply(const dense::matrix& columns) const;

private:
    dense::matrix d_covariance;
    Eigen::VectorXd d_weights; ///< the transform, if it is diagonal
    dense::matrix d_transform; ///< otherwise
};

/// One channel matrix and usable vectors received through it, as columns.
struct observed_channel {
    dense::matrix channel;
    dense::matrix received;
};

struct known_disturbance {
    noise_whitening noise;
    Eigen::VectorXd distortion;
};

/// True if `given` leaves anything to be estimated.
bool is_incomplete(const disturbance& given);

/// Fills in what `given` leaves open from `observed`. `signal_power` is the typical received
/// power per antenna; the noise is taken to be no more than 90 dB below it.
known_disturbance complete_disturbance(const disturbance& given,
                                       const std::vector<observed_channel>& observed,
                                       int num_antennas,
                                       const std::vector<soft_slicer>& slicers,
                                       double signal_power,
                                       thread_pool& pool);

} // namespace gr::langevin
