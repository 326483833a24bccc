# SPDX-License-Identifier: GPL-3.0-or-later
import itertools
import subprocess
from pathlib import Path

import numpy as np
import pytest
from gnuradio import langevin
from links import transmit, wrong_symbols


def residual(H, y, x):
    return (abs(y - x @ H.astype(complex).transpose(0, 2, 1)) ** 2).sum(axis=-1)


def least_residual(H, y, modulations):
    candidates = itertools.product(*(langevin.Constellation(m).points for m in modulations))
    return residual(H, y, np.array(list(candidates))).min(axis=1, keepdims=True)


@pytest.mark.parametrize(
    ("antennas", "modulations"),
    [
        (1, ["256qam"]),
        (3, ["16qam"] * 3),
        (6, ["qpsk"] * 5),
        (2, ["16qam"] * 3),
        (4, ["bpsk"] * 9),
        (4, ["bpsk", "64qam", "qpsk", "bpsk"]),
    ],
)
@pytest.mark.parametrize("told", [1e-9, 0.1, 1e3])
def test_equals_brute_force_whatever_noise_it_is_told(rng, antennas, modulations, told):
    H, y, _, _ = transmit(rng, "kronecker", antennas, len(modulations), 8, 60)
    result = langevin.detect(H, y, told, method="ml", modulation=modulations)
    assert result.statistics.unfinished == 0
    expected = least_residual(H, y, modulations)
    np.testing.assert_allclose(residual(H, y, result.symbols), expected, rtol=1e-4, atol=1e-7)


def test_is_exact_on_duplicate_and_zero_columns(rng):
    H, y, _, noise_var = transmit(rng, "rayleigh", 5, 4, 10, 40, modulation="qpsk")
    H[..., 1], H[..., 3] = H[..., 0], 0
    result = langevin.detect(H, y, noise_var, method="ml", modulation="qpsk")
    expected = least_residual(H, y, ["qpsk"] * 4)
    np.testing.assert_allclose(residual(H, y, result.symbols), expected, rtol=1e-4)


@pytest.mark.parametrize("node_limit", [20, 100])
def test_node_limit_is_reported_and_leaves_an_answer_as_good_as_k_best(rng, node_limit):
    H, y, _, noise_var = transmit(rng, "kronecker", 24, 16, 14, 10, 4)
    cut = langevin.detect(H, y, noise_var, method="ml", node_limit=node_limit)
    assert cut.statistics.unfinished >= (40 if node_limit < 2 * 16 else 20)
    k_best = langevin.detect(H, y, noise_var, method="kbest", width=256)
    assert (residual(H, y, cut.symbols) <= residual(H, y, k_best.symbols) * (1 + 1e-4)).all()
    assert langevin.detect(H, y, noise_var, method="ml").statistics.unfinished == 0


@pytest.fixture(scope="module")
def itpp_decoder(tmp_path_factory):
    if not Path("/usr/include/itpp").is_dir():
        pytest.skip("needs IT++: libitpp-dev is not installed")
    program = tmp_path_factory.mktemp("itpp") / "decoder"
    source = Path(__file__).with_name("itpp_sphere_decoder.cc")
    subprocess.run(["c++", source, "-litpp", "-o", program], check=True)
    return program


@pytest.mark.parametrize(
    ("antennas", "users", "modulation", "levels", "snr_db"),
    [(12, 12, "16qam", 4, 17), (32, 16, "16qam", 4, 13), (16, 10, "64qam", 8, 21)],
)
def test_equals_itpp(rng, itpp_decoder, antennas, users, modulation, levels, snr_db):
    H, y, x, noise_var = transmit(rng, "kronecker", antennas, users, snr_db, 40, 1, modulation)
    real_channel = np.block([[H.real, -H.imag], [H.imag, H.real]]) / np.sqrt(2)
    real_received = np.concatenate([y.real, y.imag], axis=-1).transpose(0, 2, 1)
    numbers = np.concatenate([real_channel, real_received], axis=-1).ravel().tolist()
    text = " ".join(map(str, [2 * antennas, 2 * users, levels, *numbers]))
    output = subprocess.run([itpp_decoder], input=text, capture_output=True, text=True, check=True)
    axes = np.array(output.stdout.split(), float).reshape(len(H), 1, 2, users) / np.sqrt(2)

    result = langevin.detect(H, y, noise_var, method="ml", modulation=modulation)
    assert wrong_symbols(result, axes[:, :, 0] + 1j * axes[:, :, 1]) == 0
    assert wrong_symbols(result, x) > 10, "too easy to tell ML from anything else"
