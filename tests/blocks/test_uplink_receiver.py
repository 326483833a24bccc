# SPDX-License-Identifier: GPL-3.0-or-later
import dataclasses

import numpy as np
import pmt
import pytest
from air_link import Link, slotted
from gnuradio import blocks, gr
from gnuradio.langevin import receiver

SINKS = {
    "labels": (blocks.vector_sink_b, 1),
    "points": (blocks.vector_sink_c, 8),
    "llr": (blocks.vector_sink_f, 4),
    "equalized": (blocks.vector_sink_c, 8),
    "valid": (blocks.vector_sink_b, 1),
    "estimated_ser": (blocks.vector_sink_f, 4),
}


def tag(offset, key, value):
    return gr.tag_utils.python_to_tag((offset, pmt.intern(key), pmt.to_pmt(value), pmt.PMT_F))


def source_of(samples, tags=()):
    make = blocks.vector_source_s if samples.dtype == np.int16 else blocks.vector_source_c
    return make(samples.ravel(), False, samples[0].size, list(tags))


@pytest.fixture
def run(run_flowgraph):
    """Returns the sinks of these outputs, and each frame's statistics."""

    def run(block, samples, outputs=("labels",), tags=()):
        top = gr.top_block()
        top.connect(source_of(samples, tags), block)
        sinks = {}
        for port, name in enumerate(outputs):
            make, size = SINKS[name]
            sinks[name] = make(block.output_signature().sizeof_stream_item(port) // size, 4)
            top.connect((block, port), sinks[name])
        store = blocks.message_debug()
        top.msg_connect(block, "statistics", store, "store")
        run_flowgraph(top)
        return sinks, [pmt.to_python(store.get_message(n)) for n in range(store.num_messages())]

    return run


@pytest.mark.parametrize("sample_type", ["fc32", "sc16"])
def test_outputs_are_the_sent_labels_points_and_bits(run, sample_type):
    link = Link(frames=3)
    samples = link.samples()
    if sample_type == "sc16":
        samples = (2000 * samples.view(np.float32)).round().astype(np.int16)
    block = receiver.uplink_receiver(link.layout, link.antennas, "16qam", sample_type=sample_type)
    sinks, _ = run(block, samples, ["labels", "points", "llr"])
    np.testing.assert_array_equal(sinks["labels"].data(), link.labels.ravel())
    np.testing.assert_allclose(sinks["points"].data(), link.points.ravel(), atol=1e-6)
    bits = link.labels[..., None] >> np.arange(3, -1, -1) & 1
    np.testing.assert_array_equal(np.greater(sinks["llr"].data(), 0), bits.ravel())


def test_ports_statistics_and_tags_equal_receiver_detect(run):
    link = Link(antennas=7, noise=0.1, saturation=1.2, user_gain=[1, 1, 0, 1])
    samples = link.samples()
    outputs = ["estimated_ser", "equalized", "valid", "labels"]
    block = receiver.uplink_receiver(link.layout, 7, outputs=outputs, tag_statistics=True)
    sinks, (report,) = run(block, samples, outputs, [tag(0, "start", 5)])
    expected = receiver.Receiver(link.layout, 7).detect(samples[0])

    np.testing.assert_array_equal(sinks["labels"].data(), expected.indices.ravel())
    np.testing.assert_array_equal(sinks["valid"].data(), [1, 1, 0, 1])
    np.testing.assert_array_equal(sinks["estimated_ser"].data(), expected.estimated_ser)
    error = np.reshape(sinks["equalized"].data(), link.points.shape) - link.points
    assert 1e-3 < np.mean(abs(error[..., expected.valid]) ** 2) < 0.1

    tags = {str(each.key): pmt.to_python(each.value) for each in sinks["estimated_ser"].tags()}
    assert tags["start"] == 5
    assert [str(each.key) for each in sinks["labels"].tags()] == ["start"]
    wanted = dataclasses.asdict(expected.statistics) | vars(expected)
    for found in (report, tags["statistics"]):
        assert (found.pop("notes") or {}) == expected.notes
        assert found.pop("frame", 0) == 0
        assert {"valid", "estimated_ser", "lost_packets", "vectors", "timing"} < set(found)
        for name in found.keys() & wanted.keys():
            np.testing.assert_array_equal(found[name], wanted[name], name)


def test_totals_sum_the_frames_and_survive_wild_ones(run):
    link = Link(frames=4, user_gain=[1, 0, 1, 1])
    samples = link.samples()
    samples[1] = np.nan
    block = receiver.uplink_receiver(link.layout, link.antennas)
    sinks, reports = run(block, samples)
    labels = np.reshape(sinks["labels"].data(), link.labels.shape)
    np.testing.assert_array_equal(labels[2:], link.labels[2:] * [1, 0, 1, 1])
    totals = block.totals()
    assert (totals["frames"], list(totals["valid"])) == (4, [3, 0, 3, 3])
    assert list(totals["estimated_ser"] < 0.01) == [True, False, True, True]
    for name in ("vectors", "refinements", "lost_packets", "dropped_antennas", "clipped_samples"):
        assert totals[name] == sum(each[name] for each in reports)
    kinds = [kind for each in reports for kind in each["notes"] or {}]
    assert totals["noted_frames"] == {kind: kinds.count(kind) for kind in kinds}


@pytest.fixture
def switching():
    """Two frames of QPSK and two of 64-QAM, which tracking spoils if it expects QPSK."""
    links = [Link(frames=2, noise=1e-3, phase_noise=2e-3, modulation=m) for m in ("qpsk", "64qam")]
    samples = np.concatenate([link.samples() for link in links])
    return samples, np.concatenate([link.labels for link in links])


def test_a_tag_changes_tracking_and_detection_from_its_frame(run, switching):
    samples, labels = switching
    block = receiver.uplink_receiver(slotted(4), 16, "qpsk")
    tags = [
        tag(1, "settings", {"noise_var": 1.0}),
        tag(2, "settings", {"modulation": "64qam"}),
        tag(3, "settings", {"refinements": 0, "modulation": "64qam"}),
    ]
    sinks, reports = run(block, samples, tags=tags)
    np.testing.assert_array_equal(sinks["labels"].data(), labels.ravel())
    assert reports[3]["refinements"] == 0
    assert (block.totals()["rejected"], block.totals()["rebuilds"]) == (1, 2)


@pytest.mark.parametrize("route", ["front end", "detector", "tag"])
def test_the_chain_of_blocks_follows_a_change_of_modulation(run_flowgraph, switching, route):
    samples, labels = (each[2:] for each in switching)

    def run(modulation, route=None):
        front_end = receiver.uplink_front_end(slotted(4), 16, modulation)
        detector = front_end.make_detector()
        if route in ("front end", "detector"):
            (detector if route == "detector" else front_end).set_modulation("64qam")
        tags = [tag(0, "settings", {"modulation": "64qam"})] if route == "tag" else []
        decided = blocks.vector_sink_b(labels[0].size, 2)
        equalized = blocks.vector_sink_c(labels[0].size, 2)
        top = gr.top_block()
        top.connect(source_of(samples, tags), front_end, detector, decided)
        top.connect((front_end, 1), (detector, 1))
        top.connect((front_end, 2), equalized)
        top.connect((front_end, 3), blocks.null_sink(4))
        run_flowgraph(top)
        return decided.data(), equalized.data()

    decided, equalized = run("qpsk", route)
    np.testing.assert_array_equal(decided, labels.ravel())
    assert equalized == run("64qam")[1] != run("qpsk")[1]


@pytest.mark.parametrize(
    "options, cause",
    [
        ({"refinements": 101}, "refinements must be from 0 to 100, not 101"),
        ({"sample_type": "sc8"}, "sc8"),
        ({"outputs": ["labels", "bits"]}, "outputs must be a list from labels, .*bits"),
        ({"outputs": ["llr", "llr"]}, "twice"),
        ({"outputs": ["payloads"]}, "payloads needs a packet format"),
        ({"outputs": []}, "at least one"),
        ({"method": "mmnet"}, "mmnet"),
        ({"modulation": ["qpsk"] * 3}, "3"),
    ],
)
def test_bad_parameters_are_named(options, cause):
    with pytest.raises(ValueError, match=cause):
        receiver.uplink_receiver(slotted(4), 16, **options)
