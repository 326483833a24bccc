// SPDX-License-Identifier: GPL-3.0-or-later
#include "nr/sequences.h"

#include <cmath>

namespace gr::langevin::nr {
namespace {

/// The Gold sequence of TS 38.211, 5.2.1. A register holds its next 31 bits, the first on top.
class gold_sequence
{
public:
    gold_sequence(std::uint32_t seed, int skipped)
    {
        for (int bit = 0; bit < 31; ++bit)
            d_second |= (seed >> bit & 1) << (31 - bit);
        for (int left = 1600 + skipped; left > 0; left -= most)
            take(std::min(most, left));
    }

    static constexpr int most = 28;

    /// The next 1 to `most` bits, the first one highest.
    std::uint32_t take(int count)
    {
        const std::uint32_t bits = (d_first ^ d_second) >> (32 - count);
        const auto advance = [count](std::uint32_t state, std::uint32_t following) {
            return state << count | following >> (32 - count) << 1;
        };
        d_first = advance(d_first, d_first ^ d_first << 3);
        d_second = advance(d_second, d_second ^ d_second << 1 ^ d_second << 2 ^ d_second << 3);
        return bits;
    }

private:
    std::uint32_t d_first = 1U << 31;
    std::uint32_t d_second = 0;
};

template <int width>
void fill_masks(gold_sequence& sequence, std::vector<std::uint8_t>& masks)
{
    constexpr int together = gold_sequence::most / width;
    const std::size_t count = masks.size();
    masks.resize(count + together);
    std::uint8_t* const out = masks.data();
    for (std::size_t first = 0; first < count; first += together) {
        const std::uint32_t bits = sequence.take(together * width);
        for (int i = 0; i < together; ++i)
            out[first + i] = bits >> (together - 1 - i) * width & ((1 << width) - 1);
    }
    masks.resize(count);
}

} // namespace

std::vector<std::uint8_t> scrambling(const carrier& cell, const grant& user)
{
    const int identity = user.data_id < 0 ? cell.cell_id : user.data_id;
    gold_sequence sequence((static_cast<std::uint32_t>(user.rnti) << 15) + identity, 0);
    std::vector<std::uint8_t> masks(std::size_t{ 1 } * user.data_elements() * user.layers());
    constexpr decltype(&fill_masks<2>) by_width[] = {
        fill_masks<2>, fill_masks<4>, fill_masks<6>, fill_masks<8>
    };
    by_width[bits_per_symbol(user) / 2 - 1](sequence, masks);
    return masks;
}

std::vector<std::complex<float>>
dmrs(const carrier& cell, const grant& user, int slot, int index, int layer)
{
    const std::uint32_t identity = user.dmrs_id < 0 ? cell.cell_id : user.dmrs_id;
    const std::uint32_t time = slot_symbols * slot + user.dmrs_symbols[index] + 1;
    const int groups = user.dmrs_type + 1;
    gold_sequence sequence((time * (2 * identity + 1) << 17) + 2 * identity + user.n_scid,
                           2 * block_tones / groups * (cell.offset_to_carrier + user.first_block));

    const int port = user.ports[layer];
    const bool inverted = port >= 2 * groups && index % user.dmrs_length == 1;
    const float first =
        std::sqrt(0.5F * static_cast<float>(user.cdm_groups)) * (inverted ? -1.0F : 1.0F);
    const float second = port % 2 ? -first : first;
    const auto value = [](float size, std::uint32_t bits) {
        constexpr float signs[] = { 1, -1 };
        return std::complex(size * signs[bits >> 1 & 1], size * signs[bits & 1]);
    };
    // The cover spans a pair of tones.
    const int apart = user.dmrs_type == 1 ? 2 : 1;
    std::vector<std::complex<float>> values(std::size_t{ block_tones } * user.blocks);
    for (int tone = user.cdm_group_of_port(port) * user.dmrs_type; tone < block_tones * user.blocks;
         tone += 2 * groups) {
        const std::uint32_t bits = sequence.take(4);
        values[tone] = value(first, bits >> 2);
        values[tone + apart] = value(second, bits);
    }
    return values;
}

} // namespace gr::langevin::nr
