// SPDX-License-Identifier: GPL-3.0-or-later
#include "receiver/tracking/frame_systems.h"

#include <algorithm>
#include <cmath>

namespace gr::langevin {
namespace {

/// Covers the rounding of a single-precision Gram matrix, which must stay positive definite.
constexpr float diagonal_loading = 2e-6F;
/// Gram entries that any frame may have. Larger frames get four for each value of their grid.
constexpr double free_entries = 4e6;

/// From the column-major product to an exactly Hermitian matrix in row-major order.
void make_hermitian(views::view gram)
{
    for (int column = 0; column < gram.columns; ++column) {
        gram(column, column) = gram(column, column).real() * (1 + diagonal_loading);
        for (int row = column + 1; row < gram.rows; ++row) {
            gram(column, row) = gram(row, column);
            gram(row, column) = std::conj(gram(row, column));
        }
    }
}

} // namespace

frame_systems::frame_systems(const frame_shape& shape, thread_pool& pool)
    : d_shape(shape), d_pool(pool), d_work(pool.size())
{
    const std::size_t vectors = shape.tones.size() * shape.pattern.symbols().size();
    values.num_users = shape.users;
    values.num_positions = std::int64_t{ shape.symbols } * shape.subcarriers;
    values.matched.resize(vectors * shape.users);
    values.gains.resize(vectors * shape.users);
    values.positions.resize(vectors);
}

void frame_systems::plan(resource_grid& grid, const link_model& link, int pieces)
{
    const int symbols = grid.symbols;
    const double allowed = std::max(free_entries, 4.0 * static_cast<double>(grid.spectra.size())) /
                           (1.0 * grid.tones * link.users * link.users);
    const int shortest = static_cast<int>(std::ceil(symbols / std::max(allowed, 1.0)));
    const int longest = (symbols + pieces - 1) / pieces;
    const auto same_antennas = [&](int a, int b) {
        return std::equal(grid.heard_in(a), grid.heard_in(a) + grid.antennas, grid.heard_in(b));
    };

    d_num_runs = 0;
    for (int first = 0, end = 0; first < symbols; first = end) {
        end = std::min(first + shortest, symbols);
        for (int symbol = first + 1; symbol < end; ++symbol)
            for (int antenna = 0; antenna < grid.antennas; ++antenna)
                if (grid.heard_in(symbol)[antenna] != grid.heard_in(first)[antenna])
                    for (int other = first; other < end; ++other)
                        grid.discard(other, antenna);
        while (end < std::min(first + longest, symbols) && same_antennas(first, end))
            ++end;
        d_runs.resize(std::max<std::size_t>(d_runs.size(), d_num_runs + 1));
        run& next = d_runs[d_num_runs++];
        next.first = first;
        next.count = end - first;
        next.is_whole = true;
        for (int antenna = 0; antenna < grid.antennas; ++antenna)
            next.is_whole &=
                grid.heard_in(first)[antenna] != 0 || link.noise.variances[antenna] == 0;
    }
    place_vectors(grid, link);
}

void frame_systems::place_vectors(const resource_grid& grid, const link_model& link)
{
    values.first_vector.clear();
    const bool has_users = link.present_users() > 0;
    for (int k = 0; k < grid.tones; ++k)
        for (int index = 0; index < d_num_runs; ++index) {
            const run& part = d_runs[index];
            const std::int64_t first = std::int64_t{ k } * grid.symbols + part.first;
            values.first_vector.push_back(first);
            const std::uint8_t* heard = grid.heard_in(part.first);
            const int subcarrier = d_shape.tones[k].data_index;
            const bool decided =
                has_users && subcarrier >= 0 &&
                std::find(heard, heard + grid.antennas, 1) != heard + grid.antennas;
            for (int s = 0; s < part.count; ++s) {
                const std::int64_t symbol = d_shape.pattern.symbols()[part.first + s].data_index;
                values.positions[first + s] =
                    decided && symbol >= 0 ? symbol * d_shape.subcarriers + subcarrier : -1;
            }
        }
    values.first_vector.push_back(std::int64_t{ grid.tones } * grid.symbols);
    values.gram.resize(static_cast<std::size_t>(values.num_blocks()) * link.users * link.users);
}

views::const_view
frame_systems::channel(const link_model& link, std::int64_t block, views::store& work) const
{
    const int k = tone_of(block);
    if (link.orders == 1)
        return link.at_tone(k);
    const run& part = run_of(block);
    const std::size_t symbols = d_shape.pattern.symbols().size();
    views::copy(link.at_tone(k), work.shape(link.antennas, link.users));
    for (int order = 1; order < link.orders; ++order) {
        float sum = 0;
        for (int s = 0; s < part.count; ++s)
            sum += link.polynomials[order * symbols + part.first + s];
        views::add_scaled(link.at_tone(k, order), sum / static_cast<float>(part.count), work);
    }
    return work;
}

views::const_view frame_systems::square(const sample* row_major, views::store& work) const
{
    const int users = values.num_users;
    views::conjugate({ row_major, users, users, users }, work.shape(users, users));
    return work;
}

void frame_systems::form(std::int64_t block,
                         resource_grid& grid,
                         const link_model& link,
                         workspace& work)
{
    const int users = link.users;
    const run& part = run_of(block);
    const views::const_view h = channel(link, block, work.channel);
    part.whitening.weigh(h, work.weighed.shape(link.antennas, users), work.small);
    views::adjoint(work.weighed, work.filter.shape(users, link.antennas));
    const views::view gram{ &values.gram[block * users * users], users, users, users };
    const views::view matched{ &values.matched[offset(block)], users, part.count, users };
    views::multiply(work.filter, h, gram);
    make_hermitian(gram);
    views::multiply(
        work.filter, grid.tone(tone_of(block)).some_columns(part.first, part.count), matched);
    const auto whole = [](views::view all) {
        return views::energy({ all.data, all.rows * all.columns, 1, 0 });
    };
    if (!std::isfinite(whole(gram) + whole(matched))) {
        views::set_zero(gram);
        views::set_zero(matched);
    }
}

void frame_systems::subtract(std::int64_t block, const std::vector<sample>& extra, workspace& work)
{
    const int users = values.num_users;
    const int count = run_of(block).count;
    views::subtract_product(square(&values.gram[block * users * users], work.small),
                            { &extra[offset(block)], users, count, users },
                            { &values.matched[offset(block)], users, count, users });
}

void frame_systems::solve(resource_grid& grid,
                          const link_model& link,
                          const std::vector<sample>& extra)
{
    for (int index = 0; index < d_num_runs; ++index)
        d_runs[index].whitening.prepare(link.noise, grid.heard_in(d_runs[index].first));
    d_pool.for_each(values.num_blocks(), [&](std::int64_t block, int worker) {
        form(block, grid, link, d_work[worker]);
        if (!extra.empty())
            subtract(block, extra, d_work[worker]);
    });
    values.present.resize(link.users);
    for (int user = 0; user < link.users; ++user)
        values.present[user] = link.by_user[user].present ? 1 : 0;
    values.distortion.clear();
    prepared.prepare(values, d_pool);
}

void frame_systems::subtract(const std::vector<sample>& extra)
{
    d_pool.for_each(values.num_blocks(), [&](std::int64_t block, int worker) {
        subtract(block, extra, d_work[worker]);
    });
    prepared.rematch(d_pool);
}

} // namespace gr::langevin
