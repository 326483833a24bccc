# SPDX-License-Identifier: GPL-3.0-or-later
"""What a client hears does not depend on what it sends, so the link can run one stage at a time."""

from types import SimpleNamespace

import numpy as np
import pmt
import pytest
from air_link import gaussian
from gnuradio import blocks, gr, langevin
from gnuradio.langevin import coding, receiver
from gnuradio.langevin.simulation._air import Air

LAYOUT = receiver.FrameLayout.slotted("BGPPPPUUUUUG")
PACKETS = coding.PacketFormat.pdu(LAYOUT.num_vectors, 4, 0.5)
FRAME, FIRST_SLOT, RATE = LAYOUT.frame_len, LAYOUT.slot_times[0], 5e6
BURST = 9 * LAYOUT.slot_len


def tag(offset, key, value):
    return gr.python_to_tag((offset, pmt.intern(key), value, pmt.PMT_F))


def time_tag(offset, sample, key="rx_time", epoch=0):
    seconds, rest = divmod(sample, int(RATE))
    return tag(
        offset, key, pmt.make_tuple(pmt.from_uint64(epoch + seconds), pmt.to_pmt(rest / RATE))
    )


@pytest.fixture(scope="module")
def beacon(run_flowgraph):
    top, sink = gr.top_block(), blocks.vector_sink_c()
    top.connect(receiver.beacon_source(LAYOUT), blocks.head(8, FRAME), sink)
    run_flowgraph(top)
    return np.array(sink.data(), np.complex64)


@pytest.fixture
def listen(run_flowgraph):
    def run(heard, tags, pdus=(b"x",) * 100, user=0, epoch=0, chunk=4096, **options):
        options = {"sample_rate": RATE, "lead": 0.004, **options}
        client = receiver.timed_client(LAYOUT, user, PACKETS, **options)
        for each in pdus:
            client._post(
                pmt.intern("packets"),
                pmt.cons(pmt.PMT_NIL, pmt.init_u8vector(len(each), list(each))),
            )
        top, sink = gr.top_block(), blocks.vector_sink_c()
        top.connect(blocks.vector_source_c(heard, False, 1, tags), client, sink)
        top.set_max_noutput_items(chunk)
        run_flowgraph(top)
        bursts = np.reshape(sink.data(), (-1, BURST))
        marks = {
            key: [each for each in sink.tags() if str(each.key) == key]
            for key in ("tx_sob", "tx_time", "tx_eob")
        }
        assert len(sink.tags()) == 3 * len(bursts)
        for key, offset in ("tx_sob", 0), ("tx_time", 0), ("tx_eob", BURST - 1):
            assert [each.offset for each in marks[key]] == [
                offset + BURST * n for n in range(len(bursts))
            ]
        times = [pmt.to_python(each.value) for each in marks["tx_time"]]
        starts = [round((seconds - epoch + fraction) * RATE) for seconds, fraction in times]
        return SimpleNamespace(client=client, bursts=bursts, starts=np.array(starts, int))

    return run


def through_clock(beacon, frames, ppm, hertz, rng, snr_db=25, idle=1000):
    """What a client hears, by Fourier series, and its sample at which each frame begins."""
    starts = idle + FRAME * (1 + ppm / 1e6) * np.arange(frames + 10)
    heard = np.zeros(int(starts[frames]), complex)
    spectrum = np.fft.fft(np.roll(beacon, 200)[:1024])
    for start in starts[:frames]:
        delay = np.exp(-2j * np.pi * np.fft.fftfreq(1024) * (start % 1))
        heard[int(start) - 200 :][:1024] = np.fft.ifft(spectrum * delay)
    heard *= np.exp(-2j * np.pi * hertz / RATE * np.arange(len(heard)))
    return heard + 0.2 * 10 ** (-snr_db / 20) * gaussian(rng, len(heard)), starts


