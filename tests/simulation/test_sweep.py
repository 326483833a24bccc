# SPDX-License-Identifier: GPL-3.0-or-later
import json
import os
import signal
from pathlib import Path

import numpy as np
import pytest
from gnuradio.langevin._cluster import Workers
from gnuradio.langevin.simulation import _sweep
from gnuradio.langevin.simulation._coding import Coding
from gnuradio.langevin.simulation._sweep import StopRule, load_progress, measure
from gnuradio.langevin.simulation._tally import Errors, Tally
from gnuradio.langevin.simulation._trial import Contender, Link, Trial
from gnuradio.langevin.simulation.channels import ChannelBank, ChannelModel
from scipy.stats import norm

RULE = StopRule(errors=300, max_vectors=1500)
CHANNELS = ChannelModel("kronecker", 8, 4)
STORED = ChannelBank(CHANNELS.draw(np.random.default_rng(0), 50))
TRIALS = [
    Trial(Link(channels, snr), Contender.parse(text))
    for channels, snr in ((CHANNELS, 10), (CHANNELS, 16), (STORED, 22))
    for text in ("mmse", "paper:levels=4,steps_per_level=5,trajectories=2", "fast:noise=estimate")
]


def measure_locally(trials, path, rule=RULE, threads=1, **options):
    with Workers(threads=threads) as workers:
        return measure(trials, rule, workers, path, **options)


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    return measure_locally(TRIALS, tmp_path_factory.mktemp("sweep") / "progress")


def test_rates_match_theory_without_fading(tmp_path):
    link = Link(ChannelBank(np.eye(4)[None]), 7, ("qpsk",), symbols=10)
    (tally,) = measure_locally(
        [Trial(link, Contender("zf"))], tmp_path / "p", StopRule(4000, 10**6)
    )
    ber = norm.sf(10 ** (7 / 20))
    assert tally.bits.rate == pytest.approx(ber, rel=0.05)
    assert tally.symbols.rate == pytest.approx(1 - (1 - ber) ** 2, rel=0.05)


def test_each_point_stops_at_its_errors_or_its_vectors(expected):
    assert all(t.symbols.count >= 300 or t.vectors == 1500 for t in expected)
    assert expected[0].vectors < 1500 == expected[-1].vectors


def test_detectors_see_the_same_draws(tmp_path):
    exact = [Contender("ml"), Contender("kbest", {"width": 256})]
    trials = [Trial(Link(CHANNELS, 5, ("qpsk",)), contender) for contender in exact]
    first, second = measure_locally(trials, tmp_path / "a")
    assert first == second
    assert measure_locally(trials, tmp_path / "b", seed=1)[0] != first


def test_groups_of_a_mixed_link_add_up(tmp_path):
    link = Link(CHANNELS, 10, ("bpsk", "64qam"))
    trials = [Trial(link, Contender("mmse"), scored) for scored in (None, "bpsk", "64qam")]
    both, low, high = measure_locally(trials, tmp_path / "p", StopRule(10**6, 100))
    assert (low.bits.trials, high.bits.trials) == (200, 1200)
    assert low.bits.count + high.bits.count == both.bits.count > 0


def test_limits_cover_the_true_rate_of_bursty_errors(rng):
    covered = 0
    for _ in range(400):
        wrong = (rng.random((300, 1)) < 0.1) & (rng.random((300, 32)) < 0.3)
        low, high = Errors.of(wrong).limits(300, 300)
        covered += low <= 0.03 <= high
    assert 0.92 <= covered / 400 <= 0.985
    assert Errors(32_000, 0, 0).limits(1000, 1000) == pytest.approx((0, 3.68e-3), rel=0.01)


def test_threads_do_not_change_the_counts(tmp_path, expected):
    assert measure_locally(TRIALS, tmp_path / "p", threads=16) == expected


def test_resumes_without_repeating_work(tmp_path, expected, monkeypatch):
    def interrupt(share_done):
        if share_done > 0.6:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        measure_locally(TRIALS, tmp_path / "p", report=interrupt)
    done = sum(tally.draws for tally in load_progress(tmp_path / "p").values())

    counts, run_batch = [], _sweep.run_batch
    monkeypatch.setattr(_sweep, "run_batch", lambda b: counts.append(b.count) or run_batch(b))
    assert measure_locally(TRIALS, tmp_path / "p") == expected
    assert 0 < sum(counts) == sum(tally.draws for tally in expected) - done


def test_progress_of_other_settings_is_not_taken(tmp_path, expected):
    other = ChannelBank(STORED.matrices[:1])
    measure_locally([Trial(Link(other, 22), Contender("mmse"))], tmp_path / "p")
    measure_locally(TRIALS[:1], tmp_path / "p", seed=5)
    assert measure_locally(TRIALS, tmp_path / "p") == expected


def test_opens_versions_1_and_2_and_refuses_others(tmp_path):
    sample = Path(__file__).with_name("data") / "progress-v1.json"
    (tally,) = load_progress(sample).values()
    assert tally == Tally(32, 32, 0, Errors(128, 40, 90), Errors(512, 45, 120))
    (tally,) = load_progress(sample.with_name("progress-v2.json")).values()
    assert tally == Tally(3, 1440, 0, Errors(), Errors(11520, 90, 8100), Errors(12, 2, 4))
    (tmp_path / "p").write_text(json.dumps({"format_version": 3}))
    with pytest.raises(ValueError, match="format version 3"):
        load_progress(tmp_path / "p")


def test_coded_counts_depend_on_neither_threads_nor_interruptions(tmp_path):
    trials = [
        Trial(Link(channels, 7, symbols=4), Contender("fast"), coding=Coding(rate, 64))
        for channels, rate in ((CHANNELS, 0.5), (CHANNELS, 0.75), (STORED, 0.5))
    ]
    rule = StopRule(10**6, 64 * 30)
    whole = measure_locally(trials, tmp_path / "whole", rule)
    assert [tally.blocks.trials for tally in whole] == [4 * 30] * 3
    assert 0 < whole[0].blocks.count < whole[1].blocks.count
    measure_locally(trials, tmp_path / "cut", StopRule(5, rule.max_vectors))
    assert measure_locally(trials, tmp_path / "cut", rule, threads=3) == whole


def test_two_dask_workers_count_the_same_even_if_one_is_lost(tmp_path, expected):
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with distributed.LocalCluster(n_workers=2, local_directory=tmp_path, **options) as cluster:
        with Workers(cluster.scheduler_address) as workers:
            assert measure(TRIALS, RULE, workers, tmp_path / "whole") == expected

        victims = [cluster.workers[0].pid]

        def lose_a_worker(share_done):
            if share_done > 0.3 and victims:
                os.kill(victims.pop(), signal.SIGKILL)

        with Workers(cluster.scheduler_address) as workers:
            assert (
                measure(TRIALS, RULE, workers, tmp_path / "cut", report=lose_a_worker) == expected
            )
        assert not victims
