// SPDX-License-Identifier: GPL-3.0-or-later
#include "receiver/sync/carrier_meter.h"

#include <algorithm>
#include <cmath>

namespace gr::langevin {
namespace {

/// Noise turns this many times as consistently as usual once in 20,000 pilots.
constexpr double significant_turn = 10;
/// With this much, an angle is known to four degrees.
constexpr double ample_turn = 100;
constexpr int antennas_at_a_time = 8;

/// How far a repeating signal turns in `lag` samples, over several antennas.
struct turn_meter {
    /// A DC offset repeats too, but does not turn, so its power `steady` is taken out.
    void add(const sample* signal, int length, double power, double steady)
    {
        const int overlap = length - lag;
        const std::complex<double> product = kernels::dot(signal + lag, signal, overlap);
        const auto coherence = (product / static_cast<double>(overlap) - steady) / (power - steady);
        if (std::isfinite(std::norm(coherence))) {
            // A few samples may agree by chance, or be louder than the rest.
            const double weight = 1 / (std::max(1 - std::norm(coherence), 0.0) + 2.0 / overlap);
            turn += weight * coherence;
            chance += weight / overlap;
            weights += weight;
            ++antennas;
        }
    }

    int lag;
    std::complex<double> turn = 0;
    double chance = 0; ///< the variance of `turn`
    double weights = 0;
    int antennas = 0;
};

} // namespace

double carrier::trusted() const
{
    const double square = cycles * cycles;
    return square > 0 ? cycles / (1 + std::pow(9 * variance / square, 2)) : 0;
}

carrier carrier_from(std::complex<double> turn, double chance, int lag)
{
    if (!(std::norm(turn) > significant_turn * chance))
        return {};
    const double scale = 1 / (two_pi * lag);
    // A sum that only just stands out has most likely been helped by the noise.
    const double power = std::norm(turn) - 0.5 * significant_turn * chance;
    return { std::arg(turn) * scale, scale * scale * chance / (2 * power), 0 };
}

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
        if (near.antennas % antennas_at_a_time == 0 &&
            std::norm(near.turn) > ample_turn * near.chance)
            break;
    }
    carrier rough = carrier_from(near.turn, near.chance, near.lag);
    if (std::isinf(rough.variance))
        return rough;
    carrier fine = carrier_from(far.turn, far.chance, far.lag);
    fine.cycles = rough.cycles + std::remainder(fine.cycles - rough.cycles, 1.0 / far.lag);
    fine.coherence = rough.coherence = std::min(std::abs(near.turn) / near.weights, 1.0);
    const bool counts_turns = 8 * std::sqrt(rough.variance) * far.lag < 1;
    return counts_turns && fine.variance < rough.variance ? fine : rough;
}

} // namespace gr::langevin
