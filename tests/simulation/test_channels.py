# SPDX-License-Identifier: GPL-3.0-or-later
import numpy as np
import pytest
from gnuradio.langevin.simulation.channels import ChannelModel, Noise, add_estimation_error


def exponential(size, rho):
    return rho ** abs(np.subtract.outer(np.arange(size), np.arange(size)))


@pytest.mark.parametrize(("kind", "rho"), [("rayleigh", 0.0), ("kronecker", 0.6)])
def test_covariance_is_the_kronecker_product(rng, kind, rho):
    entries = ChannelModel(kind, 4, 3).draw(rng, 40_000).reshape(-1, 12)
    covariance = 4 * entries.T @ entries.conj() / len(entries)
    expected = np.kron(exponential(4, rho), exponential(3, rho))
    np.testing.assert_allclose(covariance, expected, atol=0.025)


@pytest.mark.parametrize("share", [0.0, 0.5, 1.0])
def test_rician_power_and_fading_follow_the_k_factor(rng, share):
    model = ChannelModel("rician", 8, 4, k_factor_db=10, line_of_sight=share)
    power = 8 * abs(model.draw(rng, 10_000)) ** 2
    assert power.mean() == pytest.approx(1, abs=0.02)
    assert (power**2).mean() == pytest.approx(2 - share * (10 / 11) ** 2, rel=0.03)


def test_a_pure_line_of_sight_is_a_plane_wave(rng):
    H = ChannelModel("rician", 8, 3, k_factor_db=100, line_of_sight=1).draw(rng, 5)
    np.testing.assert_allclose(np.diff(H[:, 1:] / H[:, :-1], axis=1), 0, atol=1e-3)


def test_estimation_error_has_the_given_deviation(rng):
    H = ChannelModel().draw(rng, 20)
    assert np.std(add_estimation_error(rng, H, 0.03) - H) == pytest.approx(0.03, rel=0.02)


@pytest.mark.parametrize(
    ("noise", "fourth_moment"),
    [(Noise(), 2), (Noise("impulsive", 0.1, 10), 2 * (0.9 + 0.1 * 100) / 1.9**2)],
)
def test_noise_has_unit_variance_and_its_tails(rng, noise, fourth_moment):
    power = abs(noise.draw(rng, 400_000)) ** 2
    assert power.mean() == pytest.approx(1, rel=0.02)
    assert (power**2).mean() == pytest.approx(fourth_moment, rel=0.05)


@pytest.mark.parametrize(
    "bad", [{"kind": "rice"}, {"users": 0}, {"antennas": 10**6}, {"rho": float("nan")}]
)
def test_bad_models_name_the_value(bad):
    with pytest.raises(ValueError, match=str(*bad.values())):
        ChannelModel(**bad)
