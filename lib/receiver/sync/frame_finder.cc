// SPDX-License-Identifier: GPL-3.0-or-later
#include "receiver/sync/frame_finder.h"

#include "support/require.h"

#include <Eigen/Core>
#include <volk/volk.h>

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>

namespace gr::langevin {

namespace {

constexpr int max_scouts = 4;
constexpr std::int64_t max_held_samples = std::int64_t{ 1 } << 28;
/// Standard deviations of a match with noise or data that a pilot must exceed.
constexpr double threshold = 8;
/// All users together must be at least this loud against the loudest pilot.
constexpr float min_data_power = 0.3F;
/// Cycles by which a pilot may turn against the matcher; it costs a tenth of the match.
constexpr double harmless_turn = 0.18;

int lags_per_block(const frame_shape& shape)
{
    const int pilot_len = shape.layout.cp_len + shape.pilot_len();
    int size = 4096;
    while (size < 3 * pilot_len)
        size *= 2;
    return size - pilot_len + 1;
}

std::int64_t span_of(const frame_layout& layout)
{
    const auto [first, last] =
        std::minmax_element(layout.slot_times.begin(), layout.slot_times.end());
    return *last - *first + layout.slot_len;
}

/// Replaces each value by the sum of the `width` around it.
void add_neighbours(std::vector<float>& values, std::size_t width)
{
    std::vector<double> sums(values.size() + 1);
    std::inclusive_scan(values.begin(), values.end(), sums.begin() + 1, std::plus<>(), 0.0);
    for (std::size_t i = 0; i < values.size(); ++i) {
        values[i] = static_cast<float>(sums[std::min(i + width / 2 + 1, values.size())] -
                                       sums[i - std::min(i, width / 2)]);
    }
}

} // namespace

frame_finder::frame_finder(frame_shape shape)
    : d_shape(std::move(shape)),
      d_origin(
          *std::min_element(d_shape.layout.slot_times.begin(), d_shape.layout.slot_times.end())),
      d_span(span_of(d_shape.layout)),
      d_capacity(d_shape.layout.frame_len + d_span),
      d_spread(d_shape.guard_len() / 2 * 2 + 1),
      d_first(-d_shape.layout.max_offset),
      d_matcher(d_shape, lags_per_block(d_shape))
{
    const frame_layout& layout = d_shape.layout;
    require(d_capacity * (d_shape.antennas + 2) <= max_held_samples,
            "searching frames of ",
            layout.frame_len,
            " samples on ",
            d_shape.antennas,
            " antennas would hold more than ",
            max_held_samples,
            " samples");
    const auto start_of = [&](frame_layout::position where) {
        return std::clamp<std::int64_t>(
            d_shape.time_of(where) - layout.cp_len - d_origin, 0, d_span - 1);
    };
    for (const auto where : layout.pilots)
        d_pilot_times.push_back(start_of(where));
    // Both ends of the data: a shift by any number of slots moves one of them out of it.
    const std::int64_t first = start_of(layout.symbols.front());
    const std::int64_t end = start_of(layout.symbols.back()) + layout.cp_len + d_shape.fft_size;
    d_data_times = { first, std::max(first, end - d_matcher.pilot_len()) };
    d_rings.resize(d_capacity * d_shape.antennas);
}

std::int64_t frame_finder::wanted() const
{
    return std::max<std::int64_t>(0, d_first + d_capacity - d_end);
}

void frame_finder::append(const std::vector<const void*>& streams, int count)
{
    const std::int64_t place = d_end % d_capacity;
    const std::int64_t straight = std::min<std::int64_t>(count, d_capacity - place);
    for (int antenna = 0; antenna < d_shape.antennas; ++antenna) {
        const auto* stream = static_cast<const sample*>(streams[antenna]);
        sample* ring = &d_rings[antenna * d_capacity];
        std::copy_n(stream, straight, ring + place);
        std::copy(stream + straight, stream + count, ring);
    }
    d_end += count;
}

/// Times before the stream's start or beyond its end so far read as zeros.
void frame_finder::read(int antenna, std::int64_t time, std::int64_t count, sample* out) const
{
    const std::int64_t before = std::clamp<std::int64_t>(-time, 0, count);
    const std::int64_t inside = std::clamp<std::int64_t>(d_end - time - before, 0, count - before);
    const std::int64_t place = std::max<std::int64_t>(time, 0) % d_capacity;
    const std::int64_t straight = std::min(inside, d_capacity - place);
    const sample* ring = &d_rings[antenna * d_capacity];
    std::fill_n(out, before, sample());
    std::copy_n(ring + place, straight, out + before);
    std::copy_n(ring, inside - straight, out + before + straight);
    std::fill(out + before + inside, out + count, sample());
}

void frame_finder::read_scouts()
{
    const int scouts = std::min(d_shape.antennas, max_scouts);
    const std::int64_t first = std::clamp<std::int64_t>(-d_first, 0, d_capacity);
    const std::int64_t held = std::clamp(d_end - d_first, first, d_capacity) - first;
    d_scouts.resize(d_capacity + d_matcher.input_len(), scouts);
    for (int scout = 0; scout < scouts; ++scout) {
        const int antenna = (d_first_scout + scout * d_shape.antennas / scouts) % d_shape.antennas;
        read(antenna, d_first, d_scouts.rows(), &d_scouts(0, scout));
        // A few bad samples must not hide the frames around them.
        Eigen::Map<Eigen::ArrayXf> parts(reinterpret_cast<float*>(&d_scouts(0, scout)),
                                         2 * d_scouts.rows());
        if (!std::isfinite(parts.square().sum()))
            parts = (parts.abs() < 1e15F).select(parts, 0);
        if (held > 0) {
            auto samples = d_scouts.col(scout).segment(first, held);
            samples -= samples.mean();
        }
    }
}

double frame_finder::rough_carrier_offset() const
{
    const int lag = d_shape.repeat_lag();
    std::complex<double> turn;
    for (const auto scout : d_scouts.colwise()) {
        sample product;
        volk_32fc_x2_conjugate_dot_prod_32fc(
            &product, scout.data() + lag, scout.data(), scout.size() - lag);
        const double energy = scout.matrix().squaredNorm();
        if (std::isnormal(energy))
            turn += std::complex<double>(product) / energy;
    }
    return std::arg(turn) / (two_pi * lag);
}

void frame_finder::scan(double cycles)
{
    d_matcher.tune(cycles);
    d_match.assign(d_capacity, 0);
    d_power.assign(d_capacity, 0);
    Eigen::Map<Eigen::ArrayXf> match(d_match.data(), d_capacity);
    Eigen::Map<Eigen::ArrayXf> power(d_power.data(), d_capacity);
    Eigen::ArrayXf energy(d_capacity);
    int heard = 0;
    for (const auto scout : d_scouts.colwise()) {
        for (std::int64_t lag = 0; lag < d_capacity; lag += d_matcher.num_lags()) {
            std::copy_n(scout.data() + lag, d_matcher.input_len(), d_matcher.input());
            const std::int64_t count =
                std::min<std::int64_t>(d_matcher.num_lags(), d_capacity - lag);
            match.segment(lag, count) +=
                Eigen::Map<const Eigen::ArrayXf>(d_matcher.match().data(), count);
            energy.segment(lag, count) =
                Eigen::Map<const Eigen::ArrayXf>(d_matcher.energies().data(), count);
        }
        const float loudest = energy.maxCoeff();
        if (std::isnormal(loudest)) {
            power += energy / loudest;
            ++heard;
        }
    }
    match /= static_cast<float>(std::max(heard, 1));
    power /= static_cast<float>(std::max(heard, 1));
    add_neighbours(d_match, d_spread);
}

frame_finder::candidate frame_finder::best_start() const
{
    const std::int64_t starts = d_shape.layout.frame_len;
    const auto from = [&](const std::vector<float>& values, std::int64_t time) {
        return Eigen::Map<const Eigen::ArrayXf>(&values[time], starts);
    };
    // All pilots look alike, so only the data tells which slot is which when users are absent.
    Eigen::ArrayXf score = Eigen::ArrayXf::Zero(starts);
    for (const std::int64_t time : d_pilot_times)
        score += from(d_match, time);
    for (const std::int64_t time : d_data_times)
        score += 0.5F * (from(d_power, time) - from(d_match, time));
    Eigen::Index best = 0;
    const float best_score = score.maxCoeff(&best);

    float best_match = 0;
    float pilot_power = 0;
    for (const std::int64_t time : d_pilot_times) {
        best_match = std::max(best_match, d_match[best + time]);
        pilot_power = std::max(pilot_power, d_power[best + time]);
    }
    const double chance =
        (d_spread + threshold * (std::sqrt(d_spread) + 1)) / d_matcher.pilot_len();
    const bool has_data =
        std::all_of(d_data_times.begin(), d_data_times.end(), [&](std::int64_t time) {
            return d_power[best + time] > min_data_power * pilot_power &&
                   d_match[best + time] < 0.8F * best_match;
        });
    return { d_first + best, best_score, best_match > chance && has_data };
}

std::optional<std::int64_t> frame_finder::locate()
{
    read_scouts();
    scan(d_cycles);
    candidate best = best_start();
    // Interference can mislead the rough offset, so it must prove itself.
    const double cycles = rough_carrier_offset();
    if (std::abs(cycles - d_cycles) * d_matcher.pilot_len() > harmless_turn) {
        scan(cycles);
        const candidate retuned = best_start();
        if (retuned.is_frame && retuned.score > best.score) {
            best = retuned;
            d_cycles = cycles;
        }
    }
    return best.is_frame ? std::optional(best.start) : std::nullopt;
}

std::optional<std::int64_t> frame_finder::search(sample* frame)
{
    const frame_layout& layout = d_shape.layout;
    const std::int64_t half = layout.frame_len / 2;
    const auto start = locate();
    if (!start) {
        d_first += half;
        d_first_scout = (d_first_scout + 1) % d_shape.antennas; // these may be dead
        return std::nullopt;
    }
    if (*start > d_first + half + layout.max_offset + d_spread) {
        // It may be the flank of a better start beyond the range: look again with it in the middle.
        d_first = *start - half;
        return std::nullopt;
    }
    const std::int64_t time = *start - d_origin;
    d_first = *start + layout.frame_len - half;
    if (time + d_shape.time_of(layout.symbols.back()) + d_shape.fft_size > d_end + d_spread)
        return std::nullopt; // the stream ended within it
    for (const std::int64_t slot_time : layout.slot_times) {
        for (int antenna = 0; antenna < d_shape.antennas; ++antenna) {
            read(antenna, time + slot_time, layout.slot_len, frame);
            frame += layout.slot_len;
        }
    }
    return start;
}

} // namespace gr::langevin
