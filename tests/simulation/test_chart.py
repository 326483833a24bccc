# SPDX-License-Identifier: GPL-3.0-or-later
from pathlib import Path

from gnuradio.langevin.simulation._chart import Chart, Point, write_csv
from gnuradio.langevin.simulation._tally import Errors, Tally
from gnuradio.langevin.simulation._trial import Contender, Link, Trial
from gnuradio.langevin.simulation.channels import ChannelModel


def test_csv_file_keeps_the_layout_of_version_1(tmp_path):
    trial = Trial(Link(ChannelModel("rayleigh", 8, 4), 10), Contender("ml"))
    chart = Chart("", [Point("ml:node_limit=9,noise=2", 10.0, trial), Point("=fast", 12.5, trial)])
    tallies = [
        Tally(32, 32, 3, Errors(128, 40, 90), Errors(512, 45, 120)),
        Tally(100, 100, 0, Errors(400, 0, 0), Errors(1600, 0, 0)),
    ]
    write_csv(tmp_path / "sweep.csv", chart, tallies)
    sample = Path(__file__).with_name("data") / "sweep-v1.csv"
    assert (tmp_path / "sweep.csv").read_text() == sample.read_text()


def test_csv_file_of_a_code_keeps_the_layout_of_version_2(tmp_path):
    trial = Trial(Link(ChannelModel("rayleigh", 8, 4), 10), Contender("mmse"))
    tally = Tally(3, 1440, bits=Errors(11520, 90, 8100), blocks=Errors(12, 2, 4))
    write_csv(tmp_path / "sweep.csv", Chart("", [Point("mmse:passes=1", 10.0, trial)]), [tally])
    sample = Path(__file__).with_name("data") / "sweep-v2.csv"
    assert (tmp_path / "sweep.csv").read_text() == sample.read_text()
