// SPDX-License-Identifier: GPL-3.0-or-later
#include "detect/system_detector.h"
#include "problem.h"

#include <doctest/doctest.h>

#include <limits>
#include <numeric>
#include <string>

using namespace gr::langevin;
using test::problem;

namespace {

/// The problem's systems, as if every gain were a quarter turn.
systems systems_of(const problem& task, double told_noise_var)
{
    const std::size_t antennas = task.settings.num_antennas;
    const std::size_t users = task.settings.num_users;
    const auto weight = static_cast<float>(1 / told_noise_var);
    const std::complex<float> quarter(0, 1);
    systems result;
    result.num_users = task.settings.num_users;
    result.num_positions = std::int64_t{ task.num_channels } * task.num_symbols;
    result.gram.resize(task.num_channels * users * users);
    result.matched.resize(result.num_positions * users);
    result.gains.resize(result.matched.size(), quarter);
    result.positions.resize(result.num_positions);
    std::iota(result.positions.begin(), result.positions.end(), 0);
    for (std::size_t k = 0; k < static_cast<std::size_t>(task.num_channels); ++k) {
        result.first_vector.push_back(result.first_vector.back() + task.num_symbols);
        for (std::size_t r = 0; r < antennas; ++r) {
            const std::complex<float>* row = &task.channel[(k * antennas + r) * users];
            for (std::size_t i = 0; i < users; ++i) {
                const std::complex<float> left = weight * std::conj(row[i]);
                for (std::size_t j = 0; j < users; ++j)
                    result.gram[(k * users + i) * users + j] += left * row[j];
                for (auto v = result.first_vector[k]; v < result.first_vector[k + 1]; ++v)
                    result.matched[v * users + i] +=
                        left * quarter * task.received[v * antennas + r];
            }
        }
    }
    return result;
}

test::outcome solve(const problem& task, const systems& given, float prior_size)
{
    thread_pool pool(2);
    prepared_systems prepared;
    prepared.prepare(given, pool);
    prepared.rematch(pool);
    system_detector core(task.settings);
    std::vector<float> prior;
    for (std::size_t i = 0; i < task.sent.size(); ++i)
        for (int bit = core.settings().constellations[i % given.num_users].bits_per_symbol();
             bit-- > 0;)
            prior.push_back(
                i % 2 != 0 ? 0 : ((task.sent[i] >> bit & 1) != 0 ? prior_size : -prior_size));
    test::outcome result;
    result.indices.resize(task.sent.size());
    result.llr.resize(prior.size(), NAN);
    std::vector<float> doubt(task.sent.size(), NAN);
    std::vector<float> metric(given.num_positions, NAN);
    result.counts = core.detect(prepared,
                                prior_size > 0 ? prior.data() : nullptr,
                                { result.indices.data(), nullptr, result.llr.data() },
                                0,
                                { doubt.data(), metric.data() });
    CHECK(result.llrs_finite());
    CHECK(std::all_of(doubt.begin(), doubt.end(), [](float p) { return p >= 0 && p <= 1; }));
    CHECK(std::all_of(metric.begin(), metric.end(), [](float m) { return m >= 0; }));
    return result;
}

const std::vector<constellation> mixed{ constellation("bpsk"),
                                        constellation("64qam"),
                                        constellation("qpsk") };

} // namespace

TEST_CASE("systems with gains, distortion and priors decode")
{
    for (const int users : { 1, 7, 19 })
        for (problem task : { problem(2 * users + 3, users, 18, 1, 35),
                              problem(2 * users + 3, users, 2, 19, 35, mixed) })
            for (const std::string method : { "langevin", "mmse", "kbest", "ml" }) {
                CAPTURE(users);
                CAPTURE(method);
                task.settings.method = method;
                task.settings.schedule.screening = users != 7;
                systems given = systems_of(task, task.noise.noise_var.value_or(1));
                CHECK(task.errors(solve(task, given, 0)) == 0);
                given.distortion.assign(users, 1e-4F);
                const float certain = method == "ml" ? 0 : std::numeric_limits<float>::infinity();
                CHECK(task.errors(solve(task, given, certain)) == 0);
            }
}

TEST_CASE("hard systems give sound results under a budget and with skipped vectors")
{
    for (problem task : { problem(20, 20, 3, 5, 14), problem(3, 6, 3, 5, 55) })
        for (const float prior_size : { 0.0F, 1.5F }) {
            task.settings.budget = 1000;
            systems given = systems_of(task, task.noise.noise_var.value_or(1));
            given.positions[2] = -1;
            const statistics counts = solve(task, given, prior_size).counts;
            CHECK(counts.invalid == 1);
            CHECK(counts.trajectory_steps <= 1000);
        }
}

TEST_CASE("understated noise is counted as a misfit")
{
    const problem task(24, 10, 6, 5, 20);
    const test::outcome result =
        solve(task, systems_of(task, task.noise.noise_var.value_or(1) / 100), 0);
    CHECK(result.counts.misfit == 30);
    CHECK(task.errors(result) == 0);
}
