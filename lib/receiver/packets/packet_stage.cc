// SPDX-License-Identifier: GPL-3.0-or-later
#include "receiver/packets/packet_stage.h"

#include "modulation/point_scales.h"
#include "support/require.h"

#include <algorithm>
#include <cmath>

namespace gr::langevin {
namespace {

constexpr int most_runs = 4;
constexpr int refinements_per_run = 3;
/// No decision is trusted more, since the model may be off.
constexpr float least_bit_doubt = 1e-3F;

} // namespace

packet_stage::packet_stage(const packet_format& format,
                           const detector_settings& settings,
                           std::int64_t vectors,
                           int passes,
                           int refinements)
    : d_format(format),
      d_constellations(normalised(settings.constellations)),
      d_vectors(vectors),
      d_feedback(passes > 1),
      d_refinements(d_feedback ? std::min(refinements, refinements_per_run) : 0),
      d_loop(settings, blocks_of(format), passes)
{
    require(format.stride() <= vectors,
            "a packet takes ",
            format.stride(),
            " vectors, but a frame has only ",
            vectors);
}

/// On a good link the hard decisions are enough, at a small part of the cost of LLRs.
int packet_stage::decode_decisions(const frame_decisions& detected,
                                   const std::vector<std::uint8_t>& present)
{
    const int width = d_format.bits_per_symbol();
    const float surest = std::log(1 / least_bit_doubt - 1);
    const std::size_t symbols = d_vectors * d_constellations.size();
    d_llr.resize(symbols * width);
    float* llr = d_llr.data();
    for (std::size_t at = 0; at < symbols; ++at) {
        // Most wrong symbols have one wrong bit, and a blind guess has half of them wrong.
        const float wrong = detected.doubt[at];
        const float doubt =
            std::min(0.5F, wrong * std::max(1 / static_cast<float>(width), wrong * wrong));
        const float size = doubt > least_bit_doubt ? std::log(1 / doubt - 1) : surest;
        for (int bit = width - 1; bit >= 0; --bit)
            *llr++ = size * static_cast<float>(2 * (detected.labels[at] >> bit & 1) - 1);
    }
    return d_loop.decode(d_llr.data(), present);
}

void packet_stage::sharpen(link_estimator& link, const deadline& until)
{
    const code_blocks& blocks = d_loop.blocks();
    d_points.resize(blocks.labels().size());
    for (std::size_t at = 0; at < d_points.size();)
        for (const constellation& own : d_constellations) {
            d_points[at] = own.points()[blocks.labels()[at]];
            ++at;
        }
    link.learn(d_points.data(), blocks.known().data(), d_refinements, until);
}

bool packet_stage::decode(link_estimator& link,
                          const frame_decisions& detected,
                          const packet_outputs& output,
                          const deadline& until)
{
    const std::vector<std::uint8_t> present = link.lanes().present();
    d_loop.start(d_vectors, detected.trajectory_steps, until);
    int news =
        detected.llr ? d_loop.decode(detected.llr, present) : decode_decisions(detected, present);
    bool is_late = false;
    for (int run = 0; run < most_runs && d_feedback && !d_loop.is_done(present); ++run) {
        is_late = until.passed();
        if (is_late)
            break;
        if (news > 0 && d_refinements > 0)
            sharpen(link, until.part(0.5));
        else if (run > 0)
            break;
        news = d_loop.run(link.prepared(), detected.number).decoded;
    }

    const code_blocks& blocks = d_loop.blocks();
    const int users = static_cast<int>(d_constellations.size());
    std::size_t at = 0;
    for (int user = 0; user < users; ++user)
        for (int index = 0; index < blocks.per_user(); ++index, ++at)
            write_packet(d_format,
                         blocks.ok()[at] ? &blocks.bits()[at * d_format.code().k()] : nullptr,
                         users,
                         user,
                         index,
                         output);
    return is_late || d_loop.cut_short();
}

} // namespace gr::langevin
