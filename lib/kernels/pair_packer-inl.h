// SPDX-License-Identifier: GPL-3.0-or-later

// Highway includes this once per target.
#if defined(LANGEVIN_PAIR_PACKER_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef LANGEVIN_PAIR_PACKER_INL
#undef LANGEVIN_PAIR_PACKER_INL
#else
#define LANGEVIN_PAIR_PACKER_INL
#endif

#include <hwy/highway.h>

#include <algorithm>
#include <array>
#include <cstdint>

HWY_BEFORE_NAMESPACE();
namespace gr::langevin::kernels::HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

/// For each mask of eight lanes, the lanes that it selects.
inline constexpr auto selected_lanes = [] {
    std::array<std::array<std::uint8_t, 8>, 256> table{};
    for (int mask = 0; mask < 256; ++mask)
        for (int lane = 0, count = 0; lane < 8; ++lane)
            if ((mask >> lane & 1) != 0)
                table[mask][count++] = static_cast<std::uint8_t>(lane);
    return table;
}();

/// The numbers of the selected lanes, in order, followed by any valid ones. Without AVX-512,
/// Highway 1.0's Compress copies its table on every call.
template <typename D, typename Integers = hn::RebindToSigned<D>>
HWY_INLINE hn::Vec<Integers> selected_first(D d, hn::Mask<D> selected)
{
    if constexpr (hn::MaxLanes(D()) == 4 || hn::MaxLanes(D()) == 8) {
        std::uint8_t bits[8];
        hn::StoreMaskBits(d, selected, bits);
        return hn::PromoteTo(
            Integers(), hn::LoadU(hn::Rebind<std::uint8_t, D>(), selected_lanes[bits[0]].data()));
    } else {
        return hn::Compress(hn::Iota(Integers(), 0), hn::RebindMask(Integers(), selected));
    }
}

/// Collects up to `capacity` selected pairs of a value and a name. It merges them into whole,
/// aligned vectors: a load that spans two stores stalls until all earlier stores have been written.
/// If `Single`, the capacity is at most one vector.
template <bool Single>
class pair_packer
{
    static constexpr hn::ScalableTag<float> d{};
    static constexpr hn::RebindToSigned<hn::ScalableTag<float>> di{};
    static constexpr int lanes = static_cast<int>(hn::MaxLanes(d));
    /// Over many short vectors, merging costs more than that stall.
    static constexpr bool overlapping = !Single && lanes <= 8;
    using values = hn::Vec<hn::ScalableTag<float>>;
    using names = hn::Vec<hn::RebindToSigned<hn::ScalableTag<float>>>;

public:
    /// The arrays are aligned, and have room for a vector more than `capacity`.
    HWY_INLINE pair_packer(float* values_out, std::int32_t* names_out, int capacity)
        : d_values(hn::Zero(d)),
          d_names(hn::Zero(di)),
          d_values_out(values_out),
          d_names_out(names_out),
          d_capacity(capacity)
    {
    }

    HWY_INLINE void append(values value, names name, hn::Mask<hn::ScalableTag<float>> selected)
    {
        const int added =
            std::min(d_capacity - d_count, static_cast<int>(hn::CountTrue(d, selected)));
        if constexpr (overlapping) {
            const auto order = selected_first(d, selected);
            hn::StoreU(hn::TableLookupLanes(value, hn::IndicesFromVec(d, order)),
                       d,
                       d_values_out + d_count);
            hn::StoreU(hn::TableLookupLanes(name, hn::IndicesFromVec(di, order)),
                       di,
                       d_names_out + d_count);
        } else {
            merge(value, name, selected_first(d, selected), added);
        }
        d_count += added;
    }

    /// Stores the last vector, and returns the number of pairs.
    HWY_INLINE int finish() const
    {
        if constexpr (!overlapping) {
            hn::Store(d_values, d, d_values_out + stored());
            hn::Store(d_names, di, d_names_out + stored());
        }
        return d_count;
    }

private:
    HWY_INLINE void merge(values value, names name, names selected, int added)
    {
        const auto place = hn::Sub(hn::Iota(di, 0), hn::Set(di, d_count - stored()));
        const auto order = hn::TableLookupLanes(
            selected, hn::IndicesFromVec(di, hn::And(place, hn::Set(di, lanes - 1))));
        value = hn::TableLookupLanes(value, hn::IndicesFromVec(d, order));
        name = hn::TableLookupLanes(name, hn::IndicesFromVec(di, order));
        const auto take = [&](auto mask) HWY_ATTR {
            d_values = hn::IfThenElse(hn::RebindMask(d, mask), value, d_values);
            d_names = hn::IfThenElse(mask, name, d_names);
        };
        take(hn::Gt(place, hn::Set(di, -1)));
        if constexpr (!Single) {
            finish();
            // What did not fit has wrapped around, and starts the next vector.
            take(hn::Lt(place, hn::Set(di, added - lanes)));
        }
    }

    HWY_INLINE int stored() const { return Single ? 0 : d_count & -lanes; }

    values d_values;
    names d_names;
    float* d_values_out;
    std::int32_t* d_names_out;
    int d_capacity;
    int d_count = 0;
};

} // namespace gr::langevin::kernels::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
