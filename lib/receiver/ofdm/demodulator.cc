// SPDX-License-Identifier: GPL-3.0-or-later
#include "receiver/ofdm/demodulator.h"

#include "receiver/ofdm/clipping.h"
#include "receiver/ofdm/fft.h"
#include "receiver/sync/frame_timing.h"
#include "receiver/sync/idle_survey.h"
#include "receiver/sync/pilot_probe.h"

#include <algorithm>
#include <cmath>
#include <limits>
#include <optional>

namespace gr::langevin {
namespace {

using kernels::lane_count;

/// A carrier offset below this share of the subcarrier spacing leaks less than -45 dB.
constexpr double harmless_offset = 0.003;
/// Of users who share a measurement, any may be as far off as a free-running radio is.
constexpr double own_offset = 0.05;
constexpr int prefetched_tiles = 4;
constexpr std::size_t most_empty_bins = 32;

/// Undoes a carrier offset within one window and keeps the phase at its middle.
void fill_rotation(double cycles, double scale, std::vector<sample>& rotation)
{
    const double middle = 0.5 * static_cast<double>(rotation.size());
    fill_turning(std::polar(scale, two_pi * cycles * middle), cycles, rotation);
}

double unless_harmless(double cycles, int fft_size)
{
    return std::abs(cycles) * fft_size < harmless_offset ? 0 : cycles;
}

struct workspace {
    explicit workspace(const frame_shape& shape)
        : transform(shape.fft_size),
          windows(shape.fft_size),
          weights(shape.layout.pilot_repeats),
          rotation(shape.fft_size)
    {
    }

    fourier_transform transform;
    fourier_transform::signals windows;
    std::vector<frame_samples::source> sources;
    std::vector<sample> weights;
    std::vector<sample> rotation;
    std::vector<sample> response;
    std::vector<sample> scratch;
};

/// Windows that follow one another in the grid, whose order is by row and then by antenna.
struct batch {
    std::int64_t first;
    int count;
};

} // namespace

class demodulator::impl
{
public:
    impl(const frame_shape& shape, thread_pool& pool)
        : d_shape(shape),
          d_pool(pool),
          d_idle(shape),
          d_timing(shape, pool),
          d_rotation(shape.fft_size),
          d_scaled_rotation(shape.fft_size)
    {
        for (int worker = 0; worker < pool.size(); ++worker)
            d_work.push_back(std::make_unique<workspace>(shape));
        list_places();
        list_batches();
    }

    void process(const void* data, sample_type type, received_grid& grid)
    {
        frame_samples samples{ &d_shape, data, type, nullptr };
        d_idle.measure(samples, interference);
        grid.is_quiet = d_idle.has_samples() && interference.rank() == 0;
        d_timing.measure(samples,
                         interference.rank() > 0 ? d_idle.cleaned(samples, interference) : samples);
        grid.undone_offset = unless_harmless(shared_offset(), d_shape.fft_size);
        fill_rotation(grid.undone_offset, 1, d_rotation);
        fill_rotation(grid.undone_offset, samples.unit(), d_scaled_rotation);

        const auto turns = static_cast<std::int64_t>(d_shape.pattern.turns().size());
        const auto batches = static_cast<std::int64_t>(d_batches.size());
        d_pool.for_each(turns + batches + 1, [&](std::int64_t task, int worker) {
            workspace& work = *d_work[worker];
            if (task < turns)
                transform_turn(samples, static_cast<int>(task), work, grid);
            else if (task < turns + batches)
                transform_symbols(samples, task - turns, work, grid);
            else
                find_clips(samples, d_timing.windows(), d_rotation, work.scratch, grid);
        });
        write_measurements(grid);
    }

    array_noise interference;

private:
    void list_places()
    {
        const int size = d_shape.fft_size;
        const auto place = [&](int bin) {
            return d_shape.layout.frequency_domain ? (bin + size / 2) % size : bin;
        };
        std::vector<bool> occupied(size);
        for (const tone& each : d_shape.tones) {
            occupied[each.bin] = true;
            d_places.push_back(place(each.bin));
        }
        const std::size_t step = 1 + (size - d_shape.tones.size()) / most_empty_bins;
        for (int bin = 1, count = 0; bin < size; ++bin) // bin 0 holds the radio's DC offset
            if (!occupied[bin] && count++ % step == 0)
                d_empty_places.push_back(place(bin));
        d_empty_power.resize(d_shape.plan.rows.size() * d_shape.antennas);
    }

