// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "noise/soft_equalizer.h"
#include "receiver/products.h"

namespace gr::langevin {

/// The noise covariance of the antennas, learnt from what the symbol estimates leave over.
class array_noise
{
public:
    /// Starts from unit white noise. Antennas whose `scale` is 0 keep it.
    explicit array_noise(const Eigen::ArrayXf& scale);

    /// `channel` is R x U and `received` R x S.
    matched_vectors match(const antenna_view& channel, const antenna_view& received) const;

    /// Notes one tone's residuals. `full` must be the same from one `update` to the next.
    void observe(const antenna_view& channel,
                 const antenna_view& received,
                 const soft_symbols& soft,
                 bool full);
    /// Moves to what was observed: a variance per antenna or, if `full`, a covariance.
    void update();

    const Eigen::ArrayXd& variances() const { return d_variances; }

private:
    std::vector<int> d_live;
    Eigen::ArrayXd d_variances;
    Eigen::ArrayXf d_inverse_variances;
    antenna_matrix d_precision; ///< empty while the covariance is diagonal

    double d_vectors = 0;
    Eigen::ArrayXf d_left_over;
    Eigen::ArrayXf d_absorbed; ///< the noise that the symbol estimates took up
    antenna_matrix d_scatter;  ///< of both together
};

} // namespace gr::langevin
