# SPDX-License-Identifier: GPL-3.0-or-later
"""Where the FFT windows are put, and how far the carrier offsets can be trusted."""

import numpy as np
import pytest
from air_link import Link, gaussian, slotted
from gnuradio.langevin.receiver import FrameLayout
from grid_layouts import GRIDS, demodulate, turns

LAYOUTS = {
    "slots": slotted(4),
    "combs": FrameLayout.slotted("PPU", comb=2),
    "burst": FrameLayout.burst(2, 20),
    "turns": FrameLayout.from_grid(*turns()),
    **{name: GRIDS[name] for name in ("cover", "shifts", "scattered")},
}
any_layout = pytest.mark.parametrize("name", LAYOUTS)


def measured(link):
    return demodulate(link.layout, link.samples()[0])[1]


def inside(link, grid):
    starts = np.add.outer(link.user_delay, link.antenna_delay - grid["timing"])
    delays = np.add.outer(starts, link.paths)
    return delays.min() >= 0 and delays.max() <= link.layout.cp_len


@any_layout
@pytest.mark.parametrize("late", [0, -23, 31])
@pytest.mark.parametrize("powers", [(1, 1), (0.1, 1), (1, 0.003)])
def test_an_echo_stays_inside_the_prefix(name, late, powers):
    link = Link(LAYOUTS[name], 4, noise=1e-4, paths=(0, 14), user_delay=late, carrier_offset=1e-3)
    link.taps = gaussian(link.rng, *link.taps.shape) * np.sqrt(powers)[:, None, None]
    assert inside(link, measured(link))


@any_layout
@pytest.mark.parametrize("late", [0, 40])
def test_room_to_spare_goes_to_both_sides(name, late):
    grid = measured(Link(LAYOUTS[name], 4, paths=(0,), user_delay=late))
    assert (grid["delay"] == late - grid["timing"][0]).all()
    assert ((grid["delay"] >= 5) & (grid["delay"] <= 11)).all()


@pytest.mark.parametrize("name", ["cover", "shifts", "turns"])
@pytest.mark.parametrize("late", [-80, 80])
def test_a_grid_may_be_a_whole_symbol_off(name, late):
    link = Link(LAYOUTS[name], 4, user_delay=late)
    assert inside(link, measured(link))


@pytest.mark.parametrize("name, late", [("slots", 0), ("slots", 50), ("cover", 0), ("shifts", 0)])
def test_a_large_array_far_under_the_noise_keeps_one_window(name, late):
    for seed in range(3):
        noise = 30 * LAYOUTS[name].num_users
        link = Link(LAYOUTS[name], 128, noise=noise, paths=(0, 2, 11), user_delay=late, seed=seed)
        grid = measured(link)
        assert np.ptp(grid["timing"]) == 0
        assert inside(link, grid)


@any_layout
@pytest.mark.parametrize("late", [np.arange(20) * 7 % 41 - 20, 30 * (np.arange(20) == 13)])
def test_radios_that_are_not_aligned_get_windows_of_their_own(name, late):
    link = Link(LAYOUTS[name], 20, antenna_delay=late, paths=(0, 1, 7))
    assert inside(link, measured(link))


@pytest.mark.parametrize("name", ["slots", "cover"])
@pytest.mark.parametrize("late", [-30, 24, 70])
def test_a_user_outside_the_prefix_is_reported_and_moves_nobody(name, late):
    link = Link(LAYOUTS[name], 8, user_delay=[0, late, 2, 1], paths=(0,))
    grid = measured(link)
    np.testing.assert_array_equal(grid["delay"] + grid["timing"][0], link.user_delay)
    assert ((grid["delay"][[0, 2, 3]] >= 0) & (grid["delay"][[0, 2, 3]] <= 16)).all()


@any_layout
def test_noise_leaves_the_windows_where_they_are(name):
    grid = measured(Link(LAYOUTS[name], 24, user_gain=0))
    assert not grid["timing"].any()
    assert np.isinf(grid["carrier_offset_var"]).all()


@pytest.mark.parametrize("noise", [0.1, 10, 30])
@pytest.mark.parametrize("name", ["slots", "one user"])
def test_the_carrier_offsets_variance_is_honest(name, noise):
    layout, errors = {**LAYOUTS, **GRIDS}[name], []
    link = Link(layout, 32, frames=12, noise=noise / (1 + 5 * (name != "slots")))
    link.carrier_offset = 2e-4
    for samples in link.samples():
        grid = demodulate(layout, samples)[1]
        known = np.isfinite(grid["carrier_offset_var"])
        errors += [*((grid["carrier_offset"] - 2e-4) / np.sqrt(grid["carrier_offset_var"]))[known]]
    assert len(errors) >= 6
    assert 0.15 < np.sqrt(np.mean(np.square(errors))) < 1.5
