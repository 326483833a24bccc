// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/preconditioned_steps.h"

#include "kernels/targets.h"

#include "kernels/seeds.h"

#include <algorithm>
#include <cmath>
#include <utility>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/preconditioned_steps.cc"
#include <hwy/foreach_target.h> // must precede highway.h

#include <hwy/highway.h>

#include "kernels/denoiser-inl.h"
#include "kernels/matmul-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::langevin::kernels::HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

constexpr hn::ScalableTag<float> d;
constexpr hn::RebindToSigned<hn::ScalableTag<float>> di;
constexpr int lanes = static_cast<int>(hn::MaxLanes(d));

// Entries of the pull lie within +-1 and levels within +-15, so their sums fit 32 bits.
constexpr float pull_scale = 8192;
constexpr float level_scale = 1024;

HWY_INLINE void pack_pull(const matrix<float>& covariance, matrix<std::int32_t>& pull)
{
    const auto scale = hn::Set(d, pull_scale);
    pull.resize(covariance.rows() / 2, covariance.rows());
    for (std::ptrdiff_t pair = 0; pair < pull.rows(); ++pair)
        for (int column = 0; column < pull.stride(); column += lanes) {
            const auto low =
                hn::NearestInt(hn::Mul(hn::Load(d, covariance[2 * pair] + column), scale));
            const auto high =
                hn::NearestInt(hn::Mul(hn::Load(d, covariance[2 * pair + 1] + column), scale));
            hn::Store(hn::Or(hn::And(low, hn::Set(di, 0xffff)), hn::ShiftLeft<16>(high)),
                      di,
                      pull[pair] + column);
        }
}

/// Hadamard transforms of `Size` rows that lie `span` apart, in registers.
template <int Size>
HWY_INLINE void butterflies(matrix<float>& rows, int span)
{
    const std::ptrdiff_t step = std::ptrdiff_t{ span } * rows.stride();
    for (float *block = rows[0], *end = rows[rows.rows()]; block < end; block += Size * step)
        for (float* first = block; first < block + step; first += lanes) {
            floats values[Size];
            for (int i = 0; i < Size; ++i)
                values[i] = hn::Load(d, first + i * step);
#pragma GCC unroll 3
            for (int bit = 1; bit < Size; bit *= 2)
#pragma GCC unroll 8
                for (int i = 0; i < Size; ++i)
                    if ((i & bit) == 0) {
                        const floats upper = values[i];
                        values[i] = hn::Add(upper, values[i | bit]);
                        values[i | bit] = hn::Sub(upper, values[i | bit]);
                    }
            for (int i = 0; i < Size; ++i)
                hn::Store(values[i], d, first + i * step);
        }
}

/// A Hadamard transform of the Cholesky factor mixes it into near-Gaussian rows of exact
/// covariance.
HWY_INLINE void mix_kicks(const matrix<float>& root, std::uint64_t seed, matrix<float>& kicks)
{
    const int count = root.rows();
    int rows = 32;
    while (rows < count)
        rows *= 2;
    kicks.resize(rows, count);
    std::fill(kicks[count], kicks[rows], 0.0F);
    const int columns = kicks.stride();
    for (int row = 0; row < count; ++row) {
        const float sign = (next_random(seed) & 1) != 0 ? 1.0F : -1.0F;
        const auto deviation = hn::Set(d, sign);
        for (int column = 0; column < columns; column += lanes)
            hn::Store(hn::Mul(hn::Load(d, root[row] + column), deviation), d, kicks[row] + column);
    }
    for (int span = 1; span < rows; span *= 8)
        if (8 * span <= rows)
            butterflies<8>(kicks, span);
        else if (4 * span == rows)
            butterflies<4>(kicks, span);
        else
            butterflies<2>(kicks, span);
}

void build_preconditioner(const matrix<float>& pull,
                          const matrix<float>& root,
                          std::uint64_t seed,
                          preconditioner& result)
{
    pack_pull(pull, result.pull);
    mix_kicks(root, seed, result.kicks);
}

/// D(x). At these noise levels only the two nearest levels count, and a clipped line serves as
/// well as their tanh.
HWY_INLINE floats denoise(floats x, floats top, floats sharpness)
{
    const auto one = hn::Set(d, 1.0F);
    // All used axes have an even number of levels, so their midpoints are even numbers. Adding
    // and subtracting 3 * 2^23 rounds to those.
    const auto rounder = hn::Set(d, 25165824.0F);
    const auto midpoint = hn::Sub(hn::Add(x, rounder), rounder);
    const auto lean = hn::Mul(hn::Sub(x, midpoint), sharpness);
    const auto mean = hn::Add(midpoint, hn::Min(hn::Max(lean, hn::Neg(one)), one));
    return hn::Min(hn::Max(mean, hn::Neg(top)), top);
}

/// D(x) under a prior: the same steps, each at a threshold of its own.
HWY_INLINE floats
denoise(floats x, floats top, floats sharpness, const matrix<float>& thresholds, int column)
{
    const auto one = hn::Set(d, 1.0F);
    auto mean = hn::Neg(top);
    for (int step = 0; step < thresholds.rows(); ++step) {
        const auto lean =
            hn::MulAdd(hn::Sub(x, hn::Load(d, thresholds[step] + column)), sharpness, one);
        mean = hn::Add(mean, hn::Min(hn::Max(lean, hn::Zero(d)), hn::Set(d, 2.0F)));
    }
    return mean;
}

HWY_INLINE void store_fixed_point(floats level, std::int16_t* out)
{
    const hn::Rebind<std::int16_t, decltype(di)> narrow;
    hn::Store(
        hn::DemoteTo(narrow, hn::NearestInt(hn::Mul(level, hn::Set(d, level_scale)))), narrow, out);
}