@pytest.mark.parametrize("ppm, hertz, snr_db", [(20, 1e4, 25), (-100, -1.2e5, 25), (0, 3e3, 3)])
def test_bursts_keep_the_base_stations_time_and_carrier(beacon, listen, rng, ppm, hertz, snr_db):
    heard, frames = through_clock(beacon, 20, ppm, hertz, rng, snr_db)
    epoch = 1_800_000_000
    sent = listen(heard, [time_tag(0, 4_900_000, epoch=epoch)], epoch=epoch, advance=7 / RATE)
    # It locks at the fourth beacon, and its lead is two frames.
    np.testing.assert_allclose(sent.starts - 4_900_000, frames[5:22] + FIRST_SLOT - 7, atol=1)
    pilots = sent.bursts[-1, 160:960].reshape(10, 80)
    turn = np.angle(np.vdot(pilots[:-1], pilots[1:])) / (2 * np.pi * 80) * RATE
    slack = 40 if snr_db > 20 else 300
    assert abs((turn + hertz + RATE / 160) % (RATE / 80) - RATE / 160) < slack
    assert sent.client.totals()["carrier_offset"] == pytest.approx(hertz, abs=slack)
    assert sent.client.totals()["clock_offset"] == pytest.approx(ppm, abs=1)


def test_it_sends_only_what_it_has_however_the_stream_is_cut(beacon, listen, rng):
    heard, _ = through_clock(beacon, 10, 5, 0, rng)
    assert len(listen(heard, [time_tag(0, 0)], []).bursts) == 0
    coarse, fine = (listen(heard, [time_tag(0, 0)], [b"a", b"b"], chunk=n) for n in (8000, 301))
    assert (len(coarse.bursts), coarse.client.locked()) == (2, True)
    np.testing.assert_array_equal(coarse.starts, fine.starts)
    np.testing.assert_array_equal(coarse.bursts, fine.bursts)


@pytest.mark.parametrize("kind", ["noise", "zeros", "nan", "tone", "uplink"])
def test_without_a_beacon_it_is_silent(listen, rng, kind):
    data = rng.choice([-1, 1], (12, LAYOUT.num_symbols, 48, 4))
    heard = {
        "noise": gaussian(rng, 12 * FRAME),
        "zeros": np.zeros(12 * FRAME),
        "nan": np.resize([np.nan, np.inf, 1e38, 0], 12 * FRAME),
        "tone": np.exp(0.3j * np.arange(12 * FRAME)),
        "uplink": receiver.modulate(LAYOUT, data).sum(axis=0),
    }[kind]
    totals = listen(heard, [time_tag(0, 0)]).client.totals()
    assert (totals["beacons"], totals["frames"], totals["queued"]) == (0, 0, 100)


def test_it_falls_silent_and_comes_back_to_a_new_beacon(beacon, listen, rng, capfd):
    before, old = through_clock(beacon, 8, 10, 2e3, rng)
    after, new = through_clock(beacon, 12, -10, -5e3, rng, idle=6 * FRAME + 4321)
    before[1000 + 5 * FRAME :][:600] = np.nan
    heard = np.concatenate([before, after])
    heard += 10 * gaussian(rng, len(heard)) * (abs(np.arange(len(heard)) % FRAME - 9000) < 2000)
    sent = listen(heard, [time_tag(0, 0)])
    np.testing.assert_allclose(sent.starts[:4], old[[5, 6, 8, 9]] + FIRST_SLOT, atol=1)
    returned = sent.starts[4:] - len(before) - FIRST_SLOT
    assert len(returned) >= 7
    np.testing.assert_allclose(returned, new[14 - len(returned) : 14], atol=1)
    assert sent.client.totals()["losses"] == 1
    assert "the beacon is lost" in "".join(capfd.readouterr())


@pytest.mark.parametrize("lost", [10, FRAME, 20_000])
def test_no_burst_is_mistimed_after_an_overflow(beacon, listen, rng, lost):
    heard, frames = through_clock(beacon, 18, 20, 0, rng)
    gap = 7 * FRAME + 5000
    tags = [time_tag(0, 0), tag(9, "rx_time", pmt.intern("noon")), time_tag(gap, gap + lost)]
    sent = listen(np.delete(heard, np.s_[gap : gap + lost]), tags)
    assert abs(sent.starts[:, None] - FIRST_SLOT - frames).min(axis=1).max() <= 1
    assert sent.starts[-1] == pytest.approx(frames[19] + FIRST_SLOT, abs=1)


