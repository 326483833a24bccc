# SPDX-License-Identifier: GPL-3.0-or-later
import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, langevin
from gnuradio.langevin import coding, receiver

LAYOUT = receiver.FrameLayout.slotted("BPPU")
PACKETS = coding.PacketFormat.pdu(LAYOUT.num_vectors, 4, 0.5)
VALUES = {
    "modulation": ["qpsk", ["bpsk", "64qam"], langevin.Constellation("16qam", "nr")],
    "preset": ["accurate", langevin.Schedule.preset("fast", rounds=1)],
    "method": ["mmse"],
    "budget": [77, 0],
    "deadline": [0.25, None],
    "live": [True, False, None],
    "refinements": [3],
    "noise_var": [0.5, [1, 2], [[2, 1j], [-1j, 2]], "per-antenna", "covariance", "impulsive", None],
    "distortion": [0.25, [0.5, 0.25], "estimate", None],
    "advance": [1e-6],
}
BLOCKS = {
    "mimo_detector": (2, 2, 3, 4),
    "uplink_receiver": (LAYOUT, 2),
    "channel_estimator": (LAYOUT, 2),
    "uplink_front_end": (LAYOUT, 2),
    "timed_client": (LAYOUT, 0, PACKETS),
}


@pytest.mark.parametrize("name", BLOCKS)
def test_every_setter_has_a_getter(name):
    options = {"sample_rate": 1e6} if name == "timed_client" else {}
    block = getattr(langevin, name)(*BLOCKS[name], **options)
    ours = [base for base in type(block).__mro__ if "langevin" in base.__module__]
    settings = {key[4:] for base in ours for key in vars(base) if key.startswith("set_")}
    assert settings
    for setting in sorted(settings):
        for value in VALUES[setting]:
            getattr(block, f"set_{setting}")(value)
            np.testing.assert_equal(getattr(block, setting)(), value)


def test_getters_follow_a_tag(run_flowgraph):
    settings = {"modulation": "qpsk", "preset": "paper", "method": "zf", "deadline": 2.0}
    tag = gr.python_to_tag((0, pmt.intern("settings"), pmt.to_pmt(settings), pmt.PMT_F))
    top, block = gr.top_block(), langevin.mimo_detector(1, 1, 1, 1, labelling="nr")
    for port in range(2):
        top.connect(blocks.vector_source_c([1], False, 1, [tag]), (block, port))
    top.connect(block, blocks.null_sink(1))
    run_flowgraph(top)
    assert {key: getattr(block, key)() for key in settings} == settings


def test_the_receivers_blocks_are_found_beside_the_others():
    names = [
        name
        for name in receiver.__all__
        if name.islower() and isinstance(getattr(receiver, name), type)
    ]
    assert "uplink_receiver" in names
    for name in names:
        assert name in langevin.__all__
        assert getattr(langevin, name) is getattr(receiver, name)


def test_a_packet_format_shows_its_size():
    assert str(PACKETS) == f"{PACKETS.max_payload} bytes"
