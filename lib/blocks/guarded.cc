// SPDX-License-Identifier: GPL-3.0-or-later
#include "blocks/guarded.h"

#include <gnuradio/io_signature.h>

#include <array>
#include <cstring>

namespace gr::langevin {

void log_failure(gr::logger& log, const char* outcome, const char* cause) noexcept
{
    // Messages may come from anywhere, and the log is usually a terminal.
    std::array<char, 301> text{};
    for (std::size_t i = 0; i + 1 < text.size() && cause[i] != '\0'; i++)
        text[i] = cause[i] < ' ' || cause[i] > '~' ? '?' : cause[i];
    log.warn("{:s}: {:s}", outcome, text.data());
}

void blank_items(const gr::block& block, const gr_vector_void_star& outputs, int index)
{
    for (std::size_t port = 0; port < outputs.size(); port++) {
        const std::size_t bytes =
            block.output_signature()->sizeof_stream_item(static_cast<int>(port));
        std::memset(static_cast<char*>(outputs[port]) + bytes * index, 0, bytes);
    }
}

} // namespace gr::langevin
