// SPDX-License-Identifier: GPL-3.0-or-later
#include "detect/result_writer.h"

#include <algorithm>
#include <limits>

namespace gr::langevin {
namespace {

template <typename T>
T* entry(T* array, std::int64_t position, std::int64_t size)
{
    return array != nullptr ? array + position * size : nullptr;
}

/// The likeliest levels, given Gaussian estimates and a prior or none.
void slice(const vector_view& view, const float* estimates, const float* precisions, float* levels)
{
    const kernels::axes& axes = view.axes();
    const bit_priors* const priors = view.priors();
    for (int axis = 0; axis < axes.count; ++axis) {
        const float top = axes.top[axis];
        // In this order of arguments a NaN becomes position 0.
        int best = static_cast<int>(std::min(top, std::max(-top, estimates[axis])) + top + 1) / 2;
        float least = std::numeric_limits<float>::infinity();
        for (int position = 0; priors != nullptr && position <= static_cast<int>(top); ++position) {
            const float miss = static_cast<float>(2 * position) - top - estimates[axis];
            const float cost = miss * miss * precisions[axis] + priors->costs(axis)[position];
            best = cost < least ? position : best;
            least = std::min(least, cost);
        }
        levels[axis] = static_cast<float>(2 * best) - top;
    }
}

} // namespace

void result_writer::write(channel_work& work,
                          vector_view& view,
                          const result_arrays& out,
                          bool hurried)
{
    const int vector = view.vector();
    const std::int64_t position = work.channel.position(vector);
    const int users = work.channel.num_users();
    float* const doubt = entry(out.extras.doubt, position, users);
    float* const llr = entry(out.decided.llr, position, d_users.bits());
    float* levels = work.levels[vector];
    if (hurried && work.prior != nullptr) {
        view.estimate(work.estimates[vector], work.precisions[vector]);
        slice(view, work.estimates[vector], work.precisions[vector], levels);
    } else if (d_gaussian &&
               (work.prior != nullptr || doubt != nullptr || out.extras.metric != nullptr))
        slice(view, work.estimates[vector], work.precisions[vector], levels);
    else if (d_gaussian)
        levels = work.estimates[vector];
    d_users.decide(levels,
                   entry(out.decided.indices, position, users),
                   entry(out.decided.symbols, position, users));
    if (out.decided.valid != nullptr)
        out.decided.valid[position] = 1;

    const kernels::feedback_result& screened = work.screened[vector];
    if (out.extras.metric != nullptr)
        out.extras.metric[position] =
            screened.settled ? std::max(0.0F, screened.fit + work.channel.unexplained())
                             : work.channel.fit(vector, levels);
    const bool known = screened.settled || work.clear[vector] != 0;
    if (doubt != nullptr && screened.settled)
        std::copy_n(work.doubt[vector], users, doubt);
    else if (doubt != nullptr && known)
        std::fill_n(doubt, users, 0.0F);
    if (llr != nullptr || (doubt != nullptr && !known))
        write_soft(work, view, llr, known ? nullptr : doubt, hurried);
    for (const int u : work.absent)
        blank_user(d_users, position, u, out);
}

void result_writer::write_soft(
    channel_work& work, vector_view& view, float* llr, float* doubt, bool hurried)
{
    const int vector = view.vector();
    const float* const levels = work.levels[vector];
    const bool one_path =
        !d_gaussian && llr != nullptr && work.prior == nullptr &&
        d_soft.has_one_path(work.screened[vector], work.estimates[vector], levels);
    if (hurried && work.prior == nullptr && !work.screened[vector].settled)
        view.estimate(work.estimates[vector], work.precisions[vector]);
    if (d_gaussian || one_path || hurried)
        d_soft.weigh_estimates(work.estimates[vector], work.precisions[vector]);
    else
        d_soft.weigh_paths(view, levels, llr != nullptr, work.recorded);
    if (llr != nullptr)
        d_soft.write_llrs(view.priors(), llr);
    if (doubt != nullptr)
        d_soft.write_doubt(view.priors(), levels, doubt);
}

void result_writer::write_invalid(std::int64_t position, const result_arrays& out) const
{
    for (int u = 0; u < static_cast<int>(d_users.users().size()); ++u)
        blank_user(d_users, position, u, out);
    if (out.decided.valid != nullptr)
        out.decided.valid[position] = 0;
    if (out.extras.metric != nullptr)
        out.extras.metric[position] = 0;
}

void blank_user(const alphabet& users, std::int64_t position, int user, const result_arrays& out)
{
    const alphabet::user& own = users.users()[user];
    const std::int64_t at = position * static_cast<std::int64_t>(users.users().size()) + user;
    if (out.decided.indices != nullptr)
        out.decided.indices[at] = 0;
    if (out.decided.symbols != nullptr)
        out.decided.symbols[at] = own.points[0];
    if (out.decided.llr != nullptr)
        std::fill_n(out.decided.llr + position * users.bits() + own.first_bit, own.bits, 0.0F);
    if (out.extras.doubt != nullptr)
        out.extras.doubt[at] = 1 - 1 / static_cast<float>(own.points.size());
}

} // namespace gr::langevin
