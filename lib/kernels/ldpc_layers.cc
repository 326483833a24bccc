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

/// The weakest bit of a check gets the exact message. The others share one, which includes their
/// own belief: that changes it little, as they are stronger (Jones et al.'s A-Min*).
void update_row(const std::vector<ldpc_rows::edge>& row, int first_edge, ldpc_state& state)
{
    const shorts d;
    const int lanes = static_cast<int>(hn::Lanes(d));
    const int degree = static_cast<int>(row.size());
    const int length = state.length;
    const std::ptrdiff_t stride = state.messages.stride();
    const std::ptrdiff_t column_stride = state.beliefs.stride();
    std::int16_t* const beliefs = state.beliefs[0];
    std::int16_t* const messages = state.messages[first_edge];
    std::int16_t* const incoming = state.incoming[0];
    const ldpc_rows::edge* const edges = row.data();

    // All of a column is read before any of it is written.
    for (int e = 0; e < degree; ++e) {
        const std::int16_t* turned = beliefs + edges[e].column * column_stride +
                                     std::ptrdiff_t{ edges[e].from_previous } * state.blocks;
        for (int i = 0; i < length; i += lanes)
            hn::Store(hn::Sub(hn::LoadU(d, turned + i), hn::Load(d, messages + e * stride + i)),
                      d,
                      incoming + e * stride + i);
    }
    for (int i = 0; i < length; i += lanes) {
        const auto first = hn::Load(d, incoming + i);
        const auto second = hn::Load(d, incoming + stride + i);
        auto signs = hn::Xor(first, second);
        auto weakest = hn::Min(hn::Abs(first), hn::Abs(second));
        auto others = hn::Max(hn::Abs(first), hn::Abs(second));
        for (int e = 2; e < degree; ++e) {
            const auto belief = hn::Load(d, incoming + e * stride + i);
            const auto size = hn::Abs(belief);
            signs = hn::Xor(signs, belief);
            others = box_plus(others, hn::Max(weakest, size));
            weakest = hn::Min(weakest, size);
        }
        others = hn::Min(others, hn::Set(d, ldpc_message_limit));
        const auto all = box_plus(others, weakest);
        for (int e = 0; e < degree; ++e) {
            const auto belief = hn::Load(d, incoming + e * stride + i);
            const auto size = hn::IfThenElse(hn::Eq(hn::Abs(belief), weakest), others, all);
            const auto flip = hn::BroadcastSignBit(hn::Xor(signs, belief));
            const auto message = hn::Sub(hn::Xor(size, flip), flip);
            hn::Store(message, d, messages + e * stride + i);
            // Lanes past the length repeat the first ones, so the two stores agree where they meet.
            std::int16_t* column = beliefs + edges[e].column * column_stride + i;
            hn::Store(hn::Add(belief, message), d, column);
            hn::StoreU(hn::Add(belief, message), d, column + length);
        }
    }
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
