# SPDX-License-Identifier: GPL-3.0-or-later
"""Samples that contradict the model cost bounded work, and get a warning."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from gnuradio import langevin
from plain_mimo import draw, gaussian, information

KRONECKER = draw(64, 32, "16qam", 16, channels=40, rho=0.6)
quiet = pytest.mark.filterwarnings("ignore::RuntimeWarning")


@quiet
@pytest.mark.parametrize("problem", [KRONECKER, draw(32, 32, "16qam", 20), draw(8, 4, "64qam", 18)])
@pytest.mark.parametrize("factor", [0.1, 0.01, 0])
def test_understated_noise_costs_neither_work_nor_errors(problem, factor):
    right = problem.detect(soft=True)
    wrong = problem.detect(soft=True, noise_var=factor * problem.noise_var)
    assert (right.statistics.misfit, wrong.statistics.misfit) == (0, wrong.valid.size)
    assert wrong.statistics.trajectory_steps < 3 * right.statistics.trajectory_steps + 2000
    errors = [np.count_nonzero(each.indices != problem.labels) for each in (right, wrong)]
    assert errors[1] <= 1.5 * errors[0] + 5
    assert information(problem, wrong.llr) > information(problem, right.llr) - 0.01


@quiet
@pytest.mark.parametrize("every", [1, 5])
def test_samples_unrelated_to_the_channel_get_one_round(every, rng):
    y = KRONECKER.y.copy()
    y[::every] = y.std() * gaussian(rng, *y[::every].shape)
    counts = replace(KRONECKER, y=y).detect().statistics
    assert counts.misfit == pytest.approx(counts.vectors / every, abs=2)
    assert (
        counts.trajectory_steps
        <= KRONECKER.detect().statistics.trajectory_steps + 128 * counts.misfit
    )


@quiet
@pytest.mark.parametrize("known", [True, False])
@pytest.mark.parametrize("modulation", ["qpsk", "64qam"])
def test_a_frame_unrelated_to_its_channels_gets_next_to_no_search(modulation, known):
    problem = draw(48, 24, modulation, 25, symbols=14)
    problem.y = np.roll(problem.y, 1, axis=0)
    counts = problem.detect(noise_var=problem.noise_var if known else None).statistics
    assert counts.settled_tree + counts.settled_langevin < 0.1 * counts.vectors


def test_the_paper_believes_what_it_is_told():
    problem = draw(16, 8, "16qam", 14, channels=4)
    plan = langevin.Schedule(steps_per_level=5, trajectories=2)
    right, wrong = (
        problem.detect(preset=plan, noise_var=f * problem.noise_var, soft=True) for f in (1, 0.01)
    )
    assert wrong.statistics.misfit == 0
    assert np.mean(abs(wrong.llr) < 5) < 0.2 * np.mean(abs(right.llr) < 5)


@pytest.mark.parametrize("method", ["langevin", "mmse"])
@pytest.mark.parametrize("known", [True, False])
@pytest.mark.parametrize(("antennas", "scale"), [(16, 3.16), (16, 0.5), (8, 3.16)])
def test_a_wrong_scale_is_named(antennas, scale, known, method):
    problem = draw(antennas, 8, "16qam", 35)
    problem.H /= scale
    with pytest.warns(RuntimeWarning, match=f"are {scale:g} times the scale"):
        problem.detect(method=method, noise_var=problem.noise_var if known else None)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda p: replace(p, noise_var=p.noise_var / 100), "come to about 0.00"),
        (lambda p: replace(p, modulation=["qpsk"] * 4), "fit 16qam better"),
        (lambda p: replace(p, H=p.H.conj()), "H explains little of y"),
        (lambda p: replace(p, H=p.H * np.exp(0.3j)), "a user's gain"),
    ],
)
def test_the_likeliest_cause_is_named(spoil, cause):
    with pytest.warns(RuntimeWarning, match=cause):
        spoil(draw(24, 4, "16qam", 20)).detect()


@pytest.mark.parametrize("known", [True, False])
@pytest.mark.parametrize("snr_db", [-10, 5, 20, 40, np.inf])
def test_a_true_model_raises_no_alarm(snr_db, known):
    shapes = [(1, 1, "qpsk"), (4, 4, "64qam"), (3, 6, "bpsk"), (16, 8, "16qam"), (24, 24, "16qam")]
    for seed, shape in enumerate(3 * shapes):
        problem = draw(*shape, snr_db, channels=1 + seed % 3 * 8, rho=0.45 * (seed % 3), seed=seed)
        corners = problem.symbols_of(0 * problem.labels) - problem.symbols_of(problem.labels)
        for y in (problem.y, problem.y + corners @ problem.H.swapaxes(1, 2)):
            with warnings.catch_warnings():
                warnings.simplefilter("error")
                replace(problem, y=y).detect(noise_var=problem.noise_var if known else None)
