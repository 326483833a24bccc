// SPDX-License-Identifier: GPL-3.0-or-later
#include "detect/system_detector.h"

#include <algorithm>
#include <cmath>

namespace gr::langevin {

class system_detector::impl : public detector
{
public:
    static detector_settings squared(detector_settings settings)
    {
        settings.num_antennas = settings.num_users;
        return settings;
    }
    explicit impl(const detector_settings& settings) : detector(squared(settings)) {}
};

system_detector::system_detector(const detector_settings& settings)
    : d_impl(std::make_unique<impl>(settings))
{
}

system_detector::~system_detector() = default;

const detector_settings& system_detector::settings() const { return d_impl->settings(); }

int system_detector::bits_per_vector() const { return d_impl->bits_per_vector(); }

statistics system_detector::detect(const prepared_systems& input,
                                   const float*,
                                   const decisions& output,
                                   std::uint64_t number,
                                   const detection_extras& extras)
{
    using samples = std::vector<std::complex<float>>;
    const systems& given = input.source();
    const int users = given.num_users;
    const std::int64_t square = std::int64_t{ users } * users;
    const std::int64_t count = given.num_positions;
    samples channels(count * square);
    samples received(count * users);
    inversion_space space;
    for (std::int64_t block = 0; block < given.num_blocks(); ++block) {
        const std::int64_t first = given.first_vector[block];
        const auto vectors = static_cast<int>(given.first_vector[block + 1] - first);
        samples gram(&given.gram[block * square], &given.gram[block * square] + square);
        samples matched(given.matched.data() + first * users,
                        given.matched.data() + (first + vectors) * users);
        if (!given.distortion.empty())
            whiten_distortion(
                gram.data(), matched.data(), users, vectors, given.distortion.data(), space);
        square_system(gram.data(), matched.data(), users, vectors, gram.data(), matched.data());
        for (std::int64_t v = 0; v < vectors; ++v) {
            const std::int64_t at = given.positions[first + v];
            if (at < 0)
                continue;
            std::copy_n(&matched[v * users], users, &received[at * users]);
            for (int i = 0; i < square; ++i)
                channels[at * square + i] =
                    gram[i] *
                    (given.gains.empty() ? 1.0F : given.gains[(first + v) * users + i % users]);
        }
    }
    const int bits = bits_per_vector();
    samples points(count * users);
    std::vector<float> llrs(count * bits);
    decisions all = output;
    all.symbols = all.symbols != nullptr ? all.symbols : points.data();
    all.llr = all.llr != nullptr ? all.llr : llrs.data();
    disturbance white;
    white.noise_var = 1;
    const statistics counts = d_impl->detect(
        { static_cast<int>(count), 1, channels.data(), received.data(), false, number }, white, all);
    float* llr = all.llr;
    for (std::int64_t at = 0; at < count; ++at) {
        float metric = 0;
        for (int u = 0; u < users; ++u) {
            const constellation& own = settings().constellations[u];
            const bool absent = !given.present.empty() && given.present[u] == 0;
            float doubt = 0;
            for (int bit = 0; bit < own.bits_per_symbol(); ++bit, ++llr) {
                *llr = absent ? 0 : *llr;
                doubt += (1 - doubt) / (1 + std::exp(std::abs(*llr)));
            }
            if (absent && all.indices != nullptr)
                all.indices[at * users + u] = 0;
            if (absent)
                all.symbols[at * users + u] = own.points()[0];
            if (extras.doubt != nullptr)
                extras.doubt[at * users + u] = doubt;
            std::complex<float> miss = received[at * users + u];
            for (int j = 0; j < users; ++j)
                miss -= channels[(at * users + u) * users + j] * all.symbols[at * users + j];
            metric += std::norm(miss);
        }
        if (extras.metric != nullptr)
            extras.metric[at] = metric;
    }
    return counts;
}

} // namespace gr::langevin
