# SPDX-License-Identifier: GPL-3.0-or-later
import json

import pytest

SMALL = ("bench", "--antennas", 8, "--users", 8, "--snr", 18, "--frames", 2, "--seconds", 0.05)


def test_the_figures_follow_from_each_other(cli):
    arguments = ("--detectors", "mmse,fast:screening=false", "--schedule", "PPUU", "--json")
    report = json.loads(cli(*SMALL, *arguments, "--threads", 1).stdout)
    mmse, langevin = report["rows"]

    assert report["format_version"] == 1
    assert report["real_time_vectors_per_second"] == pytest.approx(2 * 480 / (4 * 1120 / 5e6))
    assert langevin["ser"] == langevin["errors"] / (8 * langevin["vectors"]) < mmse["ser"]
    assert mmse["ser_limits"][0] < mmse["ser"] < mmse["ser_limits"][1]
    work = langevin["vectors_per_second"] * langevin["steps_per_vector"] * 2 * 16**2
    assert langevin["peak_share"] == pytest.approx(work / report["multiply_adds_per_second"])
    assert langevin["peak_share"] > mmse["peak_share"] == 0


def test_the_table_has_a_row_per_detector_and_thread_count(cli):
    lines = cli(*SMALL, "--detectors", "zf", "paper", "--threads", 1, 2).stdout.splitlines()
    rows = [line.split()[:2] for line in lines[2:6]]
    assert rows == [["zf", "1"], ["zf", "2"], ["paper", "1"], ["paper", "2"]]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("--schedule", "PPG"), "no uplink slot"),
        (("--frames", 10**9), "limit is 4096 MiB"),
        (("--seconds", 0), "--seconds must be positive"),
        (("--detectors", "guess"), "unknown method 'guess'"),
    ],
)
def test_bad_options_get_one_line(cli, arguments, cause):
    result = cli(*SMALL, *arguments, check=False)
    assert result.returncode == 1
    assert cause in result.stderr
    assert result.stderr.count("\n") == 1
