// SPDX-License-Identifier: GPL-3.0-or-later
// Detects one vector of two users on three antennas.
#include <gnuradio/langevin/detector.h>

#include <array>
#include <complex>
#include <cstdint>
#include <iostream>

namespace langevin = gr::langevin;
using namespace std::complex_literals;

int main()
{
    const langevin::constellation qam("16qam");
    const std::array<std::complex<float>, 6> channel{ 1.0F, 0.5if, 0.3F, -1.0F, 0.8if, 0.6F };
    std::array<std::complex<float>, 3> received;
    for (std::size_t antenna = 0; antenna < received.size(); antenna++)
        received[antenna] =
            channel[2 * antenna] * qam.points()[5] + channel[2 * antenna + 1] * qam.points()[12];

    langevin::detector_settings settings;
    settings.num_antennas = 3;
    settings.num_users = 2;
    settings.constellations = { qam };
    langevin::detector detector(settings);

    langevin::frame frame;
    frame.num_channels = 1;
    frame.num_symbols = 1;
    frame.channel = channel.data();
    frame.received = received.data();
    langevin::disturbance noise;
    noise.noise_var = 0.01;
    std::array<std::uint8_t, 2> labels{};
    langevin::decisions decisions;
    decisions.indices = labels.data();

    detector.detect(frame, noise, decisions);
    std::cout << "labels " << int{ labels[0] } << " and " << int{ labels[1] } << '\n';
}