def test_four_clients_deliver_long_pdus_while_one_is_killed_and_started_again(
    beacon, listen, run_flowgraph, rng
):
    def new_air():
        carriers = np.array([1e4, -1e4, 3e3, -7e3]) / RATE
        return Air(4, carriers, [20e-6, -20e-6, -9e-6, 14e-6], 0.2**2 / 10**2.5)

    downlink, uplink, frames = new_air(), new_air(), 28
    heard = downlink.advance(np.tile(beacon, frames))[1]
    sent = [[rng.bytes(1400) for _ in range(4)] for _ in range(5)]
    # User, and first and last sample. User 3 is killed two fragments into its second PDU.
    lives = [
        (0, 100, None),
        (1, 31_000, None),
        (2, 77_777, None),
        (3, 0, 8 * FRAME),
        (3, 8 * FRAME + 900, None),
    ]
    for (user, first, last), pdus in zip(lives, sent, strict=True):
        clock = [time_tag(0, uplink.client_times[user] + first)]
        life = listen(heard[user][first:last], clock, pdus, user)
        for start, burst in zip(life.starts, life.bursts, strict=True):
            assert uplink.transmit(user, start, burst)

    top, store = gr.top_block(), blocks.message_debug()
    synchronizer = receiver.frame_synchronizer(LAYOUT, 4)
    block = receiver.uplink_receiver(LAYOUT, 4, packets=PACKETS, threads=1)
    for port, stream in enumerate(uplink.advance(np.zeros(frames * FRAME, np.complex64))[0].T):
        top.connect(blocks.vector_source_c(stream), (synchronizer, port))
    top.connect(synchronizer, block)
    top.msg_connect(block, "packets", store, "store")
    run_flowgraph(top)
    pdus = [pmt.to_python(store.get_message(index)) for index in range(store.num_messages())]
    received = [[data.tobytes() for about, data in pdus if about["user"] == u] for u in range(4)]
    assert received == [*sent[:3], sent[3][:1] + sent[4]]
    assert block.totals()["incomplete_pdus"] == [0, 0, 0, 1]


def test_the_air_shifts_tones_both_ways_and_drops_late_bursts(run_flowgraph):
    hertz, ppm, tone = 1e4, 500, 0.2
    air = langevin.simulated_air(2, RATE, [hertz], [ppm], 80, speed=np.inf, seed=3)
    now = Air(2, [0], [0], 0, seed=3).client_times[0]
    wave = np.exp(2j * np.pi * tone * np.arange(60_000))
    tags = [time_tag(0, now - 9, "tx_time"), tag(999, "tx_eob", pmt.PMT_T)]
    tags += [time_tag(1000, now + 50_000, "tx_time"), tag(3999, "tx_eob", pmt.PMT_T)]
    top, sinks = gr.top_block(), [blocks.vector_sink_c(2), blocks.vector_sink_c()]
    # From one block, so that the bursts cannot fall behind the time.
    both = blocks.vector_to_streams(8, 2)
    top.connect(blocks.vector_source_c(wave.repeat(2), False, 2, tags), both, air, sinks[0])
    top.connect((both, 1), (air, 1))
    top.connect((air, 1), sinks[1])
    run_flowgraph(top)

    def frequency(samples):
        return np.angle(np.vdot(samples[:-1], samples[1:])) / (2 * np.pi)

    up, down = np.reshape(sinks[0].data(), (-1, 2))[:, 1], np.array(sinks[1].data())
    loud = np.flatnonzero(abs(up) > 0.3 * abs(up).max())
    assert loud[0] == pytest.approx(50_000 / (1 + ppm / 1e6), abs=4)
    assert frequency(up[loud[50:-50]]) == pytest.approx(
        tone * (1 + ppm / 1e6) + hertz / RATE, abs=1e-6
    )
    assert frequency(down[50:]) == pytest.approx((tone - hertz / RATE) / (1 + ppm / 1e6), abs=1e-6)
    for each in sinks[1].tags():
        assert round(sum(pmt.to_python(each.value)) * RATE) == now + each.offset
    assert air.totals() == {"bursts": [2], "late": [1]}


@pytest.mark.parametrize(
    "make, cause",
    [
        (lambda: receiver.beacon_source(receiver.FrameLayout.slotted("PU")), "576 .* only 0"),
        (lambda: receiver.beacon_source(LAYOUT, 0), "amplitude"),
        (lambda: receiver.timed_client(LAYOUT, 0, PACKETS, sample_rate=0), "sample_rate"),
        (lambda: receiver.timed_client(LAYOUT, 0, PACKETS, sample_rate=RATE, lead=-1), "lead"),
        (lambda: receiver.timed_client(LAYOUT, 0, PACKETS, sample_rate=RATE, advance=1), "advance"),
        (lambda: langevin.simulated_air(4, RATE, [0, 0], [0]), "2 of carriers and 1 of clocks"),
        (lambda: langevin.simulated_air(4, RATE, [0], [0], speed=0), "speed"),
    ],
)
def test_bad_arguments_are_named(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()
