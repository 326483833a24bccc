# SPDX-License-Identifier: GPL-3.0-or-later
"""The estimate of white noise."""

import numpy as np
import pytest
from gnuradio import langevin
from plain_mimo import draw


@pytest.mark.parametrize(
    ("antennas", "users", "snr_db", "tolerance"),
    [
        (64, 8, 0, 0.1),
        (64, 32, 16, 0.1),
        (16, 12, 40, 0.15),
        (32, 32, 20, 0.3),
        (8, 8, 45, 0.3),
        (4, 4, 60, 0.3),
    ],
)
def test_the_noise_is_estimated(antennas, users, snr_db, tolerance):
    problem = draw(antennas, users, "16qam", snr_db, channels=50, symbols=10)
    estimate = problem.detect(noise_var=None, method="mmse").statistics.noise_var
    assert estimate == pytest.approx(problem.noise_var, rel=tolerance)


def test_channels_of_different_scale_get_their_own_noise():
    problem = draw(64, 32, "16qam", 16.5, channels=30, symbols=10, rho=0.6)
    known = problem.errors()
    scales = np.geomspace(1e-3, 1e3, 30)[:, None, None]
    problem.H, problem.y = problem.H * scales, problem.y * scales
    assert problem.errors(noise_var=None) <= 1.5 * known + 10


@pytest.mark.parametrize("model", [None, "per-antenna"])
def test_real_samples_have_their_noise_on_one_axis(model, rng):
    levels = np.array([-3, -1, 3, 1]) / np.sqrt(5)
    labels, H = rng.integers(4, size=(100, 14, 6)), rng.normal(size=(100, 12, 6))
    y = levels[labels] @ H.swapaxes(1, 2) + 0.7 * rng.normal(size=(100, 14, 12))
    pam = langevin.Constellation.from_points(levels)
    result = langevin.detect(H, y, model, modulation=pam, soft=True)
    bits = (labels[..., None] >> np.array([1, 0]) & 1).reshape(result.llr.shape)
    predicted = np.sum(1 / (1 + np.exp(abs(result.llr))))
    assert np.sum((result.llr > 0) != bits) == pytest.approx(predicted, rel=0.25)
    assert result.statistics.noise_var == pytest.approx(0.49, rel=0.2)
