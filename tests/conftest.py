# SPDX-License-Identifier: GPL-3.0-or-later
import importlib.util
import os
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
from gnuradio.langevin import _native
from gnuradio.langevin._load import has_radio
from hypothesis import HealthCheck, settings

settings.register_profile(
    "quick",
    max_examples=25,
    deadline=None,
    derandomize=True,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("quick")
os.environ["QT_QPA_PLATFORM"] = "offscreen"
os.environ["MPLBACKEND"] = "Agg"

collect_ignore = [] if importlib.util.find_spec("sionna") else ["inside_sionna"]
if not has_radio():
    collect_ignore += ["blocks", "captures", "examples"]
    collect_ignore += ["receiver/test_blocks.py", "receiver/test_error_rates.py"]
    collect_ignore_glob = ["cli/test_replay*.py"]
    # These use the checkout's own build, which has GNU Radio.
    collect_ignore += ["cpp", "test_install.py"]


def pytest_runtest_setup(item):
    if item.get_closest_marker("radio") and not has_radio():
        pytest.skip("needs GNU Radio")


@pytest.fixture(autouse=True)
def arithmetic_is_left_alone():
    yield
    assert sys.float_info.min / 4 > 0, "the thread now flushes denormal numbers to zero"


@pytest.fixture(scope="session")
def repository() -> Path:
    return Path(__file__).resolve().parents[1]


@pytest.fixture(scope="session")
def test_data() -> Path:
    """The folder of recordings and channel sets, which are not part of the repository."""
    folder = os.environ.get("LANGEVIN_TEST_DATA")
    if not folder:
        pytest.skip("needs outside data: LANGEVIN_TEST_DATA is not set")
    return Path(folder).resolve()


@pytest.fixture
def rng() -> np.random.Generator:
    return np.random.default_rng(1)


@pytest.fixture
def cli(tmp_path):
    """Runs gr-langevin in a process of its own, in tmp_path."""

    def run(*arguments, check=True) -> subprocess.CompletedProcess:
        command = [sys.executable, "-m", "gnuradio.langevin", *map(str, arguments)]
        result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=600)
        assert not check or result.returncode == 0, result.stderr
        return result

    return run


@pytest.fixture
def compile_grc(repository, tmp_path):
    """Compiles examples/NAME.grc with grcc, and returns the path of the Python script."""
    from gnuradio import gr

    grcc = Path(gr.prefix(), "bin/grcc")

    def run(name: str) -> Path:
        output = tmp_path / f"compiled_{name}"
        output.mkdir()
        result = subprocess.run(
            [sys.executable, grcc, "-o", output, repository / f"examples/{name}.grc"],
            env={**os.environ, "GRC_BLOCKS_PATH": str(repository / "grc"), "HOME": str(tmp_path)},
            capture_output=True,
            text=True,
            timeout=600,
        )
        assert result.returncode == 0, result.stdout + result.stderr
        return output / f"{name}.py"

    return run


@pytest.fixture(scope="session")
def run_flowgraph():
    """Runs a top block to its end, and fails instead of hanging."""

    def run(top_block, timeout: float = 180) -> None:
        top_block.start()
        waiter = threading.Thread(target=top_block.wait, daemon=True)
        waiter.start()
        waiter.join(timeout)
        if waiter.is_alive():
            top_block.stop()
            pytest.fail(f"the flowgraph did not finish in {timeout} s")

    return run


@pytest.fixture(params=_native.simd_targets())
def simd_target(request):
    """Runs the test on every instruction set that this machine has."""
    _native.select_simd_target(request.param)
    assert _native.simd_target() == request.param
    yield
    _native.select_simd_target("")
