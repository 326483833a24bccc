// SPDX-License-Identifier: GPL-3.0-or-later
#include "blocks/fragments.h"

#include "support/require.h"

#include <boost/crc.hpp>

#include <algorithm>
#include <utility>

namespace gr::langevin {
namespace {

constexpr std::uint8_t version = 1;
constexpr int number_at = 1;
constexpr int before_at = 5;
constexpr int after_at = 7;
constexpr int header_bytes = 9;
constexpr int check_bytes = 4;
constexpr std::int64_t most_fragments = 1 << 16;

void append(byte_string& to, std::int64_t value, int bytes)
{
    while (bytes-- > 0)
        to.push_back(static_cast<std::uint8_t>(value >> 8 * bytes));
}

std::uint32_t number_in(const std::uint8_t* from, int bytes)
{
    std::uint32_t value = 0;
    for (int index = 0; index < bytes; index++)
        value = value << 8 | from[index];
    return value;
}

std::uint32_t crc32(const std::uint8_t* bytes, std::size_t size)
{
    boost::crc_32_type crc;
    crc.process_bytes(bytes, size);
    return crc.checksum();
}

bool is_fragment(const std::uint8_t* payload, std::int64_t size)
{
    return size > header_bytes + check_bytes && payload[0] == version &&
           crc32(payload, size - check_bytes) ==
               number_in(payload + size - check_bytes, check_bytes);
}

} // namespace

std::vector<byte_string> split_pdu(const byte_string& pdu, std::uint32_t number, int max_payload)
{
    const auto size = static_cast<std::int64_t>(pdu.size());
    if (size <= max_payload && !is_fragment(pdu.data(), size))
        return { pdu };
    const std::int64_t share = max_payload - header_bytes - check_bytes;
    const std::int64_t longest = std::max<std::int64_t>(max_payload, share * most_fragments);
    require(size <= longest,
            "it has ",
            size,
            " bytes; with packets of ",
            max_payload,
            " the most is ",
            longest);
    const std::int64_t count = (size + share - 1) / share;
    std::vector<byte_string> fragments(count, byte_string{ version });
    for (std::int64_t index = 0; index < count; index++) {
        byte_string& fragment = fragments[index];
        append(fragment, number, before_at - number_at);
        append(fragment, index, after_at - before_at);
        append(fragment, count - 1 - index, header_bytes - after_at);
        fragment.insert(fragment.end(),
                        pdu.begin() + index * share,
                        pdu.begin() + std::min(size, (index + 1) * share));
        append(fragment, crc32(fragment.data(), fragment.size()), check_bytes);
    }
    return fragments;
}

std::optional<byte_string> pdu_joiner::add(const std::uint8_t* payload, int size)
{
    if (!is_fragment(payload, size)) {
        abandon();
        return byte_string(payload, payload + size);
    }
    const std::uint32_t number = number_in(payload + number_at, before_at - number_at);
    if (d_state == state::idle || number != d_number) {
        abandon();
        d_state = state::joining;
        d_number = number;
        d_fragments = 0;
    }
    if (number_in(payload + before_at, after_at - before_at) != d_fragments++)
        abandon();
    if (d_state == state::broken)
        return std::nullopt;
    d_joined.insert(d_joined.end(), payload + header_bytes, payload + size - check_bytes);
    if (number_in(payload + after_at, header_bytes - after_at) > 0)
        return std::nullopt;
    d_state = state::idle;
    return std::exchange(d_joined, {});
}

void pdu_joiner::abandon()
{
    if (d_state != state::joining)
        return;
    d_state = state::broken;
    d_joined = {};
    d_incomplete++;
}

} // namespace gr::langevin
