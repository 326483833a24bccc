# SPDX-License-Identifier: GPL-3.0-or-later
import dataclasses
import time
from types import SimpleNamespace

import numpy as np
import pmt
import pytest
from air_link import Link, gaussian
from gnuradio import blocks, gr
from gnuradio.langevin import receiver
from grid_layouts import GRIDS, cover, scattered, shifts, turns

slotted = receiver.FrameLayout.slotted
SOUNDER = slotted("BGGPPPUGGG")


def sink_for(layout, streams):
    size = layout.num_slots * len(streams) * layout.slot_len
    if streams.dtype == np.int16:
        return blocks.vector_sink_s(2 * size, 2)
    return blocks.vector_sink_c(size, 2)


def tagged(sink, key):
    return [pmt.to_python(tag.value) for tag in sink.tags() if str(tag.key) == key]


@pytest.fixture
def find(run_flowgraph):
    def run(layout, streams, tags=(), **options):
        sc16 = streams.dtype == np.int16
        block = receiver.frame_synchronizer(
            layout, len(streams), "sc16" if sc16 else "fc32", **options
        )
        top, sink = gr.top_block(), sink_for(layout, streams)
        make = blocks.vector_source_s if sc16 else blocks.vector_source_c
        for antenna, stream in enumerate(streams):
            top.connect(make(stream.ravel(), False, 1 + sc16, list(tags)), (block, antenna))
        top.connect(block, sink)
        run_flowgraph(top)
        return SimpleNamespace(block=block, sink=sink, starts=tagged(sink, "frame_start"))

    return run


def due(layout, frames):
    return min(layout.slot_times) + layout.frame_len * np.arange(frames)


def cut(layout, streams, starts):
    times = np.subtract(layout.slot_times, min(layout.slot_times))
    return [streams[:, s + t : s + t + layout.slot_len] for s in starts for t in times]


def on_air(layout, antennas, frames, noise=0.01, present=True):
    """Streams with each user's own pilot and the known symbols, in plain NumPy."""
    rng = np.random.default_rng(0)
    users, size, cp = layout.num_users, layout.tones.fft_size, layout.cp_len
    waves = np.zeros((users, frames, layout.frame_len), complex)

    def send(who, spectra, slot, start):
        body = np.fft.ifft(spectra) * size / np.linalg.norm(layout.tones.training)
        first = layout.slot_times[slot] + start
        waves[who, :, first - cp : first + size] = body[..., np.arange(-cp, size)]

    for user, (slot, start) in enumerate(layout.pilots):
        own = layout.tones.training if layout.pilot_values is None else layout.pilot_values[user]
        for repeat in range(layout.pilot_repeats):
            send(user, own, slot, start + repeat * layout.pilot_stride)
    for index, where in enumerate(layout.known_symbols):
        send(slice(None), layout.known_values[index][:, None], *where)
    for where in layout.symbols:
        send(slice(None), gaussian(rng, users, frames, size) * abs(layout.tones.training), *where)
    waves = waves.reshape(users, -1) * np.reshape(present, (-1, 1))
    paths = [0.6**lag * gaussian(rng, antennas, users) @ np.roll(waves, lag, 1) for lag in range(3)]
    return sum(paths) + noise**0.5 * gaussian(rng, antennas, waves.shape[1])


@pytest.mark.parametrize("sample_type", ["fc32", "sc16"])
def test_frames_are_exact_copies_of_their_slots(find, sample_type):
    streams = Link(layout=SOUNDER, antennas=3, frames=4).streams()
    if sample_type == "sc16":
        streams = (1000 * streams[..., None].view(np.float32)).astype(np.int16)
    found = find(SOUNDER, streams)
    np.testing.assert_array_equal(found.starts, due(SOUNDER, 4))
    np.testing.assert_array_equal(
        np.ravel(found.sink.data()), np.ravel(cut(SOUNDER, streams, found.starts))
    )


def wide(schedule, **options):
    """One symbol per slot, on 300 of 512 bins."""
    training = np.zeros(512, complex)
    training[106:406] = np.exp(-1j * np.pi * 7 * np.arange(300) * np.arange(1, 301) / 293)
    tones = receiver.TonePlan.from_centred(training, np.arange(106, 406))
    return slotted(schedule, tones, cp_len=32, prefix=40, postfix=40, slot_len=624, **options)


def known(users, symbols=1, size=64):
    return np.exp(2j * np.pi * np.random.default_rng(1).random((symbols, users, size)))


