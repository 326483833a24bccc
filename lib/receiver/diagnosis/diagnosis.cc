// SPDX-License-Identifier: GPL-3.0-or-later
#include "receiver/diagnosis/diagnosis.h"

#include "receiver/diagnosis/modulation_check.h"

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

/// Whatever is fitted to the decisions takes in part of each wrong one, which then looks surer
/// than it is. The factors are those that benchmarks/air.py shows the error rate to be short by.
float self_confirmation(const link_model& link, const frame_report& report, std::size_t user)
{
    const bool restored = report.refinements > 0 && report.clipped_samples > 0;
    return 1 + 8 * static_cast<float>(std::min(link.leverage, 0.15)) +
           (report.compression[user] > 0 ? 0.4F : 0) + (restored ? 0.5F : 0);
}

/// Vectors that were not decided count as wrong.
void average_doubts(const system_builder& stages, const float* doubt, frame_report& report)
{
    const systems& decided = stages.systems().source();
    const std::size_t users = decided.num_users;
    report.estimated_ser.assign(users, 0);
    std::int64_t missing = decided.num_positions;
    for (const std::int64_t position : decided.positions) {
        if (position < 0)
            continue;
        --missing;
        for (std::size_t user = 0; user < users; ++user)
            report.estimated_ser[user] += doubt[position * users + user];
    }
    for (std::size_t user = 0; user < users; ++user) {
        float& rate = report.estimated_ser[user];
        const float seen =
            rate / static_cast<float>(std::max<std::int64_t>(1, decided.num_positions - missing));
        const float factor = self_confirmation(stages.link(), report, user);
        rate *= factor / (1 + 2 * seen * (factor - 1));
        rate = (rate + static_cast<float>(missing)) / static_cast<float>(decided.num_positions);
        rate = report.valid[user] != 0 && rate < 1 ? rate : 1;
    }
}

bool misses_known_values(const frame_beliefs& beliefs, int user)
{
    double miss = 0;
    double energy = 0;
    for (std::size_t at = user; at < beliefs.known.size(); at += beliefs.users)
        if (beliefs.known[at] != 0) {
            const float noise = beliefs.seen_var[at] / std::norm(beliefs.gains[at]);
            const double weight = 1 / (0.1 + noise);
            miss += weight * (std::norm(beliefs.seen[at] / beliefs.gains[at] - beliefs.mean[at]) -
                              2 * noise);
            energy += weight * std::norm(beliefs.mean[at]);
        }
    return miss > 0.3 * energy;
}

/// Faults under which the decisions look sure and are wrong all the same.
void find_confusions(const system_builder& stages, frame_report& report)
{
    const frame_beliefs& beliefs = stages.tracker().beliefs();
    int vain_checks = 0;
    for (int user = 0; user < beliefs.users; ++user) {
        if (report.valid[user] == 0)
            continue;
        const gain_tracker::course& own = stages.tracker().gains().of(user);
        float& rate = report.estimated_ser[user];
        if (own.contradicts_pattern && misses_known_values(beliefs, user)) {
            add_note(report,
                     "pilots",
                     "The known values among the data of user ",
                     user,
                     " are not those of the layout: check the tracking tones, the known symbols, "
                     "the order of the bins and of the slots.");
            rate = std::max(rate, 0.75F);
            continue;
        }
        const double unit = beliefs.alphabets[user].shape.unit();
        const bool suspect =
            own.contradicts_kurtosis || report.distortion[user] > suspect_distortion * unit * unit;
        const char* other = suspect && vain_checks < most_vain_checks
                                ? likelier_modulation(beliefs, user)
                                : nullptr;
        vain_checks += suspect && other == nullptr ? 1 : 0;
        if (other != nullptr) {
            add_note(report,
                     "modulation",
                     "The samples of user ",
                     user,
                     " contradict the stated modulation: they look like ",
                     other,
                     ".");
            rate = 1;
            vain_checks = -beliefs.users;
        } else if (own.ambiguity > notable_ambiguity) {
            add_note(
                report,
                "phase",
                "The phase of user ",
                user,
                " may be off by quarter turns (",
                percent(own.ambiguity),
                "% likely): it drifts between pilot and data, and the data holds no known values.");
        }
        rate += static_cast<float>(std::max(own.ambiguity, own.slipped / 2)) * (1 - rate);
    }
}

/// Names the likeliest cause of the worst user's errors.
void explain_errors(const system_builder& stages,
                    double clipped,
                    float unheard,
                    frame_report& report)
{
    int worst = -1;
    for (int user = 0; user < static_cast<int>(report.valid.size()); ++user)
        if (report.valid[user] != 0 &&
            (worst < 0 || report.estimated_ser[user] > report.estimated_ser[worst]))
            worst = user;
    const float rate = worst < 0 ? 0 : report.estimated_ser[worst] - unheard;
    if (rate < notable_misfit || !report.notes.empty())
        return;
    const link_model& link = stages.link();
    const frame_beliefs& beliefs = stages.tracker().beliefs();
    const double rise = link.noise_rise();
    const double distortion = report.distortion[worst];
    const bool distorted =
        distortion > beliefs.seen_var[beliefs.index(beliefs.tones / 2, 0, worst)];
    const char* cause = nullptr;
    if (link.by_user[worst].shift != 0)
        cause = "it arrives outside the cyclic prefix of the others";
    else if (clipped > 0)
        cause = "the converters clip";
    else if (!link.is_smooth)
        cause = "its channel does not look like one: check the training symbol, the order of the "
                "bins, and whether I and Q are swapped";
    else if (link.noise.interference_ratio() > 1 && !distorted)
        cause = "there is interference";
    else if (stages.tracker().pilots_are_stale())
        cause = "its channel is not the one that its pilot shows: it moves fast, or the slots or "
                "antennas are mixed up";
    else if (distorted)
        cause = "its signal is distorted, or the modulation or the layout is wrong";
    else if (rise > 2)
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

void diagnose(const frame_shape& shape,
              const system_builder& stages,
              const float* doubt,
              frame_report& report)
{
    const systems& decided = stages.systems().source();
    report.notes.clear();
    average_doubts(stages, doubt, report);
    find_confusions(stages, report);
    if (const link_model& link = stages.link();
        stages.tracker().silent_users() > 0 && link.noise_rise() > 2)
        add_note(report,
                 "misfit",
                 "The data of ",
                 stages.tracker().silent_users(),
                 " users who sent pilots is lost in ",
                 std::lround(10 * std::log10(link.noise_rise())),
                 " dB more noise than the pilots show. Likeliest: the slots or antennas are mixed "
                 "up, or someone else is sending.");
    const double clipped = static_cast<double>(report.clipped_samples) /
                           (1.0 * shape.symbols * shape.fft_size * shape.antennas);
    const auto heard = std::count_if(decided.positions.begin(),
                                     decided.positions.end(),
                                     [](std::int64_t at) { return at >= 0; });
    explain_errors(stages,
                   clipped,
                   1 - static_cast<float>(heard) / static_cast<float>(decided.num_positions),
                   report);
    if (clipped > notable_clipping)
        add_note(report,
                 "clipping",
                 "The converters clip ",
                 100 * clipped,
                 "% of the data's samples: lower the receive gain.");
}

} // namespace gr::langevin
