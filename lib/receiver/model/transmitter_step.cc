// SPDX-License-Identifier: GPL-3.0-or-later
#include "receiver/model/transmitter_step.h"

#include "kernels/tone_products.h"
#include "receiver/model/sparse_fit.h"
#include "receiver/model/tuning.h"
#include "receiver/ofdm/fft.h"

#include <cmath>
#include <numeric>
#include <utility>

namespace gr::langevin {
namespace {

using kernels::complex_lanes;
using kernels::lane_count;

/// The columns of the regression. An amplifier acts between the samples too, so its terms are
/// formed at twice the rate; the aliases are for one that acts on the samples alone.
enum column {
    quadratic,
    quadratic_alias,
    cubic,
    cubic_alias,
    image,
    leak,
    spill,
    points,
    miss,
    columns
};
constexpr int terms = points;

complex_lanes scaled(complex_lanes values, const kernels::real_lanes& factors)
{
    for (int lane = 0; lane < lane_count; ++lane) {
        values.re[lane] *= factors.at[lane];
        values.im[lane] *= factors.at[lane];
    }
    return values;
}

/// An error that changes with time is measured on so many elements.
constexpr double window_elements = 400;

struct error_sums {
    double gradient = 0;
    double curvature = 0;
    double precision = 0;
    double count = 0;

    error_sums operator-(const error_sums& other) const
    {
        return { gradient - other.gradient,
                 curvature - other.curvature,
                 precision - other.precision,
                 count - other.count };
    }
    /// That the power is above this one; negative if it is below.
    double evidence(double power) const
    {
        const double excess = gradient - power * curvature;
        return curvature > 0 ? excess * std::abs(excess) / (2 * curvature) : 0;
    }
};

/// Whether the noise is well above what the empty bins hold, and so may be the users' own making.
bool is_noise_suspect(const link_frame& frame, const link_state& state)
{
    double noise = 0;
    double floor = 0;
    for (int antenna = 0; antenna < frame.plan.antennas; ++antenna) {
        const double scale = state.antennas.scales[antenna];
        noise += state.noise.variances[antenna];
        floor +=
            state.noise.variances[antenna] > 0
                ? std::max<double>(least_noise, frame.grid.noise_floor[antenna] * scale * scale)
                : 0;
    }
    const auto& floors = frame.grid.noise_floor;
    return noise > tuning::surprise * floor && *std::max_element(floors.begin(), floors.end()) > 0;
}

void make_room(const frame_plan& plan, kernels::element_state& elements)
{
    if (!std::exchange(elements.is_bent, true)) {
        elements.bend.resize(plan.tiles(), plan.num_rows(), plan.users);
        elements.bend.fill({});
    }
}

kernels::real_lanes filled(double value)
{
    kernels::real_lanes lanes;
    std::fill_n(lanes.at, lane_count, static_cast<float>(value));
    return lanes;
}

} // namespace

/// Here the lanes hold sixteen rows of one user.
class transmitter_step::worker
{
public:
    explicit worker(const link_frame& frame)
        : d_plan(frame.plan),
          d_transform(2 * frame.plan.fft_size),
          d_tone_at(d_transform.size(), -1)
    {
        for (int tone = 0; tone < d_plan.tones(); ++tone)
            d_tone_at[bin_of(d_plan.frequencies[tone])] = tone;
        for (int row = 0; row < d_plan.num_rows(); ++row)
            if (frame.outline.rows[row].is_mixed)
                d_rows.push_back(row);
        d_columns.resize(
            kernels::tiles_for(static_cast<int>(d_rows.size())), d_plan.tones(), columns);
        d_weights.resize(batches(), d_plan.tones(), 1);
    }

