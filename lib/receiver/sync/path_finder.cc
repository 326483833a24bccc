// SPDX-License-Identifier: GPL-3.0-or-later
#include "receiver/sync/path_finder.h"

#include "kernels/sample_rows.h"
#include "receiver/sync/antenna_alignment.h"

#include <algorithm>
#include <cmath>

namespace gr::langevin {
namespace {

/// Ghosts add up in amplitude on a few antennas, and a path between two samples peaks too low.
constexpr float ghost_margin = 3;
/// Weaker paths than this, against the strongest, are left to the prefix's own correlation.
constexpr double faintest_path = 0.02;
/// More antennas do not average away what the data of a few users matches by chance.
constexpr double most_senders = 8;
constexpr int most_ghost_values = 1 << 24;

/// The power that the mean of `count` values of noise exceeds with a chance of exp(-evidence).
double noise_limit(double evidence, double count)
{
    const double each = evidence / count;
    return 1 + std::sqrt(2 * each) + 0.75 * each;
}

} // namespace

bool delay_profile::is_clear() const
{
    return count > 0 && 1 + 0.1 * (powers.maxCoeff() - 1) > noise_limit(0.75 * surprise, count);
}

path_finder::path_finder(const frame_shape& shape,
                         const std::vector<pilot_probe>& probes,
                         int range)
    : d_users(shape.users),
      d_range(range),
      d_reach(static_cast<int>(shape.plan.reach)),
      d_ghost_range(std::min(2 * range, most_ghost_values / (d_users * d_users))),
      d_stray_weight(stray_weight_of(shape)),
      d_ghosts(std::size_t{ 1 } * d_users * d_users),
      d_senders(d_users),
      d_likeliest(d_users),
      d_by_user(d_users)
{
    wave_correlator slider(longest_of(probes), 2 * d_ghost_range + 3, kernels::lane_count);
    for (const pilot_probe& probe : probes)
        measure_ghosts(shape, probe, slider);
}

void path_finder::measure_ghosts(const frame_shape& shape,
                                 const pilot_probe& probe,
                                 wave_correlator& slider)
{
    const Eigen::MatrixXcf sent =
        known_waves(shape,
                    { probe.start.slot, probe.start.sample - d_ghost_range - 1 },
                    slider.span() + (probe.repeats - 1) * probe.length());
    std::vector<int> senders;
    for (int user = 0; user < d_users; ++user)
        if (!sent.col(user).isZero(0))
            senders.push_back(user);
    const std::vector<sample> weights(probe.repeats, 1.0F / static_cast<float>(probe.repeats));
    Eigen::ArrayXXf powers;
    for (std::size_t first = 0; first < senders.size(); first += kernels::lane_count) {
        const auto count = static_cast<Eigen::Index>(
            std::min<std::size_t>(kernels::lane_count, senders.size() - first));
        Eigen::MatrixXcf folded(slider.span(), count);
        for (Eigen::Index lane = 0; lane < count; ++lane)
            kernels::add_repeats(sent.col(senders[first + lane]).data(),
                                 { weights.data(), probe.repeats, probe.length(), slider.span() },
                                 folded.col(lane).data());
        slider.load(folded, 0);
        for (Eigen::Index index = 0; index < probe.waves.cols(); ++index) {
            const int user = probe.users[index];
            d_senders[user] = senders;
            slider.match(slider.pattern_of(probe.waves.col(index)), powers);
            powers *= ghost_margin / probe.waves.col(index).squaredNorm();
            const Eigen::Index size = powers.rows() - 2;
            for (Eigen::Index lane = 0; lane < count; ++lane) {
                const auto own = powers.col(lane);
                d_ghosts[user * d_users + senders[first + lane]] =
                    own.head(size).max(own.segment(1, size)).max(own.tail(size));
            }
        }
    }
}

void path_finder::add_evidence(const std::vector<delay_profile>& profiles,
                               Eigen::ArrayXd& evidence) const
{
    const Eigen::Index lags = evidence.size();
    const int width = d_reach + 1;
    Eigen::ArrayXf sums = Eigen::ArrayXf::Zero(lags);
    double count = 0;
    for (const delay_profile& profile : profiles)
        if (profile.count > 0) {
            sums += static_cast<float>(profile.count) * profile.powers;
            count += profile.count;
        }
    if (count == 0)
        return;
    Eigen::ArrayXd before = Eigen::ArrayXd::Zero(lags + 1);
    for (Eigen::Index lag = 0; lag < lags; ++lag)
        before(lag + 1) = before(lag) + sums(lag) / count;
    for (Eigen::Index lag = 0; lag + width <= lags; ++lag) {
        // What matches by chance changes with the delay, as loud data comes within reach.
        const Eigen::Index first = std::max<Eigen::Index>(lag - width, 0);
        const Eigen::Index end = std::min(lag + Eigen::Index{ 2 } * width, lags);
        const double within = before(lag + width) - before(lag);
        const double around = (before(end) - before(first) - within) /
                              static_cast<double>(std::max<Eigen::Index>(end - first - width, 1));
        evidence(lag) += evidence_of(1 + within / width - around, count * width / 2);
    }
}

double path_finder::ghost_of(const path& cause, int user, int delay) const
{
    const int distance = delay - cause.delay;
    return std::abs(distance) > d_ghost_range
               ? 0
               : cause.power * d_ghosts[user * d_users + cause.user](distance + d_ghost_range);
}

void path_finder::list_candidates(int user, const delay_profile& profile, int expected)
{
    const double near_limit = noise_limit(0.75 * surprise, profile.count);
    const double far_limit = noise_limit(1.5 * surprise, std::min(profile.count, most_senders));
    const auto least =
        static_cast<float>(std::max(near_limit, faintest_path * profile.powers.maxCoeff()));
    for (int delay = -d_range; delay <= d_range; ++delay) {
        const float power = profile.powers(delay + d_range);
        if (!(power > least))
            continue;
        const bool is_near = std::abs(2 * (delay - expected) - d_reach) <= 2 * d_reach;
        const double margin = power - (is_near ? near_limit : far_limit);
        if (!(margin > 0))
            continue;
        const path found{ user, delay, (power - 1) * profile.unit };
        double rank = found.power;
        if (!is_near) {
            // It must beat its ghost in the expected place without help from others or from noise.
            double amplitude = std::sqrt(found.power);
            for (const int sender : d_senders[user])
                if (sender != user)
                    amplitude -=
                        std::sqrt(ghost_of(d_likeliest[sender], user, delay) / ghost_margin);
            rank = d_stray_weight * std::pow(std::max(amplitude, 0.0), 2) -
                   surprise * profile.unit / (profile.count * (1 - 1 / power));
        }
        d_candidates.push_back({ found, rank, margin * profile.unit });
    }
}

const std::vector<path>& path_finder::find(const std::vector<delay_profile>& profiles, int expected)
{
    const int first = std::clamp(expected + d_range, 0, 2 * d_range - d_reach);
    for (int user = 0; user < d_users; ++user) {
        int lag = 0;
        const float power = profiles[user].powers.segment(first, d_reach + 1).maxCoeff(&lag);
        d_likeliest[user] = { user,
                              first + lag - d_range,
                              std::max(power - 1, 0.0F) * profiles[user].unit };
    }
    d_candidates.clear();
    for (int user = 0; user < d_users; ++user) {
        d_by_user[user].clear();
        if (profiles[user].count > 0)
            list_candidates(user, profiles[user], expected);
    }
    std::sort(d_candidates.begin(), d_candidates.end(), [](const auto& a, const auto& b) {
        return a.rank > b.rank;
    });
    d_paths.clear();
    for (const auto& [found, rank, margin] : d_candidates) {
        double ghosts = 0;
        for (const int sender : d_senders[found.user])
            for (const path& other : d_by_user[sender])
                ghosts += ghost_of(other, found.user, found.delay);
        if (margin > ghosts) {
            d_by_user[found.user].push_back(found);
            d_paths.push_back(found);
        }
    }
    return d_paths;
}

} // namespace gr::langevin
