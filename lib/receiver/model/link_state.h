// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/element_beliefs.h"
#include "noise/array_noise.h"
#include "receiver/model/outline.h"
#include "receiver/received_grid.h"
#include "support/thread_pool.h"

#include <gnuradio/langevin/constellation.h>

#include <array>
#include <numeric>

// The frame, on row s, tone k and antenna r, is
//
//     y[s,k,r] = a_r(s) sum_u h_ur(s,k) g_u(s,k) (x_u[s,k] + d_u[s,k]) + n[s,k,r].
//
// Each part has Gaussian weights whose variances are learnt from the frame, and a step that updates
// it with the other parts held still.
namespace gr::langevin {

using lane_grid = kernels::tiled<kernels::complex_lanes>;
using real_grid = kernels::tiled<kernels::real_lanes>;

/// The least noise, against an antenna's power, that single precision can follow.
inline constexpr float least_noise = 2e-6F;

/// h: a sum over delays and polynomials in time.
struct channel_part {
    struct user {
        bool is_present = true;
        int orders = 1;
        double evidence = 0; ///< in nats, that there is a channel at all
        double strength = 0; ///< the energy of its anchor, over the noise
    };

    std::array<lane_grid, most_orders> terms; ///< [order], each [tile][user][antenna]
    int orders = 1;
    std::vector<user> users;
    std::vector<std::vector<int>> delays; ///< [piece][user], those with a variance
    std::vector<float> errors;            ///< [piece][user], its variance over the noise's

    bool has_data = false; ///< it is fitted to more than the known values

    /// Of all users together, as a mean over the pieces.
    double total_error() const
    {
        return std::accumulate(errors.begin(), errors.end(), 0.0) *
               static_cast<double>(users.size()) / static_cast<double>(errors.size());
    }
};

/// One number over the rows, as a smoother gives it.
struct course {
    std::vector<float> values;
    std::vector<float> variances;
    double slope = 0; ///< per FFT length
};

/// g: exp(level + j phase + j tilt frequency), for one user.
struct gain_part {
    course phase;
    course level;
    course tilt;
    float shift = 0;     ///< in samples: brings a user outside the prefix into the list of delays
    float ambiguity = 0; ///< the probability that the phase is off by quarter turns
    bool has_levels = false; ///< its data are plainly stronger or weaker than its anchor
    bool level_walks = false;
    float silence = 0; ///< the share of its data that it did not send
};

/// d, beyond what element_state holds of it, for one user.
struct transmitter_part {
    float distortion = 0;    ///< the mean power of its white errors
    float compression = 0;   ///< the power of its bend
    float linear_noise = 0;  ///< on its points before others were subtracted, over the antennas'
    bool is_suspect = false; ///< its errors are somewhat more than noise
};

/// a, and what else the receiving radios do. The other parts see `samples`, where it is undone.
struct antenna_part {
    lane_grid samples;                       ///< [tile][row][antenna], of mean power near 1
    std::vector<float> scales;               ///< [antenna], from the grid to `samples`
    std::vector<std::uint8_t> heard;         ///< [row][antenna]
    std::vector<float> phases;               ///< [row][antenna]; empty while they stand still
    std::vector<std::complex<float>> images; ///< [antenna]; empty if there are none
    std::vector<float> restored;             ///< [clip], what was added back
    float restored_share = 0;                ///< of the samples' dimensions
};

/// n: of covariance rows[s] tones[k] / repeats times that of its band.
struct noise_part {
    std::vector<float> variances;   ///< [antenna]; 0 for one that is left out
    std::vector<array_noise> bands; ///< each counts only if it has sources
    std::vector<float> rows;
    std::vector<kernels::real_lanes> tones; ///< [tile]
    std::vector<float> at_anchors;          ///< [antenna], `variances` as the anchors showed them

    bool has_sources() const
    {
        return std::any_of(
            bands.begin(), bands.end(), [](const auto& band) { return band.rank() > 0; });
    }
    /// What one antenna hears, as a mean over the bands.
    float total(int antenna) const
    {
        float sum = 0;
        for (const array_noise& band : bands)
            sum += band.rank() > 0 ? band.total(antenna) : variances[antenna];
        return variances[antenna] > 0 ? sum / static_cast<float>(bands.size()) : 0;
    }
};

/// The channel and the noise, as the beliefs need them.
struct filter_part {
    /// Rows over which the channel is held still.
    struct segment {
        frame_plan::stretch rows;
        float error = 0; ///< that this causes, over the noise
        bool is_heard = true;
    };
    std::vector<segment> segments;
    lane_grid grams; ///< [tile][segment][U U]
};

/// What the other parts leave of the samples. Steps that change a part keep it up to date.
struct residual_part {
    lane_grid values;  ///< [tile][row][antenna]
    lane_grid sent;    ///< [tile][row][user]; it and the next four are kernels::sent_row
    real_grid energy;  ///< [tile][row][user]
    real_grid hidden;  ///< [tile][row][1]
    real_grid excess;  ///< [tile][row][1]
    real_grid error;   ///< [tile][row][1]
    real_grid weights; ///< [tile][row][1], 1 / the noise's scale; 0 on elements that do not count
    kernels::sent_part part = kernels::sent_part::known;
    bool only_anchors = true;

    bool covers(const plan_outline::row& row) const
    {
        return only_anchors ? row.anchors : part != kernels::sent_part::known || row.has_known;
    }
};

struct link_state {
    /// With a constellation for each user.
    link_state(const frame_plan& plan,
               const plan_outline& outline,
               const std::vector<constellation>& constellations);

    std::vector<float> unscaling;    ///< [user], brings its points to unit mean energy
    kernels::element_state elements; ///< x, and g and d on each element
    channel_part channel;
    std::vector<gain_part> gains;
    std::vector<transmitter_part> transmitters;
    antenna_part antennas;
    noise_part noise;
    filter_part filters;
    residual_part residual;
};

/// What every step reads.
struct link_frame {
    const frame_plan& plan;
    const plan_outline& outline;
    const received_grid& grid;
    const thread_pool& pool;
};

/// Forgets the last frame.
void reset_state(const link_frame& frame, link_state& state);
/// Makes the known values and the data those of the plan again.
void reset_known(const link_frame& frame, link_state& state);
/// Takes a user out of some rows.
void silence_user(int user, frame_plan::stretch rows, kernels::element_state& elements);

} // namespace gr::langevin
