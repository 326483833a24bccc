// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/scoring.h"
#include "kernels/tree_search.h"
#include "linalg/factored_channel.h"
#include "modulation/bit_priors.h"

#include <utility>

namespace gr::langevin {

/// One vector of a channel as the searches see it: real unknowns in units of levels, with the
/// vector's gains and prior. Each part is built when first asked for, and kept while it holds.
///
/// A gain only scales and turns a user's two axes, so the channel's factorisation serves. A prior
/// calls for one of the vector's own. So do users with one axis, for whom the axes in use become
/// the unknowns.
class vector_view
{
public:
    explicit vector_view(const alphabet& users);

    /// `prior` is null or the vector's LLRs.
    void focus(factored_channel& channel, int vector, const float* prior);

    factored_channel& channel() const { return *d_channel; }
    int vector() const { return d_vector; }
    const kernels::axes& axes() const { return d_axes; }
    /// Every user has two axes.
    bool is_circular() const { return d_circular; }
    /// Null if there is no prior.
    const bit_priors* priors() const { return d_has_prior ? &d_priors : nullptr; }

    /// The Gaussian posterior's mean, padded like a matrix row.
    const float* mean();
    const kernels::search_tree& tree();
    /// Rounds each row of `points` to levels, and gives it the tree's metric.
    void score(const kernels::matrix<float>& points, kernels::scored_points& result);
    /// The unbiased MMSE estimate of each axis and its precision, without the axis's own prior.
    void estimate(float* estimates, float* precisions);

    /// The posterior under more noise and a prior of zero mean and `variance` on every axis.
    /// `base` becomes its mean. Returns whether `pull` and `root` were out of date and have been
    /// written; see kernels::build_preconditioner.
    bool smooth(double noise_factor,
                float variance,
                float* base,
                kernels::matrix<float>& pull,
                kernels::matrix<float>& root);

private:
    using sample = std::complex<float>;
    using equations = gaussian_posterior::equations;

    void set_scales();
    /// Gives `posterior` the Gram matrix of the unknowns, unless it is `current`.
    void load_unknowns(gaussian_posterior& posterior, bool current);
    /// Gives it the vector's matched output.
    sample* match_unknowns(gaussian_posterior& posterior);
    gaussian_posterior& posterior();
    void apply_prior(sample* matched);
    const float* risk() const { return d_circular ? d_channel->risk() : d_ones[0]; }
    /// From a complex row by unknown to levels by axis.
    void to_levels(const float* row, float* levels) const;
    /// kernels::expand, from unknowns to axes.
    void expand(const kernels::matrix<float>& source,
                kernels::expansion kind,
                const float* by_column,
                kernels::matrix<float>& out) const;
    void build_tree(const equations& system);

    /// Whether a part must be built, which it is then taken to be.
    bool stale(unsigned part) { return (std::exchange(d_built, d_built | part) & part) == 0; }

    const kernels::axes& d_axes;
    bool d_circular = true;
    std::vector<int> d_first_axis; ///< of each unknown
    int d_size;
    kernels::matrix<float> d_ones;

    factored_channel* d_channel = nullptr;
    std::uint64_t d_revision = 0;
    int d_vector = 0;
    bool d_has_prior = false;
    unsigned d_built = 0;

    std::vector<std::uint8_t> d_heard;
    bit_priors d_priors;
    gaussian_posterior d_own;
    gaussian_posterior d_smoothed;
    std::vector<float> d_diagonal;
    kernels::matrix<float> d_rows; ///< see `row_name`
    kernels::matrix<float> d_real_gram;
    kernels::matrix<float> d_by_depth;
    kernels::matrix<float> d_costs;
    kernels::matrix<float> d_precision;
    kernels::search_tree d_tree;
};

} // namespace gr::langevin
