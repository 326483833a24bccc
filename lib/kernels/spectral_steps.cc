// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/spectral_steps.h"

#include "kernels/targets.h"

#include <algorithm>
#include <cmath>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/spectral_steps.cc"
#include <hwy/foreach_target.h> // must precede highway.h

#include <hwy/highway.h>

#include "kernels/denoiser-inl.h"
#include "kernels/matmul-inl.h"
#include "kernels/random-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::langevin::kernels::HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

constexpr hn::ScalableTag<float> d;
constexpr int lanes = static_cast<int>(hn::MaxLanes(d));

void multiply_rows(const matrix<float>& rows,
                   const matrix<float>& right,
                   int depth,
                   matrix<float>& out)
{
    out.resize(rows.rows(), right.stride());
    multiply_into(product_of(rows, right, rows.rows(), depth), out);
}

/// How many levels to either side of the nearest can have a weight above 2^-20.
HWY_INLINE int reach_of_denoiser(const axes& alphabet, float sigma)
{
    float unit = 1;
    for (const float each : alphabet.unit)
        unit = each > 0 ? std::min(unit, each) : unit;
    const float sharpness = static_cast<float>(M_LOG2E) * unit * unit / (2 * sigma * sigma);
    int reach = 1;
    while (reach + 1 < alphabet.most_levels &&
           sharpness * static_cast<float>(4 * reach * (reach + 1)) < 20)
        ++reach;
    return reach;
}

/// Turns amplitudes x into D(x) - x.
HWY_INLINE void denoise(const axes& alphabet, float sigma, int reach, matrix<float>& rows)
{
    const auto sharpness_per_unit = hn::Set(d, static_cast<float>(M_LOG2E) / (2 * sigma * sigma));
    const std::ptrdiff_t stride = rows.stride();
    for (int column = 0; column < stride; column += lanes) {
        const auto unit = hn::LoadU(d, alphabet.unit.data() + column);
        const auto top = hn::LoadU(d, alphabet.top.data() + column);
        const auto per_unit =
            hn::IfThenElseZero(hn::Gt(unit, hn::Zero(d)), hn::Div(hn::Set(d, 1.0F), unit));
        const auto sharpness = hn::Mul(hn::Mul(unit, unit), sharpness_per_unit);
        float* entry = rows[0] + column;
        for (int row = rows.rows(); row > 0; --row, entry += stride) {
            const auto x = hn::Load(d, entry);
            const auto mean = posterior_mean(hn::Mul(x, per_unit), top, sharpness, reach);
            hn::Store(hn::MulSub(mean, unit, x), d, entry);
        }
    }
}

void run_spectral_level(const spectral_level& settings, spectral_state& state)
{
    const spectral_level level = settings; // a copy cannot alias the stores
    const int count = level.alphabet->count;
    const std::ptrdiff_t stride = state.modes.stride();
    float* const modes = state.modes[0];
    const float* const injected = level.injected != nullptr ? (*level.injected)[0] : nullptr;
    random_lanes random(level.seed);
    const auto move = [&](int row, int column, floats pull) HWY_ATTR {
        const std::ptrdiff_t at = row * stride + column;
        const auto w = injected != nullptr ? hn::Load(d, injected + at) : random.normal();
        auto next = hn::MulAdd(hn::Load(d, level.keep + column),
                               hn::Load(d, modes + at),
                               hn::Load(d, level.offset + column));
        next = hn::MulAdd(hn::Load(d, level.prior + column), pull, next);
        hn::Store(hn::MulAdd(hn::Load(d, level.spread + column), w, next), d, modes + at);
    };

    // The strong modes come first. They ignore the prior, so its product leaves them out.
    const auto strong = static_cast<int>(
        std::find_if(level.prior, level.prior + count, [](float x) { return x != 0; }) -
        level.prior);
    const int skipped =
        strong == count ? static_cast<int>(stride) : strong / row_alignment * row_alignment;
    const int reach = reach_of_denoiser(*level.alphabet, level.sigma);
    for (int step = 0; step < level.steps; ++step) {
        if (strong < count) {
            HWY_NAMESPACE::multiply_rows(state.modes, *level.to_axes, count, state.pull);
            denoise(*level.alphabet, level.sigma, reach, state.pull);
            product<float> pull =
                product_of(state.pull, *level.to_modes, state.modes.rows(), count);
            pull.b += skipped;
            pull.columns -= skipped;
            multiply(pull, [&](int row, int column, floats value) HWY_ATTR {
                move(row, skipped + column, value);
            });
        }
        for (int row = 0; row < state.modes.rows(); ++row)
            for (int column = 0; column < skipped; column += lanes)
                move(row, column, hn::Zero(d));
    }
}

void fill_uniform(matrix<float>& rows, std::uint64_t seed)
{
    random_lanes random(seed);
    for (int row = 0; row < rows.rows(); ++row)
        for (int column = 0; column < rows.stride(); column += lanes)
            hn::Store(random.uniform(), d, rows[row] + column);
}

} // namespace gr::langevin::kernels::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::langevin::kernels {

HWY_EXPORT(run_spectral_level);
HWY_EXPORT(fill_uniform);
HWY_EXPORT(multiply_rows);

void run_spectral_level(const spectral_level& level, spectral_state& state)
{
    HWY_DYNAMIC_DISPATCH(run_spectral_level)(level, state);
}

void fill_uniform(matrix<float>& rows, std::uint64_t seed)
{
    HWY_DYNAMIC_DISPATCH(fill_uniform)(rows, seed);
}

void multiply_rows(const matrix<float>& rows,
                   const matrix<float>& right,
                   int depth,
                   matrix<float>& out)
{
    HWY_DYNAMIC_DISPATCH(multiply_rows)(rows, right, depth, out);
}

} // namespace gr::langevin::kernels
#endif
