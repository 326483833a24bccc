// SPDX-License-Identifier: GPL-3.0-or-later

// Highway includes this once per target.
#if defined(LANGEVIN_COMPRESS_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef LANGEVIN_COMPRESS_INL
#undef LANGEVIN_COMPRESS_INL
#else
#define LANGEVIN_COMPRESS_INL
#endif

#include <hwy/highway.h>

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

/// hn::Compress for 32-bit lanes. Without AVX-512, Highway 1.0 copies its table on every call.
template <typename D>
HWY_INLINE hn::Vec<D> compress(D d, hn::Vec<D> values, hn::Mask<D> selected)
{
    if constexpr (hn::MaxLanes(D()) == 4 || hn::MaxLanes(D()) == 8) {
        std::uint8_t bits[8];
        hn::StoreMaskBits(d, selected, bits);
        const auto order = hn::LoadU(hn::Rebind<std::uint8_t, D>(), selected_lanes[bits[0]].data());
        return hn::TableLookupLanes(
            values, hn::IndicesFromVec(d, hn::PromoteTo(hn::RebindToSigned<D>(), order)));
    } else {
        return hn::Compress(values, selected);
    }
}

} // namespace gr::langevin::kernels::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
