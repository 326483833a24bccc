// SPDX-License-Identifier: GPL-3.0-or-later
#include "receiver/ofdm/demodulator.h"

#include "receiver/ofdm/clipping.h"
#include "receiver/sync/frame_timing.h"
#include "receiver/sync/idle_survey.h"

#include <gnuradio/fft/fft.h>
#include <volk/volk.h>

#include <algorithm>
#include <cmath>

namespace gr::langevin {
namespace {

/// A carrier offset below this share of the subcarrier spacing leaks less than -45 dB.
constexpr double harmless_offset = 0.003;
constexpr std::size_t most_empty_bins = 32;

/// Undoes a carrier offset within one window and keeps the phase at its middle. Empty if the
/// offset is harmless.
void fill_rotation(double cycles, int size, std::vector<sample>& rotation)
{
    rotation.resize(std::abs(cycles) * size < harmless_offset ? 0 : size);
    const auto step = std::polar(1.0, -two_pi * cycles);
    auto value = std::polar(1.0, two_pi * cycles * 0.5 * size);
    for (sample& each : rotation) {
        each = sample(value);
        value *= step;
    }
}

struct workspace {
    explicit workspace(const frame_shape& shape)
        : transform(shape.fft_size), span(shape.pilot_len()), weights(shape.layout.pilot_repeats)
    {
    }

    fft::fft_complex_fwd transform;
    std::vector<sample> span;
    std::vector<sample> weights;
    std::vector<sample> rotation;
    std::vector<sample> response;
    std::vector<sample> clipping;
    views::store plane;
};

} // namespace

class demodulator::impl
{
public:
    impl(const frame_shape& shape, thread_pool& pool)
        : d_shape(shape), d_pool(pool), d_idle(shape), d_timing(shape, pool)
    {
        for (int worker = 0; worker < pool.size(); ++worker)
            d_work.push_back(std::make_unique<workspace>(shape));
        const int size = shape.fft_size;
        const auto place = [&](int bin) {
            return shape.layout.frequency_domain ? (bin + size / 2) % size : bin;
        };
        std::vector<bool> occupied(size);
        for (const tone& each : shape.tones) {
            occupied[each.bin] = true;
            d_places.push_back(place(each.bin));
        }
        const std::size_t step = 1 + (size - shape.tones.size()) / most_empty_bins;
        for (int bin = 1, count = 0; bin < size; ++bin) // bin 0 holds the radio's DC offset
            if (!occupied[bin] && count++ % step == 0)
                d_empty_places.push_back(place(bin));
        d_empty_power.resize(shape.pattern.turns().size() * shape.antennas);
    }

    void process(const void* data, sample_type type, resource_grid& grid)
    {
        frame_samples samples{ &d_shape, data, type, nullptr };
        d_idle.measure(samples, grid.interference);
        d_timing.measure(grid.interference.rank() > 0 ? d_idle.cleaned(samples, grid.interference)
                                                      : samples);
        fill_rotation(shared_offset(), d_shape.fft_size, d_shared_rotation);

        const auto turns = static_cast<int>(d_shape.pattern.turns().size());
        d_pool.for_each(1 + turns + grid.symbols, [&](std::int64_t task, int worker) {
            const int index = static_cast<int>(task) - 1;
            if (index < 0)
                find_clips(samples,
                           d_timing.plan().windows,
                           d_shared_rotation,
                           d_work[worker]->clipping,
                           grid);
            else if (index < turns)
                transform_turn(samples, index, *d_work[worker], grid);
            else
                transform_symbol(samples, index - turns, *d_work[worker], grid);
        });
        write_measurements(grid);
    }

private:
    /// The users are mixed in the data, so only the offset that they share can be undone there.
    double shared_offset() const
    {
        double offsets = 0;
        double weights = 0;
        for (const carrier& each : d_timing.carriers()) {
            const double error = std::sqrt(each.variance) * d_shape.fft_size;
            const double weight = 1 / (1 + std::pow(error / harmless_offset, 4));
            offsets += weight * each.cycles;
            weights += weight;
        }
        return offsets / std::max(weights, 1e-2);
    }

    /// Transforms the window in the work space, and writes its tones to a row of `plane`.
    const sample* write_spectrum(workspace& work,
                                 const std::vector<sample>& rotation,
                                 views::view plane,
                                 int antenna) const
    {
        sample* const window = work.transform.get_inbuf();
        const sample* spectrum = window;
        if (!d_shape.layout.frequency_domain) {
            if (!rotation.empty())
                volk_32fc_x2_multiply_32fc(window, window, rotation.data(), d_shape.fft_size);
            work.transform.execute();
            spectrum = work.transform.get_outbuf();
        }
        sample* out = &plane(antenna, 0);
        for (const int place : d_places) {
            *out = spectrum[place];
            out += plane.stride;
        }
        return spectrum;
    }

