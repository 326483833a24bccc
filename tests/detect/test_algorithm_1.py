# SPDX-License-Identifier: GPL-3.0-or-later
"""The paper's detector against a float64 statement of its Algorithm 1."""

import numpy as np
import pytest
from gnuradio import langevin
from gnuradio.langevin import _native
from gnuradio.langevin._settings import make_settings
from plain_mimo import draw


def real_form(H):
    return np.kron(H.real, np.eye(2)) + np.kron(H.imag, [[0, -1], [1, 0]])


def prior_score(x, sigma, points):
    score = np.empty_like(x)
    for axis in range(x.shape[1]):
        levels = np.unique((np.real, np.imag)[axis % 2](points[axis // 2]))
        evidence = -((x[:, axis, None] - levels) ** 2) / (2 * sigma**2)
        weights = np.exp(evidence - evidence.max(1, keepdims=True))
        score[:, axis] = (weights @ levels / weights.sum(1) - x[:, axis]) / sigma**2
    return score


def algorithm_1_step(problem, plan, sigma, x, w):
    """One step from x, with the noise w given on the axes of x."""
    U, values, Vt = np.linalg.svd(real_form(problem.H[0]))
    s, eta = np.zeros((2, len(Vt)))
    s[: len(values)] = np.where(values > 1e-7 * values[0], values, 0)
    eta[: len(values)] = (U.T @ problem.y[0, 0].view(float))[: len(values)]
    noise, chi = problem.noise_var, x @ Vt.T

    weak = sigma**2 * s**2 <= noise
    with np.errstate(divide="ignore"):
        size = np.where(weak, sigma**2 * (1 - sigma**2 * s**2 / noise), sigma**2 - noise / s**2)
    size *= plan.step_size / plan.sigma_last**2
    likelihood = s * (eta - s * chi) / abs(noise - sigma**2 * s**2)
    score = likelihood + weak * (prior_score(x, sigma, problem.points) @ Vt.T)
    return (chi + size * score + np.sqrt(2 * size * plan.temperature) * (w @ Vt.T)) @ Vt


def with_twin_users():
    H = draw(8, 4, "qpsk", 0, channels=1).H.astype(np.complex64).astype(complex)
    H[..., 3] = H[..., 0]
    return draw(8, 4, "qpsk", 12, H=H)


PROBLEMS = {
    "64x32": draw(64, 32, "16qam", 16, channels=1, rho=0.6),
    "mixed": draw(9, 5, ["bpsk", "qpsk", "16qam", "64qam", "256qam"], 20, channels=1),
    "more users than antennas": draw(3, 6, "qpsk", 15, channels=1),
    "lacking rank": with_twin_users(),
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_every_step_follows_numpy(name, simd_target, rng):
    problem = PROBLEMS[name]
    plan = langevin.Schedule(steps_per_level=2, trajectories=5)
    _, antennas, users = problem.H.shape
    draws = rng.normal(size=(1 + plan.levels * 2, plan.trajectories, 2 * users))
    draws[0] = rng.uniform(-1, 1, draws[0].shape)
    settings = make_settings(antennas, users, modulation=problem.modulation, preset=plan)

    states = _native.spectral_trace(settings, problem.H, problem.y, problem.noise_var, draws)

    sigmas = np.geomspace(plan.sigma_first, plan.sigma_last, plan.levels).repeat(2)
    x = draws[0]
    for sigma, w, state in zip(sigmas, draws[1:], states, strict=True):
        np.testing.assert_allclose(state, algorithm_1_step(problem, plan, sigma, x, w), atol=1e-4)
        x = state.astype(float)  # Rounding would otherwise grow at the decision boundaries.


def test_the_preset_is_the_papers():
    assert langevin.Schedule.preset("paper") == langevin.Schedule(
        levels=20,
        steps_per_level=70,
        trajectories=20,
        sigma_first=1,
        sigma_last=0.01,
        step_size=3e-5,
        temperature=0.5,
    )
    statistics = draw(4, 2, "qpsk", 10, channels=1).detect(preset="paper").statistics
    assert statistics.trajectory_steps == 5 * 20 * 70 * 20
    assert statistics.settled_langevin == 5


def test_more_trajectories_fit_better():
    problem = draw(16, 16, "16qam", 20, channels=10)
    one, many = (
        problem.residuals(
            problem.detect(preset=langevin.Schedule(trajectories=m, steps_per_level=20)).symbols
        )
        for m in (1, 16)
    )
    assert many.mean() < 0.7 * one.mean()
