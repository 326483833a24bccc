// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/block.h>
#include <gnuradio/logger.h>

#include <exception>

namespace gr::langevin {

void log_failure(gr::logger& log, const char* outcome, const char* cause) noexcept;

/// Runs `step`, and says whether it succeeded. An exception in work() or in a message handler
/// would end the block's thread and leave the flowgraph hanging, so it is logged instead.
template <typename Step>
bool guarded(gr::logger& log, const char* outcome, const Step& step)
{
    try {
        step();
        return true;
    } catch (const std::exception& error) {
        log_failure(log, outcome, error.what());
        return false;
    }
}

/// Zeroes one item of each output: a frame that failed must still leave the streams aligned.
void blank_items(const gr::block& block, const gr_vector_void_star& outputs, int index = 0);

} // namespace gr::langevin