    void
    transform_turn(const frame_samples& samples, int index, workspace& work, resource_grid& grid)
    {
        const frame_layout& layout = d_shape.layout;
        const pilot_pattern::turn& turn = d_shape.pattern.turns()[index];
        const carrier offset = d_timing.carriers()[index];
        // The repeats are averaged as they would be at the pilot's middle.
        for (int repeat = 0; repeat < layout.pilot_repeats; ++repeat) {
            const double time = (repeat - 0.5 * (layout.pilot_repeats - 1)) * layout.pilot_stride;
            work.weights[repeat] =
                samples.unit() *
                sample(std::polar(1.0 / layout.pilot_repeats, -two_pi * offset.cycles * time));
        }
        fill_rotation(offset.is_certain() ? offset.cycles : 0, d_shape.fft_size, work.rotation);
        const int shift = d_timing.shift_of(turn);
        const views::view plane = work.plane.shape(d_shape.antennas, grid.tones);
        for (int antenna = 0; antenna < d_shape.antennas; ++antenna) {
            samples.prefetch(
                antenna + 1,
                { turn.where.slot, turn.where.sample + d_timing.plan().windows[antenna] + shift },
                d_shape.pilot_len());
            samples.add_repeats(
                antenna,
                { turn.where.slot, turn.where.sample + d_timing.plan().windows[antenna] + shift },
                { work.weights.data(),
                  layout.pilot_repeats,
                  layout.pilot_stride,
                  d_shape.fft_size },
                work.transform.get_inbuf(),
                work.span.data());
            const sample* spectrum = write_spectrum(work, work.rotation, plane, antenna);
            float power = 0;
            for (const int place : d_empty_places)
                power += std::norm(spectrum[place]);
            d_empty_power[index * d_shape.antennas + antenna] = power;
        }

        d_shape.delay_response(shift, work.response);
        for (const int user : turn.users) {
            for (int k = 0; k < grid.tones; ++k) {
                const sample sent = d_shape.pattern.training(user)[k];
                const sample factor =
                    sent == sample() ? 0 : work.response[k] * std::conj(sent) / std::norm(sent);
                kernels::add_repeats(
                    plane.column(k), { &factor, 1, 0, plane.rows }, grid.pilot(user).column(k));
            }
            grid.check_pilot(user);
            grid.carrier_offset[user] = static_cast<float>(offset.cycles);
            // Of users who share a symbol, any may be as far off as a free-running radio is.
            const double unknown = turn.users.size() > 1 ? 0.05 / d_shape.fft_size : 0;
            grid.carrier_offset_var[user] = static_cast<float>(offset.variance + unknown * unknown);
        }
    }

    void transform_symbol(const frame_samples& samples,
                          int index,
                          workspace& work,
                          resource_grid& grid) const
    {
        const auto where = d_shape.pattern.symbols()[index].where;
        for (int antenna = 0; antenna < d_shape.antennas; ++antenna) {
            samples.prefetch(antenna + 6,
                             { where.slot, where.sample + d_timing.plan().windows[antenna] },
                             d_shape.fft_size);
            samples.read(antenna,
                         { where.slot, where.sample + d_timing.plan().windows[antenna] },
                         d_shape.fft_size,
                         work.transform.get_inbuf());
            write_spectrum(work, d_shared_rotation, grid.symbol(index), antenna);
        }
        grid.check_symbol(index);
    }

    void write_measurements(resource_grid& grid) const
    {
        const window_plan& plan = d_timing.plan();
        std::copy(plan.windows.begin(), plan.windows.end(), grid.timing.begin());
        std::copy(plan.user_delays.begin(), plan.user_delays.end(), grid.user_delay.begin());
        for (int antenna = 0; antenna < d_shape.antennas; ++antenna) {
            double sum = 0;
            double bins = 0;
            for (std::size_t at = antenna; at < d_empty_power.size(); at += d_shape.antennas)
                if (std::isnormal(d_empty_power[at])) {
                    sum += d_empty_power[at];
                    bins += static_cast<double>(d_empty_places.size());
                }
            grid.noise_floor[antenna] =
                static_cast<float>(sum / std::max(bins, 1.0) / d_shape.training_power());
        }
    }

    const frame_shape& d_shape;
    thread_pool& d_pool;
    idle_survey d_idle;
    frame_timing d_timing;
    std::vector<std::unique_ptr<workspace>> d_work;
    std::vector<int> d_places; ///< of the tones in a window's spectrum
    std::vector<int> d_empty_places;
    std::vector<float> d_empty_power; ///< [turn][R]
    std::vector<sample> d_shared_rotation;
};

demodulator::demodulator(const frame_shape& shape, thread_pool& pool)
    : d_impl(std::make_unique<impl>(shape, pool))
{
}

demodulator::~demodulator() = default;

void demodulator::process(const void* samples, sample_type type, resource_grid& grid)
{
    d_impl->process(samples, type, grid);
}

} // namespace gr::langevin
