// SPDX-License-Identifier: GPL-3.0-or-later
#include "receiver/plan_analysis.h"

#include "linalg/dense.h"
#include "receiver/ofdm/fft.h"
#include "support/require.h"

#include <cmath>
#include <map>
#include <numeric>
#include <optional>
#include <string>

namespace gr::langevin {
namespace {

using kernels::lane_count;
using value = std::complex<double>;

constexpr std::int64_t max_grid_values = std::int64_t{ 1 } << 27;
constexpr std::int64_t max_pair_values = std::int64_t{ 1 } << 24;
/// Paths may fill this share of the delay after which a comb of known values repeats.
constexpr double usable_period = 0.75;
/// Known values are the same if less than this share of their energy differs.
constexpr double rounding = 1e-4;
/// Tones that differ tell two users apart if they are this share of all, however few that is.
constexpr double telling_share = 0.2;
constexpr int oversampling = 2;

/// Sums over the known values of some rows.
class known_sums
{
public:
    known_sums(const frame_plan& plan, double cp_len)
        : d_plan(plan), d_cp_len(cp_len), d_transform(oversampling * plan.fft_size)
    {
        clear();
    }

    void clear()
    {
        d_products.assign(d_plan.frequencies.size() * d_plan.users * (d_plan.users + 1) / 2, 0);
        d_gram.setZero(d_plan.users, d_plan.users);
        d_shares.assign(d_plan.users, 0);
    }

    void add(int row)
    {
        std::vector<std::pair<int, value>> sent;
        for (int tone = 0; tone < d_plan.tones(); ++tone) {
            const kernels::complex_lanes* known = d_plan.known.row(tone / lane_count, row);
            sent.clear();
            for (int user = 0; user < d_plan.users; ++user)
                if (const value each = known[user].get(tone % lane_count); each != 0.0)
                    sent.emplace_back(user, each);
            for (auto a = sent.begin(); a != sent.end(); ++a) {
                d_shares[a->first] += 1.0 / static_cast<double>(sent.size());
                for (auto b = sent.begin(); b <= a; ++b) {
                    const value product = std::conj(a->second) * b->second;
                    d_products[first_of(a->first, b->first) + tone] += product;
                    d_gram(a->first, b->first) += product;
                }
            }
        }
    }

    double power(int user, int tone) const
    {
        return d_products[first_of(user, user) + tone].real();
    }
    /// The user's known elements, each divided among those who send on it.
    double share(int user) const { return d_shares[user]; }

    /// The users whose known values are a weighted sum of the others'.
    std::vector<int> dependent_users() const
    {
        const Eigen::ArrayXd energies = d_gram.diagonal().real();
        const Eigen::VectorXd scales = (energies > 0).select(energies.rsqrt(), 0);
        dense::matrix gram = d_gram.selfadjointView<Eigen::Lower>();
        gram = scales.asDiagonal() * gram * scales.asDiagonal();
        gram.diagonal().setConstant(1 + rounding * rounding);
        const dense::matrix root = dense::inverse_root(gram);
        std::vector<int> users;
        for (int user = 0; user < d_plan.users; ++user)
            if (root.col(user).squaredNorm() * rounding > 1)
                users.push_back(user);
        return users;
    }

    /// A delay, shorter than the prefix, that turns one user's known values into the other's on so
    /// many tones that the rest cannot give a channel.
    std::optional<double> confusing_delay(int user, int other)
    {
        const value* products = &d_products[first_of(std::max(user, other), std::min(user, other))];
        d_alike.clear();
        std::vector<int> used;
        for (int tone = 0; tone < d_plan.tones(); ++tone) {
            const double both = power(user, tone) * power(other, tone);
            if (power(user, tone) + power(other, tone) > 0)
                used.push_back(d_plan.frequencies[tone]);
            if (both > 0 && std::norm(products[tone]) > (1 - rounding) * both)
                d_alike.emplace_back(d_plan.frequencies[tone], products[tone] / std::sqrt(both));
        }
        if (d_alike.empty())
            return std::nullopt;
        const auto count = static_cast<double>(used.size());
        const double paths = 1 + d_cp_len * (used.back() - used.front()) / d_plan.fft_size;
        const double enough = count - std::min(paths, telling_share * count);
        return static_cast<double>(d_alike.size()) > enough ? delay_above(enough) : std::nullopt;
    }

private:
    std::size_t first_of(int larger, int smaller) const
    {
        return d_plan.frequencies.size() * (larger * (larger + 1) / 2 + smaller);
    }

    double match_at(double delay) const
    {
        value sum;
        for (const auto& [frequency, ratio] : d_alike)
            sum += ratio * std::polar(1.0, -2 * M_PI * frequency * delay / d_plan.fft_size);
        return std::abs(sum);
    }

