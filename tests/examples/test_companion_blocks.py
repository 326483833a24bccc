# SPDX-License-Identifier: GPL-3.0-or-later
import subprocess
import sys

import pytest
from companion import block, repository_with

PORTS = """
from ports import ports

top = ports()
top.run()
print(len(top.llr.data()), len(top.ser.data()))
"""


@pytest.fixture
def repository(repository, tmp_path):
    """One whose only example connects nothing but the last port of each block."""

    def zeros(name, size):
        return block(
            name,
            "blocks_vector_source_x",
            type="complex",
            vector=f"[0] * {size}",
            vlen=size,
            repeat=False,
        )

    blocks = [
        block("layout", "variable_langevin_frame_layout", schedule="PPU"),
        zeros("frame", 3 * 4 * 1120),
        block("uplink", "langevin_uplink_receiver", num_outputs=0, ser_output=True),
        block("ser", "blocks_vector_sink_x", type="float", vlen=2),
        zeros("one", 1),
        block(
            "detector",
            "langevin_mimo_detector",
            num_antennas=1,
            num_users=1,
            num_subcarriers=1,
            num_symbols=1,
            num_outputs=3,
        ),
        block(
            "splitter",
            "langevin_user_splitter",
            type="float",
            num_users=1,
            num_vectors=1,
            values_per_user=4,
        ),
        block("llr", "blocks_vector_sink_x", type="float", vlen=1),
    ]
    wires = ["frame 0 uplink 0", "uplink 3 ser 0", "one 0 detector 0", "one 0 detector 1"]
    wires += ["detector 2 splitter 0", "splitter 0 llr 0"]
    return repository_with("ports", blocks, wires, repository, tmp_path)


def test_llrs_and_estimated_ser_can_be_connected_alone(compile_grc):
    command, folder = [sys.executable, "-c", PORTS], compile_grc("ports").parent
    assert subprocess.check_output(command, cwd=folder, text=True, timeout=300).split()[-2:] == [
        "4",
        "2",
    ]
