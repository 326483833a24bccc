// SPDX-License-Identifier: GPL-3.0-or-later
#include "nr/transmitter.h"

#include "nr/sequences.h"

namespace gr::langevin::nr {
namespace {

std::vector<std::uint8_t> encode(const segmentation& shape, const std::uint8_t* payload)
{
    const std::ptrdiff_t part = shape.part_bytes();
    std::vector<std::uint8_t> checked(shape.count * part);
    std::copy_n(payload, shape.payload_bytes, checked.begin());
    append_crc(shape.payload_crc(), checked.data(), shape.payload_bytes);

    code_cache codes;
    std::vector<std::uint8_t> bytes(shape.block_bytes);
    std::vector<std::uint8_t> labels(std::size_t{ 1 } * shape.elements * shape.layers);
    std::uint8_t* next = labels.data();
    for (int block = 0; block < shape.count; next += shape.symbols(block++)) {
        std::copy_n(&checked[block * part], part, bytes.begin());
        if (shape.count > 1)
            append_crc(crc_kind::b24, bytes.data(), shape.part_bytes());
        encode_block(shape, block, bytes.data(), codes, next);
    }
    return labels;
}

} // namespace

const constellation& constellation_of(const grant& user)
{
    static const constellation by_width[] = { constellation("qpsk", "nr"),
                                              constellation("16qam", "nr"),
                                              constellation("64qam", "nr"),
                                              constellation("256qam", "nr") };
    return by_width[bits_per_symbol(user) / 2 - 1];
}

void encode_block(const segmentation& shape,
                  int block,
                  const std::uint8_t* bytes,
                  code_cache& codes,
                  std::uint8_t* labels)
{
    const ldpc_code& code = codes.code(shape.graph, shape.lifting, shape.rows());
    const int symbols = shape.symbols(block);
    std::vector<std::uint8_t> memory(code.k() + code.n() + symbols * shape.width);
    std::uint8_t* __restrict bits = memory.data();
    for (int i = 0, count = shape.block_bytes; i < count; ++i)
        for (int bit = 0; bit < 8; ++bit)
            bits[8 * i + bit] = bytes[i] >> (7 - bit) & 1;
    std::uint8_t* buffer = bits + code.k();
    code.encode(bits, buffer);

    std::uint8_t* plane = buffer + code.n();
    shape.for_each_run(block, [&](int sent, int place, int length) {
        std::copy_n(buffer + place, length, plane + sent);
    });
    std::fill_n(labels, symbols, 0);
    for (int bit = 0; bit < shape.width; ++bit, plane += symbols)
        for (int i = 0; i < symbols; ++i)
            labels[i] = static_cast<std::uint8_t>(2 * labels[i] + plane[i]);
}

void transmit(const carrier& cell,
              const grant& user,
              const std::uint8_t* payload,
              int slot,
              std::complex<float>* grid)
{
    const auto row = [&](std::ptrdiff_t layer, int symbol) {
        return grid + (layer * slot_symbols + symbol) * cell.tones();
    };
    for (int index = 0; index < static_cast<int>(user.dmrs_symbols.size()); ++index)
        for (int layer = 0; layer < user.layers(); ++layer) {
            const auto values = dmrs(cell, user, slot, index, layer);
            std::copy(values.begin(),
                      values.end(),
                      row(layer, user.dmrs_symbols[index]) + user.first_tone());
        }

    const std::vector<std::uint8_t> labels = encode(segmentation(user), payload);
    const std::vector<std::uint8_t> masks = scrambling(cell, user);
    const auto& points = constellation_of(user).points();
    std::size_t next = 0;
    for (int symbol = user.first_symbol; symbol < user.end_symbol(); ++symbol) {
        const unsigned data = user.data_tones(symbol);
        for (int tone = user.first_tone(); tone < user.end_tone(); ++tone)
            for (int layer = 0; data >> tone % block_tones & 1 && layer < user.layers();
                 ++layer, ++next)
                row(layer, symbol)[tone] = points[labels[next] ^ masks[next]];
    }
}

} // namespace gr::langevin::nr
