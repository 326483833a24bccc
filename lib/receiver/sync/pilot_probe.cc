// SPDX-License-Identifier: GPL-3.0-or-later
#include "receiver/sync/pilot_probe.h"

#include <map>

namespace gr::langevin {
namespace {

using kernels::lane_count;

/// A probe is matched as a whole, so its users' own carrier offsets must not turn it far. Only an
/// anchor may make it longer than the first two of these.
constexpr int most_symbols = 32;
constexpr int most_samples = 4096;
constexpr int most_anchor_samples = 32768;

/// The tones of a row on which anybody sends a known value.
int known_count(const frame_plan& plan, int row)
{
    int count = 0;
    for (int tone = 0; tone < plan.tones(); ++tone) {
        const kernels::complex_lanes* known = plan.known.row(tone / lane_count, row);
        const auto sends = [&](const auto& user) {
            return user.get(tone % lane_count) != sample();
        };
        count += std::any_of(known, known + plan.users, sends) ? 1 : 0;
    }
    return count;
}

/// Samples from the prefix of one row of a grid to the end of another.
int length_between(const frame_shape& shape, int first, int last)
{
    const frame_layout::position start = shape.pattern.symbols()[first].where;
    const frame_layout::position end = shape.pattern.symbols()[last].where;
    return end.slot != start.slot
               ? max_slot_len
               : end.sample - start.sample + shape.fft_size + shape.layout.cp_len;
}

bool is_short(const frame_shape& shape, int first, int last)
{
    return last - first < most_symbols && length_between(shape, first, last) <= most_samples;
}

/// It covers the users' anchors, and the rows after them that hold about as much.
int probe_length(const frame_shape& shape, int first, const std::vector<int>& users)
{
    int anchored = 0;
    for (const int user : users)
        anchored = std::max(anchored, shape.plan.anchors[user].last);
    const int count = known_count(shape.plan, first);
    int row = first + 1;
    while (row < anchored && length_between(shape, first, row) <= most_anchor_samples)
        ++row;
    while (row < shape.plan.num_rows() && is_short(shape, first, row) &&
           3 * known_count(shape.plan, row) > count)
        ++row;
    return length_between(shape, first, row - 1);
}

/// Time x user, of one row's symbol without its prefix.
Eigen::MatrixXcf bodies_of(const frame_shape& shape, int row, fourier_transform& transform)
{
    Eigen::MatrixXcf bodies(shape.fft_size, shape.users);
    fourier_transform::signals signals;
    for (int first = 0; first < shape.users; first += lane_count) {
        const int count = std::min(lane_count, shape.users - first);
        signals.assign(shape.fft_size, {});
        for (int k = 0; k < shape.plan.tones(); ++k)
            for (int lane = 0; lane < count; ++lane)
                signals[shape.tones[k].bin].set(
                    lane,
                    shape.plan.known.row(k / lane_count, row)[first + lane].get(k % lane_count));
        transform.inverse(signals);
        for (int lane = 0; lane < count; ++lane)
            for (int time = 0; time < shape.fft_size; ++time)
                bodies(time, first + lane) = signals[time].get(lane);
    }
    return bodies;
}

} // namespace

Eigen::MatrixXcf known_waves(const frame_shape& shape, frame_layout::position from, int count)
{
    const frame_layout& layout = shape.layout;
    const int size = shape.fft_size;
    Eigen::MatrixXcf waves = Eigen::MatrixXcf::Zero(count, shape.users);
    fourier_transform transform(size);
    const auto place = [&](int row, frame_layout::position where, int prefix, int repeats) {
        const int window = where.sample - from.sample;
        const int stride = layout.pilot_stride;
        const int end = std::min(count, window + (repeats - 1) * stride + size);
        if (where.slot != from.slot || window - prefix >= count || end <= 0)
            return;
        const Eigen::MatrixXcf bodies = bodies_of(shape, row, transform);
        for (int time = std::max(0, window - prefix); time < end; ++time) {
            const int repeat = std::max(0, time - window + stride - size) / stride;
            waves.row(time) = bodies.row(((time - window - repeat * stride) % size + size) % size);
        }
    };
    for (const pilot_pattern::turn& turn : shape.pattern.turns())
        place(turn.row, turn.where, shape.pilot_prefix(), layout.pilot_repeats);
    for (const pilot_pattern::symbol& symbol : shape.pattern.symbols())
        place(symbol.row, symbol.where, layout.cp_len, 1);
    return waves;
}

std::vector<pilot_probe> probes_of(const frame_shape& shape)
{
    const frame_layout& layout = shape.layout;
    std::vector<pilot_probe> probes;
    const auto add = [&](frame_layout::position window, int prefix, const auto& users, int length) {
        pilot_probe& probe = probes.emplace_back();
        probe.start = { window.slot, window.sample - prefix };
        probe.repeats = shape.is_grid() ? 1 : layout.pilot_repeats;
        probe.users = users;
        const Eigen::MatrixXcf all = known_waves(shape, probe.start, length);
        probe.waves.resize(length, static_cast<Eigen::Index>(users.size()));
        for (Eigen::Index index = 0; index < probe.waves.cols(); ++index)
            probe.waves.col(index) = all.col(users[index]);
    };
    for (const pilot_pattern::turn& turn : shape.pattern.turns())
        add(turn.where, layout.pilot_stride - shape.fft_size, turn.users, layout.pilot_stride);
    std::multimap<int, int> by_first_row;
    for (int user = 0; shape.is_grid() && user < shape.users; ++user)
        by_first_row.emplace(shape.plan.anchors[user].first, user);
    // Users who take turns with one waveform are told apart only by the whole of their turns.
    for (auto next = by_first_row.begin(); next != by_first_row.end();) {
        const int first = next->first;
        std::vector<int> users;
        for (; next != by_first_row.end() &&
               (next->first == first ||
                is_short(shape, first, shape.plan.anchors[next->second].last - 1));
             ++next)
            users.push_back(next->second);
        add(shape.pattern.symbols()[first].where,
            layout.cp_len,
            users,
            probe_length(shape, first, users));
    }
    return probes;
}

int longest_of(const std::vector<pilot_probe>& probes)
{
    int longest = 0;
    for (const pilot_probe& probe : probes)
        longest = std::max(longest, probe.length());
    return longest;
}

void fill_turning(std::complex<double> first, double cycles, std::vector<sample>& values)
{
    const auto step = std::polar(1.0, -two_pi * cycles);
    for (sample& each : values) {
        each = sample(first);
        first *= step;
    }
}

wave_correlator::wave_correlator(int longest_wave, int lags, int most_signals)
    : d_pieces(lane_count / most_signals),
      d_piece_lags((lags + d_pieces - 1) / d_pieces),
      d_piece_span(longest_wave + d_piece_lags - 1),
      d_span(longest_wave + d_pieces * d_piece_lags - 1),
      d_transform(fourier_transform::quick_size(d_piece_span)),
      d_rotation(d_piece_span, 1)
{
}

std::vector<sample> wave_correlator::pattern_of(const Eigen::VectorXcf& wave)
{
    std::vector<sample> pattern(d_transform.size());
    Eigen::Map<Eigen::VectorXcf> values(pattern.data(), d_transform.size());
    values.head(wave.size()) = wave.stableNormalized() / static_cast<float>(d_transform.size());
    d_transform.forward(pattern.data());
    values = values.conjugate();
    return pattern;
}

void wave_correlator::load(const Eigen::Ref<const Eigen::MatrixXcf>& signals, double cycles)
{
    if (cycles != d_cycles)
        fill_turning(1, d_cycles = cycles, d_rotation);
    d_signals = static_cast<int>(signals.cols());
    kernels::lane_pointers<const float> sources;
    for (int lane = 0; lane < lane_count; ++lane)
        sources[lane] = reinterpret_cast<const float*>(
            &signals.coeffRef(Eigen::Index{ lane % d_pieces } * d_piece_lags,
                              std::min(lane / d_pieces, d_signals - 1)));
    d_spectra.resize(d_transform.size());
    kernels::gather(sources, { d_piece_span, {}, d_rotation.data() }, d_spectra.data());
    std::fill(d_spectra.begin() + d_piece_span, d_spectra.end(), kernels::complex_lanes{});
    d_transform.forward(d_spectra);
}

void wave_correlator::match(const std::vector<sample>& pattern, Eigen::ArrayXXf& powers)
{
    d_matches.resize(d_transform.size());
    kernels::multiply(d_spectra.data(), pattern.data(), d_transform.size(), d_matches.data());
    d_transform.inverse(d_matches);
    powers.resize(Eigen::Index{ d_pieces } * d_piece_lags, d_signals);
    kernels::powers_by_lane(d_matches.data(), d_piece_lags, d_signals * d_pieces, powers.data());
}

} // namespace gr::langevin
