// SPDX-License-Identifier: GPL-3.0-or-later
#include "coding/base_graphs.h"
#include "coding/crc.h"
#include "coding/decoding_loop.h"
#include "coding/packets.h"

#include <doctest/doctest.h>

#include <cmath>
#include <random>

using namespace gr::langevin;

namespace {

using bit_vector = std::vector<std::uint8_t>;

bit_vector random_bits(int count, std::mt19937& random)
{
    bit_vector bits(count);
    for (auto& bit : bits)
        bit = random() & 1;
    return bits;
}

/// Sends blocks with every 41st bit wrong, which the decoder must repair.
void check_round_trip(const ldpc_code& code, int blocks)
{
    std::mt19937 random(code.n());
    const bit_vector bits = random_bits(blocks * code.k(), random);
    bit_vector sent(static_cast<std::size_t>(blocks) * code.n());
    for (std::size_t block = 0; block < static_cast<std::size_t>(blocks); ++block)
        code.encode(&bits[block * code.k()], &sent[block * code.n()]);
    std::vector<float> llr(sent.size());
    for (std::size_t i = 0; i < sent.size(); ++i)
        llr[i] = (sent[i] ? 1.0F : -1.0F) * (i % 41 == 5 ? -0.5F : 7.0F);

    bit_vector decoded(bits.size());
    bit_vector ok(blocks);
    std::vector<float> extrinsic(llr.size());
    ldpc_decoder(code).decode(llr.data(), blocks, { decoded.data(), ok.data(), extrinsic.data() });
    CHECK(decoded == bits);
    CHECK(ok == bit_vector(blocks, 1));
    bit_vector repaired(sent.size());
    for (std::size_t i = 0; i < sent.size(); ++i)
        repaired[i] = llr[i] + extrinsic[i] > 0;
    CHECK(repaired == sent);
}

/// Correlated users with turning gains. Positions are [symbol][block], and the vectors of the
/// last block are not to be decided.
struct coded_systems : systems {
    static constexpr int users = 5;
    static constexpr int blocks = 33;
    static constexpr int symbols = 6;
    const constellation points{ "16qam", "nr" };
    const packet_format format = packet_format::pdu((blocks - 1) * symbols / 2, 4, 0.5);
    bit_vector labels; ///< [position][U]

    explicit coded_systems(float snr)
    {
        num_users = users;
        num_positions = std::int64_t{ blocks - 1 } * symbols;
        labels.resize(num_positions * users);
        bit_vector own(format.stride());
        for (int user = 0; user < users; ++user) {
            for (int index = 0; index < 2; ++index) {
                const std::uint8_t payload = 10 * user + index;
                format.encode(&payload, 1, user, index, own.data());
                for (int i = 0; i < format.stride(); ++i)
                    labels[(index * format.stride() + i) * users + user] = own[i];
            }
        }
        for (int block = 0; block < blocks; ++block)
            add_block(block, snr);
    }

private:
    void add_block(int block, float snr)
    {
        std::normal_distribution<float> axis(0, std::sqrt(0.5F));
        const auto gaussian = [&] { return std::complex(axis(d_random), axis(d_random)); };
        std::complex<float> channel[users][users];
        for (auto& row : channel)
            for (auto& entry : row)
                entry = std::sqrt(snr / users) * gaussian();
        for (int i = 0; i < users * users; ++i) {
            gram.emplace_back();
            for (const auto& row : channel)
                gram.back() += std::conj(row[i / users]) * row[i % users];
        }
        for (int symbol = 0; symbol < symbols; ++symbol) {
            const int position = block + 1 < blocks ? symbol * (blocks - 1) + block : -1;
            positions.push_back(position);
            const std::size_t first = matched.size();
            matched.resize(first + users);
            for (int user = 0; user < users; ++user)
                gains.push_back(std::polar(1.1F, 0.3F * static_cast<float>(symbol * user)));
            for (const auto& row : channel) {
                std::complex<float> sample = gaussian();
                for (int user = 0; user < users && position >= 0; ++user)
                    sample += row[user] * gains[first + user] *
                              points.points()[labels[position * users + user]];
                for (int user = 0; user < users; ++user)
                    matched[first + user] += std::conj(row[user]) * sample;
            }
        }
        first_vector.push_back(first_vector.back() + symbols);
    }

