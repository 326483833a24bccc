// SPDX-License-Identifier: GPL-3.0-or-later
#include "receiver/demodulator.h"

#include "receiver/sync/pilot_matcher.h"
#include "receiver/products.h"

#include <Eigen/Core>
#include <volk/volk.h>

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>

namespace gr::langevin {

namespace {

/// Noise reaches this many times its mean match about once in a thousand searches.
constexpr float significant_match = 16;
/// Timing is a user's part plus an antenna's, so it takes few of the links to find both.
constexpr std::size_t antennas_per_user = 12;
constexpr std::size_t users_per_antenna = 3;
/// One match this many times the mean, at the usual delay, settles an antenna's timing.
constexpr float clear_match = 100;
/// A carrier offset below this share of the subcarrier spacing leaks less than -45 dB.
constexpr double harmless_offset = 0.003;
/// An angle with less information than this is uncertain by more than a whole turn.
constexpr double least_information = 0.01;
/// Noise turns this many times as consistently as usual once in 20,000 pilots.
constexpr double significant_turn = 10;
/// A DC offset is removed if its power is this many times what chance gives.
constexpr double significant_dc = 10;
constexpr int idle_samples_per_slot = 128;

using samples_view = Eigen::Map<Eigen::VectorXcf>;

/// Undoes a carrier offset within one window and keeps the phase at its middle.
Eigen::VectorXcf counter_rotation(double cycles, int size)
{
    if (std::abs(cycles) * size < harmless_offset)
        return {};
    return Eigen::VectorXcf::NullaryExpr(size, [&](Eigen::Index time) {
        const double from_middle = static_cast<double>(time) - 0.5 * size;
        return std::polar(1.0F, static_cast<float>(-two_pi * cycles * from_middle));
    });
}

/// How far a repeating signal turns in `lag` samples, over several antennas.
struct turn_meter {
    void add(const sample* signal, int length)
    {
        const int overlap = length - lag;
        sample product;
        volk_32fc_x2_conjugate_dot_prod_32fc(&product, signal + lag, signal, overlap);
        const double power = Eigen::Map<const Eigen::VectorXf>(
                                 reinterpret_cast<const float*>(signal), Eigen::Index{ 2 } * length)
                                 .squaredNorm() /
                             static_cast<double>(length);
        const auto coherence = std::complex<double>(product) / (power * overlap);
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

struct demodulator::workspace {
    explicit workspace(const frame_shape& shape)
        : matcher(shape, 2 * shape.layout.max_offset + 1),
          transform(shape.fft_size),
          window(transform.get_inbuf(), shape.fft_size),
          pilot(shape.layout.cp_len + shape.pilot_len())
    {
    }

    const sample* spectrum(const Eigen::VectorXcf& rotation)
    {
        if (rotation.size() > 0)
            window.array() *= rotation.array();
        transform.execute();
        return transform.get_outbuf();
    }

    pilot_matcher matcher;
    fft::fft_complex_fwd transform;
    samples_view window;
    Eigen::VectorXcf pilot;
};

demodulator::demodulator(frame_shape shape, int threads)
    : d_shape(std::move(shape)),
      d_pool(threads),
      d_idle_lens(d_shape.slots, d_shape.layout.slot_len),
      d_lost_slots(d_shape.slots)
{
    const frame_layout& layout = d_shape.layout;
    // Training symbols that follow one another without a prefix share a double one.
    const int prefix = layout.cp_len * (layout.pilot_stride == d_shape.fft_size ? 2 : 1);
    for (const auto* windows : { &layout.pilots, &layout.symbols })
        for (const auto [slot, start] : *windows)
            d_idle_lens[slot] = std::min(d_idle_lens[slot], start - prefix);
    for (int worker = 0; worker < d_pool.size(); ++worker)
        d_workspaces.push_back(std::make_unique<workspace>(d_shape));
    std::vector<bool> occupied(d_shape.fft_size);
    d_inverse_training.resize(static_cast<Eigen::Index>(d_shape.tones.size()));
    for (Eigen::Index k = 0; k < d_inverse_training.size(); ++k) {
        occupied[d_shape.tones[k].bin] = true;
        d_inverse_training(k) = 1.0F / d_shape.layout.training[d_shape.tones[k].bin];
    }
    for (int bin = 1; bin < d_shape.fft_size; ++bin) // bin 0 holds the radio's DC offset
        if (!occupied[bin])
            d_empty_bins.push_back(bin);
}

demodulator::~demodulator() = default;

/// Samples beyond the ends of the slot read as zeros.
void demodulator::read(int antenna, frame_layout::position from, int count, sample* out) const
{
    const int slot_len = d_shape.layout.slot_len;
    const int before = std::clamp(-from.sample, 0, count);
    const int inside = std::clamp(slot_len - from.sample - before, 0, count - before);
    std::fill_n(out, before, sample());
    std::fill(out + before + inside, out + count, sample());
    const std::int64_t first = (std::int64_t{ from.slot } * d_shape.antennas + antenna) * slot_len +
                               std::clamp(from.sample, 0, slot_len);
    if (d_type == sample_type::sc16) {
        volk_16i_s32f_convert_32f(reinterpret_cast<float*>(out + before),
                                  static_cast<const std::int16_t*>(d_samples) + 2 * first,
                                  32768,
                                  2 * inside);
    } else {
        std::copy_n(static_cast<const sample*>(d_samples) + first, inside, out + before);
    }
    if (d_dc_offsets[antenna] != sample() && !d_lost_slots[from.slot])
        Eigen::Map<Eigen::ArrayXcf>(out + before, inside) -= d_dc_offsets[antenna];
}

bool demodulator::is_blank(int slot, int antenna) const
{
    const std::int64_t size = std::int64_t{ d_shape.layout.slot_len } * bytes_per_sample(d_type);
    const char* first = static_cast<const char*>(d_samples) +
                        (std::int64_t{ slot } * d_shape.antennas + antenna) * size;
    return std::all_of(first, first + size, [](char byte) { return byte == 0; });
}

void demodulator::find_live_antennas()
{
    std::vector<bool> lost(d_shape.antennas);
    for (int slot = 0; slot < d_shape.slots; ++slot) {
        std::vector<int> blank;
        for (int antenna = 0; antenna < d_shape.antennas; ++antenna)
            if (is_blank(slot, antenna))
                blank.push_back(antenna);
        // A slot that no antenna has is an absent user, not a fault of the antennas.
        d_lost_slots[slot] = blank.size() == lost.size();
        if (!d_lost_slots[slot])
            for (const int antenna : blank)
                lost[antenna] = true;
    }
    d_live.clear();
    for (int antenna = 0; antenna < d_shape.antennas; ++antenna)
        if (!lost[antenna])
            d_live.push_back(antenna);
    d_scouts.clear();
    d_others.clear();
    for (std::size_t index = 0; index < d_live.size(); ++index) {
        const bool scout = index * antennas_per_user % d_live.size() < antennas_per_user;
        (scout ? d_scouts : d_others).push_back(d_live[index]);
    }
}

frame_layout::position demodulator::pilot_window(int user, int antenna) const
{
    const auto start = d_shape.layout.pilots[user];
    return { start.slot,
             start.sample + d_timing.windows[antenna] +
                 d_shape.shift_for(d_timing.user_delays[user]) };
}

/// From the turn between the pilot's repeats or, if it has none, between prefix and symbol.
demodulator::carrier demodulator::measure_carrier(int user, workspace& work) const
{
    const frame_layout& layout = d_shape.layout;
    const bool repeats = layout.pilot_repeats > 1;
    const int lead = repeats ? 0 : layout.cp_len / 2;
    const int length = lead + d_shape.pilot_len();
    // The short lag tells how many whole turns lie in the long one, which is more precise.
    turn_meter near{ d_shape.repeat_lag() };
    turn_meter far{ near.lag * std::max(1, 2 * layout.pilot_repeats / 3) };
    for (const int antenna : d_scouts) {
        const auto start = pilot_window(user, antenna);
        sample* pilot = work.pilot.data();
        read(antenna, { start.slot, start.sample - lead / 2 }, length, pilot);
        auto samples = work.pilot.head(length).array();
        samples -= samples.mean(); // a DC offset repeats too, but does not turn
        near.add(pilot, length);
        far.add(pilot, length);
    }
    if (!near.is_significant() || far.information < least_information)
        return {};
    const double expected = std::arg(near.turn) * far.lag / near.lag;
    const double angle = expected + std::remainder(std::arg(far.turn) - expected, two_pi);
    const double scale = 1 / (two_pi * far.lag);
    return { angle * scale, scale * scale / far.information };
}

void demodulator::find_timing()
{
    const frame_layout& layout = d_shape.layout;
    d_timing = { std::vector<int>(d_shape.antennas), std::vector<int>(d_shape.users) };
    if (layout.max_offset == 0)
        return;
    std::vector<arrival> arrivals(static_cast<std::size_t>(d_shape.users) * d_shape.antennas);
    std::vector<float> quality(d_shape.users);
    std::vector<double> cycles(d_shape.users);
    // Returns the match in units of what noise gives.
    const auto search = [&](int user, int antenna, pilot_matcher& matcher) {
        matcher.tune(cycles[user]);
        const auto start = layout.pilots[user];
        read(antenna,
             { start.slot, start.sample - layout.cp_len - layout.max_offset },
             matcher.input_len(),
             matcher.input());
        const Eigen::Map<const Eigen::ArrayXf> match(matcher.match().data(), matcher.num_lags());
        const float best = match.maxCoeff();
        const float strength = best * static_cast<float>(matcher.pilot_len());
        if (strength > significant_match) {
            const auto lag = std::find(match.begin(), match.end(), best) - match.begin();
            arrivals[user * d_shape.antennas + antenna] = {
                static_cast<int>(lag) - layout.max_offset, best
            };
        }
        return strength;
    };

    d_pool.for_each(d_shape.users, [&](std::int64_t index, int worker) {
        const int user = static_cast<int>(index);
        workspace& work = *d_workspaces[worker];
        const carrier rough = measure_carrier(user, work);
        // Retuning pays only if the pilot turns by a good part of a cycle.
        const bool turns = std::abs(rough.cycles) * d_shape.pilot_len() > 0.1 &&
                           rough.cycles * rough.cycles > 16 * rough.variance;
        cycles[user] = turns ? rough.cycles : 0;
        for (const int antenna : d_scouts)
            quality[user] += search(user, antenna, work.matcher);
    });

    std::vector<int> guides(d_shape.users);
    std::iota(guides.begin(), guides.end(), 0);
    std::stable_sort(
        guides.begin(), guides.end(), [&](int a, int b) { return quality[a] > quality[b]; });
    guides.resize(std::min(guides.size(), users_per_antenna));
    std::vector<int> unsettled = d_others;
    for (const int guide : guides) {
        const arrival* of_guide = &arrivals[static_cast<std::size_t>(guide) * d_shape.antennas];
        const int typical = consensus({ of_guide, of_guide + d_shape.antennas }).delay;
        d_pool.for_each(
            static_cast<std::int64_t>(unsettled.size()), [&](std::int64_t i, int worker) {
                if (search(guide, unsettled[i], d_workspaces[worker]->matcher) > clear_match &&
                    std::abs(of_guide[unsettled[i]].delay - typical) <= d_shape.guard_len() / 8) {
                    unsettled[i] = -1;
                }
            });
        unsettled.erase(std::remove(unsettled.begin(), unsettled.end(), -1), unsettled.end());
    }
    d_timing = place_windows(arrivals, d_shape.antennas, d_shape.guard_len());
}

/// From the idle start of the slots. A signal that strays in there only makes it insignificant.
sample demodulator::measure_dc_offset(int antenna) const
{
    Eigen::Array<sample, idle_samples_per_slot, 1> idle;
    std::complex<double> sum;
    double energy = 0;
    double count = 0;
    for (int slot = 0; slot < d_shape.slots; ++slot) {
        const int length =
            std::min(d_idle_lens[slot] + d_timing.windows[antenna], idle_samples_per_slot);
        if (length > 0 && !d_lost_slots[slot]) {
            read(antenna, { slot, 0 }, length, idle.data());
            sum += idle.head(length).sum();
            energy += idle.head(length).matrix().squaredNorm();
            count += length;
        }
    }
    return std::norm(sum) > significant_dc * energy ? sample(sum / count) : sample();
}

void demodulator::transform_pilot(int user, workspace& work, const spectra& output)
{
    const frame_layout& layout = d_shape.layout;
    const carrier offset = measure_carrier(user, work);
    output.carrier_offset()[user] = static_cast<float>(offset.cycles);
    output.carrier_offset_var(d_shape)[user] = static_cast<float>(offset.variance);

    // The repeats are averaged as they would be at the pilot's middle.
    antenna_matrix weights(layout.pilot_repeats, 1);
    for (int repeat = 0; repeat < layout.pilot_repeats; ++repeat) {
        const double time = (repeat - 0.5 * (layout.pilot_repeats - 1)) * layout.pilot_stride;
        weights(repeat) =
            sample(std::polar(1.0 / layout.pilot_repeats, -two_pi * offset.cycles * time));
    }
    const bool certain = offset.cycles * offset.cycles > 16 * offset.variance;
    const auto rotation = counter_rotation(certain ? offset.cycles : 0, d_shape.fft_size);

    const std::size_t tones = d_shape.tones.size();
    const Eigen::ArrayXcf factors =
        d_inverse_training * d_shape.delay_response(d_shape.shift_for(d_timing.user_delays[user]));
    sample* estimates = output.pilots + user * tones * d_shape.antennas;
    if (static_cast<int>(d_live.size()) < d_shape.antennas)
        std::fill_n(estimates, tones * d_shape.antennas, sample());
    for (const int antenna : d_live) {
        read(antenna, pilot_window(user, antenna), d_shape.pilot_len(), work.pilot.data());
        work.window = multiply(
            Eigen::Map<const antenna_matrix, 0, Eigen::OuterStride<>>(
                work.pilot.data(), d_shape.fft_size, layout.pilot_repeats, layout.pilot_stride),
            weights);
        const sample* spectrum = work.spectrum(rotation);
        for (std::size_t k = 0; k < tones; ++k) {
            estimates[k * d_shape.antennas + antenna] =
                spectrum[d_shape.tones[k].bin] * factors(static_cast<Eigen::Index>(k));
        }
        for (const int bin : d_empty_bins)
            d_empty_power[user * d_shape.antennas + antenna] += std::norm(spectrum[bin]);
    }
}

void demodulator::transform_symbol(int symbol, double cycles, workspace& work, sample* output) const
{
    const auto rotation = counter_rotation(cycles, d_shape.fft_size);
    const auto start = d_shape.layout.symbols[symbol];
    const std::size_t tones = d_shape.tones.size();
    sample* values = output + symbol * tones * d_shape.antennas;
    if (static_cast<int>(d_live.size()) < d_shape.antennas)
        std::fill_n(values, tones * d_shape.antennas, sample());
    for (const int antenna : d_live) {
        read(antenna,
             { start.slot, start.sample + d_timing.windows[antenna] },
             d_shape.fft_size,
             work.window.data());
        const sample* spectrum = work.spectrum(rotation);
        for (std::size_t k = 0; k < tones; ++k)
            values[k * d_shape.antennas + antenna] = spectrum[d_shape.tones[k].bin];
    }
}

void demodulator::process(const void* samples, sample_type type, const spectra& output)
{
    d_samples = samples;
    d_type = type;
    d_dc_offsets.assign(d_shape.antennas, sample());
    find_live_antennas();
    find_timing();
    for (const int antenna : d_live)
        d_dc_offsets[antenna] = measure_dc_offset(antenna);
    d_empty_power.assign(static_cast<std::size_t>(d_shape.users) * d_shape.antennas, 0);
    d_pool.for_each(d_shape.users, [&](std::int64_t user, int worker) {
        transform_pilot(static_cast<int>(user), *d_workspaces[worker], output);
    });

    // The users are mixed in the data, so only the offset that they share can be undone there.
    double offsets = 0;
    double weights = 0;
    for (int user = 0; user < d_shape.users; ++user) {
        const double error = std::sqrt(output.carrier_offset_var(d_shape)[user]) * d_shape.fft_size;
        const double weight = 1 / (1 + std::pow(error / harmless_offset, 4));
        offsets += weight * output.carrier_offset()[user];
        weights += weight;
    }
    const double shared = offsets / std::max(weights, 1e-2);
    d_pool.for_each(d_shape.symbols, [&](std::int64_t symbol, int worker) {
        transform_symbol(static_cast<int>(symbol), shared, *d_workspaces[worker], output.symbols);
    });

    const Eigen::Map<const Eigen::ArrayXXf> empty_power(
        d_empty_power.data(), d_shape.antennas, d_shape.users);
    Eigen::Map<Eigen::ArrayXf>(output.noise_floor(d_shape), d_shape.antennas) =
        empty_power.rowwise().mean() * std::norm(d_inverse_training[0]) /
        std::max<float>(1, static_cast<float>(d_empty_bins.size()));
    std::copy(d_timing.windows.begin(), d_timing.windows.end(), output.timing(d_shape));
    std::copy(d_timing.user_delays.begin(), d_timing.user_delays.end(), output.user_delay(d_shape));
}

} // namespace gr::langevin
