# SPDX-License-Identifier: GPL-3.0-or-later
"""What must hold for any input."""

import numpy as np
import pytest
from gnuradio import langevin
from hypothesis import given
from hypothesis import strategies as st
from plain_mimo import draw, gaussian

SHORT_PAPER = langevin.Schedule(steps_per_level=12, trajectories=4)
DETECTORS = {
    "fast": {},
    "pure langevin": {"screening": False},
    "budget": {"budget": 300},
    "paper": {"preset": SHORT_PAPER},
    "zf": {"method": "zf"},
    "mmse": {"method": "mmse"},
    "vblast": {"method": "vblast"},
    "kbest": {"method": "kbest", "width": 12},
    "ml": {"method": "ml", "node_limit": 5000},
}
each_detector = pytest.mark.parametrize("options", DETECTORS.values(), ids=DETECTORS)
modulations = st.sampled_from(["bpsk", "qpsk", "16qam", "64qam", "256qam"])
seeds = st.integers(0, 2**32)


@st.composite
def easy_problems(choose, snr_db=50):
    users = choose(st.integers(1, 9))
    names = choose(st.lists(modulations, min_size=users, max_size=users))
    antennas = choose(st.integers(2 * users + 2, 40))
    return draw(antennas, users, names, snr_db, channels=2, symbols=3, seed=choose(seeds))


def assert_sound(problem, result):
    np.testing.assert_array_equal(result.symbols, problem.symbols_of(result.indices))
    assert np.isfinite(result.llr).all()
    counts = result.statistics
    settled = counts.settled_linear + counts.settled_tree + counts.settled_langevin
    assert counts.vectors == result.valid.size == settled + counts.invalid + counts.unfinished
    assert counts.invalid == np.count_nonzero(~result.valid)


@each_detector
@given(easy_problems(), st.floats(-15, 15), st.booleans())
def test_scale_does_not_matter(options, problem, exponent, noise_known):
    scale = 10**exponent
    problem.H *= scale
    problem.y *= scale
    result = problem.detect(
        noise_var=problem.noise_var * scale**2 if noise_known else None, **options
    )
    np.testing.assert_array_equal(result.indices, problem.labels)


@each_detector
@given(easy_problems(snr_db=np.inf), st.sampled_from([0, None]))
def test_zero_noise(options, problem, noise_var):
    result = problem.detect(noise_var=noise_var, soft=True, **options)
    assert_sound(problem, result)
    np.testing.assert_array_equal(result.indices, problem.labels)
    np.testing.assert_array_equal(result.llr > 0, problem.bits_of(problem.labels))


@each_detector
@given(st.sampled_from([0, 1, 1j]), st.sampled_from([30, np.inf]), seeds)
def test_a_zero_or_duplicate_column_spares_the_other_users(options, factor, snr_db, seed):
    H = gaussian(np.random.default_rng(seed), 2, 16, 5) / 4
    H[..., 0] = factor * H[..., 1]
    problem = draw(16, 5, "16qam", snr_db, H=H, seed=seed)
    result = problem.detect(soft=True, **options)
    assert_sound(problem, result)
    first_safe = 2 if factor else 1
    np.testing.assert_array_equal(
        result.indices[..., first_safe:], problem.labels[..., first_safe:]
    )


@each_detector
@given(
    st.integers(1, 6),
    st.integers(1, 12),
    modulations,
    st.floats(-30, 90),
    st.sampled_from([None, 0, 1e-30, 1e-3, 1e30]),
    seeds,
)
def test_any_shape_and_noise_gives_points(options, antennas, users, name, snr_db, told, seed):
    problem = draw(antennas, users, name, snr_db, channels=1, symbols=2, seed=seed)
    result = problem.detect(noise_var=told, soft=True, **options)
    assert_sound(problem, result)
    assert result.valid.all()


@given(seeds)
def test_more_users_than_antennas_are_told_apart(seed):
    problem = draw(6, 8, "qpsk", 40, channels=2, seed=seed)
    assert problem.errors() == 0 < problem.errors(method="zf")


@pytest.mark.parametrize("options", [{"preset": "accurate"}, {"method": "mmse"}], ids=str)
@given(seeds)
def test_permuting_users_and_rotating_antennas(options, seed):
    problem = draw(7, 5, ["bpsk", "qpsk", "16qam", "16qam", "64qam"], 14, channels=3, seed=seed)
    before = problem.detect(**options).indices
    rng = np.random.default_rng(seed)
    order, rotation = rng.permutation(5), np.linalg.qr(gaussian(rng, 7, 7))[0]
    problem.H, problem.y = rotation @ problem.H[..., order], problem.y @ rotation.T
    problem.modulation = [problem.modulation[user] for user in order]
    np.testing.assert_array_equal(problem.detect(**options).indices, before[..., order])


@given(
    easy_problems(),
    st.sampled_from(["c8", "c16", ">c8", np.clongdouble]),
    st.sampled_from(
        [np.asfortranarray, lambda a: a.repeat(2, -1)[..., ::2], lambda a: a[::-1].copy()[::-1]]
    ),
)
def test_dtype_and_memory_order_do_not_matter(problem, dtype, arranged):
    problem.H, problem.y = (arranged(array.astype(dtype)) for array in (problem.H, problem.y))
    problem.H.flags.writeable = problem.y.flags.writeable = False
    assert problem.errors() == 0


@each_detector
@given(st.sampled_from([(0, 0), (0, 3), (3, 0)]), st.sampled_from([None, 0.1]))
def test_empty_batches(options, counts, noise_var):
    channels, symbols = counts
    H, y = np.ones((channels, 4, 2)), np.ones((channels, symbols, 4))
    result = langevin.detect(H, y, noise_var, soft=True, **options)
    assert result.symbols.shape == result.indices.shape == (*counts, 2)
    assert result.llr.shape == (*counts, 8)
    assert result.statistics.vectors == 0


@each_detector
@given(easy_problems(), st.sampled_from([np.nan, np.inf, 1e300, 0]), st.booleans())
def test_bad_samples_affect_only_their_own_vectors(options, problem, bad, noise_known):
    where = ... if bad == 0 else 0
    problem.H[0, where] = bad
    problem.y[1, 1, where] = bad
    result = problem.detect(
        noise_var=problem.noise_var if noise_known else None, soft=True, **options
    )
    assert_sound(problem, result)
    assert result.valid.tolist() == [[False, False, False], [True, False, True]]
    np.testing.assert_array_equal(result.indices, problem.labels * result.valid[..., None])
    assert not result.llr[~result.valid].any()


@each_detector
def test_threads_do_not_change_the_result(options):
    problem = draw(20, 20, "16qam", 17, channels=13)
    one, *others = (
        problem.detect(noise_var=None, soft=True, threads=n, **options) for n in (1, 2, 5)
    )
    for result in others:
        np.testing.assert_array_equal(result.indices, one.indices)
        np.testing.assert_array_equal(result.llr, one.llr)
        assert result.statistics == one.statistics