OWN_PILOTS = known(3)[0] * abs(SOUNDER.tones.training)
LAYOUTS = {
    "full": slotted("PPU"),
    "no idle samples": slotted("PUU", prefix=0, postfix=0, slot_len=800),
    "mostly idle": slotted("G" * 30 + "PUG"),
    "comb": slotted("GPPUG", comb=2),
    "comb of 4": slotted("PUU", comb=4),
    "repeated combs": slotted("PPPUG", comb=2, num_users=2),
    "known symbols": slotted("GPPU", known_values=known(2, 2) * abs(SOUNDER.tones.training)),
    "own pilots": dataclasses.replace(SOUNDER, pilot_values=OWN_PILOTS),
    "wide": wide("GPPUUUG"),
    "wide comb": wide("PUUUG", comb=8),
}


@pytest.mark.parametrize("noise", [0, 0.1])
@pytest.mark.parametrize("name", LAYOUTS)
def test_every_frame_of_a_recording_is_found(find, name, noise):
    layout = LAYOUTS[name]
    found = find(layout, on_air(layout, 5, 4, noise))
    np.testing.assert_allclose(found.starts, due(layout, 4), atol=2)


@pytest.mark.parametrize("absent", range(3))
def test_known_symbols_do_not_pass_for_data_when_a_user_is_absent(find, absent):
    values = known(3, 1, 512) * abs(wide("PU").tones.training)
    layout = wide("GPPPUUUG", known_values=values)
    found = find(layout, on_air(layout, 4, 3, present=np.arange(3) != absent))
    np.testing.assert_allclose(found.starts, due(layout, 3), atol=2)


@pytest.mark.parametrize(
    "early, late, whole", [(150, 150, [0, 1, 2]), (300, 300, [1]), (1200, 0, [1, 2])]
)
def test_a_recording_may_lack_idle_samples_but_no_symbol(find, early, late, whole):
    layout = slotted("PPU")
    streams = on_air(layout, 4, 3)
    found = find(layout, streams[:, early : streams.shape[1] - late])
    np.testing.assert_allclose(found.starts, due(layout, 3)[whole] - early, atol=2)


@pytest.mark.parametrize("lost", [3, 20, 80, 160, 1120, 2240, 6000])
def test_samples_lost_between_frames_cost_no_frame(find, lost):
    streams = np.delete(on_air(SOUNDER, 4, 5), np.s_[19100 : 19100 + lost], 1)
    expected = due(SOUNDER, 5) - lost * (np.arange(5) >= 2)
    np.testing.assert_allclose(find(SOUNDER, streams).starts, expected, atol=2)


def interference(rng, kind, antennas, length):
    if kind == "wideband":
        return gaussian(rng, antennas, 2) @ gaussian(rng, 2, length) / 2**0.5
    if kind == "bursts":
        return (
            gaussian(rng, antennas, 1) * gaussian(rng, length) * (np.arange(length) % 7001 < 4000)
        )
    return gaussian(rng, antennas, 1) * np.exp(2j * np.pi * 0.1372 * np.arange(length))


@pytest.mark.parametrize("level_db", [5, 20, 40])
@pytest.mark.parametrize(
    "kind, antennas", [("tone", 2), ("tone", 16), ("wideband", 4), ("wideband", 16)]
)
def test_tones_and_interferers_are_nulled(find, rng, kind, antennas, level_db):
    streams = on_air(SOUNDER, antennas, 3, present=[0, 1, 1])
    streams += 10 ** (level_db / 20) * interference(rng, kind, *streams.shape)
    np.testing.assert_allclose(find(SOUNDER, streams).starts, due(SOUNDER, 3), atol=2)


@pytest.mark.parametrize("kind", ["tone", "wideband", "bursts"])
@pytest.mark.parametrize("antennas", [1, 6])
def test_interference_alone_gives_no_frame(find, rng, kind, antennas):
    streams = gaussian(rng, antennas, 100_000) + 10 * interference(rng, kind, antennas, 100_000)
    assert find(SOUNDER, streams).starts == []


def test_users_may_have_carrier_offsets_of_their_own(find):
    link = Link(layout=SOUNDER, antennas=4, frames=3, carrier_offset=[1.3e-3, -1.3e-3, 2.5e-3])
    np.testing.assert_allclose(find(SOUNDER, link.streams()).starts, due(SOUNDER, 3), atol=2)


@pytest.mark.parametrize("antennas", [1, 9])
@pytest.mark.parametrize(
    "layout",
    [
        slotted("PPU", prefix=24, postfix=24, slot_len=448, comb=2),
        slotted("PPU"),
        receiver.FrameLayout.burst(2, 10),
        GRIDS["cover"],
    ],
)
def test_a_loud_burst_after_a_frame_is_no_frame(find, rng, layout, antennas):
    streams = Link(layout, antennas, frames=3).streams()
    streams[:, layout.frame_len : 2 * layout.frame_len] = 20 * gaussian(rng, layout.frame_len)
    np.testing.assert_allclose(find(layout, streams).starts, due(layout, 3)[::2], atol=2)


