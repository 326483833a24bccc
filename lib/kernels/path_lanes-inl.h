// SPDX-License-Identifier: GPL-3.0-or-later

// Highway includes this once per target.
#if defined(LANGEVIN_PATH_LANES_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef LANGEVIN_PATH_LANES_INL
#undef LANGEVIN_PATH_LANES_INL
#else
#define LANGEVIN_PATH_LANES_INL
#endif

#include "kernels/denoiser-inl.h"

#include <hwy/highway.h>

#include <cstddef>

HWY_BEFORE_NAMESPACE();
namespace gr::langevin::kernels::HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

constexpr hn::ScalableTag<float> d;
constexpr hn::RebindToSigned<hn::ScalableTag<float>> di;
constexpr int lanes = static_cast<int>(hn::MaxLanes(d));
/// Added to a small number, it leaves the nearest integer in the lowest bits.
constexpr float rounder = 8388608;

using integers = hn::Vec<decltype(di)>;

/// Paths are stored in groups of one to a lane. Both ends are included.
struct group_span {
    int first, last;
};

/// The values of the given paths, which lie in `groups`; a group's values are `step` apart.
template <typename D, typename T>
HWY_INLINE hn::Vec<D>
look_up(D tag, const T* values, std::ptrdiff_t step, group_span groups, integers paths)
{
    const auto indices = hn::IndicesFromVec(tag, hn::And(paths, hn::Set(di, lanes - 1)));
    auto found = hn::TableLookupLanes(hn::Load(tag, values + groups.first * step), indices);
    for (int group = groups.first + 1; group <= groups.last; ++group)
        found = hn::IfThenElse(hn::RebindMask(tag, hn::Gt(paths, hn::Set(di, group * lanes - 1))),
                               hn::TableLookupLanes(hn::Load(tag, values + group * step), indices),
                               found);
    return found;
}

/// Takes a group of paths down by one or two decided axes: each inherits its ancestor's rows of
/// means, and moves them by what it decided.
template <int Axes>
class descent
{
public:
    HWY_INLINE
    descent(integers ancestors, const float* from, std::ptrdiff_t group_step, float* to, int rows)
        : d_ancestors(ancestors), d_from(from), d_group_step(group_step), d_to(to), d_rows(rows)
    {
    }

    floats levels[Axes];
    const float* feedback[Axes];

    HWY_INLINE void inherit(group_span sources) const
    {
        if (sources.last == sources.first)
            return pass<1, false>(sources.first);
        if (sources.last == sources.first + 1)
            return pass<2, false>(sources.first);
        pass<3, false>(sources.first);
        for (int group = sources.first + 3; group <= sources.last; ++group)
            pass<1, true>(group);
    }

private:
    HWY_INLINE auto descends_from(int least_group) const
    {
        return hn::RebindMask(d, hn::Gt(d_ancestors, hn::Set(di, least_group * lanes - 1)));
    }

    /// Serves the paths from `Groups` groups. A `Later` pass leaves those of earlier groups alone.
    template <int Groups, bool Later>
    HWY_INLINE void pass(int group) const
    {
        const auto indices = hn::IndicesFromVec(d, hn::And(d_ancestors, hn::Set(di, lanes - 1)));
        const float* const from = d_from + group * d_group_step;
        const std::ptrdiff_t step = d_group_step;
        const auto first = descends_from(group);
        const auto second = descends_from(group + 1);
        const auto third = descends_from(group + 2);
        const auto pick = [=](std::ptrdiff_t row) HWY_ATTR {
            const auto source = [=](std::ptrdiff_t i) HWY_ATTR {
                return hn::TableLookupLanes(hn::Load(d, from + i * step + row * lanes), indices);
            };
            auto mean = source(0);
            if constexpr (Groups > 1)
                mean = hn::IfThenElse(second, source(1), mean);
            if constexpr (Groups > 2)
                mean = hn::IfThenElse(third, source(2), mean);
            return mean;
        };
        floats surprises[Axes];
        const float* slopes[Axes];
        for (int axis = 0; axis < Axes; ++axis) {
            surprises[axis] = hn::Sub(levels[axis], pick(axis));
            slopes[axis] = feedback[axis];
        }
        float* const to = d_to;
        for (std::ptrdiff_t block = Axes, rows = d_rows; block < rows; block += Axes)
            for (std::ptrdiff_t row = block; row < block + Axes; ++row) {
                auto mean = pick(row);
                for (int axis = 0; axis < Axes; ++axis)
                    mean = hn::MulAdd(hn::Set(d, slopes[axis][row]), surprises[axis], mean);
                if constexpr (Later)
                    mean = hn::IfThenElse(first, mean, hn::Load(d, to + row * lanes));
                hn::Store(mean, d, to + row * lanes);
            }
    }

    integers d_ancestors;
    const float* d_from;
    std::ptrdiff_t d_group_step;
    float* d_to;
    int d_rows;
};

} // namespace gr::langevin::kernels::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
