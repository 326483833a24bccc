// SPDX-License-Identifier: GPL-3.0-or-later
#include "receiver/diagnosis/diagnosis.h"

#include "receiver/diagnosis/modulation_check.h"
#include "receiver/model/tuning.h"

#include <algorithm>
#include <cmath>
#include <iomanip>
#include <sstream>

namespace gr::langevin {
namespace {

/// Error rates from which a misfit, and plain noise, are worth a note.
constexpr float notable_misfit = 0.02F;
constexpr float notable_noise = 0.3F;
constexpr double notable_ambiguity = 0.05;
constexpr double notable_clipping = 5e-3;
/// A channel that moves takes in part of each wrong decision, which then looks surer than it is.
/// Each of its polynomials hides about this share of the errors.
constexpr float confirmed_per_order = 0.12F;
/// Factors on the noise that are worth naming as a cause.
constexpr double notable_rise = 2;
constexpr double notable_roughness = 20;
/// The checks of a user look at about so many of its points, and at none with more noise.
constexpr int sample_size = 192;
constexpr float noisiest_point = 0.5F;
/// Distortion, in squared half-spacings, that another modulation might explain.
constexpr double suspect_distortion = 0.15;
/// Users whose modulation is examined in vain before the others are taken on trust.
constexpr int most_vain_checks = 2;

template <typename... Parts>
void add_note(frame_report& report, const char* kind, const Parts&... parts)
{
    if (std::any_of(report.notes.begin(), report.notes.end(), [&](const note& each) {
            return each.kind == kind;
        }))
        return;
    std::ostringstream text;
    ((text << std::setprecision(2)) << ... << parts);
    report.notes.push_back({ kind, text.str() });
}

long percent(double share) { return std::lround(100 * share); }

/// Vectors that were not decided count as wrong.
void average_doubts(const link_estimator& link, const float* doubt, frame_report& report)
{
    const std::size_t users = report.valid.size();
    const std::int64_t positions = link.lanes().num_positions();
    std::vector<float> sums(users);
    for (std::int64_t position = 0; position < positions; ++position, doubt += users)
        for (std::size_t user = 0; user < users; ++user)
            sums[user] += doubt[user];
    report.estimated_ser.assign(users, 1);
    for (std::size_t user = 0; user < users; ++user) {
        const auto missing = static_cast<float>(positions - link.lanes().heard_positions());
        const float rate = std::max((sums[user] + missing) / static_cast<float>(positions),
                                    link.state().gains[user].silence);
        if (report.valid[user] != 0 && rate < 1)
            report.estimated_ser[user] = rate;
    }
}

/// Some of a user's elements, spread over the frame, without its gain.
struct user_sample {
    std::vector<noisy_point> data;
    std::vector<noisy_point> misses; ///< of the known values
    double known_energy = 0;
    std::complex<double> known_match; ///< conj(x) z over its variance
    double noise = 0;                 ///< on the data, as a harmonic mean
};

void take_sample(const link_estimator& link, int user, user_sample& sample)
{
    const link_frame frame = link.frame();
    const kernels::element_state& elements = link.state().elements;
    sample.data.clear();
    sample.misses.clear();
    sample.known_energy = 0;
    sample.known_match = 0;
    double precision = 0;
    double count = 0;
    const std::int64_t step = frame.plan.num_positions / sample_size | 1;
    std::int64_t visited = 0;
    for (int tile = 0; tile < frame.plan.tiles(); ++tile)
        for (int row = 0; row < frame.plan.num_rows(); ++row) {
            if (!frame.outline.rows[row].is_mixed || visited++ % step != 0)
                continue;
            const std::size_t at = elements.seen.offset(tile, row) + user;
            for (int lane = 0; lane < frame.plan.width(tile); ++lane) {
                const std::complex<float> gain = elements.gain[at].get(lane);
                const std::complex<float> known = elements.known[at].get(lane);
                const float inverse = 1 / std::norm(gain);
                const noisy_point point{ elements.seen[at].get(lane) * std::conj(gain) * inverse,
                                         elements.seen_var[at].at[lane] * inverse };
                const bool is_data = (elements.data[at] >> lane & 1U) != 0;
                precision += is_data ? 1 / point.variance : 0;
                count += is_data ? 1 : 0;
                sample.known_match += std::conj(known) * point.value / point.variance;
                if (is_data && point.variance < noisiest_point) {
                    sample.data.push_back(point);
                } else if (known != 0.0F && point.variance < noisiest_point) {
                    sample.misses.push_back({ point.value - known, point.variance });
                    sample.known_energy += std::norm(known);
                }
            }
        }
    sample.noise = count / precision;
}

/// The share of a user's known values that a decision would get wrong, beyond what their noise
/// explains. No decision confirms them, so they show where the model has followed wrong ones.
float share_missed(const link_estimator& link, int user)
{
    const link_frame frame = link.frame();
    const kernels::element_state& elements = link.state().elements;
    const float unit = elements.constellations[user].unit;
    float count = 0;
    float missed = 0;
    float expected = 0;
    for (int tile = 0; tile < frame.plan.tiles(); ++tile)
        for (int row = 0; row < frame.plan.num_rows(); ++row) {
            const std::size_t at = elements.seen.offset(tile, row) + user;
            for (int lane = 0; frame.outline.rows[row].has_data && lane < frame.plan.width(tile);
                 ++lane) {
                const std::complex<float> known = elements.known[at].get(lane);
                if (known == 0.0F)
                    continue;
                const std::complex<float> gain = elements.gain[at].get(lane);
                const float inverse = 1 / std::norm(gain);
                const std::complex<float> bend = elements.is_bent ? elements.bend[at].get(lane) : 0;
                const std::complex<float> miss =
                    elements.seen[at].get(lane) * std::conj(gain) * inverse - known - bend;
                // A miss is counted from the middle between two points; noise gives that this
                // often.
                ++count;
                missed += std::norm(miss) > unit * unit ? 1 : 0;
                expected += std::exp(-unit * unit / (elements.seen_var[at].at[lane] * inverse));
            }
        }
    return missed > expected + 3 * std::sqrt(expected + 1) ? (missed - expected) / count : 0;
}

/// Decisions fit as well after a quarter turn, so only the known values can vouch for the phase.
float chance_of_quarter_turn(const user_sample& sample)
{
    const double lead = 2 * (sample.known_match.real() - std::abs(sample.known_match.imag()));
    return static_cast<float>(
        sample.known_match == 0.0
            ? 0
            : 1 / (1 + std::exp(std::clamp(lead + tuning::term_price, -30.0, 80.0))));
}

bool misses_known_values(const user_sample& sample, float distortion)
{
    double miss = 0;
    for (const auto& [value, noise] : sample.misses)
        miss += std::norm(value) - 2 * (noise + distortion);
    return sample.misses.size() >= 4 && miss > notable_noise * sample.known_energy;
}

/// Faults under which the decisions look sure and are wrong all the same.
void find_confusions(const link_estimator& link, frame_report& report)
{
    user_sample sample;
    int vain_checks = 0;
    for (int user = 0; user < static_cast<int>(report.valid.size()); ++user) {
        if (report.valid[user] == 0)
            continue;
        take_sample(link, user, sample);
        float& rate = report.estimated_ser[user];
        const auto& points = link.state().elements.constellations[user];
        const grid stated{ points.real_levels, points.imag_levels };
        const bool suspect =
            contradicts_moments(sample.data, stated) ||
            report.distortion[user] > suspect_distortion * points.unit * points.unit;
        const char* other = suspect && vain_checks < most_vain_checks
                                ? likelier_modulation(sample.data, stated)
                                : nullptr;
        vain_checks += suspect && other == nullptr ? 1 : 0;
        const float ambiguity =
            std::max(link.state().gains[user].ambiguity, chance_of_quarter_turn(sample));
        if (other != nullptr) {
            add_note(report,
                     "modulation",
                     "The samples of user ",
                     user,
                     " contradict the stated modulation: they look like ",
                     other,
                     ".");
            rate = 1;
            vain_checks = -static_cast<int>(report.valid.size());
        } else if (misses_known_values(sample, std::min(report.distortion[user], 0.05F))) {
            add_note(report,
                     "pilots",
                     "The known values among the data of user ",
                     user,
                     " are not those of the layout: check the tracking tones, the known symbols, "
                     "the order of the bins and of the slots.");
            rate = std::max(rate, 0.75F);
        } else if (ambiguity > notable_ambiguity) {
            add_note(report,
                     "phase",
                     "The phase of user ",
                     user,
                     " may be off by quarter turns (",
                     percent(ambiguity),
                     "% likely): it drifts between pilot and data, and the data holds too few "
                     "known values.");
        }
        if (const int orders = link.state().channel.users[user].orders; orders > 1) {
            const float hidden = confirmed_per_order * static_cast<float>(orders - 1);
            rate = std::max(rate * (1 + hidden) / (1 + hidden * rate), share_missed(link, user));
        }
        rate += ambiguity * (1 - rate);
    }
}

/// Ratios of noise levels, as geometric means over the antennas.
struct noise_ratios {
    double data = 1;    ///< over what the anchors held
    double anchors = 1; ///< over the empty bins
    double sources = 1; ///< with them, over without
};

noise_ratios compare_noise(const link_estimator& link)
{
    const link_frame frame = link.frame();
    const link_state& state = link.state();
    noise_ratios sums{ 0, 0, 0 };
    double count = 0;
    for (int antenna = 0; antenna < frame.plan.antennas; ++antenna) {
        const double own = state.noise.variances[antenna];
        if (own == 0)
            continue;
        const double scale = state.antennas.scales[antenna];
        const double floor = frame.grid.noise_floor[antenna] * scale * scale;
        sums.data += std::log(own / state.noise.at_anchors[antenna]);
        sums.anchors +=
            floor > 0
                ? std::log(state.noise.at_anchors[antenna] / std::max<double>(floor, least_noise))
                : 0;
        sums.sources += std::log(state.noise.total(antenna) / own);
        ++count;
    }
    double rows = 0;
    double data_rows = 0;
    for (int row = 0; row < frame.plan.num_rows(); ++row)
        if (frame.outline.rows[row].has_data) {
            rows += state.noise.rows[row];
            ++data_rows;
        }
    count = std::max(count, 1.0);
    return { std::exp(sums.data / count) * rows / data_rows,
             std::exp(sums.anchors / count),
             std::exp(sums.sources / count) };
}

/// Names the likeliest cause of the worst user's errors.
void explain_errors(const link_estimator& link, const noise_ratios& noise, frame_report& report)
{
    int worst = -1;
    for (int user = 0; user < static_cast<int>(report.valid.size()); ++user)
        if (report.valid[user] != 0 &&
            (worst < 0 || report.estimated_ser[user] > report.estimated_ser[worst]))
            worst = user;
    const float unheard = 1 - static_cast<float>(link.lanes().heard_positions()) /
                                  static_cast<float>(link.lanes().num_positions());
    const float rate = worst < 0 ? 0 : report.estimated_ser[worst] - unheard;
    if (rate < notable_misfit || !report.notes.empty())
        return;
    const link_state& state = link.state();
    user_sample sample;
    take_sample(link, worst, sample);
    const bool distorted = report.distortion[worst] > sample.noise;
    const char* cause = nullptr;
    if (state.gains[worst].silence > 0)
        cause = "it falls silent within the frame";
    else if (report.clipped_samples > 0)
        cause = "the converters clip";
    else if (noise.anchors > notable_roughness && noise.sources < notable_rise)
        cause = "its channel does not look like one: check the training symbol, the order of the "
                "bins, and whether I and Q are swapped";
    else if (noise.sources > notable_rise && !distorted && state.channel.users[worst].orders == 1)
        cause = "there is interference";
    else if (state.channel.users[worst].orders > 1 && (noise.data > notable_rise || distorted))
        cause = "its channel is not the one that its pilot shows: it moves fast, or the slots or "
                "antennas are mixed up";
    else if (distorted)
        cause = "its signal is distorted, or the modulation or the layout is wrong";
    else if (noise.data > notable_rise)
        cause = "the data holds more than the pilots foretell: the channel moves, or someone else "
                "is sending";
    if (cause != nullptr)
        add_note(report,
                 "misfit",
                 "The samples do not fit the model, and about ",
                 percent(rate),
                 "% of the symbols of user ",
                 worst,
                 " are wrong. Likeliest: ",
                 cause,
                 ".");
    else if (rate > notable_noise)
        add_note(report,
                 "weak",
                 "About ",
                 percent(rate),
                 "% of the symbols of user ",
                 worst,
                 " are wrong: its signal is too weak for its modulation.");
}

} // namespace

void diagnose(const link_estimator& link, const float* doubt, frame_report& report)
{
    const link_frame frame = link.frame();
    report.notes.clear();
    average_doubts(link, doubt, report);
    find_confusions(link, report);
    const noise_ratios noise = compare_noise(link);
    int silent = 0;
    for (int user = 0; user < frame.plan.users; ++user) {
        silent += link.state().channel.users[user].is_present && report.valid[user] == 0 ? 1 : 0;
        if (report.valid[user] != 0 && link.state().gains[user].shift != 0)
            add_note(report,
                     "misfit",
                     "User ",
                     user,
                     " arrives outside the cyclic prefix of the others: ",
                     std::lround(frame.grid.delay[user]),
                     " samples after their windows, where 0 to ",
                     std::lround(frame.plan.reach),
                     " would do. Its symbols may be wrong.");
    }
    if (silent > 0 && noise.data > notable_rise)
        add_note(report,
                 "misfit",
                 "The data of ",
                 silent,
                 " users who sent pilots is lost in ",
                 std::lround(10 * std::log10(noise.data)),
                 " dB more noise than the pilots show. Likeliest: the slots or antennas are mixed "
                 "up, or someone else is sending.");
    explain_errors(link, noise, report);
    const auto data_rows = std::count_if(frame.outline.rows.begin(),
                                         frame.outline.rows.end(),
                                         [](const auto& row) { return row.has_data; });
    const double clipped =
        static_cast<double>(report.clipped_samples) /
        (static_cast<double>(data_rows) * frame.plan.fft_size * frame.plan.antennas);
    if (clipped > notable_clipping)
        add_note(report,
                 "clipping",
                 "The converters clip ",
                 100 * clipped,
                 "% of the data's samples: lower the receive gain.");
}

} // namespace gr::langevin