    double fit(const link_frame& frame, int user, link_state& state)
    {
        complex_lanes sums[columns][columns] = {};
        for (int batch = 0; batch < batches(); ++batch) {
            gather(batch, user, state.elements);
            list_terms(batch, static_cast<int>(frame.grid.delay[user]));
            d_weighted.resize(std::size_t{ 1 } * d_plan.tones() * columns);
            for (int at = 0; at < d_plan.tones() * columns; ++at)
                d_weighted[at] =
                    scaled(d_columns.row(batch, 0)[at], d_weights.row(batch, 0)[at / columns]);
            kernels::multiply_conjugate({ d_weighted.data(), 1, columns },
                                        { d_columns.row(batch, 0), columns },
                                        { columns,
                                          d_plan.tones(),
                                          columns,
                                          lane_count,
                                          { sums[0], columns },
                                          kernels::update::add });
        }
        std::complex<double> whole[columns][columns];
        for (int a = 0; a < columns; ++a)
            for (int b = 0; b < columns; ++b)
                for (int lane = 0; lane < lane_count; ++lane)
                    whole[a][b] += sums[a][b].get(lane);
        if (!(whole[points][points].real() > 0))
            return 0;

        // What a term shares with the points is a gain, and with it a decision would confirm
        // itself.
        const auto gram = [&](int a, int b) {
            return whole[a][b] * (a == b ? 1 + 1e-5 : 1) -
                   whole[a][points] * whole[points][b] / whole[points][points].real();
        };
        const std::vector<double> prices(terms, tuning::decisive / 2);
        d_fit.start(terms, 1);
        for (int term = 0; term < terms; ++term) {
            const double parts[] = { gram(term, miss).real(), gram(term, miss).imag() };
            d_fit.set_projections(term, 1, 0, &parts[0], &parts[1]);
        }
        d_fit.learn(gram, prices.data());
        std::vector<sparse_fit::value> projections;
        for (const int term : d_fit.chosen())
            projections.push_back(gram(term, miss));
        std::complex<float> chosen[terms];
        d_fit.solve(gram, projections.data(), 1, chosen);
        std::complex<float> weights[terms + 1];
        for (std::size_t at = 0; at < projections.size(); ++at) {
            const int term = d_fit.chosen()[at];
            weights[term] = chosen[at];
            weights[points] -= chosen[at] * std::complex<float>(whole[points][term] /
                                                                whole[points][points].real());
        }
        return scatter(user, weights, state);
    }

private:
    int batches() const { return kernels::tiles_for(static_cast<int>(d_rows.size())); }
    int rows_in(int batch) const
    {
        return std::min(lane_count, static_cast<int>(d_rows.size()) - batch * lane_count);
    }
    int bin_of(int frequency) const
    {
        return (frequency + d_transform.size()) % d_transform.size();
    }

    void gather(int batch, int user, const kernels::element_state& elements)
    {
        for (int tone = 0; tone < d_plan.tones(); ++tone) {
            complex_lanes* const out = d_columns.row(batch, tone);
            kernels::real_lanes& weights = *d_weights.row(batch, tone) = {};
            out[points] = out[miss] = {};
            const int lane = tone % lane_count;
            for (int at = 0; at < rows_in(batch); ++at) {
                const std::size_t index =
                    elements.seen.offset(tone / lane_count, d_rows[batch * lane_count + at]) + user;
                if ((elements.data[index] >> lane & 1U) == 0 &&
                    elements.known[index].get(lane) == 0.0F)
                    continue;
                const std::complex<float> gain = elements.gain[index].get(lane);
                const std::complex<float> mean = elements.mean[index].get(lane);
                const float inverse = 1 / std::norm(gain);
                out[points].set(at, mean);
                out[miss].set(at,
                              elements.seen[index].get(lane) * std::conj(gain) * inverse - mean);
                weights.at[at] =
                    1 /
                    (elements.seen_var[index].at[lane] * inverse +
                     elements.distortion[d_rows[batch * lane_count + at] * d_plan.users + user]);
            }
        }
    }

