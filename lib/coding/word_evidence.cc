// SPDX-License-Identifier: GPL-3.0-or-later
#include "coding/word_evidence.h"

#include "kernels/ldpc_layers.h"

#include <algorithm>
#include <array>
#include <cmath>

namespace gr::langevin {
namespace {

constexpr int limit = kernels::ldpc_input_limit;
constexpr int steps_per_bit = 256;
constexpr double margin_bits = 10;

/// LLRs may be too timid or too bold, so the word gets a chance at each of these scales.
constexpr std::array scales{ 1.0, 4.0, 0.35, 0.12 };

using score_table = std::array<std::int16_t, 2 * limit + 1>;

/// log2 of twice the probability that a belief gives to the word's bit.
std::array<score_table, scales.size()> tabulate()
{
    std::array<score_table, scales.size()> tables{};
    for (std::size_t i = 0; i < scales.size(); ++i) {
        for (int belief = -limit; belief <= limit; ++belief) {
            const double llr = std::max(-80.0, scales[i] * belief / kernels::ldpc_unit);
            tables[i][belief + limit] = static_cast<std::int16_t>(
                std::lround(steps_per_bit * (1 - std::log2(1 + std::exp(-llr)))));
        }
    }
    return tables;
}

} // namespace

// The score is log2 of how much likelier the word is than a random one. For LLRs of random sign,
// 2^score has a mean of 1, so some word of the 2^k scores k + m with a probability under 2^-m.
bool beats_chance(const std::int16_t* agreement, int count, int k, int n)
{
    static const auto tables = tabulate();
    const double needed = steps_per_bit * (k + std::min(margin_bits, (n - k) / 2.0));
    return std::any_of(tables.begin(), tables.end(), [&](const score_table& scores) {
        int score = 0;
        for (int i = 0; i < count; ++i)
            score += scores[agreement[i] + limit];
        return score >= needed;
    });
}

bool all_planes_favour_zero(const float* llr, int n, int bits_per_symbol)
{
    constexpr float largest = 1.0F * limit / kernels::ldpc_unit;
    const double deviations = std::min(4.0, std::sqrt(0.5 * n / bits_per_symbol));
    double total = 0;
    for (int plane = 0; plane < bits_per_symbol; ++plane) {
        double sum = 0;
        double squares = 0;
        for (int i = plane; i < n; i += bits_per_symbol) {
            const double value = std::clamp(llr[i], -largest, largest);
            sum -= value;
            squares += value * value;
        }
        if (!(sum > deviations * std::sqrt(squares)))
            return false;
        total += sum;
    }
    return total >= 0.5 * n;
}

float certainty_of(const float* llr, const float* extrinsic, int count)
{
    constexpr float sure = 4;
    constexpr int steps = 64; // whole numbers, so that the compiler may reorder the sum
    int sum = 0;
    for (int i = 0; i < count; ++i)
        sum += static_cast<int>(steps * std::min(sure, std::abs(llr[i] + extrinsic[i])));
    return static_cast<float>(sum) / (steps * sure * static_cast<float>(count));
}

} // namespace gr::langevin
