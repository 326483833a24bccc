// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "receiver/amplifier_model.h"
#include "receiver/array_noise.h"
#include "receiver/gain_tracker.h"
#include "receiver/link_estimator.h"
#include "receiver/pilot_survey.h"

#include <memory>
#include <vector>

namespace gr::langevin {

/// What the frames of one link share.
struct link_setup {
    link_setup(frame_shape frame, const std::vector<constellation>& constellations, int threads);

    frame_shape shape;
    thread_pool pool;
    smoother smoothing;
    std::vector<soft_slicer> slicers;
    std::vector<sample> first_points; ///< by user, the point with label 0
    std::vector<gain_tracker> trackers;
    std::vector<std::unique_ptr<amplifier_model>> amplifiers; ///< by worker
};

/// Everything believed about one frame, and the steps that improve it. Antennas are scaled to
/// about unit noise; dead ones and absent users are zero rows and columns. Symbols that no
/// antenna heard are left out, so S counts the others.
class frame_estimate
{
public:
    /// Estimates the channel from the pilots.
    frame_estimate(link_setup& setup, const const_spectra& input);

    bool has_users() const { return !d_present.empty(); }

    /// Must follow a change of the channel or the noise.
    void match();
    /// Forms beliefs about the symbols; with no `rounds` they are the linear ones.
    void infer(int rounds);
    /// Drops users who sent no data, and finds the gains of the others.
    void acquire_users(const const_spectra& input);
    /// Updates each user's gains, distortion and optionally compression from the beliefs.
    void follow_users(bool fit_amplifiers);
    void update_noise(bool full_covariance);
    void update_channel();
    /// The mean variance of the symbols.
    double doubt() const;

    void write(const link_outputs& output) const;
    link_report report() const;

private:
    /// A tone's R x U channel or R x S samples, out of R x (tone, user or symbol).
    using tone_view = Eigen::Map<const antenna_matrix, 0, Eigen::OuterStride<>>;
    tone_view at_tone(const antenna_matrix& array, Eigen::Index k) const;
    void for_each_present(const std::function<void(int user, int worker)>& task) const;
    /// Replaces the beliefs on tones that carry no data by what is known to be there.
    void recall_known_tones(user_symbols& symbols) const;
    Eigen::VectorXd distortions() const;
    /// With the modelled compression taken out.
    matched_vectors linear_part(Eigen::Index k) const;
    void write_tone(Eigen::Index k, const link_outputs& output) const;

    link_setup& d_setup;
    const frame_shape& d_shape;
    Eigen::Index d_tones;
    std::vector<int> d_heard; ///< the symbols' numbers in the frame
    Eigen::Index d_symbols;
    Eigen::Map<const antenna_matrix> d_pilots;
    pilot_survey d_survey;
    std::vector<int> d_present;
    array_noise d_noise;
    antenna_matrix d_received;
    antenna_matrix d_channel;
    dense::matrix d_gains; ///< U x S
    bool d_compressed = false;
    std::vector<matched_vectors> d_matched; ///< by tone
    std::vector<soft_symbols> d_soft;       ///< by tone
    std::vector<user_symbols> d_users;
};

} // namespace gr::langevin
