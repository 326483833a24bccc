// SPDX-License-Identifier: GPL-3.0-or-later
#include "blocks/item_size.h"

#include "support/require.h"

#include <gnuradio/langevin/mimo_detector.h>

#include <unistd.h>

#include <algorithm>
#include <numeric>

namespace gr::langevin {
namespace {

constexpr std::int64_t fewest_items = 4;
constexpr std::int64_t megabyte = 1'000'000;
constexpr const char* advice =
    "a buffer must fill whole pages, so choose sizes with more factors of two";

/// GNU Radio rounds the number of items in a buffer up until they fill whole pages.
std::int64_t buffer_bytes(std::int64_t item_bytes)
{
    const std::int64_t page = sysconf(_SC_PAGESIZE);
    return item_bytes * std::max(fewest_items, page / std::gcd(item_bytes, page));
}

} // namespace

int item_bytes(const char* port, std::initializer_list<int> shape, int element_bytes)
{
    double bytes = element_bytes; // Exact within the limit, and cannot overflow beyond it.
    std::string item = std::string("a ") + port + " item of ";
    const char* separator = "";
    for (const int extent : shape) {
        bytes *= extent;
        item += separator + std::to_string(extent);
        separator = " x ";
    }
    require(bytes >= 1 && bytes <= max_item_bytes,
            item,
            " takes ",
            bytes,
            " bytes; the limit is ",
            max_item_bytes);

    const std::int64_t buffer = buffer_bytes(static_cast<std::int64_t>(bytes));
    const std::int64_t memory = sysconf(_SC_PHYS_PAGES) * sysconf(_SC_PAGESIZE);
    require(buffer <= memory,
            item,
            " needs a buffer of ",
            buffer / megabyte,
            " MB, and this machine has ",
            memory / megabyte,
            " MB; ",
            advice);
    return static_cast<int>(bytes);
}

std::string buffer_warning(int item_bytes)
{
    const std::int64_t buffer = buffer_bytes(item_bytes);
    if (buffer < 256 * megabyte || buffer <= 2 * fewest_items * item_bytes)
        return {};
    return "items of " + std::to_string(item_bytes) + " bytes get a buffer of " +
           std::to_string(buffer / megabyte) + " MB; " + advice;
}

} // namespace gr::langevin
