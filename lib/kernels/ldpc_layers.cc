// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/ldpc_layers.h"

#include "kernels/targets.h"

#include <algorithm>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/ldpc_layers.cc"
#include <hwy/foreach_target.h> // must precede highway.h

#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::langevin::kernels::HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;
namespace {

using shorts = hn::ScalableTag<std::int16_t>;
using short_vector = hn::Vec<shorts>;

/// The size of the LLR of the sum of two bits: min(a, b) - f(|a - b|) + f(a + b). The cubic
/// max(0, c - x)^3 / 6c^2 with c = 4.19 stands in for f(x) = log(1 + exp(-x)): it has the same
/// value and slope at 0. The correction is rounded down, so the result is 0 only if a or b is,
/// and signs get through however weak they are.
HWY_INLINE short_vector box_plus(short_vector a, short_vector b)
{
    constexpr int reach = 134;
    const shorts d;
    const hn::RebindToUnsigned<shorts> du;
    const auto cube_over_512 = [&](short_vector x) HWY_ATTR {
        const auto left = hn::BitCast(d, hn::SaturatedSub(hn::Set(du, reach), hn::BitCast(du, x)));
        return hn::MulHigh(hn::Mul(left, left), hn::ShiftLeft<7>(left));
    };
    const auto cubes =
        hn::Sub(cube_over_512(hn::Abs(hn::Sub(a, b))), cube_over_512(hn::SaturatedAdd(a, b)));
    return hn::Sub(hn::Min(a, b),
                   hn::MulHigh(cubes, hn::Set(d, 65536 * 512 / (6 * reach * reach))));
}

/// A row's edges, and where its values stand.
struct row_view {
    const ldpc_rows::edge* edges;
    int degree;
    int blocks;
    int length;
    std::ptrdiff_t stride;
    std::ptrdiff_t column_stride;
    std::int16_t* beliefs;
    std::int16_t* messages;
    std::int16_t* incoming;
    std::int16_t* summaries;
};

/// Reads `count` vectors of checks from lane `first` on. Each is one long chain of dependent steps,
/// so several go side by side.
template <int count>
HWY_INLINE void summarise_checks(const row_view& row, int first)
{
    const shorts d;
    constexpr std::ptrdiff_t lanes = hn::MaxLanes(shorts());
    const auto read = [&](int e, short_vector* beliefs) HWY_ATTR {
        const std::int16_t* const turned =
            row.beliefs + row.edges[e].column * row.column_stride +
            std::ptrdiff_t{ row.edges[e].from_previous } * row.blocks;
        std::int16_t* const incoming = row.incoming + e * row.stride;
        const std::int16_t* const messages = row.messages + e * row.stride;
        for (std::ptrdiff_t i = 0, at = first; i < count; ++i, at += lanes) {
            beliefs[i] = hn::Sub(hn::LoadU(d, turned + at), hn::Load(d, messages + at));
            hn::Store(beliefs[i], d, incoming + at);
        }
    };
    short_vector signs[count];
    short_vector beliefs[count];
    short_vector weakest[count];
    short_vector others[count];
    read(0, signs);
    read(1, beliefs);
    for (int i = 0; i < count; ++i) {
        weakest[i] = hn::Min(hn::Abs(signs[i]), hn::Abs(beliefs[i]));
        others[i] = hn::Max(hn::Abs(signs[i]), hn::Abs(beliefs[i]));
        signs[i] = hn::Xor(signs[i], beliefs[i]);
    }
    for (int e = 2; e < row.degree; ++e) {
        read(e, beliefs);
#pragma GCC unroll 4
        for (int i = 0; i < count; ++i) {
            const auto size = hn::Abs(beliefs[i]);
            signs[i] = hn::Xor(signs[i], beliefs[i]);
            others[i] = box_plus(others[i], hn::Max(weakest[i], size));
            weakest[i] = hn::Min(weakest[i], size);
        }
    }
    for (int i = 0; i < count; ++i) {
        std::int16_t* const to = row.summaries + first + i * lanes;
        const auto limited = hn::Min(others[i], hn::Set(d, ldpc_message_limit));
        hn::Store(signs[i], d, to + ldpc_state::signs * row.stride);
        hn::Store(weakest[i], d, to + ldpc_state::weakest * row.stride);
        hn::Store(limited, d, to + ldpc_state::to_weakest * row.stride);
        hn::Store(box_plus(limited, weakest[i]), d, to + ldpc_state::to_others * row.stride);
    }
}

template <int count>
HWY_INLINE void answer_bits(const row_view& row, int first)
{
    const shorts d;
    constexpr std::ptrdiff_t lanes = hn::MaxLanes(shorts());
    short_vector signs[count];
    short_vector weakest[count];
    short_vector others[count];
    short_vector all[count];
    for (int i = 0; i < count; ++i) {
        const std::int16_t* const from = row.summaries + first + i * lanes;
        signs[i] = hn::Load(d, from + ldpc_state::signs * row.stride);
        weakest[i] = hn::Load(d, from + ldpc_state::weakest * row.stride);
        others[i] = hn::Load(d, from + ldpc_state::to_weakest * row.stride);
        all[i] = hn::Load(d, from + ldpc_state::to_others * row.stride);
    }
    for (int e = 0; e < row.degree; ++e) {
        std::int16_t* const column = row.beliefs + row.edges[e].column * row.column_stride + first;
        const std::ptrdiff_t at = e * row.stride + first;
#pragma GCC unroll 4
        for (int i = 0; i < count; ++i) {
            const auto belief = hn::Load(d, row.incoming + at + i * lanes);
            const auto size =
                hn::IfThenElse(hn::Eq(hn::Abs(belief), weakest[i]), others[i], all[i]);
            const auto flip = hn::BroadcastSignBit(hn::Xor(signs[i], belief));
            const auto message = hn::Sub(hn::Xor(size, flip), flip);
            hn::Store(message, d, row.messages + at + i * lanes);
            // Lanes past the length repeat the first ones, so the two stores agree where they meet.
            hn::Store(hn::Add(belief, message), d, column + i * lanes);
            hn::StoreU(hn::Add(belief, message), d, column + i * lanes + row.length);
        }
    }
}

/// The weakest bit of a check gets the exact message. The others share one, which includes their
/// own belief: that changes it little, as they are stronger (Jones et al.'s A-Min*).
void update_row(const std::vector<ldpc_rows::edge>& edges, int first_edge, ldpc_state& state)
{
    constexpr int lanes = hn::MaxLanes(shorts());
    const row_view row{ edges.data(),      static_cast<int>(edges.size()), state.blocks,
                        state.length,      state.messages.stride(),        state.beliefs.stride(),
                        state.beliefs[0],  state.messages[first_edge],     state.incoming[0],
                        state.summaries[0] };
    // All of a column is read before any of it is written.
    int first = 0;
    for (; first + 3 * lanes < row.length; first += 4 * lanes)
        summarise_checks<4>(row, first);
    for (; first + lanes < row.length; first += 2 * lanes)
        summarise_checks<2>(row, first);
    if (first < row.length)
        summarise_checks<1>(row, first);
    for (first = 0; first + lanes < row.length; first += 2 * lanes)
        answer_bits<2>(row, first);
    if (first < row.length)
        answer_bits<1>(row, first);
}

template <typename D>
HWY_INLINE bool quantise(D d, const float* llr, std::int16_t* beliefs)
{
    const hn::Rebind<std::int16_t, D> narrow;
    const auto value = hn::LoadU(d, llr);
    const auto is_number = hn::Eq(value, value);
    const auto scaled = hn::Mul(hn::IfThenElseZero(is_number, value), hn::Set(d, -ldpc_unit));
    const auto limit = hn::Set(d, ldpc_input_limit);
    const auto rounded = hn::NearestInt(hn::Min(hn::Max(scaled, hn::Neg(limit)), limit));
    hn::StoreU(hn::DemoteTo(narrow, rounded), narrow, beliefs);
    return hn::AllTrue(d, is_number);
}

} // namespace

