// SPDX-License-Identifier: GPL-3.0-or-later
#include "detect/lanes/lane_worker.h"

#include "detect/langevin/cascade.h"
#include "detect/model_fit.h"
#include "detect/propagation/propagation_solver.h"

#include <algorithm>
#include <cstring>

namespace gr::langevin {
namespace {

using kernels::lane_count;

static_assert(most_lane_users == kernels::most_searched_users);
static_assert(max_levels == kernels::most_axis_levels);

/// Beyond this, a batch's channels no longer fit in the cache.
constexpr int most_propagated_users = 24;
/// A sphere of so many points costs about as much as one path of a breadth-first search.
constexpr float points_per_path = 2;

template <typename T>
void point_at_rows(T* array, const std::int64_t* positions, int size, T* spare, T** rows)
{
    for (int lane = 0; lane < lane_count; ++lane)
        rows[lane] = positions[lane] >= 0 ? array + positions[lane] * size : spare;
}

} // namespace

int lane_worker::most_users(const detector_settings& settings)
{
    const schedule& plan = settings.schedule;
    const bool screens =
        settings.method == "langevin" && plan.screening && plan.dynamic != "spectral";
    if (screens || settings.method == "mmse" || settings.method == "zf")
        return most_lane_users;
    return settings.method == "ep" ? most_propagated_users : 0;
}

lane_worker::lane_worker(const alphabet& users, const detector_settings& settings)
    : d_users(users),
      d_count(settings.num_users),
      d_bits(bits_by_axis(users)),
      d_method(settings.method == "zf"     ? method::zero_forcing
               : settings.method == "mmse" ? method::mmse
               : settings.method == "ep"   ? method::propagation
                                           : method::search),
      d_points(d_count),
      d_doubt(d_count),
      d_prior(users.bits()),
      d_llr(users.bits()),
      d_spare_row(users.bits())
{
    const auto width = static_cast<float>(std::min(settings.schedule.tree_width, 256));
    d_plan.points = points_per_path * width;
    d_plan.slack = static_cast<float>(settings.schedule.confidence);
    d_plan.misfit = misfit_metric(users.axes().count) / 2;
}

void lane_worker::detect(const lane_job& job, std::int64_t run, bool hurried)
{
    hurried = hurried && searches(job);
    cut_short = cut_short || hurried;
    for (int step = 0, length = job.feed->run_length(); step < length; ++step) {
        job.feed->load(run, step, job.noise_factor, d_input);
        solve(job, hurried);
        write(*job.output);
        blank_absent(*job.output);
        if (job.residuals != nullptr || job.output->extras.metric != nullptr)
            measure(job);
        judge(job, hurried);
    }
}

bool lane_worker::searches(const lane_job& job) const
{
    return d_method == method::search && (d_count != 2 || job.prior != nullptr ||
                                          d_users.axes().most_levels > kernels::most_pair_levels);
}

kernels::lane_problem lane_worker::problem(const lane_job& job) const
{
    return { &d_users.axes(), &d_bits,        d_input.gram,
             d_input.matched, d_input.weight, job.prior != nullptr ? d_prior.data() : nullptr };
}

void lane_worker::solve(const lane_job& job, bool hurried)
{
    if (job.prior != nullptr) {
        const float* rows[lane_count];
        point_at_rows(job.prior, d_input.batch.positions, d_users.bits(), job.prior, rows);
        kernels::rows_to_lanes(rows, d_users.bits(), d_prior.data());
    }
    const kernels::lane_answer answer{
        d_points.data(),
        &d_states,
        job.output->extras.doubt != nullptr ? d_doubt.data() : nullptr,
        job.output->decided.llr != nullptr ? d_llr.data() : nullptr,
    };
    if (d_method == method::propagation) {
        kernels::propagate_lanes(problem(job), detector_propagation, answer, d_propagation);
    } else if (searches(job)) {
        // Samples that contradict the model seldom repay a wide search.
        kernels::sphere_plan plan = d_plan;
        plan.points *= hurried ? 0.0F : (job.noise_factor > misfit_factor ? 0.25F : 1.0F);
        kernels::search_lanes(problem(job), plan, answer, d_sphere);
    } else if (d_method == method::search) {
        kernels::enumerate_pairs(problem(job), d_plan.misfit, answer);
    } else {
        kernels::equalise_lanes(problem(job), d_method == method::zero_forcing, answer);
    }
}

void lane_worker::write(const result_arrays& output)
{
    const std::int64_t* const positions = d_input.batch.positions;
    const std::ptrdiff_t users = d_count;
    std::uint8_t* const indices = output.decided.indices;
    std::complex<float>* const symbols = output.decided.symbols;
    for (int u = 0; u < users; ++u) {
        const std::uint8_t* const labels = d_users.users()[u].labels.data();
        const std::complex<float>* const points = d_users.users()[u].points.data();
        const std::int32_t* const decided = d_points[u].at;
        for (int lane = 0; lane < lane_count; ++lane) {
            if (positions[lane] < 0)
                continue;
            const std::int64_t at = positions[lane] * users + u;
            const std::uint8_t label = labels[decided[lane]];
            if (symbols != nullptr)
                std::memcpy(symbols + at, points + label, sizeof(*points));
            if (indices != nullptr)
                indices[at] = label;
        }
    }
    float* rows[lane_count];
    if (output.extras.doubt != nullptr) {
        point_at_rows(output.extras.doubt, positions, d_count, d_spare_row.data(), rows);
        kernels::lanes_to_rows(d_doubt.data(), d_count, rows);
    }
    if (output.decided.llr != nullptr) {
        point_at_rows(output.decided.llr, positions, d_users.bits(), d_spare_row.data(), rows);
        kernels::lanes_to_rows(d_llr.data(), d_users.bits(), rows);
    }
}

void lane_worker::blank_absent(const result_arrays& output) const
{
    for (int u = 0; u < d_count; ++u) {
        const float* const strengths = d_input.gram[kernels::packed(u, u)].re;
        int absent = 0;
#pragma GCC unroll 1 // lets the compiler vectorise it
        for (int lane = 0; lane < lane_count; ++lane)
            absent += strengths[lane] > 0 ? 0 : 1;
        for (int lane = 0; absent > 0 && lane < lane_count; ++lane)
            if (!(strengths[lane] > 0) && d_input.batch.positions[lane] >= 0)
                blank_user(d_users, d_input.batch.positions[lane], u, output);
    }
}

void lane_worker::measure(const lane_job& job)
{
    kernels::lane_evidence evidence;
    kernels::measure_lanes(problem(job), d_points.data(), evidence);
    for (int lane = 0; lane < lane_count; ++lane) {
        const std::int64_t position = d_input.batch.positions[lane];
        if (position >= 0 && job.output->extras.metric != nullptr)
            job.output->extras.metric[position] = evidence.fit.at[lane];
        if (position >= 0 && job.residuals != nullptr)
            job.residuals[position] = { d_input.energy.at[lane] - evidence.explained.at[lane],
                                        evidence.unexplained.at[lane] };
    }
}

void lane_worker::judge(const lane_job& job, bool hurried)
{
    // By lane_state.
    const lane_verdict verdicts[] = { by_linear,
                                      hurried ? by_deadline : by_tree,
                                      by_misfit,
                                      hurried ? by_deadline : unsettled,
                                      unsettled };
    // Whether a vector without energy is invalid is not for the lanes to say.
    kernels::real_lanes energy = d_input.energy;
    if (job.feed->samples() == nullptr) {
        energy = {};
        for (int u = 0; u < d_count; ++u)
            for (int lane = 0; lane < lane_count; ++lane)
                energy.at[lane] += d_input.gram[kernels::packed(u, u)].re[lane];
    }
    std::uint8_t* const judged = job.verdicts;
    for (int lane = 0; lane < lane_count; ++lane) {
        const std::int64_t position = d_input.batch.positions[lane];
        if (position < 0)
            continue;
        const lane_verdict verdict = energy.at[lane] > 0 ? verdicts[d_states.at[lane]] : unsettled;
        judged[position] = verdict;
        if (verdict == unsettled)
            open_channels.push_back(d_input.channels[lane]);
    }
}

} // namespace gr::langevin
