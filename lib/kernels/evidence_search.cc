// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/evidence_search.h"

#include "kernels/targets.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/evidence_search.cc"
#include <hwy/foreach_target.h> // must precede highway.h

#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::langevin::kernels::HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

void eliminate(
    const double* row, const double* factors, int count, int terms, double* rows, double* norms)
{
    const hn::CappedTag<double, term_alignment> d;
    for (int term = 0; term < terms; term += static_cast<int>(hn::Lanes(d))) {
        const auto re = hn::LoadU(d, row + term);
        const auto im = hn::LoadU(d, row + terms + term);
        auto real_squares = hn::Zero(d);
        auto imag_squares = hn::Zero(d);
        double* at = rows + term;
        for (std::ptrdiff_t i = 0; i < count; ++i, at += std::ptrdiff_t{ 2 } * terms) {
            const auto a = hn::Set(d, factors[2 * i]);
            const auto b = hn::Set(d, factors[2 * i + 1]);
            const auto real = hn::MulAdd(b, im, hn::NegMulAdd(a, re, hn::LoadU(d, at)));
            const auto imag = hn::NegMulAdd(b, re, hn::NegMulAdd(a, im, hn::LoadU(d, at + terms)));
            hn::StoreU(real, d, at);
            hn::StoreU(imag, d, at + terms);
            real_squares = hn::MulAdd(real, real, real_squares);
            imag_squares = hn::MulAdd(imag, imag, imag_squares);
        }
        hn::StoreU(hn::Add(real_squares, imag_squares), d, norms + term);
    }
}

void subtract_rows(const double* rows, const double* factors, int count, int terms, double* row)
{
    const hn::CappedTag<double, term_alignment> d;
    for (std::ptrdiff_t i = 0; i < count; ++i, rows += std::ptrdiff_t{ 2 } * terms) {
        const auto a = hn::Set(d, factors[2 * i]);
        const auto b = hn::Set(d, factors[2 * i + 1]);
        for (int term = 0; term < terms; term += static_cast<int>(hn::Lanes(d))) {
            const auto re = hn::LoadU(d, rows + term);
            const auto im = hn::LoadU(d, rows + terms + term);
            double* const at = row + term;
            hn::StoreU(hn::MulAdd(b, im, hn::NegMulAdd(a, re, hn::LoadU(d, at))), d, at);
            hn::StoreU(hn::NegMulAdd(b, re, hn::NegMulAdd(a, im, hn::LoadU(d, at + terms))),
                       d,
                       at + terms);
        }
    }
}

} // namespace gr::langevin::kernels::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::langevin::kernels {

HWY_EXPORT(eliminate);
HWY_EXPORT(subtract_rows);

void eliminate(
    const double* row, const double* factors, int count, int terms, double* rows, double* norms)
{
    HWY_DYNAMIC_DISPATCH(eliminate)(row, factors, count, terms, rows, norms);
}

void subtract_rows(const double* rows, const double* factors, int count, int terms, double* row)
{
    HWY_DYNAMIC_DISPATCH(subtract_rows)(rows, factors, count, terms, row);
}

} // namespace gr::langevin::kernels
#endif