void ldpc_iterate(const ldpc_rows& code, ldpc_state& state)
{
    int first_edge = 0;
    for (const auto& row : code.rows) {
        update_row(row, first_edge, state);
        first_edge += static_cast<int>(row.size());
    }
}

void ldpc_find_faults(const ldpc_rows& code, int first_row, int end_row, ldpc_state& state)
{
    const shorts d;
    for (int i = 0; i < state.length; i += static_cast<int>(hn::Lanes(d))) {
        auto failed = hn::Zero(d);
        auto weakest = hn::Set(d, 1);
        for (int row = first_row; row < end_row; ++row) {
            auto signs = hn::Zero(d);
            for (const ldpc_rows::edge& edge : code.rows[row]) {
                const int turn = edge.from_rest * state.blocks;
                const auto belief = hn::LoadU(d, state.beliefs[edge.column] + turn + i);
                signs = hn::Xor(signs, belief);
                weakest = hn::Min(weakest, hn::Abs(belief));
            }
            failed = hn::Or(failed, signs);
        }
        hn::Store(hn::Or(failed, hn::Sub(weakest, hn::Set(d, 1))), d, state.faults[0] + i);
    }
}

bool ldpc_quantise(const float* llr, int count, std::int16_t* beliefs)
{
    const hn::ScalableTag<float> d;
    const int lanes = static_cast<int>(hn::Lanes(d));
    bool numbers = true;
    int i = 0;
    for (; i + lanes <= count; i += lanes)
        numbers &= quantise(d, llr + i, beliefs + i);
    for (; i < count; ++i)
        numbers &= quantise(hn::CappedTag<float, 1>(), llr + i, beliefs + i);
    return numbers;
}

} // namespace gr::langevin::kernels::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::langevin::kernels {

