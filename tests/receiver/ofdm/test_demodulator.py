# SPDX-License-Identifier: GPL-3.0-or-later
"""From samples to the grid, against NumPy's FFT."""

import numpy as np
import pytest
from air_link import Link, gaussian, slotted
from gnuradio.langevin import _native
from gnuradio.langevin.receiver import FrameLayout
from grid_layouts import GRIDS, demodulate

LAYOUTS = {"slots": slotted(3, 2), "burst": FrameLayout.burst(2, 7), **GRIDS}


@pytest.mark.parametrize("size", [1, 2, 8, 64, 67, 75, 80, 128, 2 * 7 * 61, 1536, 2 * 509])
def test_the_transform_is_numpys(size, rng, simd_target):
    values = gaussian(rng, size)
    transform = _native.fourier_transform
    tolerance = 3e-6 * np.sqrt(size)
    np.testing.assert_allclose(transform(values, False), np.fft.fft(values), atol=tolerance)
    np.testing.assert_allclose(transform(values, True), size * np.fft.ifft(values), atol=tolerance)


def plain_grid(layout, stream, plan, grid):
    """[row, antenna, tone], at the windows and the offsets that were found."""
    size = layout.tones.fft_size
    rows, offsets = [], iter(grid["carrier_offset"])
    for time, repeats in plan["rows"]:
        starts = (np.arange(repeats) - (repeats - 1) / 2) * layout.pilot_stride - size / 2
        lags = starts[:, None] + np.arange(size)
        cycles = next(offsets) if repeats > 1 else grid["undone_offset"]
        windows = [
            row[(time + lags + late).astype(int)]
            for row, late in zip(stream, grid["timing"], strict=True)
        ]
        rows.append(np.fft.fft((windows * np.exp(-2j * np.pi * cycles * lags)).mean(axis=1)))
    return np.array(rows)[..., plan["frequencies"]]


@pytest.mark.parametrize("antennas, integers", [(1, False), (5, True), (19, False), (19, True)])
@pytest.mark.parametrize("name", LAYOUTS)
def test_the_grid_holds_each_windows_spectrum(name, antennas, integers, simd_target):
    layout = LAYOUTS[name]
    stream = Link(layout, antennas, noise=1e-4, carrier_offset=2e-3, user_delay=5).streams()
    stream = np.rint(stream * 1000) / np.float32(32768)
    samples = np.stack([stream[:, time:][:, : layout.slot_len] for time in layout.slot_times])
    if integers:
        samples = (samples[..., None].view(np.float32) * 32768).astype(np.int16)
    plan, grid = demodulate(layout, samples)
    expected = plain_grid(layout, stream, plan, grid)
    np.testing.assert_allclose(grid["values"], expected, atol=1e-5)
    np.testing.assert_allclose(grid["energies"], np.sum(abs(expected) ** 2, axis=2), rtol=1e-3)
    assert grid["heard"].all()


@pytest.mark.parametrize("name", LAYOUTS)
def test_threads_change_nothing(name):
    samples = Link(LAYOUTS[name], 37, noise=1, carrier_offset=1e-4).samples()[0]
    one, three = (demodulate(LAYOUTS[name], samples, threads)[1] for threads in (1, 3))
    np.testing.assert_equal(one, three)


@pytest.mark.parametrize("name", ["slots", "cover"])
def test_the_noise_floor_is_that_of_one_symbol(name):
    noise = np.array([0.01, 0.1, 1])
    _, grid = demodulate(LAYOUTS[name], Link(LAYOUTS[name], 3, noise=noise).samples()[0])
    np.testing.assert_allclose(grid["noise_floor"], 64 * noise, rtol=0.4)


def test_what_is_blank_or_corrupt_is_not_heard():
    layout = LAYOUTS["slots"]
    samples = Link(layout, 4).samples()[0] + np.complex64(0.5)
    samples[1, 2] = 0
    samples[3, 0, 200] = np.nan
    samples[4, 1, 200] = 1e30
    _, grid = demodulate(layout, samples)
    assert np.argwhere(grid["heard"] == 0).tolist() == [[1, 2], [3, 0], [13, 1]]
    assert np.isfinite(grid["values"]).all()
    assert not grid["values"][grid["heard"] == 0].any()
