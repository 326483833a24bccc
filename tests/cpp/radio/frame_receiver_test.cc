// SPDX-License-Identifier: GPL-3.0-or-later
#include "air.h"

#include "receiver/frame_receiver.h"

#include <doctest/doctest.h>

#include <array>

using namespace gr::langevin;

namespace {

/// A receiver with all its outputs.
struct bench {
    bench(const test::air& link, int refinements, bool decodes)
        : receiver(frame_shape(link.layout, link.antennas), settings(link, refinements, decodes)),
          labels(link.labels.size()),
          points(labels.size()),
          equalized(labels.size()),
          channel(std::size_t{ test::air::subcarriers } * link.antennas * link.users),
          llr(4 * labels.size()),
          ok(link.users),
          payloads(ok.size() * link.format.max_payload()),
          lengths(link.users)
    {
    }

    static receiver_settings settings(const test::air& link, int refinements, bool decodes)
    {
        receiver_settings result;
        result.detector.threads = 2;
        result.refinements = refinements;
        if (decodes)
            result.packets = link.format;
        return result;
    }

    const frame_report& detect(const void* frame, sample_type type = sample_type::fc32)
    {
        frame_outputs output;
        output.decided = { labels.data(), points.data(), llr.data() };
        output.equalized = equalized.data();
        output.channel = channel.data();
        if (receiver.settings().packets)
            output.packets = { payloads.data(), lengths.data(), ok.data() };
        return receiver.detect(frame, type, 0, output);
    }

    frame_receiver receiver;
    std::vector<std::uint8_t> labels;
    test::samples points, equalized, channel;
    std::vector<float> llr;
    std::vector<std::uint8_t> ok, payloads;
    std::vector<std::int32_t> lengths;
};

template <typename Values, typename Condition>
bool all(const Values& values, const Condition& condition)
{
    return std::all_of(values.begin(), values.end(), condition);
}

} // namespace

TEST_CASE("the receiver decides good frames of odd sizes")
{
    for (const auto [antennas, users, comb] :
         { std::array{ 1, 1, 1 }, { 7, 3, 1 }, { 19, 5, 2 } }) {
        for (const int refinements : { 0, 8 }) {
            const test::air link(antennas, users, comb);
            bench under_test(link, refinements, refinements > 0);
            CHECK(under_test.detect(link.frame.data()).notes.empty());
            CHECK(under_test.labels == link.labels);
            under_test.detect(link.sc16().data(), sample_type::sc16);
            CHECK(under_test.labels == link.labels);
            CHECK(all(under_test.lengths, [&](int length) { return length == (refinements > 0); }));
        }
    }
}

TEST_CASE("the public receiver gives labels and packets")
{
    const test::air link(7, 3, 1);
    receiver_settings settings;
    settings.packets = link.format;
    receiver whole(link.layout, link.antennas, settings);
    const detected_frame& frame = whole.detect(link.frame.data());
    CHECK(frame.labels == link.labels);
    CHECK(frame.llr.empty());
    REQUIRE(frame.packets.size() == 3);
    CHECK(frame.packets[2].user == 2);
    CHECK(frame.packets[2].payload.size() == 1);
    CHECK_THROWS_AS(whole.detect(link.frame.data(), sample_type::fc32, false, -1),
                    std::invalid_argument);
}

TEST_CASE("faulty and wild frames get defined results, and leave no trace")
{
    for (const bool decodes : { false, true }) {
        test::air link(6, 3, decodes ? 2 : 1);
        bench under_test(link, 3, decodes);
        under_test.detect(link.frame.data());
        const std::vector<float> good = under_test.llr;
        int fault = 0;
        for (const test::samples& frame : link.spoilt()) {
            CAPTURE(fault);
            const frame_report& report = under_test.detect(frame.data());
            CHECK(all(report.estimated_ser, [](float rate) { return rate >= 0 && rate <= 1; }));
            CHECK(all(under_test.labels, [](int label) { return label < 16; }));
            CHECK(all(under_test.llr, [](float llr) { return std::isfinite(llr); }));
            CHECK(all(under_test.equalized, [](sample x) { return std::isfinite(std::abs(x)); }));
            fault++;
        }
        for (const std::int16_t extreme : { -32768, 32767 })
            under_test.detect(std::vector(2 * link.frame.size(), extreme).data(),
                              sample_type::sc16);
        under_test.detect(link.frame.data());
        CHECK(under_test.llr == good);
    }
}
