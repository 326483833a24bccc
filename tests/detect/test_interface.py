# SPDX-License-Identifier: GPL-3.0-or-later
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from gnuradio import langevin
from plain_mimo import draw

H, Y = np.ones((2, 4, 3)), np.ones((2, 5, 4))


def test_results_take_the_shape_of_y():
    problem = draw(6, 2, "16qam", 40)
    for y, labels in ((problem.y[0], problem.labels[0]), (problem.y[0, 0], problem.labels[0, 0])):
        result = langevin.detect(problem.H[0], y, soft=True)
        assert result.indices.tolist() == labels.tolist()
        assert result.llr.shape == (*y.shape[:-1], 8)
        assert (result.symbols.dtype, result.indices.dtype, result.llr.dtype) == ("c8", "u1", "f4")


def test_a_detector_can_be_reused_and_shared():
    detector = langevin.Detector(12, 12)
    problems = [draw(12, 12, "16qam", 18, channels=n, symbols=20 - n, seed=n) for n in range(1, 9)]
    with ThreadPoolExecutor(3) as pool:
        results = pool.map(lambda p: detector.detect(p.H, p.y, p.noise_var, soft=True), problems)
    for problem, result in zip(problems, results, strict=True):
        np.testing.assert_array_equal(result.llr, problem.detect(soft=True).llr)


@pytest.mark.parametrize(("antennas", "users", "channels"), [(256, 128, 2), (8, 4, 3300)])
def test_large_sizes_work(antennas, users, channels):
    assert draw(antennas, users, "16qam", 35, channels=channels, symbols=2).errors() == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"y": Y[..., :3]}, "4 antennas but y has 3"),
        ({"y": Y[:1]}, "2 channels but y has 1"),
        ({"y": Y[0]}, r"H is \[2, 4, 3\] and y is \[5, 4\]"),
        ({"H": H[..., :0]}, "num_users.* 0"),
        ({"H": np.broadcast_to(1.0, (1, 4, 10**9))}, "limits are 1024 antennas and 512 users"),
        ({"H": np.broadcast_to(1.0, (2, 10**9, 3))}, "limits are 1024 antennas and 512 users"),
        ({"H": "channel"}, "H must hold numbers"),
        ({"noise_var": -1}, "noise.*-1"),
        ({"noise_var": np.nan}, "noise.*nan"),
        ({"modulation": "8psk"}, "unknown modulation '8psk'"),
        ({"modulation": ["qpsk"] * 2}, "2 modulations for 3 users"),
        ({"method": "guess"}, "unknown method 'guess'"),
        ({"preset": "slow"}, "unknown preset 'slow'"),
        ({"threads": -1}, "threads.*-1"),
        ({"width": 0}, "width.* 0"),
        ({"budget": -5}, "budget.*-5"),
        ({"seed": -1}, "seed.*-1"),
        ({"widht": 3}, "widht"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        langevin.detect(**{"H": H, "y": Y} | arguments)


@pytest.mark.parametrize(
    ("name", "value"),
    [("levels", 0), ("sigma_last", 2.0), ("step_size", 1.0), ("memory", 2.0), ("rounds", 1.5)],
)
def test_bad_schedules_are_named(name, value):
    with pytest.raises((ValueError, TypeError), match=f"{name}.*{value:g}"):
        langevin.Schedule(**{name: value})
