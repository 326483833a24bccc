# SPDX-License-Identifier: GPL-3.0-or-later
import time
from types import SimpleNamespace

import numpy as np
import pmt
import pytest
from gnuradio import blocks, digital, gr, langevin
from gnuradio.langevin.simulation.channels import complex_gaussian, noise_variance

R, U, K, S = 8, 3, 5, 4


def draw(frames=6, snr_db=30, modulation="16qam", antennas=R, users=U):
    rng = np.random.default_rng(0)
    if isinstance(modulation, str):
        modulation = [langevin.Constellation(modulation).points] * users
    labels = np.stack([rng.integers(len(each), size=(frames, S, K)) for each in modulation], -1)
    x = np.stack([np.asarray(each)[labels[..., u]] for u, each in enumerate(modulation)], -1)
    H = complex_gaussian(rng, frames, K, antennas, users) / np.sqrt(antennas)
    noise_var = noise_variance(snr_db, antennas, users)
    y = np.einsum("fkru,fsku->fskr", H, x)
    y += np.sqrt(noise_var) * complex_gaussian(rng, *y.shape)
    return SimpleNamespace(H=H, y=y, x=x, labels=labels, noise_var=noise_var)


def tag(offset, key, value):
    return gr.tag_utils.python_to_tag((offset, pmt.intern(key), pmt.to_pmt(value), pmt.PMT_F))


