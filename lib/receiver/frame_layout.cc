// SPDX-License-Identifier: GPL-3.0-or-later
#include "receiver/frame_shape.h"
#include "support/require.h"

namespace gr::langevin {

frame_layout frame_layout::from_grid(const std::vector<std::complex<float>>& known,
                                     const std::vector<std::uint8_t>& data,
                                     int fft_size,
                                     int cp_len,
                                     int guard)
{
    require_range("the FFT size", fft_size, 1, max_fft_size);
    require_range("cp_len", cp_len, 0, fft_size);
    require_range("guard", guard, 0, max_slot_len);
    const std::size_t size = fft_size;
    require(!data.empty() && data.size() % size == 0 && !known.empty() &&
                known.size() % data.size() == 0,
            "known must be [user][symbol][bin] and data [symbol][bin] with ",
            size,
            " bins, but they have ",
            known.size(),
            " and ",
            data.size(),
            " values");
    const std::size_t symbols = data.size() / size;
    const std::size_t users = known.size() / data.size();
    const std::size_t length = symbols * (size + cp_len) + std::size_t{ 2 } * guard;
    require_range<std::size_t>("the samples of a frame", length, 1, max_slot_len);

    frame_layout layout;
    layout.cp_len = cp_len;
    layout.frame_len = layout.slot_len = static_cast<int>(length);
    layout.slot_times = { 0 };
    layout.pilot_stride = fft_size + cp_len;
    layout.max_offset = std::min(std::max(guard, cp_len), max_fft_size);
    layout.training.resize(size);
    layout.known_values.resize(known.size());
    layout.data_mask.resize(data.size());
    for (std::size_t symbol = 0; symbol < symbols; ++symbol)
        layout.known_symbols.push_back(
            { 0, guard + cp_len + static_cast<int>(symbol) * layout.pilot_stride });
    for (std::size_t centred = 0; centred < size; ++centred) {
        const std::size_t bin = (centred + size - size / 2) % size;
        bool has_data = false;
        bool has_known = false;
        for (std::size_t symbol = 0; symbol < symbols; ++symbol) {
            const bool is_data = data[symbol * size + centred] != 0;
            layout.data_mask[symbol * size + bin] = is_data ? 1 : 0;
            has_data = has_data || is_data;
            for (std::size_t user = 0; user < users; ++user) {
                const sample value = known[(user * symbols + symbol) * size + centred];
                layout.known_values[(symbol * users + user) * size + bin] = value;
                has_known = has_known || value != sample();
            }
        }
        layout.training[bin] = has_data || has_known ? 1 : 0;
        if (has_data)
            layout.data_bins.push_back(static_cast<int>(bin));
    }
    return frame_shape(std::move(layout), 1).layout;
}

} // namespace gr::langevin