void start_walk(const walk& settings, const float* start, walkers& state)
{
    for (int column = 0; column < state.position.stride(); column += lanes) {
        const auto x = hn::Load(d, start + column);
        const auto top = hn::LoadU(d, settings.alphabet->top.data() + column);
        const auto sharpness = hn::Set(d, settings.sharpness);
        const auto denoised = settings.thresholds != nullptr
                                  ? denoise(x, top, sharpness, *settings.thresholds, column)
                                  : denoise(x, top, sharpness);
        for (int row = 0; row < state.position.rows(); ++row) {
            hn::Store(x, d, state.position[row] + column);
            hn::Store(hn::Zero(d), d, state.velocity[row] + column);
            hn::Store(hn::Zero(d), d, state.strain[row] + column);
            store_fixed_point(denoised, state.denoised[0][row] + column);
        }
    }
}

/// Moves up to four trajectories; they are one register tile of the product.
template <bool Prior>
HWY_INLINE void walk_rows(const walk& settings, walkers& state, int first, int rows)
{
    const std::ptrdiff_t stride = state.position.stride();
    const float* const top = settings.alphabet->top.data();
    const float* const base = settings.base;
    const matrix<std::int32_t>& pull = settings.channel->pull;
    const float* const bank = settings.channel->kicks[0];
    const std::uint64_t last_kick = settings.channel->kicks.rows() - 1;
    const float kick = settings.kick * static_cast<float>(M_SQRT1_2);
    const float signed_kicks[2] = { kick, -kick };
    const auto sharpness = hn::Set(d, settings.sharpness);
    const auto step_size = hn::Set(d, settings.step_size);
    const auto momentum = hn::Set(d, settings.momentum);
    const auto memory = hn::Set(d, settings.memory);
    float* const position = state.position[first];
    float* const velocity = state.velocity[first];
    float* const strain = state.strain[first];
    float* const target = state.target[first];
    std::int16_t* current = state.denoised[0][first];
    std::int16_t* next = state.denoised[1][first];

    for (int step = settings.steps; step > 0; --step) {
        const float* kicks[8];
        float scales[8];
        std::uint64_t bits = 0;
        for (int i = 0; i < 8; ++i, bits >>= 16) {
            if (i % 4 == 0)
                bits = next_random(state.random);
            kicks[i] = bank + (bits >> 1 & last_kick) * stride;
            scales[i] = signed_kicks[bits & 1];
        }
        const product<std::int32_t> drift{ reinterpret_cast<const std::int32_t*>(current),
                                           stride / 2,
                                           1,
                                           pull[0],
                                           stride,
                                           rows,
                                           pull.rows(),
                                           static_cast<int>(stride) };
        multiply(drift, [&](int row, int column, hn::Vec<decltype(di)> sum) HWY_ATTR {
            const std::ptrdiff_t at = row * stride + column;
            const auto goal = hn::MulAdd(hn::ConvertTo(d, sum),
                                         hn::Set(d, 1 / (pull_scale * level_scale)),
                                         hn::Load(d, base + column));
            const auto x = hn::Load(d, position + at);
            auto move = hn::Mul(hn::Load(d, velocity + at), momentum);
            move = hn::MulAdd(hn::Load(d, kicks[row] + column), hn::Set(d, scales[row]), move);
            move =
                hn::MulAdd(hn::Load(d, kicks[row + 4] + column), hn::Set(d, scales[row + 4]), move);
            move = hn::MulAdd(hn::Sub(goal, x), step_size, move);
            if (step == 1)
                hn::Store(goal, d, target + at);
            hn::Store(move, d, velocity + at);
            hn::Store(hn::Add(x, move), d, position + at);
            const auto strained = hn::Add(hn::Add(x, hn::Load(d, strain + at)), move);
            const auto limit = hn::LoadU(d, top + column);
            const auto denoised =
                Prior ? denoise(strained, limit, sharpness, *settings.thresholds, column)
                      : denoise(strained, limit, sharpness);
            const auto kept = hn::Mul(hn::Sub(strained, denoised), memory);
            hn::Store(kept, d, strain + at);
            store_fixed_point(hn::Sub(denoised, kept), next + at);
        });
        std::swap(current, next);
    }
}

void run_walk(const walk& settings, walkers& state)
{
    const int rows = state.position.rows();
    for (int first = 0; first < rows; first += 4)
        if (settings.thresholds != nullptr)
            walk_rows<true>(settings, state, first, std::min(4, rows - first));
        else
            walk_rows<false>(settings, state, first, std::min(4, rows - first));
    if (settings.steps % 2 != 0)
        std::swap(state.denoised[0], state.denoised[1]);
}

} // namespace gr::langevin::kernels::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::langevin::kernels {

HWY_EXPORT(build_preconditioner);
HWY_EXPORT(start_walk);
HWY_EXPORT(run_walk);

void build_preconditioner(const matrix<float>& pull,
                          const matrix<float>& root,
                          std::uint64_t seed,
                          preconditioner& result)
{
    HWY_DYNAMIC_DISPATCH(build_preconditioner)(pull, root, seed, result);
}

void start_walk(const walk& settings, const float* start, walkers& state)
{
    HWY_DYNAMIC_DISPATCH(start_walk)(settings, start, state);
}

void run_walk(const walk& settings, walkers& state)
{
    HWY_DYNAMIC_DISPATCH(run_walk)(settings, state);
}

} // namespace gr::langevin::kernels
#endif
