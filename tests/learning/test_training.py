# SPDX-License-Identifier: GPL-3.0-or-later
import dataclasses
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from gnuradio import langevin
from gnuradio.langevin.cli.main import main
from gnuradio.langevin.learning._architecture import Architecture
from gnuradio.langevin.learning._re_mimo import ReMimoSize
from gnuradio.langevin.learning._recipe import Recipe
from gnuradio.langevin.simulation.channels import ChannelModel, Noise
from links import transmit, wrong_symbols

torch = pytest.importorskip("torch")

from gnuradio.langevin.learning import _networks, _training  # noqa: E402

SMALL = {"levels": 2, "steps_per_level": 3, "hidden": (8, 6, 4)}
GUIDED = Architecture("guided", sigma_first=0.4, sigma_last=0.3, step_size=1.2, **SMALL)
PLAIN = Architecture(sigma_last=0.3, step_size=0.03, **SMALL | {"hidden": (32, 32, 16)})
RE_MIMO = {"method": "re-mimo", "architecture": ReMimoSize(blocks=2, width=8)}
RECIPE = Recipe(
    architecture=GUIDED,
    channels=ChannelModel("rayleigh", 8, 2),
    modulation="qpsk",
    snr_db=(0, 6),
    iterations=12,
    batch=32,
)


@pytest.fixture(autouse=True)
def one_thread():
    torch.set_num_threads(1)


@pytest.mark.parametrize(
    "changes",
    [
        {"architecture": PLAIN},
        {"noise": Noise("impulsive")},
        {"method": "oampnet", "architecture": None, "channels": ChannelModel("kronecker", 4, 4)},
        {"method": "mmnet", "architecture": None},
        RE_MIMO,
    ],
    ids=["plain", "guided", "oampnet", "mmnet", "re-mimo"],
)
def test_a_short_training_lowers_the_loss_on_unseen_batches(changes):
    recipe = dataclasses.replace(RECIPE, iterations=150, learning_rate=0.02, **changes)
    trainer = _training.Trainer(recipe)

    def unseen_loss():
        with torch.no_grad():
            return sum(trainer.loss(iteration).item() for iteration in range(1000, 1040))

    before = unseen_loss()
    for _ in range(recipe.iterations):
        trainer.step()
    assert unseen_loss() < 0.98 * before


def test_pretraining_alone_makes_the_plain_form_detect(rng, tmp_path):
    architecture = Architecture.plain(langevin.Constellation("qpsk").points, 2)
    changes = {"pretraining": 100, "iterations": 1, "learning_rate": 1e-12}
    short = dataclasses.replace(architecture, levels=2, trajectories=4)
    _training.train(dataclasses.replace(RECIPE, architecture=short, **changes), tmp_path / "model")
    H, y, x, _ = transmit(rng, "rayleigh", 8, 2, 10, 200, 1, "qpsk")
    result = langevin.detect(H, y, modulation="qpsk", method="u-langevin", model=tmp_path / "model")
    assert wrong_symbols(result, x) < 0.05 * x.size  # a guess has 0.75


def test_learning_rate_falls_as_in_the_paper():
    rates = [Recipe().learning_rate_at(i) for i in (0, 4999, 5000, 9999, 10_000, 14_999)]
    assert rates == pytest.approx([1e-3, 1e-3, 1e-4, 1e-4, 1e-5, 1e-5])


def test_recomputing_activations_keeps_the_gradient(monkeypatch):
    gradients = []
    for stored in (10**9, 0):
        monkeypatch.setattr(_networks, "_STORED_EVALUATIONS", stored)
        trainer = _training.Trainer(dataclasses.replace(RECIPE, architecture=PLAIN))
        trainer.loss(0).backward()
        gradients.append(trainer.model.networks[0][-1].weight.grad)
    assert gradients[0].abs().max() > 0
    torch.testing.assert_close(*gradients)


