// SPDX-License-Identifier: GPL-3.0-or-later
#include "detect/system_detector.h"
#include "kernels/lane_problem.h"
#include "problem.h"

#include <doctest/doctest.h>

#include <atomic>
#include <string>

using namespace gr::langevin;
using test::problem;

namespace {

std::vector<constellation> mixed()
{
    return { constellation("16qam"), constellation("bpsk"), constellation("256qam") };
}

/// A problem with one symbol a channel.
class problem_lanes final : public lane_source
{
public:
    explicit problem_lanes(const problem& task) : d_task(task) {}

    std::int64_t num_batches() const override { return kernels::tiles_for(d_task.num_channels); }
    std::int64_t num_positions() const override { return d_task.num_channels; }
    void load(std::int64_t index, lane_batch& batch) const override
    {
        const int antennas = d_task.settings.num_antennas;
        const int users = d_task.settings.num_users;
        const auto weight = static_cast<float>(1 / d_task.noise.noise_var.value_or(1));
        batch = {};
        for (int lane = 0; lane < kernels::lane_count; ++lane) {
            const std::int64_t k = index * kernels::lane_count + lane;
            batch.positions[lane] = k < d_task.num_channels ? k : -1;
            for (int r = 0; k < d_task.num_channels && r < antennas; ++r) {
                const std::complex<float>* row = &d_task.channel[(k * antennas + r) * users];
                for (int u = 0; u < users; ++u) {
                    const auto add = [&](kernels::complex_lanes& sum, std::complex<float> right) {
                        sum.set(lane, sum.get(lane) + weight * std::conj(row[u]) * right);
                    };
                    add(batch.matched[u], d_task.received[k * antennas + r]);
                    for (int v = 0; v <= u; ++v)
                        add(batch.gram[kernels::packed(u, v)], row[v]);
                }
            }
        }
    }

private:
    const problem& d_task;
};

test::outcome solve(const problem& task, bool with_prior, const deadline& until = {})
{
    system_detector core(task.settings);
    REQUIRE(core.takes_lanes());
    test::outcome result;
    result.indices.resize(task.sent.size());
    result.llr.resize(std::size_t{ 1 } * task.num_channels * core.bits_per_vector(), NAN);
    const std::vector<float> prior(result.llr.size(), 0.1F);
    std::vector<float> doubt(task.sent.size(), NAN);
    std::vector<float> metric(task.num_channels, NAN);
    result.counts = core.detect(problem_lanes(task),
                                with_prior ? prior.data() : nullptr,
                                { result.indices.data(), nullptr, result.llr.data() },
                                0,
                                { doubt.data(), metric.data(), until });
    CHECK(std::all_of(doubt.begin(), doubt.end(), [](float p) { return p >= 0 && p <= 1.001F; }));
    CHECK(std::all_of(metric.begin(), metric.end(), [](float fit) { return fit >= 0; }));
    CHECK(result.llrs_finite());
    return result;
}

} // namespace

TEST_CASE("lanes decide every number of users, from samples and from Gram matrices")
{
    for (const std::string method : { "langevin", "mmse", "zf", "ep" })
        for (int users = 1; users <= most_lane_users; ++users) {
            CAPTURE(method);
            CAPTURE(users);
            problem task(2 * users + 1, users, 19, 1, 42, mixed());
            task.settings.method = method;
            CHECK(task.errors(task.solve()) == 0);
            CHECK(task.errors(solve(task, false)) == 0);
            CHECK(task.errors(solve(task, true)) == 0);
        }
}

TEST_CASE("crowded spheres are thinned out, whatever the threads")
{
    for (const double snr_db : { -10, 15, 30 })
        for (const bool with_prior : { false, true }) {
            CAPTURE(snr_db);
            problem task(3, 7, 18, 1, snr_db, mixed());
            task.settings.schedule.rounds = 1;
            const test::outcome shared = solve(task, with_prior);
            task.settings.threads = 1;
            const test::outcome alone = solve(task, with_prior);
            CHECK(alone.indices == shared.indices);
            CHECK(alone.llr == shared.llr);
        }
}

TEST_CASE("a deadline that has passed leaves cheap answers in the lanes")
{
    const problem task(4, 4, 300, 1, 18);
    std::atomic<int> time = 0;
    const test::outcome hurried = solve(task, false, deadline(1, [&] { return time++; }));
    const test::outcome calm = solve(task, false, deadline(1, [] { return 0; }));
    CHECK(hurried.counts.cut_short);
    CHECK(!calm.counts.cut_short);
    CHECK(task.errors(calm) < task.errors(hurried));
    CHECK(task.errors(hurried) < 300);
    CHECK(calm.llr == solve(task, false).llr);
}
