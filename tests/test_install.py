# SPDX-License-Identifier: GPL-3.0-or-later
"""Each way to install works from outside the checkout."""

import json
import os
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

SYSTEM_PYTHON = "/usr/bin/python3"
USE = """
import numpy as np
from gnuradio import langevin
print(*langevin.detect(np.eye(2), langevin.Constellation("16qam").points[[5, 12]], 0.01).indices)
langevin.mimo_detector(64, 32, 4, 1, method="u-langevin")
"""


def output_of(*command, **environment):
    result = subprocess.run(
        command, cwd="/", env={**os.environ, **environment}, capture_output=True, text=True
    )
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def check_installation(prefix, python, **environment):
    assert output_of(python, "-c", USE, **environment) == "5 12\n"
    facts = json.loads(output_of(prefix / "bin/gr-langevin", "info", "--json", **environment))
    assert Path(facts["Package"]).is_relative_to(prefix)
    assert Path(facts["GRC blocks"]) == prefix / "share/gnuradio/grc/blocks"


@pytest.fixture(scope="module")
def prefix(repository, tmp_path_factory):
    folder = tmp_path_factory.mktemp("prefix")
    output_of("cmake", "--install", repository / "build", "--prefix", folder)
    return folder


def test_cmake_install(prefix):
    (package,) = prefix.glob("lib/*/*/gnuradio/langevin")
    check_installation(prefix, SYSTEM_PYTHON, PYTHONPATH=str(package.parents[1]))


def test_an_outside_program_builds_through_find_package(repository, prefix, tmp_path):
    output_of("cmake", "-S", repository / "examples/cpp", "-B", tmp_path, CMAKE_PREFIX_PATH=prefix)
    output_of("cmake", "--build", tmp_path)
    assert output_of(tmp_path / "detect") == "labels 5 and 12\n"


def test_wheel(repository, tmp_path):
    pip_wheel = ["-m", "pip", "wheel", "--no-deps", "--no-build-isolation", "-w", tmp_path]
    # With the main build's compiler name and folder depth, ccache has every object already.
    like_build = {"CXX": os.environ.get("CXX", "c++"), "SKBUILD_BUILD_DIR": "build-wheel"}
    output_of(sys.executable, *pip_wheel, repository, **like_build)
    (wheel,) = tmp_path.glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        assert "gnuradio/__init__.py" not in archive.namelist()
    venv = tmp_path / "venv"
    output_of(SYSTEM_PYTHON, "-m", "venv", "--system-site-packages", venv)
    output_of(venv / "bin/pip", "install", "--no-index", "--no-deps", wheel)
    check_installation(venv, venv / "bin/python")
