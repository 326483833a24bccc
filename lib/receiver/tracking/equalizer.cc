// SPDX-License-Identifier: GPL-3.0-or-later
#include "receiver/tracking/equalizer.h"

#include "kernels/sample_rows.h"

#include <algorithm>
#include <cmath>

namespace gr::langevin {
namespace {

constexpr int propagation_rounds = 2;
/// A variance, in squared half-spacings, at which about one symbol in 400 is wrong.
constexpr float sure_variance = 0.007F;
constexpr float vague_variance = 30;

} // namespace

equalizer::equalizer(const frame_systems& systems, frame_beliefs& beliefs, thread_pool& pool)
    : d_systems(systems), d_beliefs(beliefs), d_pool(pool), d_work(pool.size())
{
    for (workspace& work : d_work)
        for (auto* values : { &work.prior_variance,
                              &work.precision,
                              &work.gain,
                              &work.noise,
                              &work.doubt,
                              &work.mean_power,
                              &work.pull })
            values->resize(beliefs.users);
}

views::const_view equalizer::posterior_mean(std::int64_t block) const
{
    const sample* first = d_uses_decisions && d_propagated[block] != 0
                              ? &d_means[d_systems.offset(block)]
                              : d_systems.prepared.mean(d_systems.values.first_vector[block]);
    return { first, d_beliefs.users, d_systems.run_of(block).count, d_beliefs.users };
}

const sample* equalizer::posterior_covariance(std::int64_t block) const
{
    return d_uses_decisions && d_propagated[block] != 0
               ? &d_covariances[block * d_beliefs.users * d_beliefs.users]
               : d_systems.prepared.covariance(block);
}

void equalizer::write_seen(std::int64_t block, const sample* prior_mean, workspace& work)
{
    const std::size_t users = d_beliefs.users;
    const sample* covariance = posterior_covariance(block);
    const sample* gram = &d_systems.values.gram[block * users * users];
    for (std::size_t user = 0; user < users; ++user) {
        const float variance = covariance[user * users + user].real();
        float bias = 1 - variance / work.prior_variance[user];
        if (bias < 0.01F) // the same, free of cancellation
            bias = kernels::dot(covariance + user * users, gram + user * users, d_beliefs.users)
                       .real();
        const bool heard = bias > 1e-9F && variance > 0;
        work.gain[user] = heard ? 1 / bias : 0;
        work.noise[user] = heard ? variance / bias : 1e9F;
    }
    const views::const_view posterior = posterior_mean(block);
    const std::size_t first = d_systems.offset(block);
    const std::size_t count = users * posterior.columns;
    sample* const seen = &d_beliefs.seen[first];
    const views::view out{ seen, posterior.rows, posterior.columns, posterior.stride };
    if (prior_mean != nullptr)
        std::transform(posterior.data, posterior.data + count, prior_mean, seen, std::minus<>());
    views::scale_rows(prior_mean != nullptr ? out : posterior, work.gain.data(), out);
    if (prior_mean != nullptr)
        std::transform(seen, seen + count, prior_mean, seen, std::plus<>());
    if (!d_beliefs.removed.empty())
        std::transform(seen, seen + count, &d_beliefs.removed[first], seen, std::plus<>());
    for (std::size_t at = 0; at < count; at += users)
        std::copy(work.noise.begin(), work.noise.end(), &d_beliefs.seen_var[first + at]);
}

void equalizer::run_linear()
{
    d_propagated.assign(d_systems.values.num_blocks(), 0);
    d_pool.for_each(d_systems.values.num_blocks(), [&](std::int64_t block, int worker) {
        workspace& work = d_work[worker];
        std::fill(work.prior_variance.begin(), work.prior_variance.end(), 1.0F);
        write_seen(block, nullptr, work);
    });
}

void equalizer::separate_known_tones()
{
    d_means.resize(d_beliefs.seen.size());
    d_covariances.resize(d_systems.values.gram.size());
    d_pool.for_each(d_systems.values.num_blocks(), [&](std::int64_t block, int worker) {
        const auto known = d_beliefs.known.begin();
        if (std::find(known + d_systems.offset(block), known + d_systems.offset(block + 1), 0.0F) !=
            known + d_systems.offset(block + 1))
            return;
        workspace& work = d_work[worker];
        std::fill(work.prior_variance.begin(), work.prior_variance.end(), vague_variance);
        views::set_zero(work.prior_mean.shape(d_beliefs.users, d_systems.run_of(block).count));
        update_posterior(block, work);
        if (d_propagated[block] != 0)
            write_seen(block, nullptr, work);
    });
}

float equalizer::weigh(std::int64_t block, workspace& work)
{
    const int users = d_beliefs.users;
    const frame_systems::run& part = d_systems.run_of(block);
    const kernels::symbol_row row =
        d_beliefs.row(d_systems.tone_of(block), part.first * users, part.count * users);
    kernels::decide_softly(row, {});
    std::fill(work.doubt.begin(), work.doubt.end(), 0.0F);
    const float share = 1 / static_cast<float>(part.count);
    for (int at = 0; at < row.count; at += users)
        for (int user = 0; user < users; ++user)
            work.doubt[user] += share * row.variance[at + user];
    float sum = 0;
    for (int user = 0; user < users; ++user)
        sum += work.doubt[user] / (row.unit[user] * row.unit[user]);
    return sum / static_cast<float>(users);
}

/// Divides each symbol's belief by what the channel had said about it, and moves the prior a
/// fraction `step` of the way there.
void equalizer::update_prior(std::int64_t block, float step, workspace& work) const
{
    const int users = d_beliefs.users;
    const int symbols = d_systems.run_of(block).count;
    const std::size_t first = d_systems.offset(block);
    views::row_energies({ &d_beliefs.gains[first], users, symbols, users }, work.mean_power.data());
    for (int user = 0; user < users; ++user) {
        const float power = work.mean_power[user] / static_cast<float>(symbols);
        const float distortion = d_beliefs.distortion[user];
        const float noise = work.noise[user] / power + distortion;
        const float doubt =
            std::min(std::max(work.doubt[user], 1e-3F * noise), noise / (1 + noise));
        work.pull[user] = doubt / std::max(noise - doubt, 1e-3F * noise);
        const float variance = (work.pull[user] * noise + distortion) * power;
        work.prior_variance[user] +=
            step * (std::max(variance, 1e-12F) - work.prior_variance[user]);
        work.prior_variance[user] = std::max(work.prior_variance[user], 1e-3F * variance);
    }
    const bool bent = !d_beliefs.removed.empty();
    for (int s = 0; s < symbols; ++s)
        for (int user = 0; user < users; ++user) {
            const std::size_t at = first + static_cast<std::size_t>(s) * users + user;
            const sample sent = d_beliefs.gains[at] * d_beliefs.mean[at];
            const sample miss = d_beliefs.seen[at] - (bent ? d_beliefs.removed[at] : 0) - sent;
            sample& mean = work.prior_mean(user, s);
            mean += step * (sent - work.pull[user] * (1 - d_beliefs.known[at]) * miss - mean);
        }
}

void equalizer::update_posterior(std::int64_t block, workspace& work)
{
    const int users = d_beliefs.users;
    const int symbols = work.prior_mean.columns;
    const std::size_t first = d_systems.offset(block);
    const sample* gram = &d_systems.values.gram[block * users * users];
    sample* const covariance = &d_covariances[block * users * users];
    for (int user = 0; user < users; ++user)
        work.precision[user] = 1 / work.prior_variance[user];
    invert_positive(gram, work.precision.data(), covariance, users, work.inversion);
    views::copy({ &d_systems.values.matched[first], users, symbols, users },
                work.unexplained.shape(users, symbols));
    views::subtract_product(d_systems.square(gram, work.square), work.prior_mean, work.unexplained);
    const views::view mean{ &d_means[first], users, symbols, users };
    views::multiply(d_systems.square(covariance, work.square), work.unexplained, mean);
    views::add_scaled(work.prior_mean, 1, mean);
    d_propagated[block] =
        std::isfinite(views::energy({ mean.data, users * symbols, 1, 0 })) ? 1 : 0;
}

void equalizer::run_soft(bool also_where_sure)
{
    d_propagated.assign(d_systems.values.num_blocks(), 0);
    d_means.resize(d_beliefs.seen.size());
    d_covariances.resize(d_systems.values.gram.size());
    d_pool.for_each(d_systems.values.num_blocks(), [&](std::int64_t block, int worker) {
        workspace& work = d_work[worker];
        const auto start = [&] {
            std::fill(work.prior_variance.begin(), work.prior_variance.end(), 1.0F);
            write_seen(block, nullptr, work);
        };
        start();
        views::set_zero(work.prior_mean.shape(d_beliefs.users, d_systems.run_of(block).count));
        for (int round = 0; round < propagation_rounds; ++round) {
            if (weigh(block, work) < sure_variance && (round > 0 || !also_where_sure))
                return;
            update_prior(block, round == 0 ? 1.0F : 0.7F, work);
            update_posterior(block, work);
            if (d_propagated[block] == 0)
                return start();
            write_seen(block, work.prior_mean.data(), work);
        }
    });
}

} // namespace gr::langevin
