// SPDX-License-Identifier: GPL-3.0-or-later
#include "blocks/grid_ports.h"
#include "blocks/guarded.h"
#include "blocks/receiver_ports.h"
#include "receiver/ofdm/demodulator.h"

#include <gnuradio/io_signature.h>
#include <gnuradio/langevin/ofdm_front_end.h>

namespace gr::langevin {

namespace {

class ofdm_front_end_impl : public ofdm_front_end
{
public:
    ofdm_front_end_impl(const frame_shape& shape, sample_type type, int threads)
        : gr::sync_block("ofdm_front_end",
                         gr::io_signature::make(1, 1, frame_bytes(shape, type)),
                         gr::io_signature::makev(3, 3, spectra_bytes(shape))),
          d_type(type),
          d_shape(shape),
          d_pool(threads),
          d_demodulator(d_shape, d_pool),
          d_grid(shape.plan)
    {
    }

    // One frame per call, so that the next block starts on it while this one goes on.
    int work(int, gr_vector_const_void_star& inputs, gr_vector_void_star& outputs) override
    {
        const auto transform = [&] {
            d_demodulator.process(inputs[0], d_type, d_grid);
            write_grid(d_shape, d_grid, outputs);
            if (!d_grid.is_quiet)
                add_item_tag(1, nitems_written(1), pmt::mp(interference_key), pmt::PMT_T);
        };
        if (!guarded(*d_logger, "frame not transformed", transform))
            blank_items(*this, outputs);
        return 1;
    }

private:
    sample_type d_type;
    frame_shape d_shape;
    thread_pool d_pool;
    demodulator d_demodulator;
    received_grid d_grid;
};

} // namespace

ofdm_front_end::sptr
ofdm_front_end::make(const frame_layout& layout, int num_antennas, sample_type type, int threads)
{
    return gnuradio::make_block_sptr<ofdm_front_end_impl>(
        frame_shape(layout, num_antennas), type, threads);
}

} // namespace gr::langevin
