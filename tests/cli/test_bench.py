# SPDX-License-Identifier: GPL-3.0-or-later
import json
from pathlib import Path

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


def keys_of(report):
    return {*report, *(f"rows.{key}" for row in report["rows"] for key in row)}


def sample(version):
    return json.loads(Path(__file__).with_name(f"bench_v{version}.json").read_text())


def test_a_code_adds_the_decoded_rate_to_version_1(cli):
    arguments = ("--detectors", "fast:passes=2", "--code-rate", "1/2", "--threads", 1, "--json")
    report = json.loads(cli(*SMALL, *arguments).stdout)
    assert report["format_version"] == sample(1)["format_version"]
    assert keys_of(report) > keys_of(sample(1))
    assert (
        report["rows"][0]["packet_error_rate"] == 0 < report["rows"][0]["decoded_bits_per_second"]
    )


CHAIN = ("bench", "--chain", "--antennas", 12, "--users", 4, "--frames", 1, "--seconds", 0.05)


@pytest.mark.radio
def test_the_chains_figures_follow_from_each_other(cli):
    arguments = ("--code-rate", "3/4", "--snr", 20, "--threads", 1, "--json")
    report = json.loads(cli(*CHAIN, *arguments).stdout)
    assert report["format_version"] == sample(2)["format_version"]
    assert keys_of(report) >= keys_of(sample(2))
    assert report["frame_seconds"] == pytest.approx(5 * 1120 / 5e6)
    assert [row["refinements"] for row in report["rows"]] == [0, 8]
    payload_bits = 4 * (480 * 4 * 3 // 4 - 16 - 24)
    for row in report["rows"]:
        rate = row["frames_per_second"]
        assert row["real_time_factor"] == pytest.approx(rate * report["frame_seconds"])
        assert row["decoded_bits_per_second"] == pytest.approx(rate * payload_bits)
        assert row["ser"] < 0.01 and row["packet_error_rate"] == 0
        assert all(0 < share < 1 for share in row["stage_shares"].values())
        assert row["peak_memory_bytes"] > report["frames_bytes"]


@pytest.mark.radio
def test_the_chain_takes_other_grids(cli):
    grid = ("--subcarriers", 300, "--symbols", 1, "--schedule", "PPPPUUU", "--snr", 30)
    lines = cli(*CHAIN, *grid, "--threads", 1, "--refinements", 1).stdout.splitlines()
    assert lines[2].split()[:3] == ["fast", "1", "0.00e+00"]
    result = cli(*CHAIN, "--schedule", "PPU", check=False)
    assert "2 pilot slots P for 4 users" in result.stderr


def test_the_table_has_a_row_per_detector_and_thread_count(cli):
    lines = cli(*SMALL, "--detectors", "zf", "paper", "--threads", 1, 2).stdout.splitlines()
    rows = [line.split()[:2] for line in lines[2:6]]
    assert rows == [["zf", "1"], ["zf", "2"], ["paper", "1"], ["paper", "2"]]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("--schedule", "PPG"), "no uplink slot"),
        (("--frames", 10**9), "limit is 4096 MiB"),
        (("--refinements", 2), "needs --chain"),
        (("--code-rate", 2), "between 0 and 1"),
        (("--seconds", 0), "--seconds must be positive"),
        (("--detectors", "guess"), "unknown method 'guess'"),
    ],
)
def test_bad_options_get_one_line(cli, arguments, cause):
    result = cli(*SMALL, *arguments, check=False)
    assert result.returncode == 1
    assert cause in result.stderr
    assert result.stderr.count("\n") == 1
