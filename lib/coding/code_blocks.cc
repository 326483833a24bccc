// SPDX-License-Identifier: GPL-3.0-or-later
#include "coding/code_blocks.h"

#include "coding/ldpc_layout.h"
#include "coding/word_evidence.h"

#include <algorithm>
#include <cmath>
#include <limits>
#include <utility>

namespace gr::langevin {
namespace {

constexpr int hopeless_iterations = 3;

/// Copies `count` bits between a code word and a frame, in symbols that lie steps apart.
void copy_symbols(const float* from,
                  std::ptrdiff_t from_step,
                  float* to,
                  std::ptrdiff_t to_step,
                  int width,
                  int count)
{
    for (; count > 0; count -= width, from += from_step, to += to_step)
#pragma GCC unroll 8
        for (int bit = 0; bit < 8; ++bit)
            if (bit < std::min(width, count))
                to[bit] = from[bit];
}

} // namespace

code_blocks::code_blocks(block_format format, int users)
    : d_format(std::move(format)),
      d_users(users),
      d_span((d_format.code.n() + d_format.bits_per_symbol - 1) / d_format.bits_per_symbol)
{
}

void code_blocks::start(std::int64_t positions, const deadline& until)
{
    d_until = until;
    d_cut_short = false;
    d_per_user = static_cast<int>(positions / d_format.stride);
    d_ok.assign(static_cast<std::size_t>(d_users) * d_per_user, 0);
    d_bits.assign(d_ok.size() * d_format.code.k(), 0);
    d_known.assign(positions * d_users, 0);
    d_labels.assign(d_known.size(), 0);
    d_prior.assign(d_known.size() * d_format.bits_per_symbol, 0);
    d_certainty = 0;
    d_has_prior = false;
}

void code_blocks::forget_feedback()
{
    if (!d_has_prior)
        return;
    for (float& llr : d_prior)
        llr = std::isinf(llr) ? llr : 0;
    d_has_prior = std::count(d_ok.begin(), d_ok.end(), 1) > 0;
}

code_blocks::backlog code_blocks::waiting(const std::vector<std::uint8_t>& present) const
{
    backlog left;
    auto first = d_ok.begin();
    for (int user = 0; user < d_users; ++user, first += d_per_user) {
        const int blocks = (present.empty() || present[user])
                               ? static_cast<int>(std::count(first, first + d_per_user, 0))
                               : 0;
        left.blocks += blocks;
        left.users += blocks > 0;
    }
    return left;
}

int code_blocks::decode(const float* llr,
                        const std::vector<std::uint8_t>& present,
                        purpose aim,
                        thread_pool& pool)
{
    const auto decoded = [&](const open_block& block) {
        return d_ok[static_cast<std::size_t>(block.user) * d_per_user + block.index] != 0;
    };
    d_open.clear();
    for (int index = 0; index < d_per_user; ++index)
        for (int user = 0; user < d_users; ++user)
            if (const open_block block{ user, index, 0 };
                (present.empty() || present[user]) && decoded(block) == (aim == purpose::revise))
                d_open.push_back(block);

    // Neighbouring users share the cache lines of a frame, so a thread takes a few.
    const int together = 4 * blocks_sharing_lanes(d_format.code.lifting());
    const auto count = static_cast<std::int64_t>(d_open.size());
    d_workers.resize(pool.size());
    pool.for_each((count + together - 1) / together, [&](std::int64_t group, int thread) {
        if (!d_workers[thread])
            d_workers[thread] = std::make_unique<worker>(d_format.code);
        const std::int64_t first = group * together;
        decode_group(llr,
                     &d_open[first],
                     static_cast<int>(std::min<std::int64_t>(together, count - first)),
                     aim,
                     *d_workers[thread]);
    });

    d_open.erase(std::remove_if(d_open.begin(), d_open.end(), decoded), d_open.end());
    d_certainty = 0;
    for (const open_block& block : d_open)
        d_certainty += block.certainty / static_cast<double>(d_open.size());
    const auto successes = static_cast<int>(count - static_cast<std::int64_t>(d_open.size()));
    d_has_prior = d_has_prior || aim == purpose::feed_back || successes > 0;
    return successes;
}

void code_blocks::decode_group(
    const float* llr, open_block* blocks, int count, purpose aim, worker& space)
{
    const bool feed_back = aim == purpose::feed_back;
    const int n = d_format.code.n();
    const int width = d_format.bits_per_symbol;
    const std::ptrdiff_t k = d_format.code.k();
    const std::ptrdiff_t step = std::ptrdiff_t{ d_users } * width;
    space.llr.resize(static_cast<std::size_t>(count) * n);
    space.extrinsic.resize(space.llr.size());
    space.bits.resize(count * k);
    space.ok.resize(count);
    for (std::ptrdiff_t i = 0; i < count; ++i)
        copy_symbols(
            llr + first_symbol(blocks[i]) * width, step, &space.llr[i * n], width, width, n);
    const int together = blocks_sharing_lanes(d_format.code.lifting());
    for (std::ptrdiff_t first = 0; first < count; first += together) {
        const bool late = aim != purpose::revise && d_until.passed();
        if (late)
            d_cut_short = true;
        if (late && feed_back) {
            count = static_cast<int>(first);
            break;
        }
        const std::ptrdiff_t size = std::min<std::ptrdiff_t>(together, count - first);
        float* const extrinsic = &space.extrinsic[first * n];
        // Below capacity nothing decodes, and the first iterations give all the feedback there is.
        std::fill_n(extrinsic, n, 0.0F);
        bool hopeful = false;
        for (std::ptrdiff_t i = first; i < first + size && !hopeful && !late; ++i)
            hopeful = certainty_of(&space.llr[i * n], extrinsic, n) * static_cast<float>(n) >
                      static_cast<float>(k);
        space.decoder.decode(
            &space.llr[first * n],
            size,
            { &space.bits[first * k], &space.ok[first], feed_back ? extrinsic : nullptr },
            hopeful ? ldpc_decoder::default_iterations : hopeless_iterations);
    }

    for (std::ptrdiff_t i = 0; i < count; ++i) {
        open_block& block = blocks[i];
        const std::uint8_t* bits = &space.bits[i * k];
        const std::ptrdiff_t at = std::ptrdiff_t{ block.user } * d_per_user + block.index;
        if (aim == purpose::revise &&
            (!space.ok[i] || std::equal(bits, bits + k, &d_bits[at * k]))) {
            d_ok[at] = space.ok[i];
            continue;
        }
        std::copy_n(bits, k, &d_bits[at * k]);
        d_ok[at] =
            space.ok[i] && (!d_format.check || d_format.check(bits, block.user, block.index));
        if (d_ok[at]) {
            adopt(block, bits, space);
        } else if (feed_back) {
            block.certainty = certainty_of(&space.llr[i * n], &space.extrinsic[i * n], n);
            copy_symbols(&space.extrinsic[i * n],
                         width,
                         &d_prior[first_symbol(block) * width],
                         step,
                         width,
                         n);
        }
    }
}

void code_blocks::adopt(const open_block& block, const std::uint8_t* bits, worker& space)
{
    constexpr float certain[] = { -std::numeric_limits<float>::infinity(),
                                  std::numeric_limits<float>::infinity() };
    const int width = d_format.bits_per_symbol;
    space.sent.resize(static_cast<std::size_t>(d_span) * width);
    d_format.code.encode(bits, space.sent.data());
    const std::uint8_t* next = space.sent.data();
    std::int64_t at = first_symbol(block);
    for (int symbol = 0; symbol < d_span; ++symbol, at += d_users) {
        int label = 0;
        float* prior = &d_prior[at * width];
        for (int bit = 0; bit < width; ++bit, ++next) {
            label = label << 1 | *next;
            prior[bit] = certain[*next];
        }
        d_labels[at] = static_cast<std::uint8_t>(label);
        d_known[at] = 1;
    }
}

} // namespace gr::langevin
