// SPDX-License-Identifier: GPL-3.0-or-later
#include "receiver/pilot_pattern.h"

#include "receiver/frame_shape.h"
#include "support/require.h"

#include <algorithm>
#include <cmath>

namespace gr::langevin {
namespace {

/// Fewer leave nothing over to tell the channel from the noise.
constexpr int min_pilot_tones = 4;

void check_values(const char* name,
                  const std::vector<sample>& values,
                  std::size_t symbols,
                  const frame_shape& shape)
{
    require(values.size() == symbols * shape.users * shape.fft_size,
            name,
            " has ",
            values.size(),
            " values, but ",
            symbols,
            " symbols of ",
            shape.users,
            " users and ",
            shape.fft_size,
            " bins need ",
            symbols * shape.users * shape.fft_size);
    for (const sample value : values)
        require(std::isfinite(std::norm(value)), name, " holds ", value);
}

} // namespace

pilot_pattern::pilot_pattern(const frame_shape& shape) : d_tones(shape.tones.size())
{
    read_training(shape);
    read_symbols(shape);
    check_overlaps(shape);
    number_rows(shape);
}

void pilot_pattern::read_training(const frame_shape& shape)
{
    const frame_layout& layout = shape.layout;
    const bool own = !layout.pilot_values.empty();
    if (own)
        check_values("pilot_values", layout.pilot_values, 1, shape);
    for (int user = 0; user < static_cast<int>(layout.pilots.size()); ++user) {
        const sample* values = own ? &layout.pilot_values[std::size_t{ 1 } * user * shape.fft_size]
                                   : layout.training.data();
        float strongest = 0;
        for (const tone& each : shape.tones)
            strongest = std::max(strongest, std::abs(values[each.bin]));
        int count = 0;
        for (const tone& each : shape.tones) {
            const bool sends = std::abs(values[each.bin]) > empty_bin * strongest;
            d_training.push_back(sends ? values[each.bin] : 0);
            count += sends ? 1 : 0;
        }
        require(count >= min_pilot_tones,
                "the pilot of user ",
                user,
                " occupies ",
                count,
                " of the training symbol's bins, and needs ",
                min_pilot_tones);

        d_least_density = std::min(d_least_density, count / static_cast<double>(d_tones));

        const auto where = layout.pilots[user];
        const auto shared = std::find_if(d_turns.begin(), d_turns.end(), [&](const turn& each) {
            return each.where.slot == where.slot && each.where.sample == where.sample;
        });
        (shared != d_turns.end() ? *shared : d_turns.emplace_back(turn{ where, {} }))
            .users.push_back(user);
    }
}

void pilot_pattern::read_symbols(const frame_shape& shape)
{
    const frame_layout& layout = shape.layout;
    check_values("known_values", layout.known_values, layout.known_symbols.size(), shape);
    for (int index = 0; index < static_cast<int>(layout.symbols.size()); ++index)
        d_symbols.push_back({ layout.symbols[index], index, -1 });
    for (std::size_t index = 0; index < layout.known_symbols.size(); ++index)
        d_symbols.push_back({ layout.known_symbols[index], -1, static_cast<int>(index) });
    std::stable_sort(d_symbols.begin(), d_symbols.end(), [&](const symbol& a, const symbol& b) {
        return shape.time_of(a.where) < shape.time_of(b.where);
    });
    for (std::size_t index = 1; index < d_symbols.size(); ++index) {
        const std::int64_t time = shape.time_of(d_symbols[index].where);
        require(time > shape.time_of(d_symbols[index - 1].where),
                "a known symbol and another symbol both lie at sample ",
                time);
    }
}

void pilot_pattern::number_rows(const frame_shape& shape)
{
    std::vector<std::pair<std::int64_t, int*>> rows;
    rows.reserve(d_turns.size() + d_symbols.size());
    for (turn& each : d_turns)
        rows.emplace_back(shape.time_of(each.where), &each.row);
    for (symbol& each : d_symbols)
        rows.emplace_back(shape.time_of(each.where), &each.row);
    std::sort(rows.begin(), rows.end());
    for (std::size_t row = 0; row < rows.size(); ++row)
        *rows[row].second = static_cast<int>(row);
}

void pilot_pattern::check_overlaps(const frame_shape& shape) const
{
    const auto start = [&](int user) { return shape.time_of(shape.layout.pilots[user]); };
    for (int user = 0; user < static_cast<int>(shape.layout.pilots.size()); ++user) {
        for (int other = 0; other < user; ++other) {
            if (std::abs(start(user) - start(other)) >= shape.pilot_len())
                continue;
            require(start(user) == start(other),
                    "the pilots of users ",
                    other,
                    " and ",
                    user,
                    " overlap but start at different samples, ",
                    start(other),
                    " and ",
                    start(user),
                    ", so they cannot be separated");
        }
        const auto next =
            std::partition_point(d_symbols.begin(), d_symbols.end(), [&](const symbol& each) {
                return shape.time_of(each.where) + shape.fft_size <= start(user);
            });
        if (next != d_symbols.end())
            require(shape.time_of(next->where) >= start(user) + shape.pilot_len(),
                    "the pilot of user ",
                    user,
                    " at sample ",
                    start(user),
                    " overlaps the symbol at sample ",
                    shape.time_of(next->where));
    }
}

} // namespace gr::langevin
