# SPDX-License-Identifier: GPL-3.0-or-later
"""The detector under a clock that ticks each time that it is read."""

import numpy as np
import pytest
from plain_mimo import draw, information, systems

LINKS = {
    "lanes": (draw(4, 4, "16qam", 19, channels=3000, symbols=1), True, (1, 60)),
    "blocks": (draw(32, 32, "16qam", 19, channels=30), False, (1, 100)),
}


@pytest.mark.parametrize("name", LINKS)
def test_more_time_gives_fewer_errors_and_enough_changes_nothing(name):
    problem, in_lanes, short = LINKS[name]
    bench = systems(problem, threads=1)
    results = [bench.detect(True, None, in_lanes, readings) for readings in (*short, 10**9, 0)]
    assert [each[-1].cut_short for each in results] == [True, True, False, False]
    errors = [np.count_nonzero(each[0].ravel() != problem.labels.ravel()) for each in results]
    assert problem.errors(method="mmse") > errors[0] > errors[1] > errors[2]
    np.testing.assert_array_equal(results[2][0], results[3][0])
    for *_, counts in results:
        settled = counts.settled_linear + counts.settled_tree + counts.settled_langevin
        assert settled + counts.unfinished == counts.vectors
        assert (counts.unfinished > 0) == counts.cut_short


@pytest.mark.parametrize("helped", [False, True], ids=["plain", "prior"])
@pytest.mark.parametrize("name", LINKS)
def test_cheap_answers_come_with_honest_llrs_and_doubt(name, helped, rng):
    problem, in_lanes, _ = LINKS[name]
    signs = 2 * problem.bits_of(problem.labels) - 1
    prior = signs + np.sqrt(2) * rng.normal(size=signs.shape) if helped else None
    labels, llr, doubt, _, counts = systems(problem).detect(True, prior, in_lanes, 1)
    assert counts.trajectory_steps == 0
    linear = problem.detect(method="mmse", soft=True, prior=prior).llr
    assert information(problem, llr.reshape(signs.shape)) > information(problem, linear) - 0.02
    assert 0.5 < doubt.sum() / np.count_nonzero(labels.ravel() != problem.labels.ravel()) < 4
