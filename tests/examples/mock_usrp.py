# SPDX-License-Identifier: GPL-3.0-or-later
"""Runs the sdr_receiver of this working directory on a stand-in for UHD, which plays files.

It follows UHD's n3xx.py and magnesium.py for the clocks, and gr-uhd's usrp_source_impl.cc for the
tags. Like an X410 it makes only fractions of its master clock. It prints the state that it ran in.
"""

import importlib
import json
import sys
from types import SimpleNamespace

import numpy as np
import pmt
from gnuradio import blocks, gr, uhd

MASTER_CLOCK, BOARDS, LOCKED = json.loads(sys.argv.pop(1))
CHANNELS = 4
# Clock and time. Asked for another pair, a board takes both from the source that was set last.
VALID = [("internal",) * 2, ("external",) * 2, ("external", "internal"), ("gpsdo",) * 2]


class Radio(gr.hier_block2):
    def __init__(self, address, stream):
        super().__init__("radio", gr.io_signature(0, 0, 0), gr.io_signature(CHANNELS, CHANNELS, 8))
        self.boards = [{"clock": "internal", "time": "internal"} for _ in range(BOARDS)]
        self.channels = [{} for _ in range(CHANNELS)]
        self.sources = [blocks.vector_source_c([]) for _ in range(CHANNELS)]
        for port, source in enumerate(self.sources):
            self.connect(source, (self, port))

    def load(self):
        time = pmt.make_tuple(pmt.from_uint64(9), pmt.from_double(0.25))
        for port, source in enumerate(self.sources):
            frequency = pmt.from_double(self.channels[port].get("frequency", 0))
            values = {"rx_time": time, "rx_rate": pmt.from_double(self.rate), "rx_freq": frequency}
            tags = [gr.python_to_tag((0, pmt.intern(k), v, pmt.PMT_F)) for k, v in values.items()]
            source.set_data(np.fromfile(f"antenna_{port}.fc32", np.complex64), tags)

    def change_source(self, board, kind, source):
        old = {key: self.boards[board][key] for key in ("clock", "time")}
        new = old | {kind: source}
        if (new["clock"], new["time"]) not in VALID:
            new = {"clock": source, "time": source}
        if new != old:
            self.boards[board] = new
            for channel in self.channels[board * CHANNELS // BOARDS :][: CHANNELS // BOARDS]:
                channel.pop("frequency", None)
                channel.pop("gain", None)

    def set_clock_source(self, source, board):
        self.change_source(board, "clock", source)

    def set_time_source(self, source, board):
        self.change_source(board, "time", source)

    def get_clock_source(self, board):
        return self.boards[board]["clock"]

    def get_time_source(self, board):
        return self.boards[board]["time"]

    def set_time_unknown_pps(self, time):
        for board in self.boards:
            board["time_is_set"] = True

    def set_samp_rate(self, rate):
        self.rate = MASTER_CLOCK / round(MASTER_CLOCK / rate)

    def get_samp_rate(self):
        return self.rate

    def set_center_freq(self, frequency, channel):
        self.channels[channel]["frequency"] = frequency

    def set_gain(self, gain, channel):
        self.channels[channel]["gain"] = gain

    def set_antenna(self, connector, channel):
        self.channels[channel]["connector"] = connector

    def get_num_mboards(self):
        return BOARDS

    def get_mboard_sensor_names(self, board):
        return ["ref_locked"]

    def get_mboard_sensor(self, name, board):
        return SimpleNamespace(to_bool=lambda: LOCKED)


def main():
    assert all(hasattr(uhd.usrp_source, name) for name in vars(Radio) if name[1:4] == "et_")
    uhd.usrp_source = Radio
    sys.path.insert(0, "")
    example = importlib.import_module("sdr_receiver")

    class Top(example.sdr_receiver):
        def start(self):
            self.radio.load()
            self.run_state = json.dumps([self.radio.boards, self.radio.channels])
            gr.top_block.start(self)

        def show(self):
            self.wait()
            self.labels.close()
            print(self.run_state)
            sys.exit()

    example.main(Top)


if __name__ == "__main__":
    main()
