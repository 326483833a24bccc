# SPDX-License-Identifier: GPL-3.0-or-later
"""The 16x8 models, which owe everything to their training."""

import pytest
from gnuradio import langevin
from gnuradio.langevin.cli.main import main
from gnuradio.langevin.learning import shipped_model
from links import transmit, wrong_symbols

# The method, the options that trained it, and the length of its file's header.
MODELS = {
    "u-langevin-plain": ("u-langevin", "--recipe plain --snr 14 22 --pretraining 0", 72),
    "re-mimo": ("re-mimo", "--method re-mimo --snr 10 24", 52),
}


def errors_over_those_of_mmse(rng, method, model, matrices):
    H, y, x, noise_var = transmit(rng, "kronecker", 16, 8, 18, matrices)
    told = None if method == "u-langevin" else noise_var
    errors = wrong_symbols(langevin.detect(H, y, told, method=method, model=model), x)
    return errors / wrong_symbols(langevin.detect(H, y, noise_var, method="mmse"), x)


@pytest.mark.parametrize("name", MODELS)
def test_is_small_and_far_ahead_of_mmse(rng, name):
    assert shipped_model(name).stat().st_size < 2e6
    assert errors_over_those_of_mmse(rng, MODELS[name][0], shipped_model(name), 1000) < 0.25


@pytest.mark.parametrize("name", MODELS)
def test_the_same_architecture_untrained_is_far_behind(rng, tmp_path, name):
    pytest.importorskip("torch")
    method, options, header = MODELS[name]
    out = tmp_path / "untrained.bin"
    options += " --antennas 16 --users 8 --threads 1 --iterations 1 --learning-rate 1e-12"
    assert main(["train", *options.split(), f"--out={out}"]) == 0
    assert out.read_bytes()[:header] == shipped_model(name).read_bytes()[:header], (
        "the recipe has changed: train the shipped model again"
    )
    assert errors_over_those_of_mmse(rng, method, out, 100) > 4
