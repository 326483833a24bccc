// SPDX-License-Identifier: GPL-3.0-or-later
#include "receiver/pilots/channel_smoother.h"

#include <algorithm>
#include <numeric>

namespace gr::langevin {

delay_models::delay_models(const frame_shape& shape)
{
    std::vector<float> weights(shape.tones.size(), 1);
    d_models.emplace_back(shape, weights);
    for (int user = 0; user < shape.users; ++user) {
        const sample* training = shape.pattern.training(user);
        std::transform(training, training + weights.size(), weights.begin(), [](sample value) {
            return std::norm(value);
        });
        const auto same =
            std::find_if(d_models.begin(), d_models.end(), [&](const delay_model& model) {
                return std::equal(weights.begin(),
                                  weights.end(),
                                  model.weights().begin(),
                                  [](float a, float b) { return std::abs(a - b) <= 1e-3F * a; });
            });
        d_by_user.push_back(same - d_models.begin());
        if (same == d_models.end())
            d_models.emplace_back(shape, weights);
    }
}

void channel_smoother::load(views::const_view estimate, const array_whitening& whitening, int shift)
{
    whitening.whiten(estimate, d_white.shape(estimate.rows, estimate.columns), work);
    d_dimensions = whitening.dimensions();
    d_shift = shift;
    if (shift == 0)
        return;
    d_shape.delay_response(-shift, d_undelay);
    for (int k = 0; k < d_white.columns; ++k)
        for (int antenna = 0; antenna < d_white.rows; ++antenna)
            d_white(antenna, k) *= d_undelay[k];
}

const std::vector<float>& channel_smoother::noise_by_antenna(const delay_model& model)
{
    d_noise.resize(d_white.rows);
    model.measure_noise(d_white, d_noise.data(), d_space);
    return d_noise;
}

double channel_smoother::noise(const delay_model& model)
{
    const std::vector<float>& each = noise_by_antenna(model);
    return std::max(1e-12,
                    std::accumulate(each.begin(), each.end(), 0.0) / std::max(d_dimensions, 0.1));
}

void channel_smoother::fit(const delay_model& model,
                           double noise_var,
                           double antennas,
                           delay_filter& filter)
{
    model.fit(d_white, noise_var, std::max(antennas, 1.0), filter, d_space);
    if (d_shift == 0)
        return;
    for (delay_filter::band& part : filter.bands)
        for (const views::view paths : { views::view(part.analysis), views::view(part.synthesis) })
            for (int path = 0; path < paths.columns; ++path)
                for (int k = 0; k < paths.rows; ++k)
                    paths(k, path) *= d_undelay[part.first_tone + k];
}

} // namespace gr::langevin