def test_one_chaotic_trajectory_does_not_outweigh_the_batch():
    gradient = torch.ones(50, 2, 4)
    gradient[3, 1], gradient[4] = 1e9, 0
    torch.testing.assert_close(_networks._clip_outliers(gradient), gradient.clamp(max=1))


@pytest.mark.parametrize(
    "changes", [{}, RE_MIMO, {"architecture": PLAIN, "pretraining": 7, "iterations": 5}]
)
def test_a_resumed_run_writes_the_same_model(tmp_path, changes):
    recipe = dataclasses.replace(RECIPE, **changes)
    whole, parts = tmp_path / "whole.bin", tmp_path / "parts.bin"
    _training.train(recipe, whole)
    assert len(_training.train(recipe, parts, report=lambda losses: len(losses) < 5)) == 5
    assert not parts.exists()
    with pytest.raises(ValueError, match="made with batch 32, not 8"):
        _training.train(dataclasses.replace(recipe, batch=8), parts)

    seen = []
    _training.train(recipe, parts, report=lambda losses: seen.append(len(losses)) or True)
    assert seen == list(range(6, 13))
    assert parts.read_bytes() == whole.read_bytes()
    assert sorted(path.name for path in tmp_path.iterdir()) == ["parts.bin", "whole.bin"]


def test_resumes_from_a_version_1_checkpoint(tmp_path):
    out, sample = tmp_path / "model.bin", Path(__file__).with_name("data") / "checkpoint-v1.npz"
    shutil.copy(sample, _training.checkpoint_path(out))
    assert _training.train(RECIPE, out)[:5] == np.load(sample)["losses"].tolist()


def test_refuses_damaged_and_newer_checkpoints(tmp_path):
    checkpoint = _training.checkpoint_path(tmp_path / "model.bin")
    np.savez(checkpoint, format_version=2, recipe="{}")
    with pytest.raises(ValueError, match="format version 2"):
        _training.train(RECIPE, tmp_path / "model.bin")
    checkpoint.write_bytes(checkpoint.read_bytes()[:50])
    with pytest.raises(ValueError, match="cannot resume from"):
        _training.train(RECIPE, tmp_path / "model.bin")


@pytest.mark.parametrize("method", ["u-langevin", "oampnet", "mmnet"])
def test_command_trains_on_a_channel_file_and_the_model_detects(rng, tmp_path, method):
    H, y, x, noise_var = transmit(rng, "rayleigh", 16, 2, 15, 40, 1, "qpsk")
    np.save(tmp_path / "H.npy", H.T)
    options = f"--method {method} --axes urf --modulation qpsk --noise impulsive --iterations 3"
    out = tmp_path / "model"
    assert main(["train", *options.split(), f"--channel={tmp_path}/H.npy", f"--out={out}"]) == 0
    result = langevin.detect(H, y, noise_var, modulation="qpsk", method=method, model=out)
    assert wrong_symbols(result, x) == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--device abacus", "cannot train on device 'abacus'"),
        ("--levels 0", "levels must be from 1 to 256, not 0"),
        ("--method mmnet --levels 3", "--levels applies to u-langevin"),
        ("--blocks 3", "--blocks applies to re-mimo"),
        ("--method re-mimo --recipe plain", "--recipe applies to u-langevin"),
        ("--pretraining 5", "for the plain form"),
        ("--snr 20 10", "SNR range"),
        ("--channel ralyeigh", "neither a file nor one of rayleigh"),
    ],
)
def test_command_names_bad_options(tmp_path, capsys, options, message):
    assert main(["train", f"--out={tmp_path}/model", *options.split()]) == 1
    assert message in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_only_training_needs_pytorch(tmp_path):
    script = """
import sys
sys.modules["torch"] = None
from gnuradio.langevin.cli.main import main
assert main("sweep --detectors u-langevin oampnet mmnet --snr 16 --max-vectors 2".split()) == 0
assert main("reproduce 16x8 --max-vectors 2".split()) == 0
assert main("train --out model".split()) == 1
"""
    result = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, check=True
    )
    assert "training needs PyTorch" in result.stderr
