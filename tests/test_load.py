# SPDX-License-Identifier: GPL-3.0-or-later
"""GNU Radio is loaded only when it is used, and a broken installation is explained."""

import subprocess
import sys

import pytest

HIDE = "import sys; sys.modules[{!r}] = None\n"
BREAK = """
import importlib.machinery, sys
class Breaker:
    def find_spec(name, *_):
        return importlib.machinery.ModuleSpec(name, Breaker) if name == {!r} else None
    def create_module(spec):
        raise ImportError({!r})
    exec_module = create_module
sys.meta_path.insert(0, Breaker)
"""
OLD_PYBIND11 = """
import sys, types, numpy
numpy.__version__ = "2.0.0"
sys.modules["gnuradio.langevin._native"] = types.SimpleNamespace(pybind11_version="2.10")
"""
RADIO = "gnuradio.langevin._radio"


def run(code):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)


def test_the_core_and_its_commands_do_not_load_gnu_radio():
    result = run("""
import sys
from gnuradio import langevin
from gnuradio.langevin.cli import bench, reproduce, sweep, train
langevin.detect([[1]], [1 + 1j], 0.1, modulation="qpsk")
print("gnuradio.gr" in sys.modules, "libgnuradio" in open("/proc/self/maps").read())
""")
    assert result.stdout == "False False\n", result.stderr


@pytest.mark.parametrize("command", ["demo", "replay"])
def test_a_command_that_needs_gnu_radio_says_so_in_one_line(command):
    main = f"from gnuradio.langevin.cli.main import main; sys.exit(main([{command!r}]))"
    result = run(HIDE.format("gnuradio.gr") + main)
    assert result.returncode == 1
    (line,) = result.stderr.splitlines()
    assert "need GNU Radio" in line


@pytest.mark.parametrize(
    ("fault", "advice"),
    [
        (HIDE.format("gnuradio.gr"), "--system-site-packages"),
        (HIDE.format("gnuradio.langevin._native"), "not built for this Python"),
        (OLD_PYBIND11, "numpy<2"),
        pytest.param(HIDE.format(RADIO), "LANGEVIN_RADIO=ON", marks=pytest.mark.radio),
        pytest.param(BREAK.format(RADIO, "unknown base type"), "--pybind", marks=pytest.mark.radio),
        pytest.param(BREAK.format("gnuradio.gr", "no symbol"), "build it", marks=pytest.mark.radio),
    ],
    ids=lambda text: "" if "\n" in text else text,
)
def test_a_broken_installation_gets_advice(fault, advice):
    result = run(fault + "from gnuradio.langevin import mimo_detector")
    assert advice in result.stderr.splitlines()[-1]
