# SPDX-License-Identifier: GPL-3.0-or-later
import subprocess
import sys

import numpy as np
import pmt
import pytest
from gnuradio import blocks, digital, fft, gr, langevin
from gnuradio.langevin import receiver

KEY = "frame_len"
QAM = langevin.Constellation("16qam").points
PLAIN = ([k for k in range(-26, 27) if k not in (-21, -7, 0, 7, 21)],), ((-21, -7, 7, 21),)
CYCLING = (
    ([*range(1, 20), *range(44, 64)], list(range(20, 0, -1)), list(range(-20, 21, 2))),
    ((-23, 23), (-22, 22)),
)


def tag(offset, key, value):
    return gr.python_to_tag((int(offset), pmt.intern(key), pmt.to_pmt(value), pmt.PMT_F))


def length_tags(lengths):
    return [tag(at, KEY, n) for at, n in zip(np.cumsum([0, *lengths]), lengths, strict=False)]


def tags_of(sink, key):
    return [(t.offset, pmt.to_python(t.value)) for t in sink.tags() if str(t.key) == key]


class Link:
    """Stock transmitters and a multipath channel. `lengths` is [user][frame], in points."""

    def __init__(self, antennas, lengths, carriers=PLAIN, snr_db=35, seed=0, **given):
        rng, users = np.random.default_rng(seed), len(lengths)
        pilots = rng.choice([-1, 1], (users, 3, len(carriers[1][0]))).tolist()
        words = given.get("words") or receiver.orthogonal_sync_words(64, users, *carriers)
        self.arguments = 64, antennas, *carriers, pilots, words
        self.lengths = lengths
        points = given.get("points", [QAM] * users)
        self.labels = [rng.integers(len(points[u]), size=sum(lengths[u])) for u in range(users)]
        self.points = [np.asarray(points[u])[self.labels[u]] for u in range(users)]
        air = 0
        for user in range(users):
            top, sink = gr.top_block(), blocks.vector_sink_c()
            top.connect(
                blocks.vector_source_c(self.points[user], False, 1, length_tags(lengths[user])),
                digital.ofdm_carrier_allocator_cvc(64, *carriers, pilots[user], words[user], KEY),
                fft.fft_vcc(64, False, (), True),
                digital.ofdm_cyclic_prefixer(64, 80, 0, KEY),
                sink,
            )
            top.run()
            self.symbols = [n // 80 for _, n in tags_of(sink, KEY)]
            wave = np.array(sink.data()) / 8
            turn = rng.uniform(-1, 1) * given.get("offset", 0) / 64
            wave = wave * np.exp(2j * np.pi * turn * np.arange(wave.size))
            taps = 0.1 * rng.normal(size=(antennas, 4, 2)) @ [1, 1j]
            taps[:, 0] += np.exp(2j * np.pi * user * np.arange(antennas) / antennas)
            air = air + np.array([np.convolve(wave, each)[: wave.size] for each in taps])
        air += rng.normal(size=(*air.shape, 2)) @ [1, 1j] * (users / 2) ** 0.5 / 10 ** (snr_db / 20)
        start = 16 - given.get("early", 3)
        self.windows = air.reshape(antennas, -1, 80)[..., start : start + 64]

    def receive(self, run, tags=None, outputs=("points",), **options):
        self.block = receiver.ofdm_mimo_equalizer(*self.arguments, outputs=outputs, **options)
        top = gr.top_block()
        for antenna, windows in enumerate(self.windows):
            own = length_tags(self.symbols) if tags is None else tags
            source = blocks.vector_source_c(windows.ravel(), False, 64, own)
            top.connect(source, fft.fft_vcc(64, True, (), True), (self.block, antenna))
        kinds = {"points": "c", "labels": "b", "llr": "f"}
        sinks = [getattr(blocks, f"vector_sink_{kinds[k]}")() for k in outputs for _ in self.labels]
        for port, sink in enumerate(sinks):
            top.connect((self.block, port), sink)
        run(top)
        return sinks

    def check(self, sinks):
        for sink, lengths, points in zip(sinks, self.lengths, self.points, strict=True):
            assert tags_of(sink, KEY) == list(zip(np.cumsum([0, *lengths]), lengths, strict=False))
            np.testing.assert_allclose(sink.data(), points, atol=1e-5)


@pytest.mark.parametrize("carriers", [PLAIN, CYCLING], ids=["plain", "cycling"])
@pytest.mark.parametrize(("antennas", "users"), [(1, 1), (2, 2), (4, 4), (8, 4), (12, 10)])
def test_frames_of_any_length_come_back_whole(run_flowgraph, antennas, users, carriers):
    link = Link(antennas, [[480, 1, 47, 49, 1000, 96, 333, 480, 80]] * users, carriers)
    link.check(link.receive(run_flowgraph))


@pytest.mark.parametrize(("early", "offset"), [(0, 0), (12, 0), (6, 0.01)])
def test_early_windows_and_carrier_offsets(run_flowgraph, early, offset):
    link = Link(4, [[700, 1440, 100]] * 2, early=early, offset=offset)
    link.check(link.receive(run_flowgraph))


def test_users_fill_the_last_symbol_differently(run_flowgraph):
    link = Link(4, [[480, 433, 200], [450, 480, 201], [479, 460, 230]])
    link.check(link.receive(run_flowgraph))


def test_lengths_hold_where_symbols_are_wrong(run_flowgraph):
    link = Link(2, [[480, 460] * 15] * 2, snr_db=14)
    for sink, points in zip(link.receive(run_flowgraph), link.points, strict=True):
        found = np.array([n for _, n in tags_of(sink, KEY)])
        assert np.all(found[::2] == 480)
        assert np.mean(found[1::2] == 460) > 0.7
        assert 0 < np.mean(~np.isclose(sink.data()[:480], points[:480])) < 0.2


def test_a_tag_counts_the_points(run_flowgraph):
    link = Link(2, [[100, 100]] * 2, snr_db=0)
    tags = [*length_tags(link.symbols), tag(0, "points", 100), tag(5, "points", 7)]
    for sink in link.receive(run_flowgraph, tags, points_tag_key="points"):
        assert tags_of(sink, KEY) == [(0, 100)]
    assert link.block.dropped_frames() == 1


def test_gnu_radios_sync_words_and_constellation(run_flowgraph):
    words = [
        [
            make(64, *PLAIN)
            for make in (digital.ofdm_txrx._make_sync_word1, digital.ofdm_txrx._make_sync_word2)
        ]
    ]
    qpsk = digital.constellation_qpsk()
    link = Link(1, [[384, 100]], words=words, points=[qpsk.points()])
    link.check(link.receive(run_flowgraph, modulation=qpsk))


def test_bytes_llrs_and_tags(run_flowgraph):
    names, bits = ["qpsk", "64qam"], [2, 6]
    link = Link(4, [[100, 200]] * 2, points=[langevin.Constellation(n).points for n in names])
    tags = [*length_tags(link.symbols), tag(1, "mark", 1), tag(5, "mark", 2), tag(9, "mark", 3)]
    sinks = link.receive(run_flowgraph, tags, ("points", "labels", "llr"), modulation=names)
    link.check(sinks[:2])
    for user, labels in enumerate(link.labels):
        assert np.array_equal(sinks[2 + user].data(), labels)
        sent = labels[:, None] >> np.arange(bits[user])[::-1] & 1
        assert np.array_equal(np.array(sinks[4 + user].data()) > 0, sent.ravel())
    for sink, width in zip(sinks, [1, 1, 1, 1, *bits], strict=True):
        assert tags_of(sink, KEY) == [(0, 100 * width), (100 * width, 200 * width)]
        assert tags_of(sink, "mark") == [(0, 1), (100 * width, 2), (196 * width, 3)]


def test_a_frame_longer_than_the_buffers(run_flowgraph):
    link = Link(1, [[480]])
    link.windows = np.concatenate([link.windows[:, :1], *[link.windows[:, 1:4]] * 200], axis=1)
    (sink,) = link.receive(run_flowgraph, [tag(0, KEY, 601)])
    np.testing.assert_allclose(sink.data(), np.tile(link.points[0][:144], 200), atol=1e-5)


@pytest.mark.parametrize("length", [2, 0, -3, 9, 2**62, "four"])
def test_a_bad_frame_costs_only_itself(run_flowgraph, length):
    link = Link(2, [[96] * 3] * 2)
    sinks = link.receive(run_flowgraph, [tag(0, KEY, 4), tag(4, KEY, length), tag(8, KEY, 4)])
    assert (link.block.frames(), link.block.dropped_frames()) == (2, 1)
    for sink, points in zip(sinks, link.points, strict=True):
        np.testing.assert_allclose(sink.data(), np.delete(points, slice(96, 192)), atol=1e-5)


@pytest.mark.parametrize("value", [0, np.nan, np.inf])
def test_bad_samples_spare_the_next_frame(run_flowgraph, value):
    link = Link(2, [[96] * 2] * 2)
    link.windows[:, :4] = value
    for sink, points in zip(link.receive(run_flowgraph), link.points, strict=True):
        np.testing.assert_allclose(sink.data()[-96:], points[96:], atol=1e-5)


def test_a_short_frame_is_logged():
    script = """
from gnuradio import blocks, gr, langevin
top = gr.top_block()
top.connect(
    blocks.vector_source_c([1] * 4, False, 4),
    blocks.stream_to_tagged_stream(8, 4, 1, "frame_len"),
    langevin.ofdm_mimo_equalizer(4, 1, [[-1, 1]], [[]], [[[]]], [[[1] * 4]]),
    blocks.null_sink(8),
)
top.run()
"""
    log = subprocess.check_output(
        [sys.executable, "-c", script], stderr=subprocess.STDOUT, text=True, timeout=120
    )
    assert "frame dropped" in log
    assert "too short: 1 symbols leave no data after 1 sync words" in log


def test_sync_words_are_orthogonal_on_the_used_carriers():
    words = np.array(receiver.orthogonal_sync_words(64, 3, *PLAIN))
    grams = np.einsum("uwk,vwk->kuv", words, words.conj())
    used = np.isin(np.arange(-32, 32), PLAIN[0][0] + list(PLAIN[1][0]))
    np.testing.assert_allclose(grams, used[:, None, None] * 3 * np.eye(3), atol=1e-9)
    power = np.abs(np.fft.ifft(words, 512)) ** 2
    assert power.max() < 2.5 * power.mean()


WORDS = receiver.orthogonal_sync_words(64, 2, *PLAIN)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"sync_words": [WORDS[0]] * 2}, "users 0 and 1 cannot be separated"),
        ({"sync_words": WORDS[0]}, r"sync_words must be lists \[user\]\[word\]\[bin\]"),
        ({"sync_words": [WORDS[0], WORDS[1][:1]]}, "user 1 has 1 sync words"),
        ({"fft_len": 128}, "64 values, but fft_len is 128"),
        ({"pilot_symbols": [[[1] * 4]]}, "2 users, but pilot_symbols for 1"),
        ({"pilot_symbols": [[[1] * 3]] * 2}, "3 pilot_symbols for 4 pilot_carriers"),
        ({"occupied_carriers": [[1, 65]]}, "from -64 to 64, not 65"),
        ({"occupied_carriers": [[-1, 63]]}, "carrier 63 twice"),
        ({"occupied_carriers": [[1], [7]]}, "carrier 7 is both occupied and a pilot"),
        ({"outputs": []}, "at least one"),
    ],
)
def test_refusals(change, message):
    given = {"fft_len": 64, "antennas": 2, "occupied_carriers": PLAIN[0], "sync_words": WORDS}
    given |= {"pilot_carriers": PLAIN[1], "pilot_symbols": [[[1] * 4]] * 2}
    with pytest.raises((ValueError, TypeError), match=message):
        receiver.ofdm_mimo_equalizer(**given | change)


def test_the_loopback_example(compile_grc):
    command = [sys.executable, compile_grc("ofdm_mimo_loopback")]
    output = subprocess.check_output(command, text=True, timeout=300)
    for user in range(2):
        assert f"user_{user}: 0 of 10000 symbols wrong" in output
