// SPDX-License-Identifier: GPL-3.0-or-later
#include "linalg/prepared_systems.h"

#include <algorithm>

namespace gr::langevin {

void prepared_systems::prepare(const systems& given, thread_pool& pool)
{
    d_source = &given;
    d_covariances.resize(given.num_blocks() * given.num_users * given.num_users);
    solve(pool, false);
}

void prepared_systems::rematch(thread_pool& pool) { solve(pool, true); }

void prepared_systems::solve(thread_pool& pool, bool inverted)
{
    d_means.resize(d_source->num_vectors() * d_source->num_users);
    const std::int64_t blocks = d_source->num_blocks();
    const int together =
        blocks_together(d_source->num_users, blocks, d_source->num_vectors(), pool.size());
    d_spaces.resize(pool.size());
    const auto solve_group = [&](std::int64_t group, int thread) {
        const std::int64_t first = group * together;
        solve(first,
              static_cast<int>(std::min<std::int64_t>(together, blocks - first)),
              inverted,
              d_spaces[thread]);
    };
    pool.for_each((blocks + together - 1) / together, solve_group);
}

void prepared_systems::solve(std::int64_t first, int count, bool inverted, work_space& space)
{
    const systems& given = *d_source;
    const int users = given.num_users;
    const std::int64_t square = std::int64_t{ users } * users;
    gaussian_posterior* posteriors[kernels::most_together] = {};
    for (int i = 0; i < count; ++i) {
        const std::int64_t block = first + i;
        const std::int64_t vector = given.first_vector[block];
        gaussian_posterior& posterior = *(posteriors[i] = &space[i]);
        posterior.load(given.gram.data() + block * square, users, users);
        if (inverted)
            posterior.adopt(covariance(block));
        copy_rows(given.matched.data() + vector * users,
                  users,
                  users,
                  posterior.new_vectors(static_cast<int>(given.first_vector[block + 1] - vector)));
    }
    gaussian_posterior::solve(posteriors, count);
    for (int i = 0; i < count; ++i) {
        const gaussian_posterior::equations& solved = space[i].solved();
        if (!inverted)
            copy_rows(solved.covariance, users, users, d_covariances.data() + (first + i) * square);
        copy_rows(solved.means,
                  solved.means.rows(),
                  users,
                  d_means.data() + given.first_vector[first + i] * users);
    }
}

} // namespace gr::langevin
