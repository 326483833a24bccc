// SPDX-License-Identifier: GPL-3.0-or-later
#include "coding/ldpc_layout.h"
#include "coding/word_evidence.h"
#include "support/require.h"

#include <gnuradio/langevin/ldpc.h>

#include <algorithm>
#include <utility>

namespace gr::langevin {

class ldpc_decoder::impl
{
public:
    explicit impl(std::shared_ptr<const ldpc_layout> layout)
        : d_layout(std::move(layout)),
          d_code(*d_layout),
          d_n(static_cast<int>(d_code.sent.size())),
          d_together(blocks_sharing_lanes(d_code.lifting)),
          d_quantised(d_together, d_n),
          d_input(d_together, d_code.word_length()),
          d_word(d_code.word_length()),
          d_scratch(d_code.word_length())
    {
        for (int place = d_code.k; place < d_code.first_parity(); ++place)
            d_fillers.push_back(d_code.at_rest(place));
        const int step = d_code.bits_per_symbol;
        for (int plane = 0; plane < step; ++plane)
            for (int i = plane; i < d_n; i += step) {
                if (i == plane || d_code.sent_at_rest[i] != d_code.sent_at_rest[i - step] + 1)
                    d_runs.push_back({ i, d_code.sent_at_rest[i], 0 });
                ++d_runs.back().count;
            }
    }

    void decode(const float* llr,
                std::int64_t blocks,
                const decoded_blocks& output,
                int iterations,
                bool stop_early)
    {
        for (std::int64_t first = 0; first < blocks; first += d_together) {
            start(llr + first * d_n,
                  static_cast<int>(std::min<std::int64_t>(d_together, blocks - first)));
            for (int iteration = 1; !d_running.empty(); ++iteration) {
                kernels::ldpc_iterate(d_code.turned_rows, d_state);
                const bool last = iteration == iterations;
                if (!stop_early && !last)
                    continue;
                find_code_words();
                for (const int block : last ? d_running : d_code_words)
                    finish(block, first + block, llr, output);
                erase_if(d_running, [&](int block) { return last || is_code_word(block); });
            }
        }
    }

private:
    /// Bits that were sent a symbol apart, and are neighbours in the word.
    struct run {
        int first;
        int place;
        int count;
    };

    template <typename Condition>
    static void erase_if(std::vector<int>& blocks, Condition holds)
    {
        blocks.erase(std::remove_if(blocks.begin(), blocks.end(), holds), blocks.end());
    }

    bool is_code_word(int block) const
    {
        return std::binary_search(d_code_words.begin(), d_code_words.end(), block);
    }

    void start(const float* llr, int blocks)
    {
        const int z = d_code.lifting;
        d_state.start(d_code.turned_rows, blocks);
        d_running.clear();
        d_all_numbers.resize(blocks);
        for (int block = 0; block < blocks; ++block, llr += d_n) {
            d_running.push_back(block);
            d_all_numbers[block] = kernels::ldpc_quantise(llr, d_n, d_quantised[block]);
            undo_rate_matching(d_quantised[block], d_input[block]);
            std::copy_n(d_input[block], d_word.size(), d_word.begin());
            for (const int place : d_fillers)
                d_word[place] = kernels::ldpc_filler;
            const std::int16_t* column = d_word.data();
            for (int index = 0; index < d_state.beliefs.rows(); ++index, column += z)
                copy_strided(column, 1, d_state.beliefs[index] + block, blocks);
        }
        d_state.repeat_columns();
    }

    void copy_strided(const std::int16_t* from, int from_step, std::int16_t* to, int to_step) const
    {
        const std::ptrdiff_t z = d_code.lifting;
        if (from_step == to_step)
            std::copy_n(from, z, to);
        else
            for (std::ptrdiff_t i = 0; i < z; ++i)
                to[i * to_step] = from[i * from_step];
    }

