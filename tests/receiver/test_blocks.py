# SPDX-License-Identifier: GPL-3.0-or-later
import numpy as np
import pmt
import pytest
from air_link import Link, gaussian, slotted
from gnuradio import blocks, gr
from gnuradio.langevin import receiver

SOUNDER = receiver.FrameLayout.slotted("BGGPPPUGGG")


@pytest.fixture
def synchronize(run_flowgraph):
    """Returns the block, where each frame started, and each frame's labels."""

    def run(link, streams):
        top = gr.top_block()
        synchronizer = receiver.frame_synchronizer(link.layout, link.antennas)
        front_end = receiver.uplink_front_end(link.layout, link.antennas, refinements=0, threads=1)
        detector = front_end.make_detector(threads=1)
        labels = blocks.vector_sink_b(link.labels[0].size, 4)
        for antenna, stream in enumerate(streams):
            top.connect(blocks.vector_source_c(stream), (synchronizer, antenna))
        top.connect(synchronizer, front_end, detector, labels)
        top.connect((front_end, 1), (detector, 1))
        top.connect((front_end, 2), blocks.null_sink(8 * link.labels[0].size))
        top.connect((front_end, 3), blocks.null_sink(link.layout.num_users))
        run_flowgraph(top)
        starts = np.array([pmt.to_long(tag.value) for tag in labels.tags()])
        return synchronizer, starts, np.reshape(labels.data(), (-1, *link.labels.shape[1:]))

    return run


def frames_decoded(link, labels):
    return [n for n, sent in enumerate(link.labels) if any((sent == got).all() for got in labels)]


@pytest.mark.parametrize(
    "layout", [SOUNDER, receiver.FrameLayout.burst(2, 20)], ids=["slots", "burst"]
)
@pytest.mark.parametrize("lead", [0, 777, 9000, 30000])
def test_every_frame_is_found_from_the_first_to_the_last(synchronize, rng, layout, lead):
    link = Link(layout=layout, antennas=6, frames=5, carrier_offset=5e-5)
    streams = np.hstack([0.1 * gaussian(rng, 6, lead), link.streams()])
    block, starts, labels = synchronize(link, streams)
    np.testing.assert_array_equal(labels, link.labels)
    due = lead + layout.slot_times[0] + layout.frame_len * np.arange(5)
    np.testing.assert_allclose(starts, due, atol=8)
    assert (block.frames(), block.relocks()) == (5, 0)


@pytest.mark.parametrize("lost", [100, 1120, 5000, 9000, 14000])
def test_lock_is_regained_after_lost_samples(synchronize, lost):
    link = Link(layout=SOUNDER, antennas=6, frames=9)
    gap = 3 * SOUNDER.frame_len + 5000
    block, _, labels = synchronize(link, np.delete(link.streams(), np.s_[gap : gap + lost], 1))
    assert set(frames_decoded(link, labels)) >= {0, 1, 2, 5, 6, 7, 8}
    assert block.relocks() >= 1


def test_bad_samples_and_silence_cost_only_their_frames(synchronize):
    link = Link(layout=SOUNDER, antennas=6, frames=8)
    streams = link.streams().reshape(6, 8, -1)
    streams[:, 2] = np.nan
    streams[:, 4:6] = 0
    block, _, labels = synchronize(link, streams.reshape(6, -1))
    assert frames_decoded(link, labels) == [0, 1, 3, 6, 7]
    assert (block.frames(), block.relocks()) == (5, 0)


@pytest.mark.parametrize("absent", [0, 2])
def test_an_absent_user_does_not_shift_the_others(synchronize, absent):
    present = np.arange(3) != absent
    link = Link(layout=SOUNDER, antennas=6, frames=3, user_gain=present)
    _, _, labels = synchronize(link, link.streams())
    np.testing.assert_array_equal(labels, link.labels * present)


def test_locks_below_the_noise_with_dead_and_unaligned_antennas(synchronize):
    link = Link(layout=SOUNDER, antennas=8, frames=4, noise=3, antenna_delay=np.arange(8) % 3 * 17)
    streams = link.streams()
    streams[0] = 0
    _, starts, _ = synchronize(link, streams)
    np.testing.assert_allclose(starts, 3360 + SOUNDER.frame_len * np.arange(4), atol=45)


@pytest.mark.parametrize(
    "carrier_offset, dc, tone",
    [(1e-3, 0, 0), (-5e-3, 0, 0), (3e-3, 0.1, 0), (0, 10, 0), (0, 0, 0.5)],
)
def test_locks_to_a_free_running_radio_with_spurs(synchronize, carrier_offset, dc, tone):
    link = Link(layout=SOUNDER, antennas=6, frames=3, carrier_offset=carrier_offset)
    streams = link.streams()
    spurs = dc + tone * np.exp(2j * np.pi * 30 / 64 * np.arange(streams.shape[1]))
    np.testing.assert_array_equal(synchronize(link, streams + spurs)[2], link.labels)


def test_noise_alone_gives_no_frame(synchronize):
    link = Link(layout=SOUNDER, antennas=2, frames=10, user_gain=0)
    assert synchronize(link, link.streams())[0].frames() == 0


def test_the_blocks_equal_the_receiver_and_report_each_frame(run_flowgraph):
    link = Link(antennas=7, frames=2, noise=0.1, saturation=1.2, user_gain=[1, 1, 0, 1])
    samples = link.samples()
    front_end = receiver.ofdm_front_end(link.layout, 7)
    estimator = receiver.channel_estimator(link.layout, 7)
    estimator.set_refinements(2)
    with pytest.raises(ValueError, match="refinements must be from 0 to 100, not 101"):
        estimator.set_refinements(101)
    sinks = [blocks.vector_sink_c(480 * size, 2) for size in (16, 4, 4)] + [blocks.vector_sink_b(4)]
    messages = blocks.message_debug()
    top = gr.top_block()
    top.connect(blocks.vector_source_c(samples.ravel(), False, samples[0].size), front_end)
    for port in range(3):
        top.connect((front_end, port), (estimator, port))
    for port, sink in enumerate(sinks):
        top.connect((estimator, port), sink)
    top.msg_connect(estimator, "link", messages, "store")
    run_flowgraph(top)

    frames = [link.receive(frame, refinements=2) for frame in samples]
    for name, sink in zip(["H", "y", "equalized", "valid"], sinks, strict=True):
        np.testing.assert_array_equal(sink.data(), np.ravel([getattr(f, name) for f in frames]))
    report = pmt.to_python(messages.get_message(1))
    assert report.pop("frame") == 1
    assert len(report) == 6
    for name, value in report.items():
        np.testing.assert_array_equal(value, getattr(frames[1], name))


def test_bad_arguments_are_named():
    with pytest.raises(ValueError, match="sample_type must be fc32 or sc16, not sc8"):
        receiver.ofdm_front_end(SOUNDER, 4, "sc8")
    with pytest.raises(ValueError, match=r"threads must be from 0 to .*not -1"):
        receiver.ofdm_front_end(SOUNDER, 4, threads=-1)
    with pytest.raises(TypeError, match="layout must be a FrameLayout, not str"):
        receiver.frame_synchronizer("PPU", 4)
    with pytest.raises(ValueError, match=r"a frame item of .* the limit is"):
        receiver.ofdm_front_end(slotted(200), 1024)
