# SPDX-License-Identifier: GPL-3.0-or-later
"""The detector as the receiver calls it: Gram matrices, matched outputs and gains."""

from dataclasses import replace

import numpy as np
import pytest
from gnuradio import langevin
from plain_mimo import draw, gaussian, systems

MIXED = ["bpsk", "16qam", "qpsk", "64qam", "bpsk"]


def with_gains(problem, rng):
    shape = problem.labels.shape
    gains = rng.uniform(0.8, 1.2, shape) * np.exp(2j * np.pi * rng.random(shape))
    change = ((gains - 1) * problem.symbols_of(problem.labels)) @ problem.H.swapaxes(1, 2)
    return replace(problem, y=problem.y + change), gains


@pytest.mark.parametrize(
    "shape", [(9, 1, 10), (9, 7, 10), (40, 21, 20), (3, 6, 30), (4, 8, 55)], ids=str
)
def test_covariances_and_means_are_numpys(shape, rng, simd_target):
    antennas, users, snr_db = shape
    problem = draw(antennas, users, "qpsk", snr_db)
    H = problem.H / problem.noise_var**0.5
    expected = np.linalg.inv(H.conj().swapaxes(1, 2) @ H + np.eye(users))
    tolerance = 0.1 if snr_db > 50 else 1e-3  # The Gram matrix was rounded to float.
    for y in (problem.y, gaussian(rng, 20, 5, users) @ problem.H.swapaxes(1, 2)):
        matched = y @ H.conj() / problem.noise_var**0.5
        covariances, means = systems(problem).prepare(None if y is problem.y else matched)
        np.testing.assert_allclose(covariances, expected, atol=tolerance * abs(expected).max())
        np.testing.assert_allclose(
            means, (matched @ expected.conj()).reshape(-1, users), atol=3 * tolerance
        )


@pytest.mark.parametrize("modulation", ["16qam", MIXED], ids=["16qam", "mixed"])
@pytest.mark.parametrize("method", ["langevin", "kbest", "ml", "zf"])
@pytest.mark.parametrize("distortion", [None, np.array([0.02, 0, 0.01, 0, 0.001])], ids=["", "e"])
def test_gains_are_as_good_as_a_channel_per_vector(modulation, method, distortion, rng):
    problem, gains = with_gains(draw(8, 5, modulation, 14, channels=10), rng)
    indices, llr, *_ = systems(problem, gains, distortion=distortion, method=method).detect(
        True, None
    )

    each = (problem.H[:, None] * gains[:, :, None]).reshape(-1, 8, 5)
    spread = replace(problem, H=each, y=problem.y.reshape(-1, 1, 8))
    if distortion is not None:  # It does not grow with the gain.
        H = problem.H.repeat(5, axis=0)
        total = problem.noise_var * np.eye(8) + (H * distortion) @ H.conj().swapaxes(1, 2)
        whiten = np.linalg.inv(np.linalg.cholesky(total))
        spread = replace(spread, H=whiten @ each, y=spread.y @ whiten.swapaxes(1, 2), noise_var=1)
    expected = spread.detect(method=method, soft=True)
    assert np.mean(indices != expected.indices[:, 0]) < 0.01
    assert abs(np.tanh(llr / 2) - np.tanh(expected.llr[:, 0] / 2)).mean() < 0.003


@pytest.mark.parametrize(
    "options",
    [{"screening": False}, {"preset": langevin.Schedule(steps_per_level=20, trajectories=4)}],
    ids=["preconditioned", "spectral"],
)
def test_the_anneals_follow_the_gains(options, rng, simd_target):
    problem, gains = with_gains(draw(24, 12, "16qam", 20, channels=4), rng)
    indices = systems(problem, gains, **options).detect(False, None)[0]
    np.testing.assert_array_equal(indices, problem.labels.reshape(-1, 12))


@pytest.mark.parametrize("method", ["langevin", "mmse"])
@pytest.mark.parametrize(
    "shape",
    [(64, 32, 14, 30), (16, 8, 13, 100), (16, 8, 16, 400), (64, 8, 9, 400), (8, 2, 10, 400)],
)
def test_doubt_predicts_the_error_rate(shape, method, rng):
    antennas, users, snr_db, channels = shape
    problem, gains = with_gains(draw(antennas, users, "16qam", snr_db, channels, 10, 0.6), rng)
    indices, _, doubt, *_ = systems(problem, gains, method=method).detect(False, None)
    wrong = indices != problem.labels.reshape(indices.shape)
    assert 1 / 1.5 < doubt.mean() / wrong.mean() < 1.5
    assert doubt[wrong].mean() > 1.5 * doubt[~wrong].mean()


@pytest.mark.parametrize("method", ["langevin", "mmse", "ml"])
def test_the_metric_is_the_residual_inside_the_span(method, rng):
    problem, gains = with_gains(draw(16, 6, "16qam", 16), rng)
    indices, _, _, metric, _ = systems(problem, gains, method=method).detect(False, None)
    sent = gains * problem.symbols_of(indices.reshape(gains.shape))
    inside = (problem.y - sent @ problem.H.swapaxes(1, 2)) @ np.linalg.qr(problem.H)[0].conj()
    expected = (abs(inside) ** 2).sum(-1).ravel() / problem.noise_var
    np.testing.assert_allclose(metric, expected, atol=0.3)


@pytest.mark.parametrize("method", ["langevin", "mmse", "ml"])
def test_absent_users_and_unnamed_positions_are_blank(method):
    H = draw(12, 4, "16qam", 30).H * [1, 0, 1, 1]
    problem = draw(12, 4, "16qam", 30, H=H)
    positions = np.where(np.arange(100) % 7 == 0, -1, 99 - np.arange(100))
    bench = systems(problem, positions=positions, present=np.array([1, 0, 1, 1]), method=method)
    indices, llr, _, _, counts = bench.detect(True, None)
    expected = problem.labels.reshape(100, 4) * [1, 0, 1, 1] * (positions >= 0)[:, None]
    np.testing.assert_array_equal(indices[::-1], expected)
    assert not llr[:, 4:8].any()
    assert not llr[::-1][::7].any()
    assert (counts.vectors, counts.invalid, counts.trajectory_steps) == (100, 15, 0)


def test_understated_noise_is_noticed(rng):
    problem, gains = with_gains(draw(32, 16, "16qam", 16, channels=30, rho=0.6), rng)
    told_less = replace(problem, noise_var=problem.noise_var / 100)
    right, wrong = (systems(each, gains).detect(True, None) for each in (problem, told_less))
    assert (right[4].misfit, wrong[4].misfit) == (0, 150)
    assert abs(np.tanh(right[1] / 2) - np.tanh(wrong[1] / 2)).mean() < 0.005
    assert wrong[3].mean() == pytest.approx(100 * right[3].mean(), rel=0.1)
