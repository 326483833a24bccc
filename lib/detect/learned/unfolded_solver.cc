// SPDX-License-Identifier: GPL-3.0-or-later
#include "detect/learned/unfolded_solver.h"

#include "detect/learned/unfolded_dynamic.h"
#include "kernels/seeds.h"

#include <limits>
#include <map>
#include <mutex>

namespace gr::langevin {
namespace {

class unfolded_solver final : public channel_solver
{
public:
    unfolded_solver(const kernels::axes& axes, std::shared_ptr<const unfolded_model> model)
        : d_model(std::move(model)),
          d_dynamic(d_model, axes),
          d_draws(d_model->trajectories, axes.count)
    {
    }

    solver_traits traits() const override { return { false, true, false }; }

    void begin(channel_work& work, statistics& counts) override
    {
        const channel_batch& batch = work.channel.batch();
        kernels::matrix<float>& levels = work.levels;
        d_dynamic.set_channel(batch);
        levels.fill(0); // the answer if every trajectory diverges
        for (int v = 0; v < batch.num_vectors(); ++v)
            anneal(batch, v, levels[v]);
        counts.settled_langevin += batch.num_vectors();
        counts.trajectory_steps += static_cast<std::int64_t>(d_model->levels.size()) *
                                   d_model->steps_per_level * d_model->trajectories *
                                   batch.num_vectors();
    }

private:
    void anneal(const channel_batch& batch, int vector, float* answer)
    {
        std::uint64_t seed = batch.seed(vector);
        kernels::draw_rows(kernels::next_random(seed), false, d_draws);
        d_dynamic.start(batch, vector, d_draws);
        float best_cost = std::numeric_limits<float>::infinity();
        for (const auto& level : d_model->levels) {
            for (int step = 0; step < d_model->steps_per_level; ++step) {
                kernels::draw_rows(kernels::next_random(seed), true, d_draws);
                d_dynamic.advance(level, step, d_draws);
            }
            if (d_model->guided || &level == &d_model->levels.back())
                d_dynamic.keep_best(best_cost, answer);
        }
    }

    std::shared_ptr<const unfolded_model> d_model;
    unfolded_dynamic d_dynamic;
    kernels::matrix<float> d_draws;
};

/// A detector's threads start at any time, when the file may have changed or gone.
std::shared_ptr<const unfolded_model> model_of(const alphabet& symbols,
                                               const detector_settings& settings)
{
    static std::mutex mutex;
    static std::map<const detector_settings*, std::weak_ptr<const unfolded_model>> in_use;
    const std::lock_guard lock(mutex);
    for (auto entry = in_use.begin(); entry != in_use.end();)
        entry = entry->second.expired() ? in_use.erase(entry) : std::next(entry);
    auto model = in_use[&settings].lock();
    if (!model) {
        model = read_unfolded_model(settings.model, settings.num_antennas, symbols);
        in_use[&settings] = model;
    }
    return model;
}

} // namespace

std::unique_ptr<channel_solver> make_unfolded_solver(const alphabet& symbols,
                                                     const detector_settings& settings)
{
    return std::make_unique<unfolded_solver>(symbols.axes(), model_of(symbols, settings));
}

} // namespace gr::langevin
