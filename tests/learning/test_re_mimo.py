# SPDX-License-Identifier: GPL-3.0-or-later
"""RE-MIMO in NumPy: against PyTorch, and with the shipped model."""

import numpy as np
import pytest
from gnuradio import langevin
from gnuradio.langevin.learning import _re_mimo, _re_mimo_file, shipped_model
from links import transmit, wrong_symbols


@pytest.fixture(scope="module")
def model():
    return _re_mimo_file.load(shipped_model("re-mimo"), 16, [langevin.Constellation("16qam")])


def as_pairs(points):
    return np.stack([points.real, points.imag], axis=-1)


@pytest.mark.parametrize("users", [1, 5, 8])
def test_numpy_follows_pytorch(rng, model, users):
    torch = pytest.importorskip("torch")
    from gnuradio.langevin.learning._re_mimo_network import ReMimo

    network = ReMimo(model.size, 16, 16).requires_grad_(False)
    network.load_state_dict({name: torch.tensor(array) for name, array in model.weights.items()})
    H, y, _, noise_var = transmit(rng, "kronecker", 16, users, 14, 20)
    system = _re_mimo.gram_system(H, y[:, 0], noise_var, model.noise_range)
    tensors = _re_mimo.GramSystem(*map(torch.tensor, system))
    expected = network(tensors, torch.tensor(as_pairs(model.points)))[-1]
    np.testing.assert_allclose(model.logits(H, y[:, 0], noise_var), expected, atol=0.01, rtol=1e-3)


def test_likelihood_module_gives_the_gradient_and_misfit_of_the_samples(rng, model):
    H, y, _, _ = transmit(rng, "kronecker", 16, 5, 14, 1)
    H, y = H * np.sqrt(5) / np.linalg.norm(H), y[:, 0]
    beliefs = rng.dirichlet(np.ones(16), (1, 5))
    system = _re_mimo.gram_system(H, y, 0.01, (0, 1))
    (features,) = _re_mimo.likelihood_features(np, system, 16, as_pairs(model.points), beliefs)
    residual = y[0] - H[0] @ (beliefs[0] @ model.points)
    step = H[0].conj().T @ residual / np.linalg.norm(H[0], axis=0) ** 2
    np.testing.assert_allclose(features[:, 2:4], 2 * as_pairs(step), atol=1e-5)
    misfit = np.mean(abs(residual) ** 2) + 0.01
    np.testing.assert_allclose(features[:, 4:6], as_pairs(step) / misfit**0.5, atol=1e-4)


@pytest.mark.parametrize("users", [3, 8])
def test_permuting_the_users_permutes_the_answer(rng, users):
    H, y, x, noise_var = transmit(rng, "kronecker", 16, users, 6, 100, 2)
    order = np.roll(np.arange(users), 1)[::-1]
    first, second = (langevin.detect(h, y, noise_var, method="re-mimo") for h in (H, H[..., order]))
    assert wrong_symbols(first, x) > 20  # or any good detector would pass
    np.testing.assert_array_equal(second.indices, first.indices[..., order])


@pytest.mark.parametrize("users", range(1, 9))
def test_one_model_serves_every_number_of_users(rng, users):
    H, y, x, noise_var = transmit(rng, "kronecker", 16, users, 2 * users, 300)
    errors, linear = (
        wrong_symbols(langevin.detect(H, y, noise_var, method=m), x) for m in ("re-mimo", "mmse")
    )
    assert errors <= (linear if users > 3 else 1.2 * linear)


@pytest.mark.parametrize("noise_var", [None, 0.0])
def test_takes_any_scale_labelling_and_no_noise(rng, noise_var):
    H, y, x, _ = transmit(rng, "rayleigh", 16, 6, 100, 50, 2)
    y[0, 0] = np.nan
    result = langevin.detect(1e-12 * H, 1e-12 * y, noise_var, method="re-mimo", labelling="renew")
    assert result.statistics.invalid == 1
    np.testing.assert_allclose(result.symbols[result.valid], x[result.valid], atol=1e-6)


def test_warns_of_users_more_unequal_than_in_training(rng):
    H, y, _, noise_var = transmit(rng, "kronecker", 16, 2, 18, 1)
    H *= np.array([1, 0.01]) / np.linalg.norm(H, axis=1, keepdims=True)
    with pytest.warns(RuntimeWarning, match="differ by up to 40 dB"):
        langevin.detect(H, y, noise_var, method="re-mimo")


@pytest.mark.parametrize(
    ("size", "modulation", "wanted"),
    [
        ((16, 9), "16qam", "not for 16 antennas and 9 users"),
        ((32, 8), "16qam", "not for 32 antennas and 8 users"),
        ((16, 2), ["16qam", "qpsk"], "but user 1 has another constellation, of 4 points"),
    ],
)
def test_another_size_or_modulation_is_refused_by_name(size, modulation, wanted):
    with pytest.raises(ValueError, match=f"16 antennas, up to 8 users and 16qam, {wanted}"):
        langevin.Detector(*size, method="re-mimo", modulation=modulation)
