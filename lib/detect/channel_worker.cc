// SPDX-License-Identifier: GPL-3.0-or-later
#include "detect/channel_worker.h"

#include "detect/solvers.h"

#include <algorithm>
#include <cmath>
#include <limits>

namespace gr::langevin {
namespace {

constexpr int all_vectors = std::numeric_limits<int>::max();
constexpr int trial_width = 16;
constexpr float trial_margin = 16;
constexpr int trial_rounds = 4;

} // namespace

channel_worker::channel_worker(const alphabet& users, const detector_settings& settings)
    : d_users(users),
      d_settings(settings),
      d_solver(make_solver(users, settings)),
      d_traits(d_solver->traits()),
      d_view(users),
      d_writer(users, d_traits.gaussian),
      d_trial_tree(trial_width, trial_margin, trial_width / 8)
{
    d_works.emplace_back(users.axes());
}

int channel_worker::open(
    const detection_job& job, std::int64_t first, int count, int most, bool ordered)
{
    while (static_cast<int>(d_works.size()) < count)
        d_works.emplace_back(d_users.axes());
    gaussian_posterior* posteriors[kernels::most_together];
    int opened = 0;
    for (std::int64_t index = first; index < first + count; ++index) {
        channel_work& work = d_works[opened];
        job.source->load(
            job.chosen != nullptr ? job.chosen[index] : index, most, work.channel, d_space);
        if (work.channel.num_vectors() == 0)
            continue;
        d_indices[opened] = index;
        d_open[opened] = &work;
        posteriors[opened++] = &work.channel.posterior();
    }
    if (job.source->adjusts_noise())
        gaussian_posterior::solve(posteriors, opened);

    const int axes = d_users.axes().count;
    for (int i = 0; i < opened; ++i) {
        channel_work& work = *d_open[i];
        job.source->adjust_noise(work.channel);
        if (job.noise_factor != 1)
            work.channel.scale_noise(job.noise_factor);
        work.prior = job.prior;
        work.misfit = job.noise_factor > 1;
        work.soft = job.output.decided.llr != nullptr || job.output.extras.doubt != nullptr;
        work.deferred = d_settings.budget > 0 || job.output.extras.until.is_set();
        work.round_limit = std::numeric_limits<int>::max();
        const int vectors = work.channel.num_vectors();
        work.levels.resize(vectors, axes);
        work.estimates.resize(vectors, axes);
        work.precisions.resize(vectors, axes);
        work.screened.assign(vectors, {});
        work.clear.assign(vectors, 0);
        work.open.clear();
        work.chance = -1;
        work.absent.clear();
        for (int u = 0; u < axes / 2; ++u)
            if (complex_row(work.channel.equations().gram, u)[u].real() == 0)
                work.absent.push_back(u);
    }
    if (ordered)
        gaussian_posterior::order(posteriors, opened, d_works.front().channel.risk());
    else if (job.prior == nullptr && d_settings.method != "zf" && !d_traits.fills_lanes)
        gaussian_posterior::solve(posteriors, opened);
    return opened;
}

void channel_worker::feed_back(int count,
                               const kernels::branch_rule& rule,
                               const result_arrays& output)
{
    const bool soft = output.decided.llr != nullptr;
    const bool doubting = output.extras.doubt != nullptr;
    d_lanes.clear();
    for (int i = 0; i < count; ++i) {
        channel_work& work = *d_open[i];
        const gaussian_posterior::equations& system = work.channel.ordered();
        if (doubting) {
            work.doubt.resize(work.channel.num_vectors(), system.size);
            work.doubt.fill(0);
        }
        for (int v = 0; v < work.channel.num_vectors(); ++v)
            d_lanes.push_back({ &system,
                                system.means[v],
                                reinterpret_cast<const float*>(work.channel.gains(v)),
                                work.levels[v],
                                soft ? work.estimates[v] : nullptr,
                                work.precisions[v],
                                doubting ? work.doubt[v] : nullptr,
                                &work.screened[v] });
    }
    kernels::decide_with_feedback(
        d_users.axes(), d_lanes.data(), static_cast<int>(d_lanes.size()), rule, d_scratch);
}

void channel_worker::focus(channel_work& work, int vector)
{
    work.recorded = nullptr;
    work.futile = false;
    d_view.focus(work.channel,
                 vector,
                 work.prior != nullptr ? work.prior + work.channel.position(vector) * d_users.bits()
                                       : nullptr);
}

void channel_worker::detect(const detection_job& job,
                            std::int64_t first,
                            int count,
                            work_pace& pace)
{
    const bool pressed = pace.must_hurry();
    const double began = pace.begin_task();
    kernels::branch_rule rule = d_solver->traits().branching;
    rule.branches = pressed ? 0 : rule.branches;
    const bool screening = !d_traits.gaussian && job.prior == nullptr;
    const int opened = open(job, first, count, all_vectors, screening);
    if (screening)
        feed_back(opened, rule, job.output);
    d_solver->begin_together(d_open, opened, counts);
    pace.note(began);
    for (int i = 0; i < opened; ++i) {
        channel_work& work = *d_open[i];
        for (kernels::feedback_result& result : work.screened)
            result.settled = result.settled && !d_traits.needs_samples;
        d_solver->begin(work, counts);
        for (int vector = 0; vector < work.channel.num_vectors(); ++vector) {
            focus(work, vector);
            const bool settled = work.screened[vector].settled;
            const bool hurried = !d_traits.gaussian &&
                                 (!settled || job.output.decided.llr != nullptr) &&
                                 (pressed || pace.must_hurry());
            if (hurried && !settled)
                ++counts.unfinished;
            else
                d_solver->finish(work, d_view, counts);
            counts.cut_short = counts.cut_short || hurried;
            d_writer.write(work, d_view, job.output, hurried || work.futile);
            job.written[work.channel.position(vector)] = 1;
        }
        for (const open_vector& open : work.open) {
            const float* const levels = work.levels[open.vector];
            waiting.push_back({ d_indices[i], open, { levels, levels + d_users.axes().count } });
        }
    }
}

void channel_worker::resume(const detection_job& job, waiting_vector* first, waiting_vector* last)
{
    open(job, first->channel, 1, all_vectors, job.prior == nullptr);
    if (job.prior == nullptr)
        feed_back(1, {}, job.output);
    channel_work& work = *d_open[0];
    for (; first != last && !job.output.extras.until.passed(); ++first) {
        const int vector = first->search.vector;
        const float before = first->search.metric;
        focus(work, vector);
        std::copy(first->levels.begin(), first->levels.end(), work.levels[vector]);
        d_solver->resume(work, d_view, first->search, counts);
        std::copy_n(work.levels[vector], first->levels.size(), first->levels.begin());
        if (first->search.metric < before)
            d_writer.write(work, d_view, job.output);
    }
}

void channel_worker::try_out(const detection_job& job,
                             std::int64_t channel,
                             int most,
                             effort kind,
                             bool exact,
                             fit_sample& sample)
{
    if (open(job, channel, 1, most, true) == 0)
        return;
    feed_back(
        1, kind == effort::anneal ? d_solver->traits().branching : kernels::branch_rule{}, {});
    channel_work& work = *d_open[0];
    work.misfit = work.deferred = false;
    work.round_limit = trial_rounds;
    factored_channel& tried = work.channel;
    const float chance = kind == effort::feedback ? 0 : chance_fit(tried);
    statistics uncounted;
    for (int vector = 0; vector < tried.num_vectors(); ++vector) {
        focus(work, vector);
        if (kind != effort::feedback)
            (kind == effort::tree ? d_trial_tree : *d_solver).finish(work, d_view, uncounted);
        const float* const levels = work.levels[vector];
        const double fit =
            exact
                ? tried.residual(vector, levels) / tried.noise_var() / tried.batch().num_antennas()
                : tried.fit(vector, levels) / static_cast<double>(tried.num_users());
        if (std::isfinite(fit)) {
            sample.fits.push_back(static_cast<float>(fit));
            sample.chance_fit += chance;
        }
    }
}

} // namespace gr::langevin
