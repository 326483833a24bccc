// SPDX-License-Identifier: GPL-3.0-or-later
#include "blocks/report_message.h"

#include "blocks/statistics_message.h"
#include "detect/counters.h"

namespace gr::langevin {
namespace {

/// GNU Radio never frees a string, so a fault that lasts must stop making new ones.
constexpr int most_sentences = 1000;

pmt::pmt_t floats(const std::vector<float>& values)
{
    return pmt::init_f32vector(values.size(), values);
}

} // namespace

pmt::pmt_t report_writer::message(const frame_report& report)
{
    pmt::pmt_t message = statistics_message(report.counts);
    put(message, "valid", pmt::init_u8vector(report.valid.size(), report.valid));
    put(message, "estimated_ser", floats(report.estimated_ser));
    put(message, "noise_var", floats(report.noise_var));
    put(message, "distortion", floats(report.distortion));
    put(message, "compression", floats(report.compression));
    put(message, "carrier_offset", floats(report.carrier_offset));
    put(message, "delay", floats(report.delay));
    put(message, "timing", floats(report.timing));
    put(message, "refinements", pmt::from_long(report.refinements));
    put(message, "lost_packets", pmt::from_long(report.lost_packets));
    put(message, "dropped_antennas", pmt::from_long(report.dropped_antennas));
    put(message, "clipped_samples", pmt::from_long(report.clipped_samples));
    pmt::pmt_t notes = pmt::make_dict();
    for (const note& fault : report.notes)
        put(notes, fault.kind, sentence(fault));
    put(message, "notes", notes);
    return message;
}

pmt::pmt_t report_writer::sentence(const note& fault)
{
    history& kind = d_kinds[fault.kind];
    if (fault.text != kind.latest) {
        if (kind.sentences == most_sentences)
            return pmt::intern("As in an earlier frame: " + kind.latest);
        kind = { fault.text, kind.sentences + 1 };
    }
    return pmt::intern(fault.text);
}

void report_totals::add(const frame_report& report)
{
    accumulate(d_counts, report.counts);
    for (std::size_t user = 0; user < d_valid.size(); user++) {
        if (report.valid[user] != 0) {
            d_valid[user]++;
            d_ser[user] += report.estimated_ser[user];
        }
    }
    d_refinements += report.refinements;
    d_lost_packets += report.lost_packets;
    d_dropped_antennas += report.dropped_antennas;
    d_clipped_samples += report.clipped_samples;
    for (const note& fault : report.notes)
        if (noted& kind = d_notes[fault.kind]; kind.frames++ == 0)
            kind.first = fault.text;
}

pmt::pmt_t report_totals::message() const
{
    std::vector<float> mean_ser(d_valid.size(), 1);
    for (std::size_t user = 0; user < d_valid.size(); user++)
        if (d_valid[user] > 0)
            mean_ser[user] = static_cast<float>(d_ser[user] / static_cast<double>(d_valid[user]));
    pmt::pmt_t message = pmt::dict_delete(statistics_message(d_counts), pmt::mp("noise_var"));
    put(message, "valid", integers(d_valid));
    put(message, "estimated_ser", floats(mean_ser));
    put(message, "refinements", pmt::from_long(d_refinements));
    put(message, "lost_packets", pmt::from_long(d_lost_packets));
    put(message, "dropped_antennas", pmt::from_long(d_dropped_antennas));
    put(message, "clipped_samples", pmt::from_long(d_clipped_samples));
    pmt::pmt_t notes = pmt::make_dict();
    pmt::pmt_t frames = pmt::make_dict();
    for (const auto& [kind, seen] : d_notes) {
        put(notes, kind, pmt::intern(seen.first));
        put(frames, kind, pmt::from_long(seen.frames));
    }
    put(message, "notes", notes);
    put(message, "noted_frames", frames);
    return message;
}

} // namespace gr::langevin
