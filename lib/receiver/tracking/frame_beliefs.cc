// SPDX-License-Identifier: GPL-3.0-or-later
#include "receiver/tracking/frame_beliefs.h"

#include <algorithm>
#include <numeric>

namespace gr::langevin {

frame_beliefs::frame_beliefs(const frame_shape& shape,
                             const std::vector<constellation>& constellations,
                             frame_systems& systems)
    : tones(static_cast<int>(shape.tones.size())),
      symbols(static_cast<int>(shape.pattern.symbols().size())),
      users(shape.users),
      gains(systems.values.gains),
      seen(gains.size()),
      seen_var(gains.size()),
      mean(gains.size()),
      variance(gains.size()),
      known(gains.size()),
      distortion(static_cast<std::size_t>(symbols) * users),
      d_shape(shape)
{
    for (const constellation& points : constellations) {
        alphabet each{ place_on_grid(points.points()).shape, points.scale(), 0, 0 };
        const auto count = static_cast<double>(points.points().size());
        for (const std::complex<double> point : points.points()) {
            const auto square = point * point / (1.0 * each.scale * each.scale);
            each.fourth_moment += square * square / count;
            each.kurtosis += std::norm(square) / count;
        }
        alphabets.push_back(each);
        d_highest_top =
            std::max({ d_highest_top, each.shape.real_levels - 1, each.shape.imag_levels - 1 });
    }
    for (std::size_t lane = 0; lane < distortion.size(); ++lane) {
        const grid& levels = alphabets[lane % users].shape;
        d_real_tops.push_back(static_cast<float>(levels.real_levels - 1));
        d_imag_tops.push_back(static_cast<float>(levels.imag_levels - 1));
        d_units.push_back(static_cast<float>(levels.unit()));
    }
    const int middle = (shape.tones.front().frequency + shape.tones.back().frequency) / 2;
    for (const tone& each : shape.tones)
        frequencies.push_back(static_cast<float>(each.frequency - middle));
}

void frame_beliefs::know(std::size_t at, sample value)
{
    known[at] = 1;
    mean[at] = value;
    variance[at] = 0;
}

void frame_beliefs::reset(const resource_grid& grid, const link_model& link)
{
    std::fill(known.begin(), known.end(), 0.0F);
    std::fill(mean.begin(), mean.end(), sample());
    std::fill(distortion.begin(), distortion.end(), 0.0F);
    bend.clear();
    removed.clear();
    const bool all_present = link.present_users() == users;
    for (int s = 0; s < symbols; ++s) {
        const std::uint8_t* antennas = grid.heard_in(s);
        const bool heard =
            std::find(antennas, antennas + grid.antennas, 1) != antennas + grid.antennas;
        const int known_index = d_shape.pattern.symbols()[s].known_index;
        for (int k = 0; k < tones; ++k) {
            const bool is_data = known_index < 0 && d_shape.tones[k].data_index >= 0;
            for (int user = 0; user < users && !(is_data && heard && all_present); ++user)
                if (!heard || !link.by_user[user].present)
                    know(index(k, s, user), 0);
                else if (!is_data)
                    know(index(k, s, user),
                         (known_index >= 0 ? d_shape.pattern.known(known_index, k)[user]
                                           : sample(d_shape.tones[k].known)) /
                             alphabets[user].scale);
        }
    }
}

void frame_beliefs::set_distortion(int user, float power)
{
    for (int s = 0; s < symbols; ++s)
        distortion[index(0, s, user)] = power;
}

double frame_beliefs::doubt() const
{
    double sum = 0;
    const std::size_t lanes = d_units.size();
    for (std::size_t first = 0; first < variance.size(); first += lanes)
        sum += std::transform_reduce(&variance[first],
                                     &variance[first] + lanes,
                                     d_units.begin(),
                                     0.0F,
                                     std::plus<>(),
                                     [](float value, float unit) { return value / (unit * unit); });
    return sum / static_cast<double>(variance.size());
}

kernels::symbol_row frame_beliefs::row(int tone, int first, int count)
{
    const std::size_t at = index(tone, 0, 0) + first;
    return { count,
             &seen[at],
             &seen_var[at],
             &gains[at],
             bend.empty() ? nullptr : &bend[at],
             &known[at],
             &mean[at],
             &variance[at],
             &d_real_tops[first],
             &d_imag_tops[first],
             &d_units[first],
             &distortion[first],
             d_highest_top,
             frequencies[tone] };
}

} // namespace gr::langevin
