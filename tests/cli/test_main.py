# SPDX-License-Identifier: GPL-3.0-or-later
import json

import pytest
from gnuradio import langevin
from gnuradio.langevin.cli import info
from gnuradio.langevin.cli.main import COMMANDS, main


@pytest.mark.radio
@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_has_help(command, capsys):
    with pytest.raises(SystemExit, match=r"^0$"):
        main([command, "--help"])
    assert f"usage: gr-langevin {command}" in capsys.readouterr().out


@pytest.mark.parametrize(
    "error, status, line",
    [
        (ValueError("bad\n\x1b[2J"), 1, r"bad\n\x1b[2J"),
        (FileNotFoundError(2, "No such file", "a.h5"), 1, "a.h5: No such file"),
        (MemoryError(), 1, "MemoryError"),
        (KeyboardInterrupt(), 130, "interrupted"),
    ],
)
def test_failures_become_one_line(monkeypatch, capsys, error, status, line):
    def fail(args):
        raise error

    monkeypatch.setattr(info, "run", fail)
    assert main(["info"]) == status
    assert capsys.readouterr().err == f"gr-langevin: {line}\n"


@pytest.mark.radio
def test_info_describes_the_installation(cli, repository):
    from gnuradio import gr

    facts = json.loads(cli("info", "--json").stdout)
    assert facts["gr-langevin"] == langevin.__version__
    assert facts["GNU Radio"] == gr.version()
    assert facts["SIMD target"] in langevin._native.simd_targets()
    assert facts["GRC blocks"] == str(repository / "grc")