    void list_terms(int batch, int delay)
    {
        const int size = d_transform.size();
        const double scale = 1 / std::sqrt(1.0 * d_plan.tones());
        const kernels::real_lanes to_wave = filled(scale);
        const kernels::real_lanes from_wave = filled(1 / (scale * size));
        d_wave.assign(size, {});
        for (int tone = 0; tone < d_plan.tones(); ++tone) {
            complex_lanes* const out = d_columns.row(batch, tone);
            d_wave[bin_of(d_plan.frequencies[tone])] = scaled(out[points], to_wave);
            const int mirror = d_tone_at[bin_of(-d_plan.frequencies[tone])];
            out[image] = mirror < 0 ? complex_lanes{} : d_columns.row(batch, mirror)[points];
            for (float& value : out[image].im)
                value = -value;
            out[leak] = {};
            std::fill_n(out[leak].re, d_plan.frequencies[tone] == 0 ? lane_count : 0, 1.0F);
        }
        d_transform.inverse(d_wave);
        for (const column kind : { quadratic, cubic, spill }) {
            d_bent.resize(size);
            for (int time = 0; time < size; ++time) {
                kernels::real_lanes factors;
                if (kind == spill) {
                    const int seen_at = ((time + 2 * delay) % size + size) % size;
                    factors = filled(time % 2 == 0 ? 4.0 * seen_at / size - 2 : 0);
                } else {
                    const complex_lanes& wave = d_wave[time];
                    for (int lane = 0; lane < lane_count; ++lane)
                        factors.at[lane] =
                            wave.re[lane] * wave.re[lane] + wave.im[lane] * wave.im[lane];
                    for (int lane = 0; kind == quadratic && lane < lane_count; ++lane)
                        factors.at[lane] = std::sqrt(factors.at[lane]);
                }
                d_bent[time] = scaled(d_wave[time], factors);
            }
            d_transform.forward(d_bent);
            for (int tone = 0; tone < d_plan.tones(); ++tone) {
                const int frequency = d_plan.frequencies[tone];
                d_columns.row(batch, tone)[kind] = scaled(d_bent[bin_of(frequency)], from_wave);
                if (kind != spill)
                    d_columns.row(batch, tone)[kind + 1] =
                        scaled(d_bent[bin_of(frequency + size / 2)], from_wave);
            }
        }
    }

    double scatter(int user, const std::complex<float>* weights, link_state& state)
    {
        double change = 0;
        double power = 0;
        double count = 0;
        for (int batch = 0; batch < batches(); ++batch) {
            kernels::multiply(
                kernels::shared_matrix::of(weights, 0, 1),
                { d_columns.row(batch, 0), 1, columns },
                { 1, terms + 1, d_plan.tones(), lane_count, { d_weighted.data(), 0 } });
            for (int tone = 0; tone < d_plan.tones(); ++tone)
                for (int at = 0; at < rows_in(batch); ++at) {
                    complex_lanes& bend = state.elements.bend.row(
                        tone / lane_count, d_rows[batch * lane_count + at])[user];
                    const float weight = d_weights.row(batch, tone)->at[at];
                    const std::complex<float> fresh = weight > 0 ? d_weighted[tone].get(at) : 0;
                    change += weight * std::norm(fresh - bend.get(tone % lane_count));
                    power += std::norm(fresh);
                    count += weight > 0 ? 1 : 0;
                    bend.set(tone % lane_count, fresh);
                }
        }
        state.transmitters[user].compression = static_cast<float>(power / count);
        return change / count;
    }

