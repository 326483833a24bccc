// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "coding/code_blocks.h"
#include "linalg/systems.h"

#include <gnuradio/langevin/detector.h>

#include <memory>

namespace gr::langevin {

class prepared_systems;
class system_detector;

inline constexpr int default_passes = 24;

/// With a share of the budget. Throws std::invalid_argument if `passes` is out of range.
detector_settings for_one_pass(detector_settings settings, int passes);
/// Throws std::invalid_argument if the detector cannot take the decoder's feedback.
void check_passes(const system_detector& detector, int passes);
/// Whether a loop with this method starts by expectation propagation.
bool is_propagating_method(const std::string& method);

struct loop_counts {
    int passes = 0;
    int decoded = 0; ///< blocks
    std::int64_t trajectory_steps = 0;
};

/// Passes between detector and decoder. Bad settings throw std::invalid_argument.
class decoding_loop
{
public:
    /// `passes` is the most for one run; 1 is no feedback.
    decoding_loop(const detector_settings& settings, const block_format& format, int passes);
    ~decoding_loop();

    /// Begins a frame, which may have spent some of its budget already. Once `until` has passed,
    /// `run` ends, and `decode` makes only a short attempt.
    void start(std::int64_t positions, std::int64_t steps_spent = 0, const deadline& until = {});
    /// Whether the deadline has ended any work on this frame.
    bool cut_short() const;
    /// Tries LLRs that are at hand, and returns how many blocks decode. `present` is as in systems.
    int decode(const float* llr, const std::vector<std::uint8_t>& present);
    /// Decodes what it can. A further run, on better systems for the same positions, keeps what
    /// has decoded and shares the frame's budget; that takes a format with a check.
    loop_counts run(const systems& input, std::uint64_t number);
    loop_counts run(const prepared_systems& input, std::uint64_t number);

    bool is_done(const std::vector<std::uint8_t>& present) const;
    const code_blocks& blocks() const;

private:
    class impl;
    std::unique_ptr<impl> d_impl;
};

} // namespace gr::langevin
