// SPDX-License-Identifier: GPL-3.0-or-later
#include "receiver/ofdm/demodulator.h"
#include "receiver/sync/frame_finder.h"
#include "receiver/sync/pilot_probe.h"

#include <doctest/doctest.h>

#include <limits>
#include <random>

using namespace gr::langevin;

namespace {

constexpr int size = 30, symbols = 8, antennas = 3;

/// Two users under a cover code, then data.
frame_layout covered(float second_sign, int guard)
{
    std::mt19937 random(1);
    std::vector<sample> known(std::size_t{ 2 } * symbols * size);
    std::vector<std::uint8_t> data(std::size_t{ symbols } * size);
    for (int bin = 3; bin < size - 2; bin++) {
        const sample value = std::polar(1.0F, static_cast<float>(random() % 100));
        known[bin] = known[size + bin] = known[symbols * size + bin] = value;
        known[(symbols + 1) * size + bin] = second_sign * value;
        for (int symbol = 2; symbol < symbols; symbol++)
            data[symbol * size + bin] = 1;
    }
    return frame_layout::from_grid(known, data, size, 6, guard);
}

} // namespace

TEST_CASE("a grid's known values come back through the demodulator")
{
    for (const int guard : { 0, 25 }) {
        const frame_shape shape(covered(-1, guard), antennas);
        CHECK(shape.users == 2);
        CHECK(shape.symbols == 6);
        CHECK(shape.subcarriers == 25);
        CHECK(shape.plan.frequencies.front() == 3 - size / 2);

        const int length = shape.layout.slot_len;
        const Eigen::MatrixXcf waves = known_waves(shape, { 0, 0 }, length);
        Eigen::MatrixXcf heard(length, antennas);
        heard << waves, Eigen::VectorXcf::Constant(length, std::numeric_limits<float>::infinity());
        thread_pool pool(2);
        received_grid grid(shape.plan);
        demodulator(shape, pool).process(heard.data(), sample_type::fc32, grid);
        CHECK(grid.heard[2] == 0);
        for (int user = 0; user < 2; user++)
            CHECK(std::abs(grid.values.row(1, 1)[user].get(4)) == doctest::Approx(size));

        frame_finder finder(shape);
        const std::vector<const void*> streams{ &heard(0, 0), &heard(0, 1), &heard(0, 2) };
        std::vector<sample> frame(heard.size());
        // Its data is missing.
        CHECK(!finder.step({ streams, sample_type::fc32, 0, length }, frame.data()));
    }
}

TEST_CASE("users with the same known values are refused")
{
    CHECK_THROWS_WITH_AS(
        covered(1, 25),
        "users 0 and 1 cannot be separated: their known values are linearly dependent",
        std::invalid_argument);
}
