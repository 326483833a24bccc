// SPDX-License-Identifier: GPL-3.0-or-later
#include "receiver/allocated/allocated_receiver.h"

#include "receiver/allocated/last_symbol.h"
#include "receiver/diagnosis/diagnosis.h"
#include "receiver/model/link_outputs.h"
#include "support/require.h"

namespace gr::langevin {
namespace {

using kernels::lane_count;

/// Plans are kept for so many shapes of frame, with so many values in all their grids.
constexpr std::size_t most_links = 64;
constexpr std::size_t most_kept_values = std::size_t{ 1 } << 20;
constexpr int most_corrections = 2;

detector_settings with_users(detector_settings settings, int users)
{
    settings.num_users = users;
    return settings;
}

} // namespace

struct allocated_receiver::planned_link {
    planned_link(frame_plan given,
                 std::vector<int> given_fills,
                 const std::vector<constellation>& constellations,
                 const thread_pool& pool)
        : fills(std::move(given_fills)),
          plan(std::move(given)),
          grid(plan),
          link(plan, constellations, pool)
    {
    }

    std::size_t values() const { return plan.positions.size() * (plan.antennas + plan.users); }

    const std::vector<int> fills;
    const frame_plan plan;
    received_grid grid;
    link_estimator link;
};

allocated_receiver::allocated_receiver(const carrier_allocation& allocation,
                                       detector_settings detector,
                                       int refinements)
    : d_planner(allocation, detector.num_antennas),
      d_decider(with_users(std::move(detector), d_planner.users())),
      d_pool(d_decider.settings().threads),
      d_refinements(refinements)
{
    check_refinements(refinements);
}

allocated_receiver::~allocated_receiver() = default;

allocated_receiver::planned_link& allocated_receiver::link_for(int rows,
                                                               const std::vector<int>& fills)
{
    const auto found = std::find_if(d_links.begin(), d_links.end(), [&](const planned_link& each) {
        return each.plan.num_rows() == rows && each.fills == fills;
    });
    if (found != d_links.end()) {
        d_links.splice(d_links.begin(), d_links, found);
        return d_links.front();
    }
    d_links.emplace_front(
        d_planner.plan(rows, fills), fills, d_decider.settings().constellations, d_pool);
    std::size_t values = 0;
    auto last = std::next(d_links.begin());
    for (std::size_t kept = 1; last != d_links.end() && kept < most_links; ++kept, ++last) {
        values += last->values();
        if (values > most_kept_values)
            break;
    }
    d_links.erase(last, d_links.end());
    return d_links.front();
}

allocated_receiver::planned_link& allocated_receiver::estimate(
    const std::vector<const std::complex<float>*>& spectra, int rows, const std::vector<int>& fills)
{
    planned_link& now = link_for(rows, fills);
    const frame_plan& plan = now.plan;
    for (int row = 0; row < rows; ++row) {
        for (int tile = 0; tile < plan.tiles(); ++tile) {
            const int* bins = &d_planner.bins()[std::size_t{ 1 } * tile * lane_count];
            for (int antenna = 0, width = plan.width(tile); antenna < plan.antennas; ++antenna) {
                const auto* from = spectra[antenna] + std::size_t{ 1 } * row * plan.fft_size;
                kernels::complex_lanes& to = now.grid.values.row(tile, row)[antenna];
                for (int lane = 0; lane < width; ++lane)
                    to.set(lane, from[bins[lane]]);
            }
        }
        now.grid.check_row(plan, row);
    }
    now.link.start(now.grid);
    now.link.refine(d_refinements);
    return now;
}

int allocated_receiver::first_fill(const std::vector<const std::complex<float>*>& spectra,
                                   int rows,
                                   std::optional<std::int64_t> points) const
{
    if (points) {
        const std::int64_t before = d_planner.points_before(rows - 1);
        require_range("its count of points", *points, before + 1, d_planner.points_before(rows));
        return static_cast<int>(*points - before);
    }
    std::vector<int> bins = d_planner.data_tones(rows - 1);
    for (int& each : bins)
        each = d_planner.bins()[each];
    return guess_fill(spectra, rows, d_planner.fft_len(), bins);
}

const allocated_frame&
allocated_receiver::detect(const std::vector<const std::complex<float>*>& spectra,
                           int rows,
                           std::optional<std::int64_t> points,
                           bool soft,
                           std::uint64_t number)
{
    d_planner.check_length(rows);
    const int users = d_planner.users();
    planned_link* now =
        &estimate(spectra, rows, std::vector<int>(users, first_fill(spectra, rows, points)));
    for (int count = 0; !points && count < most_corrections; ++count) {
        const auto fills = find_fills(now->link, d_planner.data_tones(rows - 1), now->fills);
        if (fills == now->fills)
            break;
        now = &estimate(spectra, rows, fills);
    }

    const auto positions = static_cast<std::size_t>(now->plan.num_positions);
    d_result.counts.clear();
    for (const int fill : now->fills)
        d_result.counts.push_back(d_planner.points_before(rows - 1) + fill);
    d_result.labels.assign(positions * users, 0);
    d_result.llrs.assign(soft ? positions * d_decider.bits_per_vector() : 0, 0);
    d_doubts.assign(positions * users, 0);
    const decisions decided{ d_result.labels.data(),
                             nullptr,
                             soft ? d_result.llrs.data() : nullptr };
    const detection_extras extras{ d_doubts.data() };
    link_estimator& link = now->link;
    d_result.report.counts =
        d_decider.takes_lanes()
            ? d_decider.detect(link.lanes(), nullptr, decided, number, extras)
            : d_decider.detect(link.prepared(), nullptr, decided, number, extras);
    describe_link(link, d_result.report);
    diagnose(link, d_doubts.data(), d_result.report);
    return d_result;
}

} // namespace gr::langevin
