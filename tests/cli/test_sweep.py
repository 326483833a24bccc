# SPDX-License-Identifier: GPL-3.0-or-later
"""The commands `sweep` and `reproduce`."""

import csv
from pathlib import Path

import numpy as np
import pytest
from gnuradio.langevin.cli.main import main
from gnuradio.langevin.simulation._experiments import FROM_FILE, SIMULATED
from gnuradio.langevin.simulation.channels import ChannelModel


@pytest.fixture(autouse=True)
def in_tmp_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read_rows(path):
    return list(csv.DictReader(Path(path).read_text(encoding="utf-8").splitlines()))


def test_sweep_writes_rates_limits_and_a_plot(tmp_path, capsys):
    options = "--antennas 8 --users 4 --snr 8:14:6 60 --errors 200 --max-vectors 800"
    detectors = ["zf,ml:node_limit=9,noise=2", "fast"]
    assert main(["sweep", *options.split(), "--detectors", *detectors]) == 0
    assert sorted(path.name for path in tmp_path.iterdir()) == ["sweep.csv", "sweep.png"]
    assert Path("sweep.png").read_bytes().startswith(b"\x89PNG")
    assert "node limit" in capsys.readouterr().out

    rows = {(row["detector"], float(row["snr_db"])): row for row in read_rows("sweep.csv")}
    assert len(rows) == 9
    for row in rows.values():
        assert float(row["ser_low"]) <= float(row["ser"]) < float(row["ser_high"])
        assert float(row["ser"]) / 4 <= float(row["ber"]) <= float(row["ser"])
    assert float(rows["fast", 14]["ser_high"]) < float(rows["zf", 14]["ser_low"])
    assert int(rows["ml:node_limit=9,noise=2", 8]["unfinished"]) > 0


def test_sweep_with_a_code_counts_blocks(capsys):
    options = "--antennas 8 --users 8 --snr 0 16 40 --code-rate 1/2 --symbols 8 --max-vectors 4800"
    assert main(["sweep", *options.split(), "--detectors", "fast", "mmse:passes=1"]) == 0
    assert "BLER" in capsys.readouterr().out
    rows = read_rows("sweep.csv")
    assert {(row["blocks"], row["bits"]) for row in rows} == {("80", str(80 * 960))}
    ours, linear = np.reshape([float(row["bler"]) for row in rows], (2, 3))
    assert ours.tolist() == [1, 0, 0]
    assert linear[1] > 0.2


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("sweep --detectors guess", "guess"),
        ("sweep --detectors mmse:levels=3", "no setting 'levels'"),
        ("sweep --detectors paper:level=3", "level"),
        ("sweep --detectors paper:levels=many", "levels"),
        ("sweep --detectors fast:noise=loud", "'estimate' or a number"),
        ("sweep --detectors u-langevin --users 8", "trained for 64 antennas, 32 users"),
        ("sweep --snr 20:10", "--snr 20:10"),
        ("sweep --snr nan", "not nan"),
        ("sweep --errors 0", "errors must be at least 1, not 0"),
        ("sweep --modulation qpsk 16qam 64qam", "32 users cannot share 3"),
        ("sweep --out absent/sweep.csv", "no folder"),
        ("sweep --plot sweep.docx", "--plot must end in"),
        ("sweep --code-rate 3/0", "not 3/0"),
        ("sweep --code-rate 0.5 --symbols 14", "480 symbols"),
        ("sweep --code-rate 0.9 --block-symbols 4000", "not 14400"),
        ("sweep --code-rate 0.5 --modulation qpsk 16qam", "one modulation"),
        ("sweep --code-rate 0.5 --detectors fast:passes=0", "passes must be"),
        ("sweep --code-rate 0.5 --detectors oampnet", "no soft output"),
        ("sweep --detectors mmse:passes=2", "no setting 'passes'"),
        ("reproduce figure-9", "not one of levels"),
        ("reproduce measured", "give --measured FILE"),
    ],
)
def test_bad_options_fail_before_any_work(tmp_path, capsys, command, message):
    assert main(command.split()) == 1
    assert message in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_sweep_never_replaces_its_channel_file(rng, capsys):
    np.save("H.npy", ChannelModel("rayleigh", 4, 2).draw(rng, 3))
    assert main(["sweep", "--channel=H.npy", "--out=H.npy"]) == 1
    assert "also an input" in capsys.readouterr().err


def test_reproduce_draws_every_experiment(rng):
    np.save("H.npy", ChannelModel("rayleigh", 8, 2).draw(rng, 3))
    assert (
        main(["reproduce", "--quick", "--max-vectors=1", "--3gpp=H.npy", "--measured=H.npy"]) == 0
    )
    names = [name + suffix for name in (*SIMULATED, *FROM_FILE) for suffix in (".csv", ".png")]
    assert sorted(path.name for path in Path("reproduction").iterdir()) == sorted(names)
    convergence = read_rows("reproduction/convergence.csv")
    assert [int(row["iterations"]) for row in convergence] == list(range(70, 1401, 70))
    assert float(convergence[-1]["ser"]) < float(convergence[0]["ser"])
