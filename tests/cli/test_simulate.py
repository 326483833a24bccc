# SPDX-License-Identifier: GPL-3.0-or-later
import re

import h5py
import pytest
from gnuradio.langevin.cli.main import main
from matplotlib.image import imread


def test_simulate(tmp_path):
    path = tmp_path / "capture.hdf5"
    options = "--antennas 5 --users 2 --frames 3 --uplink-slots 2 --modulation QPSK --cfo=-50,80"
    assert main(["simulate", str(path), *options.split()]) == 0
    with h5py.File(path) as file:
        assert file["Data/UplinkData"].shape == (3, 1, 2, 5, 2240)
        names = file["Data"].attrs["TX_FD_DATA_FILENAMES"]
    assert names[1] == "ul_data_f_QPSK_52_64_10_2_1_A_1.bin"
    assert (tmp_path / names[1]).stat().st_size == 2 * 10 * 64 * 8


@pytest.mark.radio
def test_demo(cli, tmp_path):
    out = cli("demo", "--frames", "2").stdout
    rates = dict(re.findall(r"(Langevin|MMSE) +30,720 +[\d,]+ +(\S+)", out))
    assert out.startswith("Simulated")
    assert float(rates["Langevin"]) < float(rates["MMSE"]) / 5
    assert imread(tmp_path / "demo.png").std() > 0
