// SPDX-License-Identifier: GPL-3.0-or-later
#include "receiver/frame_estimate.h"

#include <algorithm>
#include <limits>

namespace gr::langevin {

namespace {

using row_major = Eigen::Matrix<sample, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;

/// An absent user is given a clean channel of its own, which costs a detector no search.
constexpr float absent_gain = 1000;

} // namespace

void frame_estimate::write_tone(Eigen::Index k, const link_outputs& output) const
{
    // With L L^H = H^H H, the U values L^-1 H^H y hold all that y says, under white noise.
    matched_vectors vectors = linear_part(k);
    vectors.gram.diagonal().array() += 1e-9;
    const dense::matrix root = dense::cholesky(vectors.gram);
    dense::matrix channel = root.adjoint();
    dense::matrix received = dense::product(dense::invert_lower(root), vectors.matched);

    const Eigen::VectorXd distortion =
        distortions().cwiseProduct(d_gains.cwiseAbs2().rowwise().mean());
    if (!distortion.isZero(0)) {
        dense::matrix covariance = dense::product(channel * distortion.asDiagonal(), root);
        covariance.diagonal().array() += 1;
        const dense::matrix whitening = dense::inverse_root(covariance);
        channel = dense::product(whitening, channel);
        received = dense::product(whitening, received);
    }

    const Eigen::Index users = d_shape.users;
    row_major shared = channel.cast<sample>();
    for (int user = 0; user < users; ++user) {
        if (!std::binary_search(d_present.begin(), d_present.end(), user)) {
            shared(user, user) = absent_gain;
            received.row(user).setConstant(absent_gain * d_setup.first_points[user]);
        }
    }
    Eigen::RowVectorXcf gains(users);
    for (Eigen::Index s = 0; s < d_symbols; ++s) {
        const Eigen::Index vector =
            Eigen::Index{ d_heard[s] } * d_shape.subcarriers + d_shape.tones[k].data_index;
        gains = d_gains.col(s).transpose().cast<sample>();
        Eigen::Map<row_major>(output.channel + vector * users * users, users, users) =
            shared * gains.asDiagonal();
        Eigen::Map<Eigen::VectorXcf>(output.received + vector * users, users) =
            received.col(s).cast<sample>();
        for (std::size_t i = 0; output.equalized != nullptr && i < d_present.size(); ++i) {
            output.equalized[vector * users + d_present[i]] =
                sample(d_users[d_present[i]].seen(k, s));
        }
    }
}

void frame_estimate::write(const link_outputs& output) const
{
    const Eigen::Index points =
        Eigen::Index{ d_shape.symbols } * d_shape.subcarriers * d_shape.users;
    if (output.equalized != nullptr)
        std::fill_n(output.equalized, points, sample());
    if (!has_users() || d_symbols < d_shape.symbols) {
        std::fill_n(output.channel, points * d_shape.users, sample());
        std::fill_n(output.received, points, sample());
    }
    const Eigen::ArrayXf unscale = (d_survey.scale > 0).select(d_survey.scale.inverse(), 0);
    d_setup.pool.for_each(d_tones, [&](std::int64_t k, int) {
        const Eigen::Index subcarrier = d_shape.tones[k].data_index;
        if (subcarrier >= 0 && has_users())
            write_tone(k, output);
        if (subcarrier >= 0 && output.antenna_channel != nullptr) {
            Eigen::Map<row_major>(output.antenna_channel +
                                      subcarrier * d_shape.antennas * d_shape.users,
                                  d_shape.antennas,
                                  d_shape.users) = scale_rows(at_tone(d_channel, k), unscale);
        }
    });
}

link_report frame_estimate::report() const
{
    const std::vector<float> zeros(d_shape.users);
    link_report report{ std::vector<float>(d_shape.antennas),
                        zeros,
                        zeros,
                        zeros,
                        std::vector<std::uint8_t>(d_shape.users) };
    for (int antenna = 0; antenna < d_shape.antennas && has_users(); ++antenna) {
        const double scale = d_survey.scale(antenna);
        const double variance = scale > 0 ? d_noise.variances()(antenna) / (scale * scale) : 0;
        report.noise_var[antenna] =
            static_cast<float>(std::min<double>(variance, std::numeric_limits<float>::max()));
    }
    for (const int user : d_present) {
        report.distortion[user] = static_cast<float>(d_users[user].distortion);
        report.compression[user] = static_cast<float>(d_users[user].compression.abs2().mean());
        report.carrier_offset[user] = static_cast<float>(d_setup.trackers[user].carrier_offset());
        report.valid[user] = 1;
    }
    return report;
}

} // namespace gr::langevin
