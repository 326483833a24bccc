# SPDX-License-Identifier: GPL-3.0-or-later
"""No frame can keep a deadline of a nanosecond, and every frame one of an hour."""

import time

import numpy as np
import pmt
import pytest
from air_link import gaussian
from gnuradio import blocks, gr, langevin
from gnuradio.langevin import coding, receiver

LAYOUT = receiver.FrameLayout.slotted("PPU")
PACKETS = coding.PacketFormat.pdu(LAYOUT.num_vectors, 4, 0.5)
POINTS = langevin.Constellation("16qam").points
FRAMES, ANTENNAS = 24, 4


def tag(offset, key, value):
    return gr.python_to_tag((offset, pmt.intern(key), pmt.to_pmt(value), pmt.PMT_F))


def frames_of(labels, rng, noise):
    waves = receiver.modulate(LAYOUT, POINTS[labels.reshape(FRAMES, 10, 48, 2)])
    air = gaussian(rng, ANTENNAS, 2) @ waves + noise * gaussian(rng, ANTENNAS, waves.shape[1])
    return air.reshape(ANTENNAS, FRAMES, -1, LAYOUT.slot_len).transpose(1, 2, 0, 3)


def build(kind, rng, throttled, repeat=False, **options):
    labels = rng.integers(1, 16, size=(FRAMES, LAYOUT.num_vectors, 2))
    if kind == "receiver":
        block = langevin.uplink_receiver(LAYOUT, ANTENNAS, threads=1, **options)
        inputs = [frames_of(labels, rng, 0.003)]
    else:
        block = langevin.mimo_detector(ANTENNAS, 2, 480, 1, threads=1, **options)
        H = gaussian(rng, FRAMES, 480, ANTENNAS, 2)
        inputs = [H, np.einsum("fkru,fku->fkr", H, POINTS[labels])]
    top, sink, store = gr.top_block(), blocks.vector_sink_b(960), blocks.message_debug()
    for port, items in enumerate(inputs):
        tags = [tag(frame, "number", frame) for frame in range(FRAMES)]
        source = blocks.vector_source_c(items.ravel(), repeat, items[0].size, tags)
        pace = [blocks.throttle(8 * items[0].size, 1e9)] * throttled
        top.connect(source, *pace, (block, port))
    top.connect(block, sink)
    top.msg_connect(block, "statistics", store, "store")
    return top, block, sink, store, labels.reshape(FRAMES, -1)


@pytest.mark.parametrize("kind", ["detector", "receiver"])
@pytest.mark.parametrize("throttled, live", [(True, None), (False, True)])
def test_a_live_block_that_is_behind_skips_whole_frames(rng, capfd, kind, throttled, live):
    top, block, sink, store, labels = build(kind, rng, throttled, True, deadline=1e-9, live=live)
    top.start()
    limit = time.monotonic() + 120
    while block.totals()["skipped"] < 6 and time.monotonic() < limit:
        time.sleep(0.001)
    block.set_deadline(None)
    done = block.nitems_read(0) + 8
    while min(sink.nitems_read(0), store.num_messages() + block.totals()["skipped"]) < done:
        time.sleep(0.001)
    top.stop()
    top.wait()

    decided, totals = np.reshape(sink.data(), (-1, 960))[:done], block.totals()
    gaps = [each.offset for each in sink.tags() if str(each.key) == "skipped"]
    assert len(gaps) == totals["skipped"] >= 6
    expected = labels[np.arange(done) % FRAMES]
    expected[gaps] = 0
    np.testing.assert_array_equal(decided, expected)
    numbers = [pmt.to_long(each.value) for each in sink.tags() if str(each.key) == "number"]
    assert numbers[:done] == [frame % FRAMES for frame in range(done)]
    reports = [pmt.to_python(store.get_message(n)) for n in range(done - len(gaps))]
    steps = np.diff([-1, *(each["frame"] for each in reports)])
    assert [each["skipped"] for each in reports] == list(steps - 1)
    assert sum(each["cut_short"] for each in reports) == totals["cut_short"]
    assert 1 <= "".join(capfd.readouterr()).count("frames skipped so far") < len(gaps)


@pytest.mark.parametrize("kind", ["detector", "receiver"])
@pytest.mark.parametrize(
    "throttled, options",
    [
        (False, {"deadline": 1e-9}),
        (True, {"deadline": 1e-9, "live": False}),
        (True, {}),
        (True, {"deadline": 3600}),
    ],
)
def test_other_blocks_skip_nothing(run_flowgraph, rng, kind, throttled, options):
    top, block, sink, _, labels = build(kind, rng, throttled, **options)
    run_flowgraph(top)
    np.testing.assert_array_equal(sink.data(), labels.ravel())
    assert (block.totals()["skipped"], block.totals()["frames"]) == (0, FRAMES)
    if kind == "receiver":
        # A frame that leaves nothing to improve is not cut short, however late it is.
        cut_short = block.totals()["cut_short"]
        assert cut_short > FRAMES / 2 if options.get("deadline") == 1e-9 else cut_short == 0


def test_frames_in_flight_give_what_one_thread_gives(run_flowgraph, rng):
    labels = [
        [PACKETS.encode([rng.bytes(99)], user, 480) for user in (0, 1)] for _ in range(FRAMES)
    ]
    frames = frames_of(np.swapaxes(labels, 1, 2), rng, 0.3)
    tags = [tag(9, "settings", {"method": "zf"}), tag(15, "settings", {"method": "ep"})]

    def run(threads):
        block = langevin.uplink_receiver(
            LAYOUT,
            ANTENNAS,
            packets=PACKETS,
            outputs=["llr"],
            tag_statistics=True,
            threads=threads,
            passes=1,
        )
        top, sink, store = gr.top_block(), blocks.vector_sink_f(3840), blocks.message_debug()
        top.connect(
            blocks.vector_source_c(frames.ravel(), False, frames[0].size, tags), block, sink
        )
        top.msg_connect(block, "packets", store, "store")
        run_flowgraph(top)
        pdus = [pmt.serialize_str(store.get_message(n)) for n in range(store.num_messages())]
        return sink.data(), pdus, [(each.offset, str(each.value)) for each in sink.tags()]

    alone = run(1)
    assert len(alone[1]) > FRAMES
    assert run(2) == alone
    assert run(3) == alone
