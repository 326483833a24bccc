// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/langevin/frame_report.h>

#include <pmt/pmt.h>

#include <cstdint>
#include <map>
#include <string>
#include <vector>

namespace gr::langevin {

/// Turns reports into dictionaries.
class report_writer
{
public:
    pmt::pmt_t message(const frame_report& report);

private:
    pmt::pmt_t sentence(const note& fault);

    struct history {
        std::string latest;
        int sentences = 0;
    };
    std::map<std::string, history> d_kinds;
};

/// The sum of the reports so far.
class report_totals
{
public:
    explicit report_totals(int users) : d_valid(users), d_ser(users) {}

    void add(const frame_report& report);
    bool has_seen(const note& fault) const { return d_notes.count(fault.kind) != 0; }
    pmt::pmt_t message() const;

private:
    struct noted {
        std::string first;
        std::int64_t frames = 0;
    };

    statistics d_counts;
    std::vector<std::int64_t> d_valid;
    std::vector<double> d_ser; ///< summed over the frames in which the user was present
    std::int64_t d_refinements = 0;
    std::int64_t d_lost_packets = 0;
    std::int64_t d_dropped_antennas = 0;
    std::int64_t d_clipped_samples = 0;
    std::map<std::string, noted> d_notes;
};

} // namespace gr::langevin