def wire(block, data, outputs=1, tags=(), channel_tags=(), repeat=False):
    top = gr.top_block()
    for port, (values, marks) in enumerate([(data.H, channel_tags), (data.y, tags)]):
        source = blocks.vector_source_c(values.ravel(), repeat, values[0].size, list(marks))
        top.connect(source, (block, port))
    kinds = [(blocks.vector_sink_b, 1), (blocks.vector_sink_c, 8), (blocks.vector_sink_f, 4)]
    sinks = []
    for port, (make_sink, size) in enumerate(kinds[:outputs]):
        sinks.append(make_sink(block.output_signature().sizeof_stream_item(port) // size))
        top.connect((block, port), sinks[-1])
    return top, sinks


@pytest.fixture
def run(run_flowgraph):
    def run(block, data, **wiring):
        top, sinks = wire(block, data, **wiring)
        run_flowgraph(top)
        return [np.reshape(sink.data(), (*data.y.shape[:3], -1)) for sink in sinks]

    return run


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


@pytest.mark.parametrize("method", ["langevin", "zf", "mmse", "vblast", "kbest", "ml"])
def test_outputs_are_the_sent_labels_points_and_bits(run, method):
    data = draw()
    block = langevin.mimo_detector(R, U, K, S, method=method)
    labels, points, llr = run(block, data, outputs=3)
    np.testing.assert_array_equal(labels, data.labels)
    np.testing.assert_allclose(points, data.x, atol=1e-6)
    bits = data.labels[..., None] >> np.arange(3, -1, -1) & 1
    np.testing.assert_array_equal(llr > 0, bits.reshape(llr.shape))


def test_takes_a_modulation_per_user_and_gnu_radio_constellations(run):
    stock = digital.constellation_16qam()
    points = [langevin.Constellation(name).points for name in ("bpsk", "64qam")] + [stock.points()]
    data = draw(snr_db=35, modulation=points)
    block = langevin.mimo_detector(R, U, K, S, ["bpsk", "64qam", stock])
    labels, _, llr = run(block, data, outputs=3)
    np.testing.assert_array_equal(labels, data.labels)
    assert llr.shape[-1] == 11


@pytest.mark.parametrize(
    "stock", [digital.constellation_qpsk(), digital.qam.qam_constellation(64, False, "gray")]
)
def test_gnu_radios_constellations_keep_their_scale(run, stock):
    data = draw(snr_db=40, modulation=[stock.points()] * U)
    labels, points = run(langevin.mimo_detector(R, U, K, S, stock), data, outputs=2)
    np.testing.assert_array_equal(labels, data.labels)
    np.testing.assert_allclose(points, data.x, atol=1e-5)
    result = langevin.detect(data.H[0], data.y[0].swapaxes(0, 1), modulation=stock)
    np.testing.assert_allclose(result.symbols.swapaxes(0, 1), data.x[0], atol=1e-5)


def test_samples_that_do_not_fit_are_logged_once(run, capfd):
    data = draw()
    run(langevin.mimo_detector(R, U, K, S, noise_var=data.noise_var), data)
    assert "do not fit" not in "".join(capfd.readouterr())
    run(langevin.mimo_detector(R, U, K, S, "qpsk", noise_var=data.noise_var), data)
    assert "".join(capfd.readouterr()).count("do not fit") == 1


def test_the_llrs_may_be_the_only_output(run_flowgraph):
    data, block = draw(), langevin.mimo_detector(R, U, K, S, outputs=["llr"])
    (top, _), sink = wire(block, data, outputs=0), blocks.vector_sink_f(S * K * U * 4)
    top.connect(block, sink)
    run_flowgraph(top)
    bits = data.labels[..., None] >> np.arange(3, -1, -1) & 1
    np.testing.assert_array_equal(np.array(sink.data()) > 0, bits.ravel())


@pytest.mark.parametrize("together, frames", [(1, 24), (4, 7), (5, 10), (100, 7)])
def test_items_together_share_a_channel_that_repeats(run_flowgraph, together, frames):
    data, last = draw(), draw(modulation="qpsk")
    data.y[-1, 1:], data.labels[-1, 1:] = last.y[-1, 1:], last.labels[-1, 1:]
    items = SimpleNamespace(H=data.H.repeat(S, 0), y=data.y.reshape(-1, K, R))
    items.H[21:] = last.H[-1]
    block = langevin.mimo_detector(R, U, K, 1, items_together=together)
    tags = [tag(6, "time", 2), tag(21, "settings", {"modulation": "qpsk"})]
    top, (sink,) = wire(block, items, tags=tags)
    run_flowgraph(top)
    np.testing.assert_array_equal(sink.data(), data.labels.ravel())
    assert [each.offset for each in sink.tags()] == [6, 21]
    assert (block.totals()["frames"], block.totals()["vectors"]) == (frames, 6 * S * K)


def test_items_together_may_each_have_their_own_channel(run_flowgraph):
    data = draw(frames=11)
    block = langevin.mimo_detector(R, U, K, 1, items_together=4)
    top, (sink,) = wire(block, SimpleNamespace(H=data.H, y=data.y[:, 0]))
    run_flowgraph(top)
    np.testing.assert_array_equal(sink.data(), data.labels[:, 0].ravel())
    assert block.totals()["frames"] == 3


def test_u_langevin_uses_the_shipped_model(run):
    data = draw(frames=1, snr_db=26, antennas=64, users=32)
    (labels,) = run(langevin.mimo_detector(64, 32, K, S, method="u-langevin"), data)
    np.testing.assert_array_equal(labels, data.labels)


DISTURBANCES = [
    {"noise_var": None},
    {"noise_var": 0.05},
    {"noise_var": np.linspace(0.02, 0.08, R)},
    {"noise_var": 0.04 * np.eye(R) + 0.01j * (np.eye(R, k=1) - np.eye(R, k=-1))},
    {"noise_var": "per-antenna"},
    {"noise_var": "covariance", "distortion": "estimate"},
    {"noise_var": 0.05, "distortion": [0.01, 0.02, 0.03]},
]


@pytest.mark.parametrize("disturbance", DISTURBANCES)
@pytest.mark.parametrize("route", ["constructor", "setter", "tag"])
def test_first_frame_equals_detect(run, disturbance, route):
    data = draw(frames=1, snr_db=9)
    start = disturbance if route == "constructor" else {"noise_var": 7.0}
    block = langevin.mimo_detector(R, U, K, S, seed=3, **start)
    if route == "setter":
        block.set_distortion(disturbance.get("distortion"))
        block.set_noise_var(disturbance["noise_var"])
    tags = [tag(0, "settings", disturbance)] if route == "tag" else []
    labels, _, llr = run(block, data, outputs=3, tags=tags)
    expected = langevin.detect(
        data.H[0], data.y[0].swapaxes(0, 1), seed=3, soft=True, **disturbance
    )
    np.testing.assert_array_equal(labels[0].swapaxes(0, 1), expected.indices)
    np.testing.assert_allclose(llr[0].swapaxes(0, 1), expected.llr, rtol=1e-3, atol=1e-3)


def test_impulses_are_weighted_down(run):
    data = draw(frames=1)
    data.y[0, ::2, :, 5] += 10
    (white,) = run(langevin.mimo_detector(R, U, K, S), data)
    tags = [tag(0, "settings", {"noise_var": "impulsive"})]
    (labels,) = run(langevin.mimo_detector(R, U, K, S), data, tags=tags)
    assert (white != data.labels).any()
    np.testing.assert_array_equal(labels, data.labels)


def test_results_depend_on_the_seed_but_not_on_threads_or_chunks(run):
    data = draw(frames=12, snr_db=8, antennas=6, users=6)
    preset = langevin.Schedule(levels=4, steps_per_level=3, trajectories=2)

    def labels(most_frames=100, **options):
        block = langevin.mimo_detector(6, 6, K, S, preset=preset, **options)
        block.set_max_noutput_items(most_frames)
        return run(block, data)[0]

    reference = labels(threads=1)
    np.testing.assert_array_equal(labels(threads=3, most_frames=1), reference)
    np.testing.assert_array_equal(labels(threads=2, most_frames=5), reference)
    assert (labels(threads=1, seed=1) != reference).any()


def test_only_tags_of_the_received_input_reach_every_output(run_flowgraph):
    top, sinks = wire(
        langevin.mimo_detector(R, U, K, S),
        draw(),
        outputs=3,
        tags=[tag(0, "start", 1), tag(4, "time", 2)],
        channel_tags=[tag(2, "estimate", 3)],
    )
    run_flowgraph(top)
    for sink in sinks:
        seen = [(each.offset, str(each.key), pmt.to_python(each.value)) for each in sink.tags()]
        assert seen == [(0, "start", 1), (4, "time", 2)]


def test_bad_samples_affect_only_their_vectors_and_are_reported_per_frame():
    data = draw()
    data.H[1, 2, 0, 0] = np.nan
    data.H[2, 0] = 0
    data.y[3, 1, 4, 5] = np.inf
    data.y[4] = np.nan
    invalid = np.zeros(data.y.shape[:3], bool)
    invalid[1, :, 2] = invalid[2, :, 0] = invalid[3, 1, 4] = invalid[4] = True

    block = langevin.mimo_detector(R, U, K, S)
    top, sinks = wire(block, data, outputs=3, repeat=True)
    messages = blocks.message_debug()
    top.msg_connect(block, "statistics", messages, "store")
    top.start()
    wait_until(lambda: messages.num_messages() > 6 and sinks[2].nitems_read(0) >= 6)
    wait_until(lambda: sinks[0].nitems_read(0) >= 6)
    top.stop()
    top.wait()

    labels, _, llr = (
        np.reshape(sink.data(), (-1, S, K, n))[:6]
        for sink, n in zip(sinks, (U, U, 4 * U), strict=True)
    )
    np.testing.assert_array_equal(labels, np.where(invalid[..., None], 0, data.labels))
    assert np.isfinite(llr).all() and not llr[invalid].any()
    reports = [pmt.to_python(messages.get_message(index)) for index in range(6)]
    assert [each["frame"] for each in reports] == list(range(6))
    assert [each["invalid"] for each in reports] == list(invalid.sum(axis=(1, 2)))
    assert {each["vectors"] for each in reports} == {S * K}
    assert reports[0]["noise_var"] == pytest.approx(data.noise_var, rel=0.4)


def test_budget_limits_the_work_and_drops_no_frame(run):
    data = draw(snr_db=14, antennas=12, users=12)
    steps = {}
    for budget in (0, 3000):
        block = langevin.mimo_detector(12, 12, K, S, noise_var=data.noise_var, screening=False)
        block.set_budget(budget)
        run(block, data)
        totals = block.totals()
        assert totals["frames"] == 6
        assert (totals["unfinished"] > 0) == (budget > 0)
        steps[budget] = totals["trajectory_steps"]
    assert 0 < steps[3000] <= 6 * 3000 < steps[0]


def test_a_deadline_cuts_frames_short_and_drops_none(run):
    data = draw(snr_db=14, antennas=12, users=12)
    block = langevin.mimo_detector(12, 12, K, S, noise_var=data.noise_var, deadline=1e-9)
    tags = [tag(2, "settings", {"deadline": 3600}), tag(4, "settings", {"deadline": None})]
    (hurried,) = run(block, data, tags=tags)
    (calm,) = run(langevin.mimo_detector(12, 12, K, S, noise_var=data.noise_var), data)
    assert [block.totals()[key] for key in ("frames", "cut_short", "rebuilds")] == [6, 2, 0]
    np.testing.assert_array_equal(hurried[2:], calm[2:])
    assert (hurried[:2] == data.labels[:2]).mean() > 0.3


def test_screening_stays_off_across_presets(run):
    block = langevin.mimo_detector(R, U, K, S, screening=False)
    block.set_preset("accurate")
    run(block, draw())
    assert block.totals()["settled_langevin"] == 6 * S * K


def test_a_settings_tag_applies_from_exactly_its_frame(run):
    first, second = (
        draw(modulation="qpsk"),
        draw(snr_db=35, modulation=[langevin.Constellation("64qam", "renew").points] * U),
    )
    first.y[4:], first.labels[4:], first.H[4:] = second.y[4:], second.labels[4:], second.H[4:]
    block = langevin.mimo_detector(R, U, K, S, "qpsk", labelling="renew")
    block.set_modulation(langevin.Constellation("qpsk"))
    (labels,) = run(block, first, tags=[tag(4, "settings", {"modulation": "64qam"})])
    np.testing.assert_array_equal(labels, first.labels)


MALFORMED = [
    pmt.from_double(1),
    pmt.cons(pmt.make_dict(), pmt.make_u8vector(3, 0)),
    pmt.list2(pmt.from_long(1), pmt.from_long(2)),
    pmt.to_pmt({1: 2}),
    pmt.to_pmt({"\x1b[2J": 1}),
    pmt.to_pmt({"noise_var": "loud"}),
    pmt.to_pmt({"noise_var": -1.0}),
    pmt.to_pmt({"noise_var": float("nan")}),
    pmt.to_pmt({"noise_var": 1j}),
    pmt.to_pmt({"noise_var": []}),
    pmt.to_pmt({"noise_var": [1.0, 2.0]}),
    pmt.to_pmt({"distortion": [0.1, 0.1]}),
    pmt.to_pmt({"modulation": ["qpsk", "qpsk"]}),
    pmt.to_pmt({"modulation": 16}),
    pmt.to_pmt({"method": "guess"}),
    pmt.to_pmt({"deadline": -1.0}),
    pmt.to_pmt({"deadline": float("nan")}),
    pmt.to_pmt({"deadline": "soon"}),
    pmt.to_pmt({"budget": 1.5}),
    pmt.to_pmt({"budget": float("inf")}),
    pmt.to_pmt({"noise_var": 9.0, "preset": "slow"}),
    pmt.to_pmt({"preset": "slow", "noise_var": 9.0}),
]


def test_malformed_messages_change_nothing_and_good_ones_still_apply(capfd):
    block = langevin.mimo_detector(R, U, K, S, noise_var=0.5)
    top, _ = wire(block, draw(), repeat=True)
    top.start()
    try:
        for message in MALFORMED:
            block._post(pmt.intern("settings"), message)
        wait_until(lambda: block.totals()["rejected"] == len(MALFORMED))
        frames = block.totals()["frames"]
        wait_until(lambda: block.totals()["frames"] > frames)
        assert block.totals()["noise_var"] == pytest.approx(0.5)
        block._post(pmt.intern("settings"), pmt.cons(pmt.intern("noise_var"), pmt.to_pmt(0.25)))
        wait_until(lambda: block.totals()["noise_var"] == pytest.approx(0.25))
    finally:
        top.stop()
        top.wait()
    log = "".join(capfd.readouterr())
    assert "unknown key '?[2J'" in log


@pytest.mark.parametrize(
    "arguments, options, cause",
    [
        ((0, U, K, S), {}, "num_antennas"),
        ((R, 513, K, S), {}, "num_users.*513"),
        ((R, U, -1, S), {}, "num_subcarriers.*-1"),
        ((R, U, K, 2**40), {}, "num_symbols"),
        ((1024, 512, 65536, 1), {}, "channel item of 65536 x 1024 x 512"),
        ((R, U, 65536, 65536), {}, "received item"),
        ((R, U, K, S), {"modulation": "8psk"}, "8psk"),
        ((R, U, K, S), {"outputs": ["llr", "llr"]}, "twice"),
        ((R, U, K, S), {"outputs": ["bits"]}, "labels, points, llr"),
        ((R, U, K, S), {"items_together": 0}, "items_together"),
        ((R, U, K, S), {"noise_var": -1}, "noise_var"),
        ((R, U, K, S), {"method": "mmnet"}, "mmnet"),
        ((R, U, K, S), {"method": "u-langevin"}, "64"),
    ],
)
def test_bad_parameters_are_named(arguments, options, cause):
    with pytest.raises(ValueError, match=cause):
        langevin.mimo_detector(*arguments, **options)


def test_a_refused_setter_changes_nothing(run):
    block = langevin.mimo_detector(R, U, K, S)
    for setter, value in [
        (block.set_noise_var, np.ones(R + 1)),
        (block.set_distortion, -0.1),
        (block.set_modulation, ["qpsk"] * (U + 1)),
        (block.set_preset, "slow"),
        (block.set_method, "u-langevin"),
        (block.set_budget, -1),
    ]:
        with pytest.raises(ValueError):
            setter(value)
    data = draw()
    np.testing.assert_array_equal(run(block, data)[0], data.labels)


def test_a_tag_can_switch_to_u_langevin_as_the_setter_does(run):
    data = draw(frames=2, snr_db=15, antennas=64, users=32)
    tagged, called = (langevin.mimo_detector(64, 32, K, S, method="zf") for _ in range(2))
    called.set_method("u-langevin")
    (labels,) = run(tagged, data, tags=[tag(0, "settings", {"method": "u-langevin"})])
    np.testing.assert_array_equal(labels, run(called, data)[0])
    assert tagged.totals()["settled_langevin"] > 0


def test_only_a_real_change_rebuilds_the_detector(run):
    block = langevin.mimo_detector(R, U, K, S, budget=7000)
    block.set_modulation("16QAM")
    block.set_preset("fast")
    block.set_method("langevin")
    block.set_budget(7000)
    block.set_noise_var(0.1)
    same = {"modulation": "16QAM", "preset": "fast", "method": "langevin", "budget": 7e3}
    run(block, draw(), tags=[tag(1, "settings", same)])
    assert (block.totals()["rebuilds"], block.totals()["rejected"]) == (0, 0)
    block.set_preset("accurate")
    assert block.totals()["rebuilds"] == 1


def test_the_llr_output_keeps_its_size(run):
    block = langevin.mimo_detector(R, U, K, S)
    block.set_modulation("256qam")
    with pytest.raises(ValueError, match=r"12 bits.*24"):
        wire(block, draw(), outputs=3)[0].start()

    block = langevin.mimo_detector(R, U, K, S)
    run(block, draw(), outputs=3)
    block.set_modulation(["qpsk", "16qam", "64qam"])
    with pytest.raises(ValueError, match=r"12 bits.*6"):
        block.set_modulation("qpsk")


def test_warns_of_sizes_that_inflate_buffers(capfd):
    langevin.mimo_detector(64, 32, 1200, 14)
    assert "buffer" not in "".join(capfd.readouterr())
    langevin.mimo_detector(63, 31, 101, 1)
    assert "factors of two" in "".join(capfd.readouterr())
