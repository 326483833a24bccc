# SPDX-License-Identifier: GPL-3.0-or-later
"""U-Langevin in the C++ core: against PyTorch, and with the shipped model."""

import dataclasses

import numpy as np
import pytest
from gnuradio import langevin
from gnuradio.langevin import _native
from gnuradio.langevin.learning import shipped_model
from gnuradio.langevin.learning._architecture import Architecture
from gnuradio.langevin.learning._spectral import Spectral, axis_levels, decompose, denoise
from links import transmit, wrong_symbols


def alternate(x):
    """From all real parts and then all imaginary parts, to the core's order."""
    return np.stack(np.split(x, 2, axis=-1), axis=-1).reshape(x.shape)


@pytest.mark.parametrize("form", ["plain", "rescaled", "guided"])
@pytest.mark.parametrize(
    ("antennas", "users", "modulation"),
    [(64, 32, "16qam"), (7, 5, "bpsk"), (9, 9, "64qam"), (3, 4, "qpsk")],
)
def test_core_follows_pytorch_on_injected_noise(rng, tmp_path, form, antennas, users, modulation):
    torch = pytest.importorskip("torch")
    from gnuradio.langevin.learning._networks import ULangevin

    points = langevin.Constellation(modulation).points
    base = Architecture.guided(points) if form == "guided" else Architecture(sigma_last=0.2)
    architecture = dataclasses.replace(
        base, levels=3, steps_per_level=2, trajectories=5, step_size=max(base.step_size, 0.01)
    )
    torch.manual_seed(0)
    model = ULangevin(architecture, antennas, users, form == "rescaled").requires_grad_(False)
    for network in model.networks:
        network[-1].weight.normal_(0, 0.01 if form == "rescaled" else 1)
    arrays = [parameter.numpy() for parameter in model.half().double().stored_weights()]
    path = tmp_path / "model.bin"
    path.write_bytes(architecture.encode(antennas, users, modulation, arrays))

    H, y, _, _ = transmit(rng, "kronecker", antennas, users, 16, 1, 1, modulation)
    H, y = 37 * H, 37 * y
    draws = rng.standard_normal((7, 5, 2 * users))
    levels = axis_levels([points] * users)
    system = Spectral(*map(torch.tensor, decompose(H, y.repeat(5, axis=1))))
    start, steps = torch.tensor(draws[:1]), torch.tensor(draws[1:].reshape(3, 2, 1, 5, -1))
    expected = model(system, torch.tensor(levels), start, steps)[:, 0].numpy()

    trace = _native.unfolded_trace(str(path), modulation, H[0], y[0, 0], alternate(draws))
    if form == "guided":
        variances = np.square(architecture.sigmas())[:, None, None]
        trace = denoise(trace, alternate(levels), variances)
    np.testing.assert_allclose(trace, alternate(expected), atol=2e-3)


@pytest.mark.parametrize(("snr_db", "matrices"), [(16, 60), (20, 200)])
def test_shipped_model_beats_mmse_and_a_misinformed_langevin(rng, snr_db, matrices):
    H, y, x, noise_var = transmit(rng, "kronecker", 64, 32, snr_db, matrices)
    errors = wrong_symbols(langevin.detect(H, y, method="u-langevin"), x)
    assert errors < wrong_symbols(langevin.detect(H, y, noise_var, method="mmse"), x) / 4
    assert errors < wrong_symbols(langevin.detect(H, y, 0.15**2 * noise_var, preset="paper"), x)


def test_result_ignores_noise_variance_threads_and_scale(rng):
    H, y, _, _ = transmit(rng, "kronecker", 64, 32, 13, 6, 2)
    first = langevin.detect(H, y, 1e-6, method="u-langevin", threads=1)
    second = langevin.detect(H * 2.0**-40, y * 2.0**-40, 100.0, method="u-langevin", threads=3)
    np.testing.assert_array_equal(first.indices, second.indices)


@pytest.mark.parametrize(
    ("size", "modulation", "wanted"),
    [
        ((64, 16), "16qam", "64 antennas, 16 users and 16qam"),
        ((32, 32), "16qam", "32 antennas, 32 users and 16qam"),
        ((64, 32), ["16qam"] * 31 + ["qpsk"], "64 antennas, 32 users and qpsk"),
    ],
)
def test_another_size_or_modulation_is_refused_by_name(size, modulation, wanted):
    with pytest.raises(ValueError, match=f"64 antennas, 32 users and 16qam, not for {wanted}"):
        langevin.Detector(*size, method="u-langevin", modulation=modulation)


def test_shipped_model_is_small_and_has_the_default_recipes_architecture():
    content = shipped_model("u-langevin").read_bytes()
    assert len(content) <= 10**7
    architecture = Architecture.guided(langevin.Constellation("16qam").points)
    header = architecture.encode(64, 32, "16qam", [])[:-4]
    assert content.startswith(header), "the recipe has changed: train the shipped model again"
