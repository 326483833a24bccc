# SPDX-License-Identifier: GPL-3.0-or-later
"""Each way to install works from outside the checkout."""

import json
import os
import re
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
from gnuradio import langevin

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


def test_a_program_written_for_version_0_1_builds(repository, prefix, tmp_path):
    assert "gnuradio-langevin 0.1 " in (repository / "examples/cpp/CMakeLists.txt").read_text()
    output_of("cmake", "-S", repository / "examples/cpp", "-B", tmp_path, CMAKE_PREFIX_PATH=prefix)
    output_of("cmake", "--build", tmp_path)
    assert output_of(tmp_path / "detect") == "labels 5 and 12\n"


def test_another_pybind11_than_gnu_radios_is_refused_when_configuring(repository, tmp_path):
    (tmp_path / "pybind11Config.cmake").touch()
    (tmp_path / "pybind11ConfigVersion.cmake").write_text("set(PACKAGE_VERSION 9.1.0)")
    command = ["cmake", "-S", repository, "-B", tmp_path / "build", f"-Dpybind11_DIR={tmp_path}"]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode != 0
    assert re.search(r"built with pybind11 \d.* has 9.1.0", " ".join(result.stderr.split()))


def test_the_build_follows_the_environment_that_pip_hides(repository, tmp_path):
    """The backend is asked for its requirements under an isolation like pip's."""
    hiding = tmp_path / "pip-build-env-0"
    hiding.mkdir()
    path = [str(repository / "cmake"), *sys.path]
    (hiding / "sitecustomize.py").write_text(
        f"import sys; sys.path[:] = {path!r}; sys.modules['gnuradio'] = None"
    )
    ask = "import build_backend; print(build_backend.get_requires_for_build_wheel())"

    def needs_new_pybind11(python, **environment):
        variables = {**os.environ, "PYTHONPATH": str(hiding), **environment}
        return "pybind11" in subprocess.check_output(
            [python, "-c", ask], cwd=repository, env=variables, text=True
        )

    output_of(SYSTEM_PYTHON, "-m", "venv", "--without-pip", tmp_path / "plain")
    assert needs_new_pybind11(tmp_path / "plain/bin/python")
    assert not needs_new_pybind11(sys.executable)
    assert needs_new_pybind11(sys.executable, LANGEVIN_RADIO="OFF")


def test_the_conda_recipe_has_our_version(repository):
    assert f'version: "{langevin.__version__}"' in (repository / "conda/recipe.yaml").read_text()


def test_wheel(repository, tmp_path):
    pip_wheel = ["-m", "pip", "wheel", "--no-deps", "--no-build-isolation", "-w", tmp_path]
    # With the main build's compiler name and folder depth, ccache has every object already.
    like_build = {"CXX": os.environ.get("CXX", "c++"), "SKBUILD_BUILD_DIR": "build-wheel"}
    output_of(sys.executable, *pip_wheel, repository, **like_build)
    (wheel,) = tmp_path.glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        assert "gnuradio/__init__.py" not in archive.namelist()
        (metadata,) = (name for name in archive.namelist() if name.endswith("/METADATA"))
        assert (b"numpy<2" in archive.read(metadata)) == np.__version__.startswith("1.")
    venv = tmp_path / "venv"
    output_of(SYSTEM_PYTHON, "-m", "venv", "--system-site-packages", venv)
    output_of(venv / "bin/pip", "install", "--no-index", "--no-deps", wheel)
    check_installation(venv, venv / "bin/python")
