# SPDX-License-Identifier: GPL-3.0-or-later
import json
from pathlib import Path

import numpy as np
import pytest
from gnuradio import langevin
from gnuradio.langevin.learning import baselines, shipped_model
from links import transmit, wrong_symbols

VERSION_1 = Path(__file__).with_name("data") / "oampnet-v1.json"


def published_layers(method, scalars, H, y, noise_var, points):
    """Both networks in complex matrix form, as their authors state them."""
    antennas, users = H.shape
    x, energy = np.zeros(users, complex), np.linalg.norm(H) ** 2
    for first, second in scalars:
        residual = y - H @ x
        error = max((np.linalg.norm(residual) ** 2 - antennas * noise_var) / energy, 1e-9)
        if method == "oampnet":
            W = H.conj().T @ np.linalg.inv(error * H @ H.conj().T + noise_var * np.eye(antennas))
            W *= users / np.trace(W @ H)
            A, factor = second * W, 1
        else:
            W = H.conj().T * users / energy
            A, factor = first * W, second
        leak = np.linalg.norm(np.eye(users) - A @ H) ** 2
        variance = factor * (leak * error + np.linalg.norm(A) ** 2 * noise_var) / users
        distances = abs((x + first * W @ residual)[:, None] - points) ** 2
        weights = np.exp((distances.min(axis=1, keepdims=True) - distances) / variance)
        x = weights @ points / weights.sum(axis=1)
    return x


@pytest.mark.parametrize("method", ["oampnet", "mmnet"])
@pytest.mark.parametrize(
    ("antennas", "users", "modulation"), [(16, 6, "16qam"), (6, 8, "bpsk"), (20, 4, "64qam")]
)
def test_follows_the_published_equations(rng, method, antennas, users, modulation):
    H, y, _, noise_var = transmit(rng, "rayleigh", antennas, users, 6, 5, 1, modulation)
    constellation = langevin.Constellation(modulation)
    scalars = baselines.load(method, shipped_model(method))
    expected = [
        published_layers(method, scalars, h, received[0], noise_var, constellation.points)
        for h, received in zip(H.astype(complex), y, strict=True)
    ]
    estimate = baselines.estimate(
        method, scalars, 1e6 * H, 1e6 * y, 1e12 * noise_var, [constellation] * users
    )
    np.testing.assert_allclose(estimate[:, 0], expected, atol=2e-3)


@pytest.mark.parametrize(("method", "bound"), [("oampnet", 4e-4), ("mmnet", 3e-3)])
def test_shipped_parameters_on_rayleigh_channels(rng, method, bound):
    H, y, x, noise_var = transmit(rng, "rayleigh", 64, 32, 16, 300, 14)
    assert wrong_symbols(langevin.detect(H, y, noise_var, method=method), x) < bound * x.size


def test_opens_version_1(rng):
    H, y, x, noise_var = transmit(rng, "rayleigh", 16, 4, 20, 10)
    assert (
        wrong_symbols(langevin.detect(H, y, noise_var, method="oampnet", model=VERSION_1), x) == 0
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 2}, "format version 2"),
        ({"method": "mmnet"}, "is for 'mmnet', not 'oampnet'"),
        ({"layers": [[1, 1]] * 9}, "10 pairs"),
        ({"layers": [[1, float("nan")]] * 10}, "10 pairs"),
        ({"layers": [[1, 10**400]] * 10}, "is no oampnet model"),
        ({"layers": {"a": 1}}, "is no oampnet model"),
        ({"padding": "x" * 70_000}, "over 65536 bytes"),
    ],
)
def test_refuses_bad_files(tmp_path, change, message):
    path = tmp_path / "model.json"
    path.write_text(json.dumps(json.loads(VERSION_1.read_text()) | change))
    with pytest.raises(ValueError, match=message):
        langevin.Detector(8, 2, method="oampnet", model=path)
