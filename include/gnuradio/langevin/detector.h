// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/langevin/api.h>
#include <gnuradio/langevin/constellation.h>
#include <gnuradio/langevin/disturbance.h>
#include <gnuradio/langevin/schedule.h>

#include <complex>
#include <cstdint>
#include <memory>
#include <string>
#include <vector>

namespace gr::langevin {

inline constexpr int max_antennas = 1024;
inline constexpr int max_users = 512;
inline constexpr int max_threads = 1024;
inline constexpr int max_width = 16384;

struct detector_settings {
    int num_antennas = 0;
    int num_users = 0;
    /// One for all users, or one each.
    std::vector<constellation> constellations{ constellation("16qam") };
    /// langevin, zf, mmse, ep, vblast, kbest, ml or u-langevin.
    std::string method = "langevin";
    langevin::schedule schedule = langevin::schedule::preset("fast");
    int width = 64;                       ///< kbest: paths kept
    std::int64_t node_limit = 10'000'000; ///< ml: tree nodes per vector
    std::string model;                    ///< u-langevin: path of the trained model
    std::int64_t budget = 0;              ///< trajectory-steps per frame; 0 is no limit
    int threads = 0;                      ///< 0 is all cores
    std::uint64_t seed = 0;
};

/// K channel matrices and the S vectors received through each. The caller owns the memory.
struct frame {
    int num_channels = 0;
    int num_symbols = 0;
    const std::complex<float>* channel = nullptr;  ///< [K][R][U]
    const std::complex<float>* received = nullptr; ///< [K][S][R]
    /// `received` and the decisions are [S][K][...] instead of [K][S][...].
    bool symbol_major = false;
    /// With the seed, selects the random numbers.
    std::uint64_t number = 0;
    /// Null, or prior LLRs laid out like `decisions::llr`, which is then extrinsic.
    const float* prior = nullptr;
    /// Seconds for the call; 0 is no limit. Every vector gets a cheap answer, whatever that takes.
    double deadline = 0;
};

/// Where to write a frame's results, in the frame's order. Null outputs are not computed.
/// An invalid vector gets label 0, the point of that label, and LLRs of 0.
struct decisions {
    std::uint8_t* indices = nullptr;        ///< U labels per vector
    std::complex<float>* symbols = nullptr; ///< U points per vector
    float* llr = nullptr;                   ///< bits_per_vector(); positive means 1
    std::uint8_t* valid = nullptr;          ///< one flag per vector
};

/// Counts for one frame: vectors = invalid + the three settled_* + unfinished.
struct statistics {
    std::int64_t vectors = 0;
    std::int64_t invalid = 0; ///< channel or samples were NaN, infinite or all zero
    std::int64_t settled_linear = 0;
    std::int64_t settled_tree = 0;
    std::int64_t settled_langevin = 0;
    std::int64_t unfinished = 0; ///< cut short by the budget, the deadline or the node limit
    std::int64_t trajectory_steps = 0;
    double noise_var = 0; ///< given or estimated; the mean over antennas
    /// Vectors whose samples contradict the noise level, constellation or channel given.
    std::int64_t misfit = 0;
    bool cut_short = false; ///< the deadline ended the work
};

/// Detects frames of one antenna and user count. Bad settings throw std::invalid_argument;
/// bad samples never throw. One call at a time.
class LANGEVIN_API detector
{
public:
    explicit detector(const detector_settings& settings);
    ~detector();
    detector(const detector&) = delete;
    detector& operator=(const detector&) = delete;

    /// Throws std::invalid_argument if `detect` would refuse this disturbance.
    void check(const disturbance& noise) const;
    statistics detect(const frame& input, const disturbance& noise, const decisions& output);

    const detector_settings& settings() const;
    int bits_per_vector() const;

private:
    class impl;
    std::unique_ptr<impl> d_impl;
};

/// Name of the instruction set that the kernels run on.
LANGEVIN_API std::string simd_target();

} // namespace gr::langevin
