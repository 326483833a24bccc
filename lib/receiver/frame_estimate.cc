// SPDX-License-Identifier: GPL-3.0-or-later
#include "receiver/frame_estimate.h"

#include <algorithm>
#include <utility>

namespace gr::langevin {

namespace {

/// Enough vectors to know a variance within a few per cent.
constexpr Eigen::Index vectors_for_variances = 200;
constexpr Eigen::Index vectors_for_covariance = 4000;
constexpr Eigen::Index symbols_for_distortion = 2000;

/// True if the user's symbols hold hardly more power than the noise and the other users leave.
bool is_silent(const user_symbols& symbols)
{
    const Eigen::ArrayXXd weights = (0.1 + symbols.seen_var).inverse().square();
    const double noise = (weights * symbols.seen_var).sum() / weights.sum();
    const double power = (weights * symbols.seen.abs2()).sum() / weights.sum() - noise;
    return !(power > std::min(0.3, 0.04 + 0.5 * noise));
}

/// R x tones.
Eigen::Map<const antenna_matrix>
symbol_at(const frame_shape& shape, const const_spectra& input, int symbol)
{
    const auto tones = static_cast<Eigen::Index>(shape.tones.size());
    return { input.symbols + symbol * tones * shape.antennas, shape.antennas, tones };
}

std::vector<int> heard_symbols(const frame_shape& shape, const const_spectra& input)
{
    std::vector<int> heard;
    for (int symbol = 0; symbol < shape.symbols; ++symbol)
        if (!symbol_at(shape, input, symbol).isZero(0))
            heard.push_back(symbol);
    return heard;
}

} // namespace

link_setup::link_setup(frame_shape frame,
                       const std::vector<constellation>& constellations,
                       int threads)
    : shape(std::move(frame)),
      pool(threads),
      smoothing(shape),
      slicers(make_slicers(constellations, shape.users))
{
    for (int user = 0; user < shape.users; ++user) {
        const constellation& points = constellations[constellations.size() == 1 ? 0 : user];
        first_points.push_back(points.points()[0]);
        trackers.emplace_back(shape, user, points);
    }
    for (int worker = 0; worker < pool.size(); ++worker)
        amplifiers.push_back(std::make_unique<amplifier_model>(shape));
}

frame_estimate::frame_estimate(link_setup& setup, const const_spectra& input)
    : d_setup(setup),
      d_shape(setup.shape),
      d_tones(static_cast<Eigen::Index>(d_shape.tones.size())),
      d_heard(heard_symbols(d_shape, input)),
      d_symbols(static_cast<Eigen::Index>(d_heard.size())),
      d_pilots(input.pilots, d_shape.antennas, d_tones * d_shape.users),
      d_survey(d_shape, setup.smoothing, input, setup.pool),
      d_noise(d_survey.scale),
      d_received(d_shape.antennas, d_tones * d_symbols),
      d_channel(antenna_matrix::Zero(d_shape.antennas, d_pilots.cols())),
      d_gains(dense::matrix::Ones(d_shape.users, d_symbols)),
      d_matched(d_tones),
      d_soft(d_tones),
      d_users(d_shape.users)
{
    for (Eigen::Index s = 0; s < d_symbols; ++s) {
        d_received.middleCols(s * d_tones, d_tones) =
            scale_rows(symbol_at(d_shape, input, d_heard[s]), d_survey.scale);
    }
    for (int user = 0; user < d_shape.users; ++user)
        if (d_survey.pilot_noise(user) > 0)
            d_present.push_back(user);
    for_each_present([&](int user, int) {
        d_channel.middleCols(user * d_tones, d_tones) =
            d_survey.is_smooth
                ? d_setup.smoothing.denoise(scale_rows(d_survey.parts[user].smooth, d_survey.scale),
                                            d_survey.pilot_noise(user),
                                            d_survey.live_antennas,
                                            d_survey.shifts[user])
                : scale_rows(d_pilots.middleCols(user * d_tones, d_tones), d_survey.scale);
        const auto zeros = Eigen::ArrayXXd::Zero(d_tones, d_symbols);
        d_users[user] = { zeros, zeros, zeros, zeros, zeros, 0 };
    });
}

frame_estimate::tone_view frame_estimate::at_tone(const antenna_matrix& array, Eigen::Index k) const
{
    return { &array(0, k),
             array.rows(),
             array.cols() / d_tones,
             Eigen::OuterStride<>(array.rows() * d_tones) };
}

void frame_estimate::for_each_present(const std::function<void(int, int)>& task) const
{
    d_setup.pool.for_each(static_cast<std::int64_t>(d_present.size()),
                          [&](std::int64_t index, int worker) { task(d_present[index], worker); });
}

void frame_estimate::recall_known_tones(user_symbols& symbols) const
{
    for (Eigen::Index k = 0; k < d_tones; ++k) {
        if (d_shape.tones[k].data_index < 0) {
            symbols.mean.row(k) = d_shape.tones[k].known;
            symbols.variance.row(k) = 0;
        }
    }
}

Eigen::VectorXd frame_estimate::distortions() const
{
    Eigen::VectorXd values = Eigen::VectorXd::Zero(d_shape.users);
    for (const int user : d_present)
        values(user) = d_users[user].distortion;
    return values;
}

matched_vectors frame_estimate::linear_part(Eigen::Index k) const
{
    matched_vectors vectors = d_matched[k];
    if (d_compressed) {
        dense::matrix sent = dense::matrix::Zero(d_shape.users, d_symbols);
        for (const int user : d_present)
            sent.row(user) = d_gains.row(user).array() * d_users[user].compression.row(k);
        vectors.matched -= dense::product(vectors.gram, sent);
    }
    return vectors;
}

void frame_estimate::match()
{
    d_setup.pool.for_each(d_tones, [&](std::int64_t k, int) {
        d_matched[k] = d_noise.match(at_tone(d_channel, k), at_tone(d_received, k));
    });
}

void frame_estimate::infer(int rounds)
{
    const Eigen::VectorXd distortion = distortions();
    d_setup.pool.for_each(d_tones, [&](std::int64_t k, int) {
        const bool is_data = d_shape.tones[k].data_index >= 0;
        soft_symbols& soft = d_soft[k] = equalize_softly(
            linear_part(k), d_gains, d_setup.slicers, distortion, is_data ? rounds : 0);
        for (const int user : d_present) {
            user_symbols& symbols = d_users[user];
            symbols.seen.row(k) = soft.seen.row(user);
            symbols.seen_var.row(k) = soft.seen_var.row(user);
            symbols.mean.row(k) = soft.mean.row(user);
            symbols.variance.row(k) = soft.variance.row(user);
            if (d_compressed) {
                soft.sent.row(user).array() +=
                    d_gains.row(user).array() * symbols.compression.row(k);
            }
        }
    });
    for (const int user : d_present)
        recall_known_tones(d_users[user]);
}

void frame_estimate::acquire_users(const const_spectra& input)
{
    std::vector<int> sending;
    for (const int user : d_present)
        if (is_silent(d_users[user]))
            d_channel.middleCols(user * d_tones, d_tones).setZero();
        else
            sending.push_back(user);
    d_present = std::move(sending);
    for_each_present([&](int user, int) {
        gain_tracker& tracker = d_setup.trackers[user];
        tracker.acquire(d_users[user],
                        d_heard,
                        input.carrier_offset()[user],
                        input.carrier_offset_var(d_shape)[user]);
        d_gains.row(user) = tracker.gains();
    });
}

void frame_estimate::follow_users(bool fit_amplifiers)
{
    const Eigen::Index stride = 1 + d_tones * d_symbols / symbols_for_distortion;
    for_each_present([&](int user, int worker) {
        user_symbols& symbols = d_users[user];
        const soft_slicer& slicer = d_setup.slicers[user];
        d_setup.trackers[user].follow(symbols);
        d_gains.row(user) = d_setup.trackers[user].gains();
        if (fit_amplifiers)
            d_setup.amplifiers[worker]->fit(symbols);

        std::vector<noisy_symbol> seen;
        for (Eigen::Index index = 0; index < symbols.seen.size(); index += stride)
            if (d_shape.tones[index % d_tones].data_index >= 0)
                seen.push_back({ symbols.seen(index), symbols.seen_var(index) });
        symbols.distortion = slicer.excess_variance(seen, symbols.distortion);
        if (fit_amplifiers) {
            symbol_beliefs beliefs =
                slicer.posteriors(symbols.seen, symbols.seen_var + symbols.distortion);
            symbols.mean = std::move(beliefs.mean);
            symbols.variance = std::move(beliefs.variance);
            recall_known_tones(symbols);
        }
    });
    d_compressed = fit_amplifiers && std::any_of(d_present.begin(), d_present.end(), [&](int user) {
                       return !d_users[user].compression.isZero(0);
                   });
}

void frame_estimate::update_noise(bool full_covariance)
{
    const Eigen::Index wanted = full_covariance ? vectors_for_covariance : vectors_for_variances;
    const Eigen::Index stride = std::clamp<Eigen::Index>(
        d_tones * d_symbols / wanted, 1, std::max<Eigen::Index>(1, d_tones / 16));
    for (Eigen::Index k = 0; k < d_tones; k += stride) {
        if (d_shape.tones[k].data_index >= 0) {
            d_noise.observe(
                at_tone(d_channel, k), at_tone(d_received, k), d_soft[k], full_covariance);
        }
    }
    d_noise.update();
}

void frame_estimate::update_channel()
{
    std::vector<antenna_matrix> sent(d_shape.users); // tones x S
    antenna_matrix residual = d_received;
    const auto subtract = [&](int user, const antenna_view& channel) {
        for (Eigen::Index k = 0; k < d_tones; ++k) {
            subtract_product(
                Eigen::Map<antenna_matrix, 0, Eigen::OuterStride<>>(
                    &residual(0, k), residual.rows(), d_symbols, residual.rows() * d_tones),
                channel.col(k),
                sent[user].middleRows(k, 1));
        }
    };
    for (const int user : d_present) {
        const user_symbols& symbols = d_users[user];
        sent[user] = ((symbols.mean + symbols.compression).rowwise() * d_gains.row(user).array())
                         .cast<sample>();
        subtract(user, d_channel.middleCols(user * d_tones, d_tones));
    }
    const Eigen::ArrayXf weights =
        (d_survey.scale > 0).select(d_noise.variances().rsqrt().cast<float>(), 0);
    const double data_noise =
        (row_energies(residual) * weights.square()).sum() / static_cast<double>(residual.cols());
    const double noise_ratio = data_noise / weights.square().sum();

    // One user at a time: least squares over pilot and data, given the others, then smoothing.
    for (const int user : d_present) {
        auto channel = d_channel.middleCols(user * d_tones, d_tones);
        const auto pilot_weight = static_cast<float>(noise_ratio / d_survey.pilot_noise(user));
        antenna_matrix better =
            pilot_weight * scale_rows(d_pilots.middleCols(user * d_tones, d_tones), d_survey.scale);
        for (Eigen::Index k = 0; k < d_tones; ++k) {
            const float energy = sent[user].row(k).squaredNorm();
            const double doubt =
                (d_users[user].variance.row(k) * d_gains.row(user).array().abs2()).sum();
            better.col(k) += energy * channel.col(k) +
                             multiply_adjoint(at_tone(residual, k), sent[user].middleRows(k, 1));
            better.col(k) *= 1 / (pilot_weight + energy + static_cast<float>(doubt));
        }
        if (d_survey.is_smooth) {
            const split_channel parts =
                d_setup.smoothing.split(scale_rows(better, weights), d_survey.shifts[user]);
            better = scale_rows(
                d_setup.smoothing.denoise(parts.smooth,
                                          parts.rough_power.sum() /
                                              static_cast<double>(d_survey.live_antennas),
                                          d_survey.live_antennas,
                                          d_survey.shifts[user]),
                d_noise.variances().sqrt().cast<float>());
        }
        if (better.allFinite()) {
            subtract(user, better - channel);
            channel = better;
        }
    }
}

double frame_estimate::doubt() const
{
    double sum = 0;
    for (const int user : d_present)
        sum += d_users[user].variance.mean();
    return sum / static_cast<double>(d_present.size());
}

} // namespace gr::langevin
