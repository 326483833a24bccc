// SPDX-License-Identifier: GPL-3.0-or-later
#include "receiver/sync/start_judge.h"

#include <algorithm>
#include <cmath>
#include <map>
#include <tuple>

namespace gr::langevin {
namespace {

constexpr std::size_t data_ends = 2;
constexpr int most_probed_symbols = 10;
/// Data that matches the training this well against the best pilot is a pilot.
constexpr float max_data_contrast = 0.7F;

bool all_users_send(const frame_shape& shape, std::size_t known_symbol)
{
    for (int user = 0; user < shape.users; ++user) {
        const sample* values =
            &shape.layout.known_values[(known_symbol * shape.users + user) * shape.fft_size];
        if (std::count(values, values + shape.fft_size, sample()) == shape.fft_size)
            return false;
    }
    return true;
}

} // namespace

start_judge::start_judge(const frame_shape& shape, std::int64_t origin) : d_scanner(shape)
{
    const frame_layout& layout = shape.layout;
    const auto time_of = [&](frame_layout::position where) {
        return shape.time_of(where) - d_scanner.prefix_len() - origin;
    };
    std::map<std::int64_t, int> chords;
    for (int user = 0; user < shape.users; ++user)
        chords[time_of(layout.pilots[user])] = d_scanner.chord_of(user);
    for (const auto& [time, chord] : chords) {
        group& turn = d_turns.emplace_back();
        turn.chord = chord;
        for (std::int64_t repeat = 0; repeat < layout.pilot_repeats; ++repeat)
            turn.times.push_back(time + repeat * layout.pilot_stride);
    }

    const int probed = std::min({ shape.symbols, layout.pilot_repeats, most_probed_symbols });
    for (const int first : { 0, shape.symbols - probed }) {
        group& probe = d_probes.emplace_back();
        for (int symbol = first; symbol < first + probed; ++symbol)
            probe.times.push_back(time_of(layout.symbols[symbol]));
    }
    for (std::size_t known = 0; known < layout.known_symbols.size(); ++known)
        if (d_probes.size() == data_ends && all_users_send(shape, known))
            d_probes.emplace_back().times.push_back(time_of(layout.known_symbols[known]));
}

void start_judge::scan(scouts& beams, const sample_window& window, const std::vector<int>& turns)
{
    std::vector<const group*> groups;
    groups.reserve(turns.size() + d_probes.size());
    for (const int turn : turns)
        groups.push_back(&d_turns[turn]);
    for (const group& probe : d_probes)
        groups.push_back(&probe);
    std::sort(groups.begin(), groups.end(), [](const group* a, const group* b) {
        return std::tie(a->chord, a->times.front()) < std::tie(b->chord, b->times.front());
    });
    d_scans.resize(std::max(d_scans.size(), groups.size()));
    d_scans_used = 0;
    for (auto next = groups.begin(); next != groups.end();) {
        const int chord = (*next)->chord;
        const std::int64_t first = (*next)->times.front();
        std::int64_t end = first;
        for (; next != groups.end() && (*next)->chord == chord && (*next)->times.front() <= end;
             ++next)
            end = std::max(end, (*next)->times.back() + d_count);
        scanned& added = d_scans[d_scans_used++];
        added.chord = chord;
        d_scanner.scan(beams, window, chord, d_first + first, end - first, added.found);
    }
}

const start_judge::profile& start_judge::profile_of(const group& symbols) const
{
    std::size_t index = d_scans_used - 1;
    while (d_scans[index].chord != symbols.chord ||
           d_scans[index].found.first > d_first + symbols.times.front())
        --index;
    return d_scans[index].found;
}

void start_judge::add(const group& symbols,
                      Eigen::ArrayXf profile::* measure,
                      std::int64_t first,
                      float weight,
                      Eigen::Ref<Eigen::ArrayXf> sum) const
{
    const profile& found = profile_of(symbols);
    weight /= static_cast<float>(symbols.times.size());
    for (const std::int64_t time : symbols.times)
        sum += weight * (found.*measure).segment(first + time - found.first, sum.size());
}

float start_judge::mean(const group& symbols,
                        Eigen::ArrayXf profile::* measure,
                        std::int64_t start) const
{
    Eigen::Array<float, 1, 1> sum(0.0F);
    add(symbols, measure, start, 1, sum);
    return sum(0);
}

Eigen::ArrayXf
start_judge::power_of(const group& turn, std::int64_t first, std::int64_t count) const
{
    const auto repeats = static_cast<std::ptrdiff_t>(turn.times.size());
    const std::ptrdiff_t parts = std::min<std::ptrdiff_t>(repeats, 3);
    Eigen::ArrayX3f means = Eigen::ArrayX3f::Zero(count, 3);
    for (std::ptrdiff_t part = 0; part < parts; ++part) {
        const auto times = turn.times.begin();
        const group third{ { times + part * repeats / parts, times + (part + 1) * repeats / parts },
                           turn.chord };
        add(third, &profile::power, first, 1, means.col(part));
    }
    if (parts == 1)
        return means.col(0);
    return means.col(0).min(means.col(1)).max(means.col(0).max(means.col(1)).min(means.col(2)));
}

std::int64_t start_judge::first_path(std::int64_t start, const std::vector<int>& turns) const
{
    const int reach = d_scanner.spread() / 2;
    const std::int64_t first = std::max(start - reach, d_first);
    Eigen::ArrayXf paths =
        Eigen::ArrayXf::Zero(std::min(start + reach + 1, d_first + d_count) - first);
    for (const int turn : turns)
        add(d_turns[turn], &profile::match, first, 1, paths);
    return first + first_path_in(paths);
}

void start_judge::weigh(const scouts& beams, const std::vector<int>& turns, verdict& found) const
{
    double sum = 0;
    double sum_variance = 0;
    float pilot_power = 0;
    for (const int index : turns) {
        const group& turn = d_turns[index];
        const float contrast = mean(turn, &profile::contrast, found.start);
        const float power = power_of(turn, found.start, 1)(0);
        const double variance = variance_on(beams,
                                            power,
                                            std::pow(d_scanner.deviation(turn.chord), 2) /
                                                static_cast<double>(turn.times.size()));
        found.significance = std::max(found.significance, contrast / std::sqrt(variance));
        found.contrasts.push_back(contrast);
        sum += contrast;
        sum_variance += variance;
        pilot_power = std::max(pilot_power, power);
    }
    found.significance = std::max(found.significance, sum / std::sqrt(sum_variance));

    const float best = *std::max_element(found.contrasts.begin(), found.contrasts.end());
    found.has_data =
        std::all_of(d_probes.begin(), d_probes.begin() + data_ends, [&](const group& end) {
            return mean(end, &profile::power, found.start) > min_data_power * pilot_power &&
                   mean(end, &profile::contrast, found.start) < max_data_contrast * best;
        });
}

start_judge::verdict start_judge::judge(scouts& beams,
                                        const sample_window& window,
                                        std::int64_t first,
                                        std::int64_t count,
                                        const std::vector<int>& turns)
{
    d_first = first;
    d_count = count;
    scan(beams, window, turns);

    const float quiet = beams.independent() ? 1 : 0;
    d_pilots.setZero(count);
    d_all_users.setConstant(count, 0.25F);
    for (const int turn : turns) {
        d_one.setZero(count);
        add(d_turns[turn], &profile::contrast, first, 1, d_one);
        d_pilots += d_one.max(0);
        d_all_users += (power_of(d_turns[turn], first, count) - quiet).max(0);
    }
    // All pilots may look alike, so only the data tells which slot is which when users are absent.
    // It should be as loud as the pilots together; whatever is louder still earns no more.
    d_data.setConstant(count, 0.5F);
    const float weight = 1 / static_cast<float>(d_probes.size());
    for (std::size_t probe = 0; probe < d_probes.size(); ++probe) {
        d_one.setConstant(count, -quiet);
        add(d_probes[probe], &profile::power, first, 1, d_one);
        d_data += weight * (d_one.max(0) / d_all_users).min(1);
        if (probe < data_ends)
            add(d_probes[probe], &profile::contrast, first, -weight, d_data);
    }
    verdict found;
    Eigen::Index best = 0;
    found.score = (d_pilots * d_data).maxCoeff(&best);
    found.start = first + best;
    weigh(beams, turns, found);
    found.start = first_path(found.start, turns);
    return found;
}

} // namespace gr::langevin
