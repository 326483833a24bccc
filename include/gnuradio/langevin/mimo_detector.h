// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/langevin/api.h>
#include <gnuradio/langevin/detector.h>
#include <gnuradio/sync_block.h>

#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <vector>

namespace gr::langevin {

inline constexpr int max_subcarriers = 65536;
inline constexpr int max_symbols = 65536;
inline constexpr std::int64_t max_item_bytes = std::int64_t{ 1 } << 30;

enum class detector_output { labels, points, llr };

/// Detects the symbols of U users on R antennas. One item is one frame: a channel estimate for
/// each of K subcarriers, and the S OFDM symbols that it covers.
///
///   in 0   channel           complex64 [K][R][U]
///   in 1   received symbols  complex64 [S][K][R]; its tags go to every output
///   out 0  labels            uint8     [S][K][U]
///   out 1  decided points    complex64 [S][K][U], optional
///   out 2  LLRs              float32   [S][K][bits of all users], optional
///
/// The port "statistics" publishes a dictionary per frame. The port "settings", and a tag of that
/// name on input 1, change settings. Setters are safe from any thread and apply from the next
/// frame; one that throws std::invalid_argument has changed nothing.
class LANGEVIN_API mimo_detector : virtual public gr::sync_block
{
public:
    using sptr = std::shared_ptr<mimo_detector>;

    /// `labelling` applies to the modulations that messages and tags name. `outputs` gives the
    /// ports and their order. So many `items_together` are waited for and detected as one frame,
    /// in which a channel that repeats is factorised once.
    static sptr make(const detector_settings& settings,
                     int num_subcarriers,
                     int num_symbols,
                     const disturbance& noise = {},
                     const std::string& labelling = "gray",
                     const std::vector<detector_output>& outputs = { detector_output::labels,
                                                                     detector_output::points,
                                                                     detector_output::llr },
                     int items_together = 1);

    /// Takes the receiver noise from `noise`, and leaves the distortion as it is.
    virtual void set_noise(const disturbance& noise) = 0;
    /// Takes the distortion from `noise`, and leaves the receiver noise as it is.
    virtual void set_distortion(const disturbance& noise) = 0;
    /// While LLRs are connected, the bits of all users must add up as before.
    virtual void set_constellations(const std::vector<constellation>& constellations) = 0;
    virtual void set_schedule(const langevin::schedule& schedule) = 0;
    virtual void set_method(const std::string& method, const std::string& model) = 0;
    virtual void set_budget(std::int64_t budget) = 0;
    /// Seconds for a frame; 0 is no limit. With one, a live block that is behind skips frames,
    /// which come out as zeros with a tag "skipped".
    virtual void set_deadline(double seconds) = 0;
    /// By default a block is live if a radio or a throttle is upstream.
    virtual void set_live(std::optional<bool> live) = 0;

    /// What is in force, whether a setter, a message or a tag set it.
    virtual std::vector<constellation> constellations() const = 0;
    virtual langevin::schedule schedule() const = 0;
    virtual std::string method() const = 0;
    virtual std::int64_t budget() const = 0;
    virtual double deadline() const = 0;
    virtual std::optional<bool> live() const = 0;
    /// The receiver noise and the distortion.
    virtual disturbance noise() const = 0;

    /// The statistics summed so far, with the latest "noise_var", the number of "frames" and the
    /// number of messages and tags that were "rejected".
    virtual pmt::pmt_t totals() const = 0;
};

} // namespace gr::langevin
