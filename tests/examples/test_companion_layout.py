# SPDX-License-Identifier: GPL-3.0-or-later
import subprocess
import sys

import pytest
from companion import block, repository_with
from gnuradio.langevin.receiver import FrameLayout

SIZES = """
from layouts import layouts

top = layouts()
for each in (top.combs, top.grid, top.saved):
    print(each.num_users, each.num_symbols, each.num_subcarriers, each.frame_len)
print(top.total)
"""


@pytest.fixture
def repository(repository, tmp_path):
    """One whose only example describes a frame in each way."""
    FrameLayout.burst(3, 7).save(tmp_path / "burst.json")
    kind = "variable_langevin_frame_layout"
    known = "[[[1] * 16, [0] * 16], [[1, -1] * 8, [0] * 16]]"
    blocks = [
        block("combs", kind, schedule="PPU", comb=2, num_users=3, known_values=[[[1] * 64] * 3]),
        block("grid", kind, source="grid", known=known, data=[[0] * 16, [1] * 16], cp_len=4),
        block("saved", kind, source="file", path=tmp_path / "burst.json"),
        block("total", "variable", value="combs.num_users + grid.num_users + saved.num_users"),
    ]
    return repository_with("layouts", blocks, [], repository, tmp_path)


def test_a_layout_may_be_a_schedule_a_grid_or_a_file(compile_grc):
    command, folder = [sys.executable, "-c", SIZES], compile_grc("layouts").parent
    lines = subprocess.check_output(command, cwd=folder, text=True, timeout=300).splitlines()
    assert lines[-4:] == ["3 9 48 3360", "2 1 16 232", "3 7 48 1200", "8"]
