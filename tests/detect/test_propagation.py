# SPDX-License-Identifier: GPL-3.0-or-later
import numpy as np
import plain_mimo
import pytest
from gnuradio import langevin


def plain_llrs(problem, prior):
    """Expectation propagation for 16-QAM on explicit real matrices, as [vector, user, 4]."""
    points = problem.points[0]
    H = np.block([[problem.H.real, -problem.H.imag], [problem.H.imag, problem.H.real]])[:, None]
    y = np.concatenate([problem.y.real, problem.y.imag], -1)[..., None]
    gram, matched = (2 / problem.noise_var * H.swapaxes(2, 3) @ each for each in (H, y))
    levels = points[::4].real  # The high half of a label chooses the real level.
    bits = np.array([[0, 0], [0, 1], [1, 0], [1, 1]])
    by_axis = prior.reshape(*y.shape[:2], -1, 2, 2).swapaxes(2, 3).reshape(*y.shape[:2], -1, 2)
    mean, precision, site = np.zeros(by_axis.shape[:-1]), np.zeros(by_axis.shape[:-1]), None

    def weights():
        logs = by_axis @ bits.T - precision[..., None] * (levels - mean[..., None]) ** 2 / 2
        return np.exp(logs - np.logaddexp.reduce(logs, -1, keepdims=True))

    for _ in range(10):
        first = weights() @ levels
        variance = np.maximum(weights() @ levels**2 - first**2, 1e-9)
        narrowing = np.minimum(variance * precision, 0.98)
        new = np.array([first - narrowing * mean, variance]) / (1 - narrowing)
        site = new if site is None else site
        share = 1 / (1 + np.sqrt(new[1].clip(1e-6) / site[1].clip(1e-6)))
        site = share * new + (1 - share) * site
        covariance = np.linalg.inv(gram + np.eye(gram.shape[-1]) / site[1][..., None])
        posterior = (covariance @ (matched + (site[0] / site[1])[..., None]))[..., 0]
        own = np.diagonal(covariance, 0, -2, -1)
        precision = 1 / own - 1 / site[1]
        mean = (posterior / own - site[0] / site[1]) / precision
    llr = np.log((weights() + 1e-99) @ bits / ((weights() + 1e-99) @ (1 - bits))) - by_axis
    return llr.reshape(*y.shape[:2], 2, -1, 2).swapaxes(2, 3).reshape(prior.shape)


@pytest.mark.parametrize(
    ("users", "symbols", "spread"), [(1, 1, 0), (5, 3, 0), (19, 1, 0), (8, 21, 2)]
)
def test_llrs_follow_plain_numpy(users, symbols, spread, rng):
    problem = plain_mimo.draw(2 * users, users, "16qam", 8, channels=9, symbols=symbols)
    prior = spread * rng.normal(size=(9, symbols, 4 * users)) / 2
    llr = problem.detect(method="ep", soft=True, prior=prior if spread else None).llr
    expected = plain_llrs(problem, prior)
    assert np.quantile(abs(llr.clip(-12, 12) - expected.clip(-12, 12)), 0.99) < 0.02


@pytest.mark.parametrize("modulation", ["16qam", ["bpsk", "qpsk", "16qam", "64qam"] * 6])
def test_beats_mmse_by_far(modulation):
    problem = plain_mimo.draw(32, 24, modulation, 19, channels=40, rho=0.4)
    assert problem.errors(method="ep") < 0.3 * problem.errors(method="mmse")


def test_a_vector_does_not_depend_on_those_in_the_other_lanes():
    problem = plain_mimo.draw(8, 8, "16qam", 15, channels=13, symbols=3)
    together = problem.detect(method="ep", soft=True).llr
    alone = langevin.detect(
        problem.H[7], problem.y[7, 1], problem.noise_var, method="ep", soft=True
    )
    assert np.allclose(alone.llr, together[7, 1], atol=1e-3)
