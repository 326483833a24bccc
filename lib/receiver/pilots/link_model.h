// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "noise/array_noise.h"
#include "receiver/pilots/delay_model.h"

#include <cmath>
#include <vector>

namespace gr::langevin {

/// What lies between the users and the resource grid: the channel and the noise.
///
/// The channel is a sum of terms, each times a polynomial in time. The first is constant, and is
/// the only one unless the channel moves.
struct link_model {
    explicit link_model(const frame_shape& shape)
        : antennas(shape.antennas),
          users(shape.users),
          tones(static_cast<int>(shape.tones.size())),
          terms(static_cast<std::size_t>(users) * tones * antennas),
          by_user(users)
    {
    }

    struct user {
        bool present = false;
        int shift = 0;        ///< of its paths, if they lie outside the cyclic prefix
        float pilot_gain = 1; ///< the channel over what the pilot measured
        delay_filter pilot_filter;
    };

    /// R x T; term `order * users + u` is user u's.
    views::view term(int index)
    {
        return {
            &terms[static_cast<std::size_t>(index) * tones * antennas], antennas, tones, antennas
        };
    }
    /// R x U, of one order.
    views::const_view at_tone(int k, int order = 0) const
    {
        const std::ptrdiff_t stride = std::ptrdiff_t{ tones } * antennas;
        return {
            &terms[order * stride * users + std::ptrdiff_t{ k } * antennas], antennas, users, stride
        };
    }
    /// R x (orders U)
    views::const_view all_at_tone(int k) const
    {
        views::const_view all = at_tone(k);
        all.columns *= orders;
        return all;
    }
    int present_users() const
    {
        int count = 0;
        for (const user& each : by_user)
            count += each.present ? 1 : 0;
        return count;
    }
    /// The noise over what the pilots foretold, as a geometric mean over the antennas.
    double noise_rise() const
    {
        double sum = 0;
        int count = 0;
        for (int antenna = 0; antenna < antennas; ++antenna)
            if (noise.variances[antenna] > 0) {
                sum += std::log(1.0 * noise.total(antenna) / pilot_noise[antenna]);
                ++count;
            }
        return count > 0 ? std::exp(sum / count) : 1;
    }

    int antennas;
    int users;
    int tones;
    int orders = 1;
    std::vector<sample> terms;      ///< [order][U][T][R]; 0 for absent users and dead antennas
    std::vector<float> polynomials; ///< [order][S], orthogonal and of mean power 1
    std::vector<user> by_user;
    /// False if the channel changes too fast from tone to tone to be smoothed.
    bool is_smooth = true;
    /// The share of the data's own noise that the channel has been fitted to.
    double leverage = 0;

    /// It includes what the channel's errors add.
    array_noise noise;
    std::vector<float> least_noise;   ///< [R], below which single precision would not do
    std::vector<float> thermal_noise; ///< [R], as the pilots showed it
    std::vector<float> pilot_noise; ///< [R], that with interference and the errors of their channel
};

} // namespace gr::langevin
