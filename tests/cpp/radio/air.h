// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/langevin/constellation.h>
#include <gnuradio/langevin/frame_layout.h>
#include <gnuradio/langevin/packet_format.h>

#include <algorithm>
#include <cmath>
#include <complex>
#include <cstdint>
#include <limits>
#include <random>
#include <vector>

namespace gr::langevin::test {

using samples = std::vector<std::complex<float>>;

/// One frame of 16-QAM packets through a flat channel. Every array has its exact size, so that
/// sanitizers see any overrun.
struct air {
    static constexpr int fft_size = 32, cp_len = 8, stride = fft_size + cp_len;
    static constexpr int idle = 24, per_slot = 5, subcarriers = 24;
    static constexpr int vectors = per_slot * subcarriers;

    int antennas, users;
    frame_layout layout;
    packet_format format = packet_format::pdu(vectors, 4, 0.75);
    std::vector<std::uint8_t> labels; ///< [S][K][U]; each user sends its number as a packet
    samples frame;                    ///< [slot][R][slot_len]

    /// `comb` users share each pilot slot.
    air(int num_antennas, int num_users, int comb = 1) : antennas(num_antennas), users(num_users)
    {
        lay_out(comb);
        frame.resize(layout.slot_times.size() * antennas * layout.slot_len);
        std::generate(frame.begin(), frame.end(), [&] { return 1e-3F * gaussian(); });
        labels.resize(std::size_t{ vectors } * users);
        for (int user = 0; user < users; user++)
            transmit(user);
    }

    std::complex<float>& at(int slot, int antenna, int time)
    {
        return frame[(slot * antennas + antenna) * layout.slot_len + time];
    }

    std::vector<std::int16_t> sc16() const
    {
        std::vector<std::int16_t> parts;
        for (const auto value : frame)
            for (const float part : { value.real(), value.imag() })
                parts.push_back(static_cast<std::int16_t>(part * 32768));
        return parts;
    }

    /// The same frame with what radios, networks and bugs do to samples, one fault each.
    std::vector<samples> spoilt()
    {
        using limits = std::numeric_limits<float>;
        std::vector<samples> all;
        const auto spoil = [&](const auto& change) {
            samples& copy = all.emplace_back(frame);
            for (std::size_t index = 0; index < copy.size(); index++)
                copy[index] = change(copy[index], index);
        };
        using value = std::complex<float>;
        const std::size_t packet = layout.slot_len;
        for (const float wild : { 0.0F, limits::quiet_NaN(), limits::infinity(), limits::max() }) {
            spoil([&](value, std::size_t) { return value(wild, -wild); });
            spoil([&](value x, std::size_t i) { return i % 211 == 100 ? wild : x; });
            spoil([&](value x, std::size_t i) { return i / packet % 7 == 3 ? wild : x; });
        }
        for (const float scale : { 1e-40F, 1e-20F, 1e20F })
            spoil([&](value x, std::size_t) { return scale * x; });
        spoil([&](value, std::size_t) { return gaussian(); });
        spoil([&](value x, std::size_t) { return std::conj(x); });
        spoil([&](value x, std::size_t) { return value(std::clamp(x.real(), -0.02F, 0.02F), 0); });
        spoil([&](value x, std::size_t i) { return i / packet % antennas == 0 ? 0 : x; });
        spoil([&](value x, std::size_t i) { return x + std::polar(0.3F, 0.7F * float(i)); });
        spoil([&](value x, std::size_t i) {
            return x * std::polar(1.0F, 0.05F * float(i % packet));
        });
        spoil([&](value, std::size_t i) { return frame[(i + stride + 5) % frame.size()]; });
        return all;
    }

private:
    void lay_out(int comb)
    {
        layout.training.resize(fft_size);
        for (int tone = 0; tone < subcarriers + 2; tone++) {
            const int bin = (tone - 13 + fft_size + (tone >= 13)) % fft_size;
            layout.training[bin] = std::polar(1.0F, 3.14159F * float(tone * tone) / 26);
            (tone % 13 == 6 ? layout.tracking_bins : layout.data_bins).push_back(bin);
        }
        layout.tracking_values = { 1, -1 };
        layout.cp_len = cp_len;
        layout.slot_len = 2 * idle + per_slot * stride;
        layout.pilot_repeats = per_slot;
        layout.pilot_stride = stride;
        layout.max_offset = idle;
        const int turns = (users + comb - 1) / comb;
        for (std::int64_t slot = 0; slot <= turns; slot++)
            layout.slot_times.push_back(slot * layout.slot_len);
        layout.frame_len = layout.slot_times.back() + layout.slot_len;
        for (int symbol = 0; symbol < per_slot; symbol++)
            layout.symbols.push_back({ turns, idle + cp_len + symbol * stride });
        for (int user = 0; user < users; user++) {
            layout.pilots.push_back({ user / comb, idle + cp_len });
            for (int bin = 0; comb > 1 && bin < fft_size; bin++)
                layout.pilot_values.push_back(bin % comb == user % comb ? layout.training[bin] : 0);
        }
    }

    void transmit(int user)
    {
        samples gains(antennas);
        std::generate(gains.begin(), gains.end(), [&] { return 0.01F * gaussian(); });
        const auto send = [&](const std::complex<float>* bins, int slot, int start) {
            for (int time = -cp_len; time < fft_size; time++) {
                std::complex<float> wave;
                for (int bin = 0; bin < fft_size; bin++)
                    wave += bins[bin] * std::polar(1.0F, 6.2831853F * float(bin * time) / fft_size);
                for (int antenna = 0; antenna < antennas; antenna++)
                    at(slot, antenna, start + time) += gains[antenna] * wave;
            }
        };
        const auto* training = layout.pilot_values.empty()
                                   ? layout.training.data()
                                   : &layout.pilot_values[std::size_t{ fft_size } * user];
        std::vector<std::uint8_t> own(vectors);
        const auto payload = static_cast<std::uint8_t>(user);
        format.encode(&payload, 1, user, 0, own.data());
        const constellation alphabet("16qam");
        for (int symbol = 0; symbol < per_slot; symbol++) {
            const int start = layout.symbols[symbol].sample;
            send(training, layout.pilots[user].slot, start);
            samples bins(fft_size);
            for (int tone = 0; tone < 2; tone++)
                bins[layout.tracking_bins[tone]] = layout.tracking_values[tone];
            for (int k = 0; k < subcarriers; k++) {
                const int vector = symbol * subcarriers + k;
                labels[vector * users + user] = own[vector];
                bins[layout.data_bins[k]] = alphabet.points()[own[vector]];
            }
            send(bins.data(), layout.symbols[symbol].slot, start);
        }
    }

    std::complex<float> gaussian() { return { d_normal(d_random), d_normal(d_random) }; }

    std::mt19937 d_random{ 1 }; // NOLINT(cert-*,bugprone-random-generator-seed): tests are seeded
    std::normal_distribution<float> d_normal{ 0, 0.7071F };
};

} // namespace gr::langevin::test
