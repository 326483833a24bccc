# SPDX-License-Identifier: GPL-3.0-or-later
"""Screening and the work budget."""

import numpy as np
from gnuradio import langevin
from plain_mimo import draw

HARD = draw(48, 48, "16qam", 19.5, channels=16)


def test_each_stage_settles_its_kind_of_vector():
    easy = draw(64, 8, "16qam", 18).detect().statistics
    assert (easy.settled_linear, easy.trajectory_steps) == (easy.vectors, 0)
    middling = draw(64, 32, "16qam", 17, rho=0.6).detect().statistics
    assert middling.settled_tree > middling.vectors / 2
    assert HARD.detect().statistics.settled_langevin > 20


def test_without_screening_every_vector_is_annealed():
    problem = draw(64, 8, "16qam", 18)
    result = problem.detect(screening=False)
    assert result.statistics.settled_langevin == result.statistics.vectors
    np.testing.assert_array_equal(result.indices, problem.labels)


def test_memory_helps_the_anneal():
    errors = [
        HARD.errors(preset=langevin.Schedule.preset("fast", memory=m, rounds=2), screening=False)
        for m in (0, 1)
    ]
    assert errors[1] < errors[0] / 2


def test_the_seed_selects_the_trajectories():
    plan = langevin.Schedule(steps_per_level=2, trajectories=1)
    first, again, other = (HARD.detect(preset=plan, seed=seed).indices for seed in (1, 1, 2))
    assert (first == again).all()
    assert (first != other).any()


def test_the_budget_is_kept_and_more_of_it_never_fits_worse():
    unlimited = HARD.detect()
    results = [HARD.detect(budget=budget) for budget in (1, 3000, 10**9)]
    none, some, plenty = (result.statistics for result in results)
    assert none.trajectory_steps == 0
    assert 2500 < some.trajectory_steps <= 3000
    assert none.unfinished > some.unfinished > plenty.unfinished == 0
    assert plenty == unlimited.statistics
    np.testing.assert_array_equal(results[2].indices, unlimited.indices)
    assert (np.diff([HARD.residuals(result.symbols) for result in results], axis=0) < 1e-4).all()


def test_the_budget_goes_to_the_hardest_vectors_first():
    problem = draw(64, 32, "16qam", 16.5, channels=100, symbols=14, rho=0.6)
    screened = problem.detect(budget=1)
    first_round = 4 * 4 * 8
    a_fifth = problem.errors(budget=first_round * screened.statistics.unfinished // 5)
    worst, best = np.count_nonzero(screened.indices != problem.labels), problem.errors()
    assert worst - a_fifth > 0.5 * (worst - best) > 20