HWY_EXPORT(ldpc_iterate);
HWY_EXPORT(ldpc_find_faults);
HWY_EXPORT(ldpc_quantise);

void ldpc_state::start(const ldpc_rows& code, int num_blocks)
{
    constexpr int widest_vector = 2 * row_alignment;
    blocks = num_blocks;
    length = code.lifting * blocks;
    const int padded = round_up(length, widest_vector);
    int edges = 0;
    int degree = 0;
    for (const auto& row : code.rows) {
        edges += static_cast<int>(row.size());
        degree = std::max(degree, static_cast<int>(row.size()));
    }
    beliefs.resize(code.columns, 2 * padded);
    messages.resize(edges, padded);
    incoming.resize(degree, padded);
    summaries.resize(summary_rows, padded);
    faults.resize(1, padded);
    messages.fill(0);
}

void ldpc_state::repeat_columns()
{
    for (int column = 0; column < beliefs.rows(); ++column)
        for (int filled = length; filled < beliefs.stride(); filled *= 2)
            std::copy_n(beliefs[column],
                        std::min(filled, beliefs.stride() - filled),
                        beliefs[column] + filled);
}

void ldpc_iterate(const ldpc_rows& code, ldpc_state& state)
{
    HWY_DYNAMIC_DISPATCH(ldpc_iterate)(code, state);
}

void ldpc_find_faults(const ldpc_rows& code, int first_row, int end_row, ldpc_state& state)
{
    HWY_DYNAMIC_DISPATCH(ldpc_find_faults)(code, first_row, end_row, state);
}

bool ldpc_quantise(const float* llr, int count, std::int16_t* beliefs)
{
    return HWY_DYNAMIC_DISPATCH(ldpc_quantise)(llr, count, beliefs);
}

} // namespace gr::langevin::kernels
#endif
