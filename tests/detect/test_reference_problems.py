# SPDX-License-Identifier: GPL-3.0-or-later
"""Error rates on the nine reference problems, drawn by an independent generator."""

import runpy

import pytest
from gnuradio import langevin

# The most that fast and accurate may err, set from independent prototypes on the same draws.
LIMITS = {
    "iid-11": (7.8e-2, 7.7e-2),
    "iid-16": (1.6e-4, 1.55e-4),
    "kron-16": (3.3e-3, 3.15e-3),
    "kron-18": (8.5e-5, 8e-5),
    "kron-64qam": (1.25e-3, 1.2e-3),
    "quadriga": (1e-4, 1e-4),
    "uma": (5.2e-4, 5.2e-4),
    "square": (2e-4, 1.3e-4),
    "renew": (1.05e-4, 1.05e-4),
}


@pytest.fixture(scope="module")
def scenarios(test_data):
    generator = test_data.parent / "tools/scenarios.py"
    if not generator.exists():
        pytest.skip("the outside data comes without its generator of problems")
    return runpy.run_path(str(generator))["SCENARIOS"]


@pytest.mark.parametrize("name", LIMITS)
def test_presets_are_near_ml(name, scenarios):
    problem = scenarios[name].draw()
    for preset, limit in zip(("fast", "accurate"), LIMITS[name], strict=True):
        for noise_var, allowance in ((problem.noise_var, 1), (None, 1.15)):
            result = langevin.detect(
                problem.H, problem.y, noise_var, modulation=problem.modulation, preset=preset
            )
            assert problem.ser(result.symbols) <= allowance * limit, (preset, noise_var)