MORE_GRIDS = {
    **GRIDS,
    "no idle samples": receiver.FrameLayout.from_grid(*cover(), guard=0),
    "no prefix": receiver.FrameLayout.from_grid(*cover(), cp_len=0),
    "sparse": receiver.FrameLayout.from_grid(*scattered(8, symbols=64)),
    "wide": receiver.FrameLayout.from_grid(*shifts(range(0, 512, 64), 512), cp_len=36),
    "turns": receiver.FrameLayout.from_grid(*turns()),
}


@pytest.mark.parametrize("antennas, noise, cycles", [(1, 0.01, 0), (5, 0, 0.3), (6, 1, -0.2)])
@pytest.mark.parametrize("name", MORE_GRIDS)
def test_every_frame_of_a_grid_is_found(find, name, antennas, noise, cycles):
    layout = MORE_GRIDS[name]
    offset = cycles / layout.tones.fft_size * (layout.cp_len > 0)
    streams = Link(layout, antennas, frames=5, noise=noise, carrier_offset=offset).streams()
    starts = find(layout, streams[:, 700:]).starts
    np.testing.assert_allclose(starts, due(layout, 5)[1:] - 700, atol=2)


@pytest.mark.parametrize("name", ["cover", "scattered"])
@pytest.mark.parametrize("kind", ["tone", "wideband", "bursts"])
def test_a_grid_is_told_from_interference(find, rng, kind, name):
    layout = GRIDS[name]
    streams = Link(layout, 6, frames=20).streams()
    streams[:, 3 * layout.frame_len :] = 0.1 * gaussian(rng, 6, 17 * layout.frame_len)
    streams += (0.3 if kind == "bursts" else 10) * interference(rng, kind, *streams.shape)
    np.testing.assert_allclose(find(layout, streams).starts, due(layout, 3), atol=2)


def test_wild_samples_hide_no_frame(find):
    streams = on_air(SOUNDER, 4, 4)
    streams[1, 500::3001] = np.resize([np.nan, np.inf, 1e30, 1e9], len(streams[1, 500::3001]))
    np.testing.assert_allclose(find(SOUNDER, streams).starts, due(SOUNDER, 4), atol=2)


def tag(offset, key, value):
    return gr.tag_utils.python_to_tag((offset, pmt.intern(key), value, pmt.PMT_F))


def rx_time(offset, seconds, fraction):
    return tag(offset, "rx_time", pmt.make_tuple(pmt.from_uint64(seconds), pmt.to_pmt(fraction)))


@pytest.mark.parametrize("rate_is_tagged", [True, False])
def test_frames_carry_the_radios_time_across_an_overflow(find, rate_is_tagged):
    rate, epoch, lost = 1e4, 1_800_000_000, 2500
    streams = np.delete(on_air(SOUNDER, 2, 4), np.s_[20000 : 20000 + lost], 1)
    tags = [rx_time(0, epoch, 0.75), rx_time(20000, epoch + 3, 0.0)]
    tags += [tag(5, "rx_time", pmt.intern("noon")), tag(6, "rx_rate", pmt.to_pmt(-1.0))]
    tags += [tag(0, "rx_rate", pmt.to_pmt(rate))] * rate_is_tagged
    found = find(SOUNDER, streams, tags, sample_rate=0 if rate_is_tagged else rate)
    seconds, fractions = np.array(tagged(found.sink, "rx_time")).T
    assert ((fractions >= 0) & (fractions < 1)).all()
    expected = 0.75 + due(SOUNDER, 4) / rate
    np.testing.assert_allclose(seconds - epoch + fractions, expected, rtol=0, atol=1e-12)


def test_a_given_rate_overrules_a_tag_that_has_passed_a_decimator(find):
    tags = [rx_time(0, 3, 0.0), tag(0, "rx_rate", pmt.to_pmt(2e7))]
    found = find(SOUNDER, on_air(SOUNDER, 2, 3), tags, sample_rate=5e6)
    times = np.sum(tagged(found.sink, "rx_time"), axis=1)
    np.testing.assert_allclose(times, 3 + np.array(found.starts) / 5e6, rtol=0, atol=1e-12)
    assert tagged(found.sink, "rx_rate") == []


def test_a_new_rate_counts_from_its_tag_on(find):
    tags = [rx_time(0, 0, 0.0), tag(0, "rx_rate", pmt.to_pmt(1e4))]
    found = find(SOUNDER, on_air(SOUNDER, 2, 2), [*tags, tag(10000, "rx_rate", pmt.to_pmt(2e4))])
    expected = [found.starts[0] / 1e4, 1 + (found.starts[1] - 10000) / 2e4]
    np.testing.assert_allclose(np.sum(tagged(found.sink, "rx_time"), axis=1), expected)


