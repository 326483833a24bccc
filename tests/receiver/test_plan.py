# SPDX-License-Identifier: GPL-3.0-or-later
"""What a layout says of each element, and which layouts are refused."""

from dataclasses import replace

import numpy as np
import pytest
from air_link import gaussian
from gnuradio.langevin import _native
from gnuradio.langevin.receiver import FrameLayout, Receiver, modulate
from grid_layouts import GRIDS, cover, scattered, shifts


def plan_of(layout):
    return _native.front_end(layout, 1, 1).plan()


@pytest.mark.parametrize("pattern", [cover(3, size=75), shifts(), scattered()])
def test_a_grid_is_sent_and_planned_as_it_was_given(pattern, rng):
    known, data = pattern
    users, symbols, size = known.shape
    layout = FrameLayout.from_grid(known, data, cp_len=12, guard=30)
    assert (layout.num_users, layout.num_vectors) == (users, data.sum())
    points = gaussian(rng, 2, layout.num_symbols, layout.num_subcarriers, users)
    waves = modulate(layout, points).reshape(users, 2, -1)[:, 1]
    assert not waves[:, :30].any() and not waves[:, -30:].any()
    cut = waves[:, 30:-30].reshape(users, symbols, 12 + size)
    np.testing.assert_array_equal(cut[..., :12], cut[..., -12:])
    sent = known.copy()
    sent[:, data] = points[1].reshape(-1, users).T
    used = sent.any(axis=(0, 1))
    spectra = np.fft.fftshift(np.fft.fft(cut[..., 12:]), axes=-1) * np.sqrt(used.sum()) / size
    np.testing.assert_allclose(spectra, sent, atol=1e-5)

    plan = plan_of(layout)
    np.testing.assert_array_equal(plan["frequencies"], np.flatnonzero(used) - size // 2)
    np.testing.assert_allclose(plan["known"], known.swapaxes(0, 1)[..., used], atol=1e-6)
    assert (plan["data"] == data[:, None, used]).all()
    positions = plan["positions"][:, : used.sum()]
    np.testing.assert_array_equal(positions[data[:, used]], np.arange(data.sum()))
    assert (plan["positions"] >= 0).sum() == data.sum()
    assert plan["rows"] == [(42 + size / 2 + i * (size + 12), 1) for i in range(symbols)]


def test_outputs_are_one_row_only_if_the_symbols_differ():
    known, data = cover()
    layout = FrameLayout.from_grid(known, data)
    assert (layout.num_symbols, layout.num_subcarriers) == (12, 48)
    data[-1, 40:] = False
    layout = FrameLayout.from_grid(known, data)
    assert (layout.num_symbols, layout.num_subcarriers) == (1, data.sum())


def test_slots_become_rows_in_order_of_time():
    layout = FrameLayout.slotted("PUP")
    plan = plan_of(layout)
    assert plan["rows"][0] == (176 + 392, 10)
    assert plan["rows"][1:11] == [(1120 + 176 + 32 + 80 * i, 1) for i in range(10)]
    assert plan["anchors"] == [(0, 1), (11, 12)]
    bins = plan["frequencies"] % 64
    np.testing.assert_array_equal(plan["known"][11], [0 * bins, layout.tones.training[bins]])
    tracking = np.isin(bins, layout.tones.tracking_bins)
    assert (plan["known"][1:11, :, tracking] == [1, 1, -1, 1]).all()
    order = [list(layout.tones.data_bins).index(each) for each in bins[~tracking]]
    np.testing.assert_array_equal(plan["positions"][3, :52][~tracking], 2 * 48 + np.array(order))


def test_an_anchor_is_the_shortest_stretch_that_gives_a_channel():
    assert plan_of(GRIDS["cover"])["anchors"] == [(0, 4)] * 4
    assert plan_of(GRIDS["shifts"])["anchors"] == [(0, 1)] * 2
    # Every eighth tone, moving by three: three symbols fill the gaps, and a fourth an edge.
    assert plan_of(GRIDS["scattered"])["anchors"] == [(0, 4), (0, 3)]


@pytest.mark.parametrize("comb, reach", [(1, 16), (2, 16), (4, 12), (8, 6)])
def test_a_comb_reaches_less_far_than_it_repeats(comb, reach):
    assert plan_of(FrameLayout.slotted("PU", comb=comb))["reach"] == reach


def with_user(pattern, user, values):
    known, data = pattern
    known[user] = values(known)
    return known, data


@pytest.mark.parametrize(
    "pattern, message",
    [
        (with_user(cover(), 2, lambda known: 0), "no known value from user 2"),
        (with_user(cover(), 3, lambda known: 2j * known[1]), "users 1 and 3 .* dependent"),
        (with_user(cover(), 0, lambda k: k[1] - k[3]), "users 0, 1 and 3 .* dependent"),
        (shifts((0, 32, 37)), "users 1 and 2 cannot be separated.* delay of 5 samples"),
        (shifts((0, 49)), "users 0 and 1 cannot be separated.* delay of 15 samples"),
        (shifts((0, 7.3), size=128), "users 0 and 1 cannot be separated.* delay of 7.3 samples"),
        (with_user(cover(), 1, lambda known: 1), "user 1 has both a known value and data"),
        (with_user(cover(), 1, lambda known: np.where(known[1], np.nan, 0)), "holds .*nan"),
        ((cover()[0], np.zeros((16, 64), bool)), "a frame needs data"),
        ((cover()[0], np.zeros((16, 63), bool)), r"not \[4, 16, 64\] and \[16, 63\]"),
        ((cover()[0], np.full((16, 64), 0.5)), "data must hold True and False"),
    ],
)
def test_a_grid_that_cannot_work_is_refused(pattern, message):
    with pytest.raises(ValueError, match=message):
        FrameLayout.from_grid(*pattern)


def test_shifts_by_the_whole_prefix_are_told_apart():
    assert FrameLayout.from_grid(*shifts((0, 16, 32, 48))).num_users == 4
    layout = FrameLayout.slotted("PU", comb=2)
    values = layout.tones.training * [np.ones(64), (-1) ** np.arange(64)]
    assert plan_of(replace(layout, pilot_values=values))["anchors"] == [(0, 1)] * 2


def test_what_is_too_large_is_refused_before_it_is_made():
    with pytest.raises(ValueError, match=r"100000000 symbols .* too large"):
        FrameLayout.burst(2, 10**8)
    with pytest.raises(ValueError, match="too large a frame"):
        shape = (10**6, 4096)
        FrameLayout.from_grid(np.broadcast_to(1j, (8, *shape)), np.broadcast_to(True, shape))
    with pytest.raises(ValueError, match="too large: 256 antennas x 20000 symbols x 64 tones"):
        Receiver(FrameLayout.burst(2, 20000), 256)