    void list_batches()
    {
        d_positions.resize(d_shape.plan.rows.size());
        for (const pilot_pattern::symbol& symbol : d_shape.pattern.symbols()) {
            d_positions[symbol.row] = symbol.where;
            for (int antenna = 0; antenna < d_shape.antennas; ++antenna) {
                const std::int64_t index = std::int64_t{ symbol.row } * d_shape.antennas + antenna;
                // Large arrays start each row afresh, so that a batch keeps to its antennas.
                const bool joins = !d_batches.empty() && d_batches.back().count < lane_count &&
                                   d_batches.back().first + d_batches.back().count == index &&
                                   (antenna > 0 || d_shape.antennas < lane_count);
                if (!joins)
                    d_batches.push_back({ index, 0 });
                ++d_batches.back().count;
            }
        }
        // A slot holds one antenna's symbols in a row: this order reads the memory forwards.
        const auto key = [&](const batch& each) {
            const bool is_large = d_shape.antennas >= lane_count;
            return std::pair(d_positions[each.first / d_shape.antennas].slot,
                             is_large ? each.first % d_shape.antennas : 0);
        };
        std::stable_sort(d_batches.begin(), d_batches.end(), [&](const batch& a, const batch& b) {
            return key(a) < key(b);
        });
    }

    /// The users are mixed in the data, so only the offset that they share can be undone there.
    double shared_offset() const
    {
        // The users' own offsets differ too, so no measurement counts for more than a good one.
        const double good = std::pow(harmless_offset / d_shape.fft_size, 2);
        double offsets = 0;
        double weights = 0;
        for (const carrier& each : d_timing.carriers()) {
            offsets += each.cycles / (each.variance + good);
            weights += 1 / (each.variance + good);
        }
        return weights > 0
                   ? carrier{ offsets / weights, std::max(1 / weights - good, 0.0), 0 }.trusted()
                   : 0;
    }

    /// Transforms the windows in the work space, and writes their tones, times its response.
    void write_spectra(batch windows, bool responds, workspace& work, received_grid& grid)
    {
        const frame_plan& plan = d_shape.plan;
        // The grid is larger than the caches: its lines can arrive while the transform runs.
        for (int tile = 0; tile < std::min(plan.tiles(), prefetched_tiles); ++tile)
            for (int lane = 0; lane < windows.count; ++lane) {
                const kernels::complex_lanes& to = grid.values.row(tile, 0)[windows.first + lane];
                __builtin_prefetch(to.re, 1, 2);
                __builtin_prefetch(to.im, 1, 2);
            }
        if (!d_shape.layout.frequency_domain)
            work.transform.forward(work.windows);
        kernels::complex_lanes* const spectra = work.windows.data();
        for (int k = 0; responds && k < plan.tones(); ++k)
            kernels::multiply(spectra + d_places[k], &work.response[k], 1, spectra + d_places[k]);
        static constexpr kernels::complex_lanes nothing{};
        for (int tile = 0; tile < plan.tiles(); ++tile) {
            kernels::lane_pointers<const kernels::complex_lanes> tones;
            tones.fill(&nothing);
            for (int lane = 0; lane < plan.width(tile); ++lane)
                tones[lane] = spectra + d_places[tile * lane_count + lane];
            kernels::transpose(tones, windows.count, grid.values.row(tile, 0) + windows.first);
        }
        const kernels::real_lanes energies =
            kernels::energy_at(spectra, d_places.data(), plan.tones());
        const kernels::real_lanes empty = kernels::energy_at(
            spectra, d_empty_places.data(), static_cast<int>(d_empty_places.size()));
        auto row = static_cast<int>(windows.first / plan.antennas);
        auto antenna = static_cast<int>(windows.first % plan.antennas);
        for (int lane = 0; lane < windows.count; ++lane) {
            grid.set_energy(plan, row, antenna, energies.at[lane]);
            d_empty_power[windows.first + lane] = empty.at[lane];
            if (++antenna == plan.antennas) {
                antenna = 0;
                ++row;
            }
        }
    }

    void
    transform_turn(const frame_samples& samples, int index, workspace& work, received_grid& grid)
    {
        const frame_layout& layout = d_shape.layout;
        const int size = d_shape.fft_size;
        const pilot_pattern::turn& turn = d_shape.pattern.turns()[index];
        const double cycles = d_timing.carriers()[index].trusted();
        // The repeats are averaged as they would be at the pilot's middle.
        for (int repeat = 0; repeat < layout.pilot_repeats; ++repeat) {
            const double time = (repeat - 0.5 * (layout.pilot_repeats - 1)) * layout.pilot_stride;
            work.weights[repeat] = samples.unit() * sample(std::polar(1.0 / layout.pilot_repeats,
                                                                      -two_pi * cycles * time));
        }
        fill_rotation(unless_harmless(cycles, size), 1, work.rotation);
        const int shift = d_timing.shift_of(turn);
        d_shape.delay_response(shift, work.response);
        const auto start = [&](int antenna) {
            const int window = d_timing.windows()[std::min(antenna, d_shape.antennas - 1)];
            return frame_layout::position{ turn.where.slot, turn.where.sample + window + shift };
        };
        work.scratch.resize(std::size_t{ lane_count } * size);
        for (int first = 0; first < d_shape.antennas; first += lane_count) {
            const int count = std::min(lane_count, d_shape.antennas - first);
            kernels::lane_pointers<const float> means;
            means.fill(reinterpret_cast<const float*>(work.scratch.data()));
            for (int lane = 0; lane < count; ++lane) {
                const int antenna = first + lane;
                sample* const mean = &work.scratch[std::size_t{ 1 } * lane * size];
                samples.prefetch(antenna + 1, start(antenna + 1), d_shape.pilot_len());
                samples.add_repeats(
                    antenna,
                    start(antenna),
                    { work.weights.data(), layout.pilot_repeats, layout.pilot_stride, size },
                    mean);
                means[lane] = reinterpret_cast<const float*>(mean);
            }
            kernels::gather(means, { size, {}, work.rotation.data() }, work.windows.data());
            write_spectra({ std::int64_t{ turn.row } * d_shape.antennas + first, count },
                          shift != 0,
                          work,
                          grid);
        }
    }

