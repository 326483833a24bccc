// SPDX-License-Identifier: GPL-3.0-or-later
#include "linalg/prepared_systems.h"

namespace gr::langevin {

void prepared_systems::prepare(const systems& given, thread_pool& pool)
{
    d_source = &given;
    const std::int64_t users = given.num_users;
    d_covariances.resize(given.gram.size());
    const std::vector<float> ones(users, 1.0F);
    pool.for_each(given.num_blocks(), [&](std::int64_t block, int) {
        inversion_space space;
        const std::int64_t at = block * users * users;
        invert_positive(&given.gram[at], ones.data(), &d_covariances[at], given.num_users, space);
    });
    rematch(pool);
}

void prepared_systems::rematch(thread_pool& pool)
{
    const systems& given = *d_source;
    const std::int64_t users = given.num_users;
    d_means.assign(given.matched.size(), 0);
    pool.for_each(given.num_blocks(), [&](std::int64_t block, int) {
        for (auto v = given.first_vector[block]; v < given.first_vector[block + 1]; ++v)
            for (int i = 0; i < users; ++i)
                for (int j = 0; j < users; ++j)
                    d_means[v * users + i] +=
                        covariance(block)[i * users + j] * given.matched[v * users + j];
    });
}

} // namespace gr::langevin
