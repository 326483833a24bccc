// SPDX-License-Identifier: GPL-3.0-or-later
#include "receiver/sync/carrier_meter.h"

#include <algorithm>
#include <cmath>

namespace gr::langevin {
namespace {

/// An angle with less information than this is uncertain by more than a whole turn.
constexpr double least_information = 0.01;
/// Noise turns this many times as consistently as usual once in 20,000 pilots.
constexpr double significant_turn = 10;

/// How far a repeating signal turns in `lag` samples, over several antennas.
struct turn_meter {
    /// A DC offset repeats too, but does not turn, so its power `steady` is taken out.
    void add(const sample* signal, int length, double power, double steady)
    {
        const int overlap = length - lag;
        const std::complex<double> product = kernels::dot(signal + lag, signal, overlap);
        const auto coherence = (product / static_cast<double>(overlap) - steady) / (power - steady);
        if (std::isfinite(std::norm(coherence))) {
            const double signal_share = std::min(std::sqrt(std::norm(coherence)), 0.999);
            const double weight = signal_share / (1 - signal_share * signal_share);
            turn += weight * coherence;
            information += 2 * overlap * weight * signal_share;
            chance += weight * signal_share / overlap;
        }
    }

    /// False for noise, and for a pilot that a spike has drowned.
    bool is_significant() const
    {
        return information > least_information && std::norm(turn) > significant_turn * chance;
    }

    int lag;
    std::complex<double> turn = 0;
    double information = 0; ///< 1 / the variance of its angle
    double chance = 0;      ///< the mean of norm(turn) if nothing repeats
};

} // namespace

carrier measure_carrier(const frame_samples& samples,
                        frame_layout::position where,
                        const std::vector<int>& antennas,
                        const std::vector<int>& delays,
                        std::vector<sample>& work)
{
    const frame_shape& shape = *samples.shape;
    const frame_layout& layout = shape.layout;
    const int lead = layout.pilot_repeats > 1 ? 0 : layout.cp_len / 2;
    const int length = lead + shape.pilot_len();
    // The short lag tells how many whole turns lie in the long one, which is more precise.
    turn_meter near{ shape.repeat_lag() };
    turn_meter far{ near.lag * std::max(1, 2 * layout.pilot_repeats / 3) };
    if (length <= near.lag || layout.frequency_domain)
        return {};
    work.resize(std::size_t{ 2 } * length);
    sample* const pilot = work.data();
    sample* const ones = pilot + length;
    std::fill_n(ones, length, 1);
    for (std::size_t index = 0; index < antennas.size(); ++index) {
        const int antenna = antennas[index];
        if (index + 1 < antennas.size())
            samples.prefetch(antennas[index + 1], where, length);
        samples.read(
            antenna, { where.slot, where.sample + delays[antenna] - lead / 2 }, length, pilot);
        const double power =
            kernels::dot(pilot, pilot, length).real() / static_cast<double>(length);
        const double steady =
            std::norm(std::complex<double>(kernels::dot(pilot, ones, length)) / (1.0 * length));
        if (!(steady < 0.999 * power))
            continue;
        near.add(pilot, length, power, steady);
        far.add(pilot, length, power, steady);
    }
    if (!near.is_significant() || far.information < least_information)
        return {};
    const double expected = std::arg(near.turn) * far.lag / near.lag;
    const double angle = expected + std::remainder(std::arg(far.turn) - expected, two_pi);
    const double scale = 1 / (two_pi * far.lag);
    return { angle * scale, scale * scale / far.information };
}

} // namespace gr::langevin
