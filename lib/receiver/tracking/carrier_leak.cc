// SPDX-License-Identifier: GPL-3.0-or-later
#include "receiver/tracking/carrier_leak.h"

#include <algorithm>
#include <cmath>

namespace gr::langevin {
namespace {

/// Of the points' RMS, and in steps of a share of the half-spacing.
constexpr float largest_leak = 1.5F;
constexpr float step_share = 0.25F;
/// In nats.
constexpr float significant_fit = 15;

float nearest_level(float value, int levels, float unit)
{
    const auto top = static_cast<float>(levels - 1);
    return unit * std::clamp(2 * std::round((value / unit + top) / 2) - top, -top, top);
}

} // namespace

bool uncover_leak(frame_beliefs& beliefs, int tone, int user)
{
    const grid& shape = beliefs.alphabets[user].shape;
    const auto unit = static_cast<float>(shape.unit());
    const auto seen = [&](std::size_t at) {
        return beliefs.seen[at] * std::conj(beliefs.gains[at]) / std::norm(beliefs.gains[at]);
    };
    const auto decided = [&](std::size_t at, sample shift) {
        const sample value = seen(at) - shift;
        return beliefs.known[at] != 0
                   ? beliefs.mean[at]
                   : sample(nearest_level(value.real(), shape.real_levels, unit),
                            nearest_level(value.imag(), shape.imag_levels, unit));
    };
    const auto misfit = [&](sample shift) {
        float sum = 0;
        for (int s = 0; s < beliefs.symbols; ++s) {
            const std::size_t at = beliefs.index(tone, s, user);
            sum += std::norm(seen(at) - shift - decided(at, shift)) /
                   (beliefs.seen_var[at] + beliefs.distortion[user]);
        }
        return sum;
    };

    const float unshifted = misfit(0);
    if (!(unshifted > static_cast<float>(beliefs.symbols) + significant_fit))
        return false;
    // The axes are independent. Of equal fits the smallest shift wins.
    sample best;
    float least = unshifted;
    for (const sample axis : { sample(1, 0), sample(0, 1) }) {
        const sample start = best;
        for (int step = 1; static_cast<float>(step) * step_share * unit < largest_leak; ++step)
            for (const int signed_step : { step, -step }) {
                const sample shift =
                    start + axis * (static_cast<float>(signed_step) * step_share * unit);
                if (const float fit = misfit(shift); fit < least - 1) {
                    least = fit;
                    best = shift;
                }
            }
    }
    if (!(least < unshifted - significant_fit && least < unshifted / 2))
        return false;
    for (int s = 0; s < beliefs.symbols; ++s) {
        const std::size_t at = beliefs.index(tone, s, user);
        beliefs.mean[at] = decided(at, best);
    }
    return true;
}

} // namespace gr::langevin
