// SPDX-License-Identifier: GPL-3.0-or-later
#include "nr/transport_decoder.h"

#include "coding/base_graphs.h"
#include "coding/word_evidence.h"
#include "nr/sequences.h"
#include "nr/transmitter.h"

#include <array>
#include <cmath>
#include <cstring>
#include <limits>

namespace gr::langevin::nr {
namespace {

constexpr float certain = std::numeric_limits<float>::infinity();
/// One transmission cannot overrule all others, and sums stay finite.
constexpr float largest_llr = 100;

/// [label][bit], the highest bit first: -1 where the label has a 1.
constexpr auto signs = [] {
    std::array<std::array<float, 8>, 256> table{};
    for (int label = 0; label < 256; ++label)
        for (int bit = 0; bit < 8; ++bit)
            table[label][bit] = label >> (7 - bit) & 1 ? -1 : 1;
    return table;
}();

/// Written so that the compiler vectorises it.
float limited(float llr)
{
    const float raised = llr > -largest_llr ? llr : -largest_llr;
    return raised < largest_llr ? raised : largest_llr;
}

const float* signs_of(int label, int width) { return signs[label].data() + (8 - width); }

void pack(const std::uint8_t* bits, int count, std::uint8_t* bytes)
{
    for (std::ptrdiff_t i = 0; i < count; ++i) {
        std::uint64_t eight = 0;
        std::memcpy(&eight, bits + 8 * i, 8);
#if __BYTE_ORDER__ == __ORDER_BIG_ENDIAN__
        eight = __builtin_bswap64(eight);
#endif
        bytes[i] = static_cast<std::uint8_t>(eight * 0x8040201008040201 >> 56);
    }
}

} // namespace

transport_decoder::transport_decoder(const carrier& cell,
                                     const placed_grant& where,
                                     harq_store& store)
    : d_where(where),
      d_shape(where.user),
      d_scrambling(scrambling(cell, where.user)),
      d_earlier(store.take(where.user)),
      d_soft(d_shape),
      d_states(d_shape.count),
      d_bytes(std::size_t{ 1 } * d_shape.count * d_shape.block_bytes)
{
    if (d_earlier)
        d_soft.rows = std::max(d_soft.rows, d_earlier->rows);
    d_soft.llr = store.spare();
    d_soft.llr.resize(d_shape.count * d_soft.length());
}

template <typename Visit>
void transport_decoder::for_each_symbol(int block, int bits_per_position, Visit visit) const
{
    const int first = d_shape.first_element(block);
    const int end = d_shape.first_element(block + 1);
    const int layers = d_shape.layers;
    const int width = d_shape.width;
    const std::uint8_t* masks = d_scrambling.data() + std::ptrdiff_t{ first } * layers;
    const std::int32_t* positions = d_where.positions.data();
    for (int layer = 0; layer < layers; ++layer) {
        const int first_bit = d_where.first_bit + layer * width;
        for (int element = first, symbol = layer; element < end; ++element, symbol += layers)
            visit(symbol,
                  std::ptrdiff_t{ positions[element] } * bits_per_position + first_bit,
                  masks[symbol]);
    }
}

/// Undoes the scrambling and the interleaver.
template <int width>
void transport_decoder::gather(int block, const slot_beliefs& beliefs, float* planes) const
{
    const std::ptrdiff_t symbols = d_shape.symbols(block);
    const float* llr = beliefs.llr.data();
    for_each_symbol(block, beliefs.bits, [=](int symbol, std::ptrdiff_t at, int mask) {
        const float* sign = signs_of(mask, width);
        float values[width];
        for (int bit = 0; bit < width; ++bit)
            values[bit] = llr[at + bit] * sign[bit];
        for (int bit = 0; bit < width; ++bit)
            planes[bit * symbols + symbol] = values[bit];
    });
}

/// `planes` may be null, for a block of which this grant says nothing.
void transport_decoder::combine(int block, const float* planes, float* buffer) const
{
    const std::ptrdiff_t kept = d_earlier ? d_earlier->length() : 0;
    if (d_earlier)
        std::copy_n(&d_earlier->llr[block * kept], kept, buffer);
    std::fill(buffer + kept, buffer + d_soft.length(), 0.0F);
    std::fill(buffer + d_shape.first_filler, buffer + d_shape.first_parity, -certain);
    if (!planes)
        return;
    d_shape.for_each_run(block, [&](int sent, int place, int length) {
        for (int i = 0; i < length; ++i)
            buffer[place + i] += limited(planes[sent + i]);
    });
}

void transport_decoder::decode(int block,
                               slot_beliefs& beliefs,
                               bool gives_feedback,
                               decoder_space& space)
{
    using self = transport_decoder;
    constexpr decltype(&self::gather<2>) by_width[] = {
        &self::gather<2>, &self::gather<4>, &self::gather<6>, &self::gather<8>
    };
    const auto reserve = [](auto& memory, std::size_t size) {
        memory.resize(std::max(memory.size(), size));
    };
    reserve(space.planes, std::size_t{ 1 } * d_shape.symbols(block) * d_shape.width + 1);
    reserve(space.extrinsic, d_soft.length());
    reserve(space.bits, std::size_t{ 1 } * information_columns(d_shape.graph) * d_shape.lifting);

    float* buffer = &d_soft.llr[block * d_soft.length()];
    (this->*by_width[d_shape.width / 2 - 1])(block, beliefs, space.planes.data());
    combine(block, space.planes.data(), buffer);
    std::uint8_t is_word = 0;
    space.codes.decoder(d_shape.graph, d_shape.lifting, d_soft.rows)
        .decode(buffer,
                1,
                { space.bits.data(), &is_word, gives_feedback ? space.extrinsic.data() : nullptr });
    block_state& state = d_states[block];
    state.tried = true;
    state.decoded = is_word && accept(block, space.planes.data(), space);
    if (!state.decoded && gives_feedback)
        feed_back(block, buffer, beliefs, space);
}

bool transport_decoder::accept(int block, const float* planes, decoder_space& space)
{
    std::uint8_t* bytes = &d_bytes[std::size_t{ 1 } * block * d_shape.block_bytes];
    pack(space.bits.data(), d_shape.block_bytes, bytes);
    const crc_kind kind = d_shape.count > 1 ? crc_kind::b24 : d_shape.payload_crc();
    return crc(kind, bytes, d_shape.block_bytes) == 0 &&
           (!d_earlier || !d_earlier->delivered || is_sent_again(block, planes, space));
}

/// The soft bits of a block that was delivered decode again whatever is added, even silence.
bool transport_decoder::is_sent_again(int block, const float* planes, decoder_space& space) const
{
    constexpr double deviations = 5;
    const std::ptrdiff_t symbols = d_shape.symbols(block);
    std::vector<std::uint8_t> labels(symbols);
    encode_block(d_shape, block, bytes_of(block), space.codes, labels.data());
    double agreement = 0;
    double squares = 0;
    for (int bit = 0; bit < d_shape.width; ++bit)
        for (std::ptrdiff_t symbol = 0; symbol < symbols; ++symbol) {
            const double llr = std::clamp(planes[bit * symbols + symbol], -4.0F, 4.0F);
            agreement -= llr * signs_of(labels[symbol], d_shape.width)[bit];
            squares += llr * llr;
        }
    return agreement > deviations * std::sqrt(squares);
}

/// A bit's prior is what the code adds, and what its other transmissions said.
void transport_decoder::feed_back(int block,
                                  const float* buffer,
                                  slot_beliefs& beliefs,
                                  decoder_space& space)
{
    const int width = d_shape.width;
    const std::ptrdiff_t symbols = d_shape.symbols(block);
    float* planes = space.planes.data();
    const float* extrinsic = space.extrinsic.data();
    double certainty = 0;
    d_shape.for_each_run(block, [&](int sent, int place, int length) {
        certainty += length * certainty_of(buffer + place, extrinsic + place, length);
        for (int i = 0; i < length; ++i)
            planes[sent + i] = buffer[place + i] - limited(planes[sent + i]) + extrinsic[place + i];
    });
    d_states[block].certainty =
        static_cast<float>(certainty / std::max(1.0, 1.0 * symbols * width));
    float* prior = beliefs.prior.data();
    for_each_symbol(block, beliefs.bits, [=](int symbol, std::ptrdiff_t at, int mask) {
        const float* sign = signs_of(mask, width);
        for (int bit = 0; bit < width; ++bit)
            prior[at + bit] = planes[bit * symbols + symbol] * sign[bit];
    });
}

void transport_decoder::publish(int block, slot_beliefs& beliefs, decoder_space& space) const
{
    const int width = d_shape.width;
    std::vector<std::uint8_t> labels(d_shape.symbols(block));
    encode_block(d_shape, block, bytes_of(block), space.codes, labels.data());
    for_each_symbol(block, beliefs.bits, [&](int symbol, std::ptrdiff_t at, int mask) {
        const float* sign = signs_of(labels[symbol] ^= mask, width);
        for (int bit = 0; bit < width; ++bit)
            beliefs.prior[at + bit] = -certain * sign[bit];
    });
    const std::uint8_t* label = labels.data();
    for (int element = d_shape.first_element(block); element < d_shape.first_element(block + 1);
         ++element) {
        const auto at =
            std::ptrdiff_t{ d_where.positions[element] } * beliefs.layers + d_where.first_layer;
        for (int layer = 0; layer < d_shape.layers; ++layer) {
            beliefs.labels[at + layer] = *label++;
            beliefs.known[at + layer] = 1;
        }
    }
}

std::optional<std::vector<std::uint8_t>> transport_decoder::finish(harq_store& store)
{
    std::vector<std::uint8_t> payload;
    payload.reserve(d_bytes.size());
    bool ok = true;
    for (int block = 0; block < d_shape.count; ++block) {
        if (!d_states[block].tried)
            combine(block, nullptr, &d_soft.llr[block * d_soft.length()]);
        ok = ok && is_decoded(block);
        payload.insert(payload.end(), bytes_of(block), bytes_of(block) + d_shape.part_bytes());
    }
    ok = ok && crc(d_shape.payload_crc(), payload.data(), static_cast<int>(payload.size())) == 0;
    d_soft.delivered = ok || (d_earlier && d_earlier->delivered);
    store.keep(d_where.user, std::move(d_soft));
    payload.resize(d_shape.payload_bytes);
    return ok ? std::optional(std::move(payload)) : std::nullopt;
}

} // namespace gr::langevin::nr
