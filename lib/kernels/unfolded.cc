// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/unfolded.h"

#include "kernels/targets.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/unfolded.cc"
#include <hwy/foreach_target.h> // must precede highway.h

#include "kernels/denoiser-inl.h"
#include "kernels/matmul-inl.h"
#include "kernels/random-inl.h"

#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::langevin::kernels::HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

constexpr float log2_e = 1.44269504F;

void apply_layer(const dense_layer& layer, const matrix<float>& in, matrix<float>& out)
{
    const hn::ScalableTag<float> d;
    const int lanes = static_cast<int>(hn::Lanes(d));
    multiply_into(product_of(in, layer.weights, in.rows(), layer.inputs), out);
    const float* bias = layer.weights[layer.inputs];
    for (int row = 0; row < out.rows(); ++row) {
        for (int i = 0; i < out.stride(); i += lanes) {
            auto x = hn::Add(hn::Load(d, out[row] + i), hn::Load(d, bias + i));
            if (layer.elu) {
                const auto power = hn::Mul(hn::Min(x, hn::Zero(d)), hn::Set(d, log2_e));
                x = hn::Max(x, hn::Sub(exp2_negative(power), hn::Set(d, 1.0F)));
            }
            hn::Store(x, d, out[row] + i);
        }
    }
}

void change_basis(const matrix<float>& in, const matrix<float>& basis, matrix<float>& out)
{
    multiply_into(product_of(in, basis, in.rows(), basis.rows()), out);
}

void denoise_amplitudes(const axes& symbols, float sigma, matrix<float>& amplitudes)
{
    const hn::ScalableTag<float> d;
    const int lanes = static_cast<int>(hn::Lanes(d));
    const auto precision = hn::Set(d, sigma > 0 ? log2_e / (2 * sigma * sigma) : 0.0F);
    for (int i = 0; i < amplitudes.stride(); i += lanes) {
        const auto top = hn::LoadU(d, symbols.top.data() + i);
        const auto unit = hn::LoadU(d, symbols.unit.data() + i);
        const auto to_levels =
            hn::IfThenElseZero(hn::Gt(unit, hn::Zero(d)), hn::Div(hn::Set(d, 1.0F), unit));
        const auto sharpness = hn::Mul(precision, hn::Mul(unit, unit));
        for (int row = 0; row < amplitudes.rows(); ++row) {
            const auto x = hn::Mul(hn::Load(d, amplitudes[row] + i), to_levels);
            const auto level = sigma > 0
                                   ? posterior_mean(x, top, sharpness, symbols.most_levels - 1)
                                   : nearest_level(x, top);
            hn::Store(hn::Mul(level, unit), d, amplitudes[row] + i);
        }
    }
}

void draw_rows(std::uint64_t seed, bool normal, matrix<float>& out)
{
    const hn::ScalableTag<float> d;
    const int lanes = static_cast<int>(hn::Lanes(d));
    random_lanes random(seed);
    for (int row = 0; row < out.rows(); ++row)
        for (int i = 0; i < out.stride(); i += lanes)
            hn::Store(normal ? random.normal() : random.uniform(), d, out[row] + i);
}

} // namespace gr::langevin::kernels::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::langevin::kernels {

HWY_EXPORT(apply_layer);
HWY_EXPORT(change_basis);
HWY_EXPORT(denoise_amplitudes);
HWY_EXPORT(draw_rows);

void apply_layer(const dense_layer& layer, const matrix<float>& in, matrix<float>& out)
{
    HWY_DYNAMIC_DISPATCH(apply_layer)(layer, in, out);
}

void change_basis(const matrix<float>& in, const matrix<float>& basis, matrix<float>& out)
{
    HWY_DYNAMIC_DISPATCH(change_basis)(in, basis, out);
}

void denoise_amplitudes(const axes& symbols, float sigma, matrix<float>& amplitudes)
{
    HWY_DYNAMIC_DISPATCH(denoise_amplitudes)(symbols, sigma, amplitudes);
}

void draw_rows(std::uint64_t seed, bool normal, matrix<float>& out)
{
    HWY_DYNAMIC_DISPATCH(draw_rows)(seed, normal, out);
}

} // namespace gr::langevin::kernels
#endif