def test_other_tags_go_once_to_their_frame_or_the_next(run_flowgraph):
    streams, starts = on_air(SOUNDER, 2, 4), due(SOUNDER, 4).tolist()
    shared = [tag(0, "rx_freq", pmt.to_pmt(3.6e9)), tag(starts[1] + 500, "in", pmt.PMT_T)]
    shared += [tag(starts[2] + 5000, "settings", pmt.to_pmt({"budget": 5}))]
    shared += [tag(9, "frame_start", pmt.PMT_T)]
    top, sink = gr.top_block(), sink_for(SOUNDER, streams)
    block = receiver.frame_synchronizer(SOUNDER, 2)
    for port, own in enumerate([[], [tag(starts[2], "own", pmt.PMT_T)]]):
        top.connect(blocks.vector_source_c(streams[port], False, 1, shared + own), (block, port))
    top.connect(block, sink)
    run_flowgraph(top)
    seen = [(each.offset, str(each.key)) for each in sink.tags() if str(each.key) != "frame_start"]
    assert seen == [(0, "rx_freq"), (1, "in"), (2, "own"), (3, "settings")]
    assert (tagged(sink, "settings"), len(tagged(sink, "frame_start"))) == ([{"budget": 5}], 4)


def test_a_flood_of_tags_is_bounded_and_displaces_no_rare_one(find):
    flood = [tag(offset, "count", pmt.from_long(offset)) for offset in range(1, 3000)]
    found = find(SOUNDER, on_air(SOUNDER, 1, 1), [tag(0, "rx_freq", pmt.to_pmt(1.0)), *flood])
    counts = tagged(found.sink, "count")
    assert (tagged(found.sink, "rx_freq"), counts[-1]) == ([1.0], 2999)
    assert len(counts) <= 1024


@pytest.mark.parametrize("layout", [SOUNDER, slotted("PPU")])
def test_each_run_is_a_new_stream_with_a_time_of_its_own(run_flowgraph, layout):
    stream = on_air(layout, 1, 3)[0]
    source, sink = blocks.vector_source_c([]), sink_for(layout, stream[None])
    top, block = gr.top_block(), receiver.frame_synchronizer(layout, 1, sample_rate=1e4)
    top.connect(source, block, sink)
    for idle, seconds in (0, 10), (0, 500), (777, 2), (5, None):
        source.set_data(np.pad(stream, (idle, 0)), [rx_time(0, seconds, 0.0)] if seconds else [])
        sink.reset()
        run_flowgraph(top)
        starts = np.array(tagged(sink, "frame_start"))
        np.testing.assert_allclose(starts, due(layout, 3) + idle, atol=2)
        times = [sum(each) for each in tagged(sink, "rx_time")]
        np.testing.assert_allclose(times, seconds + starts / 1e4 if seconds else [])
    assert (block.frames(), block.relocks()) == (12, 0)


def test_a_time_without_a_rate_is_dropped_with_a_warning(find, capfd):
    found = find(SOUNDER, on_air(SOUNDER, 2, 2), [rx_time(0, 5, 0.0)])
    assert (len(found.starts), tagged(found.sink, "rx_time")) == (2, [])
    assert "give sample_rate" in "".join(capfd.readouterr())


def test_it_can_be_connected_to_a_running_source():
    streams = on_air(SOUNDER, 1, 2).astype(np.complex64)
    source, top = blocks.vector_source_c(streams[0], True), gr.top_block()
    top.connect(source, blocks.null_sink(8))
    top.start()
    block, sink = receiver.frame_synchronizer(SOUNDER, 1), sink_for(SOUNDER, streams)
    top.lock()
    top.connect(source, block, blocks.head(sink.input_signature().sizeof_stream_item(0), 6), sink)
    top.unlock()
    deadline = time.monotonic() + 60
    while len(sink.tags()) < 6 and time.monotonic() < deadline:
        time.sleep(0.01)
    top.stop()
    top.wait()
    np.testing.assert_array_equal(np.diff(tagged(sink, "frame_start")), [SOUNDER.frame_len] * 5)
    # If the block joined the stream within the first frame's lead-in, that much is blank.
    frames, missed = np.reshape(sink.data(), (6, -1)), max(0, -tagged(sink, "frame_start")[0])
    np.testing.assert_array_equal(frames[0], frames[2] * (np.arange(frames.shape[1]) >= missed))
    np.testing.assert_array_equal(frames[3:], frames[1:-2])


def test_bad_arguments_are_named():
    with pytest.raises(ValueError, match="frequency domain"):
        receiver.frame_synchronizer(slotted("PU", frequency_domain=True), 4)
    with pytest.raises(ValueError, match=r"sample_rate .* not -5"):
        receiver.frame_synchronizer(SOUNDER, 4, sample_rate=-5)
