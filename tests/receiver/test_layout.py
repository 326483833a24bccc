# SPDX-License-Identifier: GPL-3.0-or-later
from dataclasses import replace

import numpy as np
import pytest
from air_link import Link, gaussian
from gnuradio.langevin.receiver import FrameLayout, Receiver, TonePlan, find_burst, modulate

PLAN = TonePlan.ieee80211()


def test_the_stock_sounder_frame():
    layout = FrameLayout.slotted("BGGGGGPPPPUGGGGGGGGG")
    assert (layout.num_users, layout.num_vectors, layout.num_tones) == (4, 480, 52)
    assert layout.frame_len == 22400
    assert list(layout.slot_times) == [6720, 7840, 8960, 10080, 11200]
    assert layout.symbols[3] == (4, 160 + 3 * 80 + 16)


def test_the_training_symbol_is_that_of_802_11a():
    # The first samples of the standard's own example of the long training symbol.
    expected = [0.156, -0.005 - 0.120j, 0.040 - 0.111j, 0.097 + 0.083j]
    for centred in (False, True):
        samples = np.fft.ifft(TonePlan.ieee80211(centred).training)
        np.testing.assert_allclose(samples[:4], expected, atol=1e-3)


def test_modulate_puts_each_point_on_its_bin(rng):
    layout = FrameLayout.slotted("PGPU")
    points = gaussian(rng, 2, 10, 48, 2)
    waves = modulate(layout, points)
    symbol = waves[1, (4 + 3) * 1120 + 160 + 5 * 80 :][:80]
    np.testing.assert_array_equal(symbol[:16], symbol[-16:])
    spectrum = np.fft.fft(symbol[16:]) * np.sqrt(52) / 64
    np.testing.assert_allclose(spectrum[layout.tones.data_bins], points[1, 5, :, 1], atol=1e-5)
    assert waves.reshape(2, 8, -1).any(axis=2)[:, :4].tolist() == [[1, 0, 0, 1], [0, 0, 1, 1]]
    with pytest.raises(ValueError, match=r"\[frame, 10, 48, 2\], not \(10, 48, 2\)"):
        modulate(layout, points[0])


@pytest.mark.parametrize(
    "changes, message",
    [
        ({"pilots": [(7, 0)]}, "a pilot .* of slot 7 does not fit in 2 slots"),
        ({"symbols": [(1, 1100)]}, "at sample 1100"),
        ({"symbols": [(1, 300), (1, 200)]}, "in order of time"),
        ({"symbols": []}, "0 symbols"),
        ({"slot_len": 2**40}, "slot_len is out of range"),
        ({"tones": replace(PLAN, data_bins=[1, 1])}, "bin 1 is listed twice"),
        ({"tones": replace(PLAN, data_bins=[0])}, "bin 0 .* empty in the training symbol"),
        ({"tones": replace(PLAN, tracking_values=[1])}, "4 tracking bins but 1 values"),
        ({"tones": replace(PLAN, training=np.full(64, np.nan))}, "training symbol holds"),
    ],
)
def test_a_layout_that_contradicts_itself_is_refused(changes, message):
    with pytest.raises(ValueError, match=message):
        Receiver(replace(FrameLayout.slotted("PU"), **changes), 4)


def test_a_schedule_needs_pilots_data_and_room():
    with pytest.raises(ValueError, match="'PPG' needs at least one P and one U"):
        FrameLayout.slotted("PPG")
    with pytest.raises(ValueError, match="a slot of 350 samples"):
        FrameLayout.slotted("PU", slot_len=350)


@pytest.mark.parametrize("users, start, tail", [(1, 30, 0), (2, 75, 90), (3, 1000, 700)])
def test_find_burst_finds_start_and_length(users, start, tail):
    sent = FrameLayout.burst(users, 17, start=start, length=start + users * 160 + 17 * 80 + tail)
    found = find_burst(Link(layout=sent, antennas=4, noise=0.1).streams(), users)
    assert found.num_symbols == 17
    assert abs(found.pilots[0][1] - sent.pilots[0][1]) <= 2


def test_find_burst_refuses_what_holds_none(rng):
    with pytest.raises(ValueError, match=r"no 802\.11 long preamble"):
        find_burst(gaussian(rng, 4, 3000), 2)
    with pytest.raises(ValueError, match="no finite, non-zero samples"):
        find_burst(np.zeros((4, 3000), complex), 2)
    with pytest.raises(ValueError, match="300 samples are too few"):
        find_burst(gaussian(rng, 4, 300), 2)