    void list_sources(batch windows, std::vector<frame_samples::source>& sources) const
    {
        sources.resize(windows.count);
        std::int64_t row = windows.first / d_shape.antennas;
        auto antenna = static_cast<int>(windows.first % d_shape.antennas);
        for (frame_samples::source& each : sources) {
            const frame_layout::position where = d_positions[row];
            each = { antenna, { where.slot, where.sample + d_timing.windows()[antenna] } };
            if (++antenna == d_shape.antennas) {
                antenna = 0;
                ++row;
            }
        }
    }

    void transform_symbols(const frame_samples& samples,
                           std::size_t index,
                           workspace& work,
                           received_grid& grid)
    {
        list_sources(d_batches[index], work.sources);
        samples.gather(work.sources,
                       d_shape.fft_size,
                       d_scaled_rotation.data(),
                       work.windows.data(),
                       work.scratch);
        if (index + 1 < d_batches.size()) {
            list_sources(d_batches[index + 1], work.sources);
            for (const auto& [antenna, from] : work.sources)
                samples.prefetch(antenna, from, d_shape.fft_size);
        }
        write_spectra(d_batches[index], false, work, grid);
    }

    /// From the pilots if there are any: the users' offsets make the data leak into empty bins.
    float noise_floor(int antenna) const
    {
        double sum = 0;
        double bins = 0;
        const auto add = [&](std::size_t row) {
            if (const float power = d_empty_power[row * d_shape.antennas + antenna];
                std::isnormal(power)) {
                sum += 1.0 * power * d_shape.plan.rows[row].repeats;
                bins += static_cast<double>(d_empty_places.size());
            }
        };
        for (const pilot_pattern::turn& turn : d_shape.pattern.turns())
            add(turn.row);
        for (int row = 0; d_shape.is_grid() && row < d_shape.plan.num_rows(); ++row)
            add(row);
        return static_cast<float>(
            std::min<double>(sum / std::max(bins, 1.0), std::numeric_limits<float>::max()));
    }

    void write_measurements(received_grid& grid) const
    {
        std::copy(d_timing.windows().begin(), d_timing.windows().end(), grid.timing.begin());
        std::copy(d_timing.user_delays().begin(), d_timing.user_delays().end(), grid.delay.begin());
        for (int antenna = 0; antenna < d_shape.antennas; ++antenna)
            grid.noise_floor[antenna] = noise_floor(antenna);
        const auto write_offset = [&](int user, carrier offset, std::size_t sharing) {
            const double own = sharing > 1 ? own_offset / d_shape.fft_size : 0;
            grid.carrier_offset[user] = static_cast<float>(offset.cycles);
            grid.carrier_offset_var[user] = static_cast<float>(offset.variance + own * own);
        };
        const auto& turns = d_shape.pattern.turns();
        for (std::size_t index = 0; index < turns.size(); ++index)
            for (const int user : turns[index].users)
                write_offset(user, d_timing.carriers()[index], turns[index].users.size());
        for (int user = 0; d_shape.is_grid() && user < d_shape.users; ++user)
            write_offset(user, d_timing.carriers()[0], d_shape.users);
    }

    const frame_shape& d_shape;
    thread_pool& d_pool;
    idle_survey d_idle;
    frame_timing d_timing;
    std::vector<std::unique_ptr<workspace>> d_work;
    std::vector<int> d_places; ///< of the tones in a window's spectrum
    std::vector<int> d_empty_places;
    std::vector<frame_layout::position> d_positions; ///< [row], of those that are symbols
    std::vector<batch> d_batches;                    ///< of all symbols
    std::vector<float> d_empty_power;                ///< [row][R]
    std::vector<sample> d_rotation;
    std::vector<sample> d_scaled_rotation; ///< for the samples as they are stored
};

demodulator::demodulator(const frame_shape& shape, thread_pool& pool)
    : d_impl(std::make_unique<impl>(shape, pool))
{
}

demodulator::~demodulator() = default;

void demodulator::process(const void* samples, sample_type type, received_grid& grid)
{
    d_impl->process(samples, type, grid);
}

} // namespace gr::langevin