    const frame_plan& d_plan;
    fourier_transform d_transform;
    std::vector<int> d_tone_at; ///< [bin], -1 where there is none
    std::vector<int> d_rows;
    lane_grid d_columns; ///< [batch][tone][column]
    real_grid d_weights; ///< [batch][tone][1]
    std::vector<complex_lanes> d_weighted;
    fourier_transform::signals d_wave;
    fourier_transform::signals d_bent;
    sparse_fit d_fit;
};

transmitter_step::transmitter_step(const thread_pool& pool) : d_workers(pool.size()) {}

transmitter_step::~transmitter_step() = default;

double transmitter_step::fit_errors(const link_frame& frame,
                                    const std::vector<kernels::belief_sums>& sums,
                                    bool may_err,
                                    link_state& state)
{
    const int users = frame.plan.users;
    const int rows = frame.plan.num_rows();
    double change = 0;
    const double noise =
        std::accumulate(state.noise.variances.begin(), state.noise.variances.end(), 0.0);
    std::vector<error_sums> before(rows + 1); // each row's, and those before it
    for (int user = 0; user < users; ++user) {
        for (int row = 0; row < rows; ++row) {
            const kernels::belief_sums& own = sums[std::size_t{ 1 } * row * users + user];
            before[row + 1] = { before[row].gradient + own.distortion,
                                before[row].curvature + own.distortion_curvature,
                                before[row].precision + own.precision,
                                before[row].count + own.count };
        }
        const error_sums& whole = before.back();
        if (!(whole.curvature > 0))
            continue;
        transmitter_part& own = state.transmitters[user];
        own.is_suspect = whole.evidence(0) > tuning::term_price;
        if (own.linear_noise == 0)
            own.linear_noise = static_cast<float>(whole.count / whole.precision / noise);
        // Where users crowd one another, beliefs that are too sure of them pass for an error too.
        const auto believed = [&](const error_sums& part) {
            const double power = part.gradient / part.curvature;
            return may_err && part.evidence(0) > 2 * tuning::decisive / 3 &&
                           power > tuning::least_error * own.linear_noise * noise
                       ? std::min(1.0, power)
                       : 0;
        };
        // An error that grows through the frame is followed, so that the better rows lead.
        const auto reach = static_cast<int>(window_elements * rows / (2 * whole.count));
        const auto around = [&](int row) {
            return before[std::min(rows, row + reach + 1)] - before[std::max(0, row - reach)];
        };
        const double usual = believed(whole);
        bool varies = false;
        for (int row = 0; row < rows; ++row)
            varies |= std::abs(around(row).evidence(usual)) > tuning::decisive;
        double mean = 0;
        for (int row = 0; row < rows; ++row) {
            const std::size_t at = std::size_t{ 1 } * row * users + user;
            const double power = sums[at].count == 0 ? 0 : varies ? believed(around(row)) : usual;
            change += std::abs(power - std::exchange(state.elements.distortion[at],
                                                     static_cast<float>(power))) *
                      sums[at].precision / whole.count;
            mean += power * sums[at].count / whole.count;
        }
        own.distortion = static_cast<float>(mean);
    }
    return change / users;
}

void transmitter_step::guess_leaks(const link_frame& frame, link_state& state)
{
    const frame_plan& plan = frame.plan;
    const auto tone = static_cast<int>(
        std::find(plan.frequencies.begin(), plan.frequencies.end(), 0) - plan.frequencies.begin());
    const int tile = tone / lane_count;
    const int lane = tone % lane_count;
    for (int user = 0; tone < plan.tones() && user < plan.users; ++user) {
        const int row = frame.outline.users[user].middle_row;
        if (frame.outline.users[user].shares_anchor || frame.outline.rows[row].has_data)
            continue;
        std::complex<float> match;
        float energy = 0;
        for (int antenna = 0; antenna < plan.antennas; ++antenna) {
            const std::complex<float> channel =
                state.channel.terms[0].row(tile, user)[antenna].get(lane) *
                state.elements.gain.row(tile, row)[user].get(lane);
            const float noise = state.noise.total(antenna) * state.noise.rows[row];
            const float weight = noise > 0 ? static_cast<float>(plan.rows[row].repeats) / noise : 0;
            match += weight * std::conj(channel) *
                     state.residual.values.row(tile, row)[antenna].get(lane);
            energy += weight * std::norm(channel);
        }
        if (state.elements.known.row(tile, row)[user].get(lane) == 0.0F ||
            !(std::norm(match) > tuning::decisive * energy))
            continue;
        make_room(plan, state.elements);
        for (int each = 0; each < plan.num_rows(); ++each)
            state.elements.bend.row(tile, each)[user].set(lane, match / energy);
        state.transmitters[user].compression =
            std::norm(match / energy) / static_cast<float>(plan.tones());
    }
}

double transmitter_step::fit_bends(const link_frame& frame, link_state& state)
{
    const frame_plan& plan = frame.plan;
    const bool is_noisy = is_noise_suspect(frame, state);
    std::vector<int> users;
    for (int user = 0; user < plan.users; ++user)
        if (is_noisy || state.transmitters[user].is_suspect ||
            state.transmitters[user].compression > 0)
            users.push_back(user);
    if (users.empty())
        return 0;
    make_room(plan, state.elements);
    std::vector<double> changes(users.size());
    frame.pool.for_each(static_cast<std::int64_t>(users.size()), [&](std::int64_t at, int thread) {
        if (!d_workers[thread])
            d_workers[thread] = std::make_unique<worker>(frame);
        changes[at] = d_workers[thread]->fit(frame, users[at], state);
    });
    state.elements.is_bent = std::any_of(state.transmitters.begin(),
                                         state.transmitters.end(),
                                         [](const auto& each) { return each.compression > 0; });
    return std::accumulate(changes.begin(), changes.end(), 0.0) / plan.users;
}

} // namespace gr::langevin