    std::mt19937 d_random{ 1 };
};

detector_settings settings_for(const coded_systems& input, const char* method)
{
    detector_settings settings;
    settings.num_antennas = settings.num_users = coded_systems::users;
    settings.constellations = { input.points };
    settings.method = method;
    settings.threads = 2;
    return settings;
}

} // namespace

TEST_CASE("LDPC blocks of every lifting size are repaired")
{
    for (int size = 2; size <= max_lifting; ++size) {
        CAPTURE(size);
        for (int graph = 1; graph <= 2 && is_lifting_size(size); ++graph)
            check_round_trip(
                ldpc_code::from_graph(graph, size, size % 9 == 0 ? graph_rows(graph) : 9),
                size < 70 ? 3 : 1);
    }
}

TEST_CASE("LDPC fillers, repetition and interleaving are undone")
{
    check_round_trip(ldpc_code(12, 48, 2), 70);
    check_round_trip(ldpc_code(100, 1500, 6), 9);
    check_round_trip(ldpc_code(1441, 1920, 4), 2);
}

TEST_CASE("LLRs that say nothing are no good block")
{
    const ldpc_code code(100, 301, 1);
    ldpc_decoder decoder(code);
    for (const float value : { 0.0F, -1e-4F, NAN }) {
        std::uint8_t ok = 1;
        decoder.decode(std::vector(code.n(), value).data(), 1, { nullptr, &ok });
        CHECK(ok == 0);
    }
}

TEST_CASE("the CRC has the check value of CRC-24/LTE-A")
{
    CHECK(crc24(reinterpret_cast<const std::uint8_t*>("123456789"), 9) == 0xCDE703);
}

TEST_CASE("the loop decodes systems with gains and distortion, and gives back their labels")
{
    coded_systems input(100);
    input.distortion.assign(coded_systems::users, 1e-3F);
    for (const char* method : { "langevin", "ep", "mmse", "kbest" }) {
        CAPTURE(method);
        decoding_loop loop(settings_for(input, method), blocks_of(input.format), default_passes);
        loop.start(input.num_positions);
        CHECK(loop.run(input, 0).decoded == 2 * coded_systems::users);
        CHECK(loop.blocks().labels() == input.labels);
    }
}

TEST_CASE("the loop keeps what has decoded by its deadline")
{
    const coded_systems input(100);
    detector_settings settings = settings_for(input, "langevin");
    settings.threads = 1;
    decoding_loop loop(settings, blocks_of(input.format), default_passes);
    int time = 0;
    const auto decoded_within = [&](int readings) {
        time = 0;
        loop.start(input.num_positions, 0, deadline(readings, [&] { return time++; }));
        return loop.run(input, 0).decoded;
    };
    CHECK(decoded_within(1'000'000) == 2 * coded_systems::users);
    CHECK(!loop.cut_short());
    const int needed = time;
    CHECK(decoded_within(1) == 0);
    CHECK(loop.cut_short());
    const int most = decoded_within(needed - 1);
    CHECK(loop.cut_short());
    CHECK(most > 0);
    CHECK(most < 2 * coded_systems::users);
}

TEST_CASE("the loop gives up at once on blocks far below capacity")
{
    coded_systems input(100);
    for (auto* values : { &input.gram, &input.matched })
        for (std::complex<float>& value : *values)
            value *= 1e-4F;
    decoding_loop loop(settings_for(input, "langevin"), blocks_of(input.format), default_passes);
    loop.start(input.num_positions);
    const loop_counts counts = loop.run(input, 0);
    CHECK(counts.decoded == 0);
    CHECK(counts.passes == 1);
}

TEST_CASE("the loop goes on from better systems, and never decodes an absent user")
{
    coded_systems half(100);
    for (std::int64_t& position : half.positions)
        position = position < half.format.stride() ? position : -1;
    half.present = { 1, 1, 1, 1, 1 };
    decoding_loop loop(settings_for(half, "langevin"), blocks_of(half.format), default_passes);
    loop.start(half.num_positions);
    CHECK(loop.run(half, 0).decoded == 5);
    CHECK(loop.run(coded_systems(100), 0).decoded == 5);
    CHECK(loop.blocks().labels() == half.labels);
    CHECK(loop.run(half, 0).passes == 0);

    half.present[2] = 0;
    loop.start(half.num_positions);
    loop.run(half, 0);
    CHECK(loop.blocks().ok()[4] == 0);
}
