# SPDX-License-Identifier: GPL-3.0-or-later
"""The searches against brute force."""

import numpy as np
import pytest
from plain_mimo import draw

SMALL = {
    "4x4 qpsk": draw(4, 4, "qpsk", 8),
    "3x3 16qam": draw(3, 3, "16qam", 14, rho=0.6),
    "2x2 64qam": draw(2, 2, "64qam", 20),
    "2x1 256qam": draw(2, 1, "256qam", 20),
    "6x9 bpsk": draw(6, 9, "bpsk", 6),
    "2x4 qpsk": draw(2, 4, "qpsk", 15),
    "mixed": draw(5, 4, ["bpsk", "16qam", "qpsk", "16qam"], 10),
}
SEARCHES = {
    "fast": ({}, 0.99),
    "accurate": ({"preset": "accurate"}, 1.0),
    "pure langevin": ({"preset": "accurate", "screening": False}, 0.88),
    "kbest": ({"method": "kbest", "width": 1024}, 1.0),
}


def share_of_ml(problem, **options):
    found = problem.residuals(problem.detect(**options).symbols)
    return np.mean(found <= problem.least_residuals() * (1 + 1e-4))


@pytest.mark.parametrize("search", SEARCHES)
@pytest.mark.parametrize("name", SMALL)
def test_searches_find_the_ml_answer(name, search, simd_target):
    options, share = SEARCHES[search]
    assert share_of_ml(SMALL[name], **options) >= share


def test_the_papers_detector_finds_the_ml_answer(simd_target):
    problem = draw(4, 3, "qpsk", 8, channels=10)
    assert share_of_ml(problem, preset="paper") >= 0.98 > share_of_ml(problem, method="zf")


def test_wider_searches_make_fewer_errors():
    problem = draw(24, 24, "16qam", 20, channels=60)
    mmse, vblast = problem.errors(method="mmse"), problem.errors(method="vblast")
    narrow, wide = (problem.errors(method="kbest", width=width) for width in (3, 100))
    assert mmse > vblast > 2 * narrow > 4 * wide


@pytest.mark.parametrize("screening", [True, False])
def test_langevin_succeeds_where_kbest_fails(screening, simd_target):
    problem = draw(64, 64, "16qam", 19.5, channels=8, symbols=8)
    assert 5 * problem.errors(screening=screening) < problem.errors(method="kbest", width=16)