    void undo_rate_matching(const std::int16_t* sent, std::int16_t* word) const
    {
        constexpr int limit = kernels::ldpc_input_limit;
        const int* places = d_code.sent_at_rest.data();
        std::fill_n(word, d_word.size(), 0);
        const int unsent = punctured_columns * d_code.lifting + static_cast<int>(d_fillers.size());
        if (d_n <= d_code.word_length() - unsent) {
            const std::ptrdiff_t step = d_code.bits_per_symbol;
            for (const run each : d_runs) {
#pragma GCC unroll 8
                for (int i = 0; i < each.count; ++i)
                    word[each.place + i] = sent[each.first + i * step];
            }
            return;
        }
        for (int i = 0; i < d_n; ++i)
            word[places[i]] =
                static_cast<std::int16_t>(std::clamp(word[places[i]] + sent[i], -limit, limit));
    }

    /// The core rows come first: while a block is far from decoded, they are enough to tell.
    void find_code_words()
    {
        d_code_words = d_running;
        const int rows = static_cast<int>(d_code.rows.size());
        for (const auto& [first, end] : { std::pair(0, core_rows), std::pair(core_rows, rows) }) {
            if (d_code_words.empty())
                return;
            kernels::ldpc_find_faults(d_code.turned_rows, first, end, d_state);
            erase_if(d_code_words, [&](int block) {
                for (int lane = block; lane < d_state.length; lane += d_state.blocks)
                    if (d_state.faults[0][lane] < 0)
                        return true;
                return false;
            });
        }
    }

    void finish(int block, std::int64_t index, const float* llr, const decoded_blocks& output)
    {
        std::int16_t* column = d_word.data();
        for (int c = 0; c < d_state.beliefs.rows(); ++c, column += d_code.lifting)
            copy_strided(d_state.beliefs[c] + block, d_state.blocks, column, 1);
        if (output.bits)
            write_bits(output.bits + index * d_code.k);
        if (output.ok)
            output.ok[index] = is_code_word(block) && d_all_numbers[block] &&
                               is_credible(d_input[block], llr + index * d_n);
        if (output.extrinsic) {
            float* extrinsic = output.extrinsic + index * d_n;
            const std::int16_t* own = d_quantised[block];
            for (int i = 0; i < d_n; ++i)
                extrinsic[i] = static_cast<float>(own[i] - d_word[d_code.sent_at_rest[i]]) *
                               (1.0F / kernels::ldpc_unit);
        }
    }

    void write_bits(std::uint8_t* bits)
    {
        const int z = d_code.lifting;
        for (int first = 0; first < d_code.k; first += z) {
            const auto column = d_word.begin() + first;
            std::rotate_copy(
                column, column + z - d_code.rest[first / z], column + z, d_scratch.begin() + first);
        }
        std::transform(d_scratch.begin(), d_scratch.begin() + d_code.k, bits, is_one);
    }

    bool is_credible(const std::int16_t* input, const float* llr)
    {
        std::transform(
            d_word.begin(), d_word.end(), input, d_scratch.begin(), [](int belief, int given) {
                return static_cast<std::int16_t>(belief < 0 ? -given : given);
            });
        return beats_chance(d_scratch.data(), d_code.word_length(), d_code.k, d_n) &&
               (std::any_of(d_word.begin(), d_word.end(), is_one) ||
                all_planes_favour_zero(llr, d_n, d_code.bits_per_symbol));
    }

    static constexpr auto is_one = [](std::int16_t belief) { return belief < 0; };

    std::shared_ptr<const ldpc_layout> d_layout;
    const ldpc_layout& d_code;
    int d_n;
    int d_together;
    std::vector<int> d_fillers;
    std::vector<run> d_runs;
    kernels::ldpc_state d_state;
    kernels::matrix<std::int16_t> d_quantised; ///< [block][n]
    kernels::matrix<std::int16_t> d_input;     ///< [block][place at rest]
    std::vector<std::int16_t> d_word;          ///< [place at rest]
    std::vector<std::int16_t> d_scratch;
    std::vector<bool> d_all_numbers;
    std::vector<int> d_running;
    std::vector<int> d_code_words;
};

ldpc_decoder::ldpc_decoder(const ldpc_code& code) : d_impl(std::make_unique<impl>(code.d_layout)) {}

ldpc_decoder::~ldpc_decoder() = default;

void ldpc_decoder::decode(const float* llr,
                          std::int64_t blocks,
                          const decoded_blocks& output,
                          int iterations,
                          bool stop_early)
{
    require_range("iterations", iterations, 1, 1000);
    d_impl->decode(llr, blocks, output, iterations, stop_early);
}

} // namespace gr::langevin
