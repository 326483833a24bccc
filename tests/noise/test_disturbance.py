# SPDX-License-Identifier: GPL-3.0-or-later
"""Coloured noise and transmitter distortion in `detect`, given or estimated."""

import itertools

import numpy as np
import pytest
from air_link import gaussian
from gnuradio import langevin
from links import wrong_symbols

ANTENNAS, USERS = 12, 4
UNEQUAL = np.geomspace(0.01, 3, ANTENNAS)
DISTORTION = np.array([0.05, 0.001, 0.03, 0.001])


def jammed(rng):
    direction = gaussian(rng, ANTENNAS, 2)
    return 0.1 * np.eye(ANTENNAS) + 2 * direction @ direction.conj().T


def draw(rng, covariance, distortion=0.0, users=USERS, modulation="16qam", channels=40):
    H = gaussian(rng, channels, len(covariance), users)
    H += 1.5 * gaussian(rng, channels, len(covariance), 1)  # users that are hard to tell apart
    x = rng.choice(langevin.Constellation(modulation).points, (channels, 25, users))
    y = (x + np.sqrt(distortion) * gaussian(rng, *x.shape)) @ H.swapaxes(1, 2)
    return H, y + gaussian(rng, *y.shape) @ np.linalg.cholesky(covariance).T, x


@pytest.mark.parametrize("method", ["ml", "langevin"])
def test_decisions_are_those_of_brute_force_under_the_whole_covariance(rng, simd_target, method):
    noise, distortion = jammed(rng)[:5, :5], np.array([0.3, 0.0, 0.1])
    H, y, _ = draw(rng, noise, distortion, users=3, modulation="qpsk", channels=8)
    candidates = np.array(list(itertools.product(langevin.Constellation("qpsk").points, repeat=3)))
    precision = np.linalg.inv(noise + (H * distortion) @ H.conj().swapaxes(1, 2))
    misses = y[:, :, None] - (candidates @ H.swapaxes(1, 2))[:, None]
    costs = np.einsum("fscr,frq,fscq->fsc", misses.conj(), precision, misses).real
    best = candidates[costs.argmin(axis=2)]
    result = langevin.detect(H, y, noise, distortion=distortion, modulation="qpsk", method=method)
    assert wrong_symbols(result, best) <= (0 if method == "ml" else 2)
    assert wrong_symbols(langevin.detect(H, y, modulation="qpsk", method=method), best) > 10


def test_llrs_are_those_of_the_system_whitened_by_hand(rng):
    noise = jammed(rng)
    H, y, _ = draw(rng, noise, DISTORTION, channels=4)
    total = noise + (H * DISTORTION) @ H.conj().swapaxes(1, 2)
    whiten = np.linalg.inv(np.linalg.cholesky(total))
    options = {"method": "mmse", "soft": True}
    expected = langevin.detect(whiten @ H, y @ whiten.swapaxes(1, 2), 1.0, **options)
    result = langevin.detect(H, y, noise, distortion=DISTORTION, **options)
    np.testing.assert_allclose(result.llr, expected.llr, rtol=1e-2, atol=1e-2)


@pytest.mark.parametrize("kind", ["per-antenna", "covariance", "distortion", "both"])
def test_an_estimate_is_nearly_as_good_as_the_truth_and_far_better_than_white_noise(rng, kind):
    noise = {"per-antenna": np.diag(4 * UNEQUAL), "distortion": 0.05 * np.eye(ANTENNAS)}.get(kind)
    noise = 3 * jammed(rng) if noise is None else noise
    distortion = DISTORTION if kind in ("distortion", "both") else 0 * DISTORTION
    H, y, x = draw(rng, noise, distortion)
    model = {"distortion": None, "both": "covariance"}.get(kind, kind)
    estimated = langevin.detect(H, y, model, distortion="estimate" if distortion.any() else None)
    known = wrong_symbols(langevin.detect(H, y, noise, distortion=distortion), x)
    assert wrong_symbols(estimated, x) <= 1.2 * known + 3
    assert wrong_symbols(langevin.detect(H, y), x) > 1.5 * known + 10
    assert estimated.statistics.noise_var == pytest.approx(np.trace(noise).real / ANTENNAS, 0.15)


@pytest.mark.parametrize("model", ["per-antenna", "covariance"])
def test_estimating_too_much_costs_little(rng, model):
    H, y, x = draw(rng, 0.7 * np.eye(ANTENNAS), channels=12)
    known = wrong_symbols(langevin.detect(H, y, 0.7), x)
    assert wrong_symbols(langevin.detect(H, y, model, distortion="estimate"), x) <= 1.2 * known + 3


@pytest.mark.parametrize("scale", [1e-15, 1e15])
def test_estimates_depend_on_neither_scale_nor_threads(rng, scale):
    H, y, _ = draw(rng, jammed(rng), DISTORTION)
    options = {"noise_var": "covariance", "distortion": "estimate", "method": "mmse"}
    expected = langevin.detect(H, y, threads=1, **options).symbols
    np.testing.assert_array_equal(langevin.detect(H, y, threads=3, **options).symbols, expected)
    assert wrong_symbols(langevin.detect(scale * H, scale * y, **options), expected) <= 2


@pytest.mark.parametrize("model", [UNEQUAL, "per-antenna", "covariance"], ids=["given", "a", "c"])
def test_bad_samples_and_a_dead_antenna_spoil_nothing_else(rng, model):
    H, y, x = draw(rng, np.diag(UNEQUAL / 10))
    H[:, 5], y[..., 5] = 0, 0
    H[3, 0, 0], y[7, 2, 1] = np.nan, np.inf
    result = langevin.detect(H, y, model, distortion="estimate")
    assert result.statistics.invalid == 25 + 1
    np.testing.assert_allclose(result.symbols[result.valid], x[result.valid], atol=1e-5)


@pytest.mark.parametrize(
    "arguments, message",
    [
        ({"noise_var": np.ones(5)}, "5 values, but there are 12 antennas"),
        ({"noise_var": -UNEQUAL}, "not negative, but holds -0.01"),
        ({"noise_var": np.triu(np.ones((12, 12)))}, "not Hermitian"),
        ({"noise_var": np.ones((12, 12)) - np.eye(12)}, "the eigenvalue -1"),
        ({"distortion": [0.1, 0.1]}, "2 values, but there are 4 users"),
        ({"distortion": np.nan}, "distortion must be finite"),
    ],
)
def test_an_impossible_disturbance_is_named(rng, arguments, message):
    H, y, _ = draw(rng, np.eye(ANTENNAS), channels=1)
    with pytest.raises(ValueError, match=message):
        langevin.detect(H, y, **arguments)
