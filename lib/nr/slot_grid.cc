// SPDX-License-Identifier: GPL-3.0-or-later
#include "nr/slot_grid.h"

#include "kernels/rescale.h"

#include <cmath>
#include <limits>

namespace gr::langevin::nr {
namespace {

using kernels::lane_count;
using sample = std::complex<float>;

/// No radio gives a value so far above the usual peak of a symbol.
constexpr float most_above_usual = 1e6F;

float size_of(sample value) { return std::max(std::abs(value.real()), std::abs(value.imag())); }

bool is_sound(sample value, float limit)
{
    return std::abs(value.real()) <= limit && std::abs(value.imag()) <= limit;
}

float finite_peak(const sample* values, int count)
{
    float peak = 0;
    for (int i = 0; i < count; ++i)
        if (is_sound(values[i], std::numeric_limits<float>::max()))
            peak = std::max(peak, size_of(values[i]));
    return peak;
}

/// The size that a quarter of the rows reach. The others may be empty, or hold only noise.
float usual_peak(std::vector<float> peaks)
{
    peaks.erase(std::remove(peaks.begin(), peaks.end(), 0.0F), peaks.end());
    if (peaks.empty())
        return 0;
    const auto usual = peaks.begin() + static_cast<std::ptrdiff_t>((peaks.size() - 1) * 3 / 4);
    std::nth_element(peaks.begin(), usual, peaks.end());
    return *usual;
}

std::vector<kernels::complex_lanes> delaying_turns(const slot_plan& plan, float scale)
{
    const frame_plan& frame = plan.frame;
    const double angle = -2 * M_PI * plan.lead / frame.fft_size;
    const std::complex<double> step = std::polar(1.0, angle);
    std::complex<double> turn = std::polar(double{ scale }, angle * frame.frequencies.front());
    std::vector<kernels::complex_lanes> turns(frame.tiles());
    for (int tone = 0; tone < frame.tones(); ++tone, turn *= step)
        turns[tone / lane_count].set(tone % lane_count, sample(turn));
    return turns;
}

void turn_tile(const sample* values,
               const kernels::complex_lanes& turn,
               kernels::complex_lanes& __restrict out)
{
    const auto* __restrict parts = reinterpret_cast<const float*>(values);
    for (int lane = 0; lane < lane_count; ++lane) {
        out.re[lane] = parts[2 * lane] * turn.re[lane] - parts[2 * lane + 1] * turn.im[lane];
        out.im[lane] = parts[2 * lane] * turn.im[lane] + parts[2 * lane + 1] * turn.re[lane];
    }
}

} // namespace

bool load_grid(const carrier& cell, const sample* slot, slot_plan& plan, received_grid& grid)
{
    const frame_plan& frame = plan.frame;
    const int tones = frame.tones();
    const auto values_of = [&](int row, std::ptrdiff_t antenna) {
        return slot + (antenna * slot_symbols + plan.where.first_symbol + row) * cell.tones() +
               plan.where.first_tone;
    };
    std::vector<float> peaks; // [row][antenna]
    std::vector<float> finite_peaks;
    for (int row = 0; row < frame.num_rows(); ++row)
        for (int antenna = 0; antenna < frame.antennas; ++antenna) {
            const sample* values = values_of(row, antenna);
            const float peak = peaks.emplace_back(
                kernels::largest_magnitude(reinterpret_cast<const float*>(values), 2 * tones));
            finite_peaks.push_back(std::isfinite(peak) ? peak : finite_peak(values, tones));
        }
    const float usual = usual_peak(std::move(finite_peaks));
    if (!std::isnormal(usual) || !std::isnormal(2 / usual))
        return false;

    const float limit = std::min(most_above_usual * usual, std::numeric_limits<float>::max());
    const std::vector<kernels::complex_lanes> turns = delaying_turns(plan, 2 / usual);
    const int dc = cell.dc_subcarrier - plan.where.first_tone;
    std::vector<int> erased;
    for (int row = 0; row < frame.num_rows(); ++row) {
        erased.assign(dc >= 0 && dc < tones ? 1 : 0, dc);
        for (int antenna = 0; antenna < frame.antennas; ++antenna) {
            const sample* values = values_of(row, antenna);
            const std::size_t before = erased.size();
            for (int tone = 0; !(peaks[row * frame.antennas + antenna] <= limit) && tone < tones;
                 ++tone)
                if (!is_sound(values[tone], limit))
                    erased.push_back(tone);
            // Whichever loses less: these elements on all antennas, or all on this antenna.
            const bool is_lost = static_cast<int>(erased.size() - before) * frame.antennas >= tones;
            if (is_lost)
                erased.resize(before);
            for (int tile = 0; tile < frame.tiles(); ++tile) {
                const sample* part = values + std::ptrdiff_t{ tile } * lane_count;
                kernels::complex_lanes& out = grid.values.row(tile, row)[antenna];
                if (!is_lost && frame.width(tile) == lane_count) {
                    turn_tile(part, turns[tile], out);
                    continue;
                }
                sample padded[lane_count] = {};
                std::copy_n(part, is_lost ? 0 : frame.width(tile), padded);
                turn_tile(padded, turns[tile], out);
            }
        }
        for (const int tone : erased) {
            plan.erase(row, tone);
            for (int antenna = 0; antenna < frame.antennas; ++antenna)
                grid.values.row(tone / lane_count, row)[antenna].set(tone % lane_count, 0);
        }
        grid.check_row(frame, row);
    }
    return std::count(grid.heard.begin(), grid.heard.end(), 1) > 0;
}

} // namespace gr::langevin::nr
