// SPDX-License-Identifier: GPL-3.0-or-later
#include "receiver/sync/idle_survey.h"

#include <algorithm>
#include <cmath>
#include <limits>
#include <set>

namespace gr::langevin {
namespace {

/// A DC offset is removed if its power is this many times what chance gives.
constexpr float significant_dc = 10;
constexpr int most_samples = 4096;
/// A source this many times the noise is worth a whole dimension, if there is one to spare. It
/// may be a tone, and so far stronger on some subcarrier.
constexpr float strong_source = 10;
constexpr float nulling_emphasis = 100;

void read_finite(const frame_samples& samples,
                 int antenna,
                 frame_layout::position start,
                 int length,
                 sample* out)
{
    samples.read(antenna, start, length, out);
    if (!std::isfinite(kernels::dot(out, out, length).real()))
        std::fill_n(out, length, sample());
}

} // namespace

idle_survey::idle_survey(const frame_shape& shape) : d_shape(shape), d_dc_offsets(shape.antennas)
{
    const frame_layout& layout = shape.layout;
    // Training symbols that follow one another without a prefix share a double one.
    const int prefix = layout.cp_len * (layout.pilot_stride == shape.fft_size ? 2 : 1);
    std::vector<int> first(shape.slots, layout.slot_len);
    std::vector<int> last(shape.slots, 0);
    const auto occupy = [&](frame_layout::position where, int length) {
        first[where.slot] = std::min(first[where.slot], where.sample - prefix);
        last[where.slot] = std::max(last[where.slot], where.sample + length);
    };
    for (const auto& turn : shape.pattern.turns())
        occupy(turn.where, shape.pilot_len());
    for (const auto& symbol : shape.pattern.symbols())
        occupy(symbol.where, shape.fft_size);

    int wanted = shape.dc_tone() >= 0 ? most_samples : std::max(256, 4 * shape.antennas);
    const int longest = std::max(16, most_samples / shape.slots);
    for (int slot = 0; slot < shape.slots && !layout.frequency_domain; ++slot) {
        // The inner half is left to signals that are not on time.
        const int head = std::clamp(first[slot] / 2, 0, longest);
        const int tail = std::clamp((layout.slot_len - last[slot]) / 2, 0, longest);
        d_heads.push_back({ { slot, 0 }, head });
        d_tails.push_back({ { slot, layout.slot_len - tail }, tail });
        if (wanted > 0 && head > 0)
            d_glance.push_back({ { slot, 0 }, std::min(head, wanted) });
        wanted -= head;
    }
    d_row.resize(longest);
    d_energies.resize(shape.antennas);
}

void idle_survey::gather(const frame_samples& samples, stretch part)
{
    for (int antenna = 0; antenna < d_shape.antennas; ++antenna) {
        samples.prefetch(antenna + 6, part.start, part.length);
        read_finite(samples, antenna, part.start, part.length, d_row.data());
        for (int i = 0; i < part.length; ++i)
            d_idle(antenna, d_gathered + i) = d_row[i];
    }
    d_gathered += part.length;
}

void idle_survey::measure_dc_offsets()
{
    const views::view idle = d_idle.some_columns(0, d_gathered);
    const views::view sums{ d_dc_offsets.data(), d_shape.antennas, 1, 0 };
    std::fill_n(d_work.shape(d_gathered, 1).data, d_gathered, 1);
    views::multiply(idle, d_work, sums);
    views::row_energies(idle, d_energies.data());
    for (int antenna = 0; antenna < d_shape.antennas; ++antenna) {
        sample& offset = d_dc_offsets[antenna];
        if (!(std::norm(offset) > significant_dc * d_energies[antenna])) {
            offset = 0;
            continue;
        }
        int held = 0; // lost packets have no offset
        for (int i = 0; i < d_gathered; ++i)
            held += idle(antenna, i) != sample() ? 1 : 0;
        offset /= static_cast<float>(held);
        for (int i = 0; i < d_gathered; ++i)
            idle(antenna, i) -= idle(antenna, i) != sample() ? offset : 0;
    }
}

void idle_survey::gather_quiet_ends(const frame_samples& samples)
{
    struct candidate {
        stretch part;
        double power;
        int heard;
    };
    std::vector<candidate> candidates;
    for (const auto* ends : { &d_heads, &d_tails })
        for (const stretch part : *ends) {
            candidate found{ part, 0, 0 };
            for (int antenna = 0; antenna < d_shape.antennas && part.length > 0; ++antenna) {
                read_finite(samples, antenna, part.start, part.length, d_row.data());
                const double energy = kernels::dot(d_row.data(), d_row.data(), part.length).real();
                found.power += energy / part.length;
                found.heard += energy > 0 ? 1 : 0;
            }
            if (found.heard > 0)
                candidates.push_back(found);
        }
    double quietest = std::numeric_limits<double>::infinity();
    int most_heard = 0;
    int total = 0;
    for (const candidate& each : candidates) {
        quietest = std::min(quietest, each.power / each.heard);
        most_heard = std::max(most_heard, each.heard);
        total += each.part.length;
    }
    d_idle.shape(d_shape.antennas, total);
    d_gathered = 0;
    // Slots with lost packets come last, and only if the others are too few.
    for (const bool whole : { true, false })
        for (const candidate& each : candidates)
            if ((each.heard == most_heard) == whole && each.power / each.heard < 2 * quietest &&
                (whole || d_gathered < 3 * d_shape.antennas))
                gather(samples, each.part);
}

void idle_survey::measure(frame_samples& samples, array_noise& interference)
{
    interference.clear_sources();
    if (d_glance.empty())
        return;
    int total = 0;
    for (const stretch part : d_glance)
        total += part.length;
    d_idle.shape(d_shape.antennas, total);
    d_gathered = 0;
    for (const stretch part : d_glance)
        gather(samples, part);
    measure_dc_offsets();
    samples.dc_offsets = d_dc_offsets.data();
    if (!d_finder.has_sources(d_idle))
        return;

    gather_quiet_ends(samples);
    const views::view idle = d_idle.some_columns(0, d_gathered);
    if (!d_finder.has_sources(idle))
        return;
    views::multiply_adjoint(idle, idle, d_work.shape(d_shape.antennas, d_shape.antennas));
    d_energies.assign(d_shape.antennas, static_cast<float>(1.0 * d_shape.fft_size / d_gathered));
    views::scale_rows(d_work, d_energies.data(), d_work);
    source_finder::fit(d_work, d_gathered, interference);

    const int live = interference.live_antennas();
    for (int source = 0; source < interference.rank(); ++source) {
        float power = 0;
        for (int antenna = 0; antenna < d_shape.antennas; ++antenna)
            if (interference.variances[antenna] > 0)
                power += std::norm(interference.sources(antenna, source)) /
                         interference.variances[antenna];
        if (power > strong_source && live - interference.rank() >= d_shape.users)
            interference.emphasis[source] = nulling_emphasis;
    }
}

frame_samples idle_survey::cleaned(const frame_samples& samples, const array_noise& interference)
{
    const int antennas = d_shape.antennas;
    const int length = d_shape.layout.slot_len;
    array_whitening whitening;
    whitening.prepare(interference);
    std::set<int> slots;
    for (const auto& turn : d_shape.pattern.turns())
        slots.insert(turn.where.slot);
    for (int slot = 0; d_shape.is_grid() && slot < d_shape.slots; ++slot)
        slots.insert(slot);
    d_cleaned.resize(std::size_t{ 1 } * (*slots.rbegin() + 1) * antennas * length);
    for (const int slot : slots) {
        const views::view rows{
            &d_cleaned[std::size_t{ 1 } * slot * antennas * length], length, antennas, length
        };
        for (int antenna = 0; antenna < antennas; ++antenna)
            read_finite(samples, antenna, { slot, 0 }, length, rows.column(antenna));
        views::adjoint(rows, d_idle.shape(antennas, length));
        views::conjugate(d_idle, d_idle);
        whitening.whiten(d_idle, d_idle, d_work);
        views::adjoint(d_idle, rows);
        views::conjugate(rows, rows);
    }
    return { &d_shape, d_cleaned.data(), sample_type::fc32, nullptr };
}

} // namespace gr::langevin