    /// A peak of match_at() within the prefix that exceeds `level`.
    std::optional<double> delay_above(double level)
    {
        const int size = d_transform.size();
        std::vector<std::complex<float>> matches(size);
        for (const auto& [frequency, ratio] : d_alike)
            matches[(frequency % size + size) % size] = ratio;
        d_transform.forward(matches.data());
        const auto coarse = [&](int step) { return std::abs(matches[(step + 2 * size) % size]); };
        const int steps = std::min(static_cast<int>(oversampling * d_cp_len), size / 2);
        for (int step = -steps; step <= steps; ++step) {
            if (coarse(step) < 0.8 * level ||
                coarse(step) < std::max(coarse(step - 1), coarse(step + 1)))
                continue;
            double delay = 1.0 * step / oversampling;
            for (int halvings = 1; halvings < 9; ++halvings) {
                const double move = std::ldexp(1.0 / oversampling, -halvings);
                delay += match_at(delay + move) > match_at(delay - move) ? move : -move;
            }
            // Other tones' values move the peak of a shift by the whole prefix a little.
            if (std::abs(delay) < d_cp_len - 0.25 && match_at(delay) > level)
                return std::abs(delay);
        }
        return std::nullopt;
    }

    const frame_plan& d_plan;
    double d_cp_len;
    fourier_transform d_transform;
    std::vector<value> d_products; ///< [pair of users][tone]
    dense::matrix d_gram;          ///< the same over all tones; its lower half
    std::vector<double> d_shares;
    std::vector<std::pair<int, value>> d_alike; ///< frequency, and the ratio of two users' values
};

/// How well a user's known tones cover those on which it sends data, in subcarriers.
struct coverage {
    int spacing = 0;  ///< between the known tones around a data tone: the median
    int farthest = 0; ///< from a data tone to the nearest known one
    int span = 0;     ///< of the data tones
};

coverage
coverage_of(const frame_plan& plan, const known_sums& sums, int user, const std::vector<int>& data)
{
    std::vector<int> known;
    for (int tone = 0; tone < plan.tones(); ++tone)
        if (sums.power(user, tone) > 0)
            known.push_back(plan.frequencies[tone]);
    if (known.empty() || data.empty())
        return { 1, known.empty() ? plan.fft_size : 0, 0 };
    coverage found{ plan.fft_size, 0, data.back() - data.front() };
    std::vector<int> spacings;
    std::size_t next = std::min<std::size_t>(1, known.size() - 1);
    for (const int frequency : data) {
        while (next + 1 < known.size() && known[next] <= frequency)
            ++next;
        const int before = known[next - std::min<std::size_t>(next, 1)];
        spacings.push_back(known[next] - before);
        found.farthest =
            std::max(found.farthest,
                     std::min(std::abs(frequency - before), std::abs(frequency - known[next])));
    }
    const auto middle = spacings.begin() + static_cast<std::ptrdiff_t>(spacings.size() / 2);
    std::nth_element(spacings.begin(), middle, spacings.end());
    found.spacing = *middle > 0 ? *middle : plan.fft_size;
    return found;
}

std::vector<int> data_frequencies(const frame_plan& plan, int user)
{
    std::vector<int> frequencies;
    for (int tile = 0; tile < plan.tiles(); ++tile) {
        unsigned lanes = 0;
        for (int row = 0; row < plan.num_rows(); ++row)
            lanes |= plan.data.row(tile, row)[user];
        for (int lane = 0; lane < plan.width(tile); ++lane)
            if ((lanes >> lane & 1U) != 0)
                frequencies.push_back(plan.frequencies[tile * lane_count + lane]);
    }
    return frequencies;
}

/// The first row that has over half as many of the user's known values as any has.
int first_rich_row(const frame_plan& plan, int user)
{
    std::vector<int> counts(plan.rows.size());
    for (int tile = 0; tile < plan.tiles(); ++tile)
        for (int row = 0; row < plan.num_rows(); ++row)
            for (int lane = 0; lane < lane_count; ++lane)
                counts[row] += plan.known.row(tile, row)[user].get(lane) != 0.0F ? 1 : 0;
    const int most = *std::max_element(counts.begin(), counts.end());
    const auto rich = [&](int count) { return 2 * count > most; };
    return static_cast<int>(std::find_if(counts.begin(), counts.end(), rich) - counts.begin());
}

std::string listed(const std::vector<int>& users)
{
    std::string text;
    for (const int user : users)
        text += (text.empty() ? "" : user == users.back() ? " and " : ", ") + std::to_string(user);
    return (users.size() == 1 ? "user " : "users ") + text;
}

void refuse_inseparable(known_sums& sums, int users, double cp_len)
{
    std::vector<int> silent;
    for (int user = 0; user < users; ++user)
        if (sums.share(user) == 0)
            silent.push_back(user);
    require(silent.empty(), "there is no known value from ", listed(silent), " to give a channel");
    const std::vector<int> dependent = sums.dependent_users();
    require(dependent.empty(),
            listed(dependent),
            " cannot be separated: their known values are linearly dependent");
    for (int user = 0; user < users; ++user)
        for (int other = 0; other < user; ++other)
            if (const auto delay = sums.confusing_delay(user, other))
                require(false,
                        listed({ other, user }),
                        " cannot be separated: their known values differ by little but a delay of ",
                        std::round(*delay * 10) / 10,
                        " samples, and the prefix has ",
                        cp_len);
}

/// What a stretch of rows must offer a user.
struct need {
    std::vector<int> data;
    coverage whole;
    double share = 0;
};

bool is_met(const need& wanted, const frame_plan& plan, const known_sums& sums, int user)
{
    const double paths = std::max(1.0, 0.9 * plan.reach * wanted.whole.span / plan.fft_size);
    const double spacing = usable_period * plan.fft_size / std::max(plan.reach, 1.0);
    return sums.share(user) >= std::min(paths, wanted.share) &&
           coverage_of(plan, sums, user, wanted.data).farthest <=
               std::max(1.5 * wanted.whole.farthest, spacing / 2);
}

/// Adds rows from `first` on, until each of the users has what it needs and stands apart.
void grow_anchors(frame_plan& plan,
                  known_sums& sums,
                  const std::vector<need>& needs,
                  int first,
                  std::vector<int> waiting)
{
    sums.clear();
    for (int row = first; row < plan.num_rows() && !waiting.empty(); ++row) {
        sums.add(row);
        std::optional<std::vector<int>> dependent;
        const auto settles = [&](int user) {
            if (!is_met(needs[user], plan, sums, user))
                return false;
            if (!dependent)
                dependent = sums.dependent_users();
            if (std::binary_search(dependent->begin(), dependent->end(), user))
                return false;
            for (int other = 0; other < plan.users; ++other)
                if (other != user && sums.share(other) > 0 && sums.confusing_delay(user, other))
                    return false;
            plan.anchors[user] = { first, row + 1 };
            return true;
        };
        waiting.erase(std::remove_if(waiting.begin(), waiting.end(), settles), waiting.end());
    }
}

} // namespace

void check_plan_size(std::int64_t antennas,
                     std::int64_t users,
                     std::int64_t rows,
                     std::int64_t tones)
{
    const std::int64_t padded = (tones + lane_count - 1) / lane_count * lane_count;
    require(std::max(antennas, users) * rows * padded <= max_grid_values,
            "the frame is too large: ",
            std::max(antennas, users),
            antennas >= users ? " antennas x " : " users x ",
            rows,
            " symbols x ",
            padded,
            " tones exceed ",
            max_grid_values);
    require(users * users * tones <= max_pair_values,
            "the frame is too large: ",
            users,
            " users, squared, x ",
            tones,
            " tones exceed ",
            max_pair_values);
}

void clear_elements(frame_plan& plan)
{
    check_plan_size(plan.antennas, plan.users, plan.num_rows(), plan.tones());
    plan.known.resize(plan.tiles(), plan.num_rows(), plan.users);
    plan.known.fill({});
    plan.data.resize(plan.tiles(), plan.num_rows(), plan.users);
    plan.data.fill(0);
    plan.positions.assign(plan.rows.size() * plan.tiles() * lane_count, -1);
    plan.num_positions = 0;
}

void analyse_plan(frame_plan& plan, double cp_len)
{
    known_sums sums(plan, cp_len);
    for (int row = 0; row < plan.num_rows(); ++row)
        sums.add(row);
    refuse_inseparable(sums, plan.users, cp_len);

    plan.reach = cp_len;
    std::vector<need> needs(plan.users);
    std::map<int, std::vector<int>> by_first_row;
    for (int user = 0; user < plan.users; ++user) {
        need& each = needs[user];
        each.data = data_frequencies(plan, user);
        each.whole = coverage_of(plan, sums, user, each.data);
        each.share = sums.share(user);
        plan.reach = std::min(plan.reach, usable_period * plan.fft_size / each.whole.spacing);
        by_first_row[first_rich_row(plan, user)].push_back(user);
    }
    plan.anchors.assign(plan.users, { 0, plan.num_rows() });
    for (const auto& [first, users] : by_first_row)
        grow_anchors(plan, sums, needs, first, users);
}

} // namespace gr::langevin
