# SPDX-License-Identifier: GPL-3.0-or-later
"""The capture source, the user splitter and the error-rate probe."""

import numpy as np
import pmt
import pytest
from capture_files import arrays, sounder
from gnuradio import blocks, gr, langevin
from gnuradio.langevin.captures import open_capture


def frames_source(frames, tags=()):
    make = {"uint8": blocks.vector_source_b, "float32": blocks.vector_source_f}[frames.dtype.name]
    return make(frames.ravel().tolist(), False, frames[0].size, tags)


def test_the_source_repeats_the_chosen_frames_with_their_numbers(tmp_path, run_flowgraph):
    simulator = sounder(tmp_path / "a.hdf5", antennas=2, frames=4)
    size = simulator.frame(0).size
    top, sink = gr.top_block(), blocks.vector_sink_s(size, 8)
    with open_capture(tmp_path / "a.hdf5", frames=slice(1, None, 2)) as capture:
        source = langevin.capture_source(capture, repeat=True)
        top.connect(source, blocks.head(2 * size, 5), sink)
        run_flowgraph(top)
    numbers = [1, 3, 1, 3, 1]
    assert sink.data() == np.ravel([simulator.frame(n) for n in numbers]).tolist()
    assert [(tag.offset, pmt.to_long(tag.value)) for tag in sink.tags()] == list(enumerate(numbers))


def test_arrays_through_the_detector_into_the_probe(tmp_path, run_flowgraph):
    given = arrays(frames=30, noise=0.6)
    np.savez(tmp_path / "a.npz", **given)
    top = gr.top_block()
    with open_capture(tmp_path / "a.npz", frames=slice(10, None)) as capture:
        source = langevin.capture_source(capture)
        detector = langevin.mimo_detector(8, 3, 1, 4, method="zf")
        probe = langevin.error_rate_probe(3, 4, capture=capture)
        top.connect(source, detector, probe)
        top.connect((source, 1), (detector, 1))
        run_flowgraph(top)
    wrong = langevin.detect(given["H"], given["y"], method="zf").symbols != given["x"]
    assert probe.errors() == wrong[10:].sum(axis=(0, 1)).tolist()
    assert (probe.symbols(), probe.error_rate() > 0) == ([80] * 3, True)


@pytest.mark.parametrize("window", [0, 3])
def test_the_probe_counts_valid_users_within_its_window(rng, run_flowgraph, window):
    decided, sent = rng.integers(2, size=(2, 10, 16, 4), dtype=np.uint8)
    valid = (rng.random((10, 4)) < 0.8).astype(np.uint8)
    probe = langevin.error_rate_probe(4, 16, window, use_valid=True)
    top, rates, messages = gr.top_block(), blocks.vector_sink_f(), blocks.message_debug()
    for port, frames in enumerate([decided, sent, valid]):
        top.connect(frames_source(frames), (probe, port))
    top.connect(probe, rates)
    top.msg_connect(probe, "error_rate", messages, "store")
    run_flowgraph(top)

    errors, counted = (decided != sent).sum(axis=1) * valid, 16 * valid
    spans = [slice(max(0, end - (window or end)), end) for end in range(1, 11)]
    assert rates.data() == pytest.approx([errors[s].sum() / counted[s].sum() for s in spans])
    assert pmt.to_python(messages.get_message(0))["errors"] == errors[0].tolist()
    probe.reset()
    assert (probe.error_rate(), probe.symbols()) == (0, [0] * 4)


@pytest.mark.parametrize("widths", [[1, 1, 1], [2, 6, 4]])
def test_the_splitter_gives_each_user_its_values(rng, run_flowgraph, widths):
    frames = rng.normal(size=(3, 8, sum(widths))).astype(np.float32)
    tag = gr.python_to_tag({"offset": 1, "key": pmt.intern("frame"), "value": pmt.from_long(7)})
    splitter = langevin.user_splitter(3, 8, gr.sizeof_float, widths)
    top, sinks = gr.top_block(), [blocks.vector_sink_f() for _ in widths]
    top.connect(frames_source(frames, [tag]), splitter)
    for user, sink in enumerate(sinks):
        top.connect((splitter, user), sink)
    run_flowgraph(top)
    for sink, expected in zip(sinks, np.split(frames, np.cumsum(widths)[:-1], 2), strict=True):
        assert sink.data() == expected.ravel().tolist()
        assert [each.offset for each in sink.tags()] == [expected[0].size]


@pytest.mark.parametrize("vectors", [8, 30_000])
def test_the_splitters_length_tags_count_values(rng, run_flowgraph, vectors):
    frames = rng.integers(256, size=(3, vectors, 4), dtype=np.uint8)
    marks = [(0, "packet_len", 2), (2, "packet_len", 1), (2, "frame_len", "text")]
    tags = [
        gr.python_to_tag((at, pmt.intern(key), pmt.to_pmt(n), pmt.PMT_F)) for at, key, n in marks
    ]
    splitter = langevin.user_splitter(2, vectors, 1, [1, 3])
    top, sinks = gr.top_block(), [blocks.vector_sink_b() for _ in range(2)]
    top.connect(frames_source(frames, tags), splitter)
    for user, sink in enumerate(sinks):
        top.connect((splitter, user), sink)
    run_flowgraph(top)
    for sink, expected in zip(sinks, np.split(frames, [1], 2), strict=True):
        size = expected[0].size
        assert sink.data() == expected.ravel().tolist()
        seen = [(each.offset, pmt.to_python(each.value)) for each in sink.tags()]
        assert seen == [(0, 2 * size), (2 * size, size), (2 * size, "text")]


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: langevin.user_splitter(0, 8), "num_users"),
        (lambda: langevin.user_splitter(2, 2**30), "1 GiB"),
        (lambda: langevin.user_splitter(2, 8, 4, [1, 2, 3]), "values_per_user"),
        (lambda: langevin.error_rate_probe(2, 0), "num_vectors"),
        (lambda: langevin.error_rate_probe(2, 8, window=-1), "window"),
        (lambda: langevin.capture_source("a.hdf5"), "open_capture"),
    ],
)
def test_bad_parameters_are_named(make, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        make()
