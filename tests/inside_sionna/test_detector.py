# SPDX-License-Identifier: GPL-3.0-or-later
"""The adapter against Sionna's own mapper and detectors. scripts/test-sionna runs these."""

import copy
import re
import runpy

import numpy as np
import pytest
import torch
from gnuradio import langevin
from gnuradio.langevin.sionna import LangevinDetector
from sionna import phy
from sionna.phy.mimo import EPDetector, LinearDetector, MaximumLikelihoodDetector


@pytest.fixture(autouse=True)
def seeded():
    phy.config.seed = 1
    torch.manual_seed(1)


def gaussian(*shape):
    return torch.randn(*shape, dtype=torch.complex64)


def link(batch, noise_var, bits=4, users=2, antennas=4, constellation=None, channels=None):
    """Sent bits, and y, h and s under noise of a different colour for each channel."""
    constellation = constellation or phy.mapping.Constellation("qam", bits)
    channels = batch if channels is None else channels
    sent = torch.randint(2, (*batch, users, bits)).float()
    x = phy.mapping.Mapper(constellation=constellation)(sent)
    h = gaussian(*channels, antennas, users)
    root = noise_var**0.5 * (torch.eye(antennas) + 0.5 * gaussian(*channels, antennas, antennas))
    y = (h @ x + root @ gaussian(*batch, antennas, 1))[..., 0]
    return sent, (y, h, root @ root.mH)


def information(llr, sent):
    return 1 - float(torch.nn.functional.softplus(llr * (1 - 2 * sent)).mean()) / np.log(2)


@pytest.mark.parametrize("precision", ["single", "double"])
@pytest.mark.parametrize("hard_out", [False, True])
@pytest.mark.parametrize("output", ["bit", "symbol"])
@pytest.mark.parametrize("bits", [2, 4, 6, 8])
def test_shapes_types_labels_and_signs_are_those_of_ep(bits, output, hard_out, precision):
    _, inputs = link((3, 1, 5), 1e-4, bits)
    ours = LangevinDetector(output, bits, hard_out, precision=precision)(*inputs)
    theirs = EPDetector(output, bits, hard_out, precision=precision)(*inputs)
    assert (ours.shape, ours.dtype, ours.device) == (theirs.shape, theirs.dtype, theirs.device)
    if not hard_out:
        ours = (ours > 0).to(ours.dtype) if output == "bit" else ours.argmax(-1).int()
    # Against its hard output: from 64-QAM on, the logits of Sionna 2.2's EP are out of order.
    assert torch.equal(ours, EPDetector(output, bits, True, precision=precision)(*inputs))


@pytest.mark.parametrize("diagonal", [False, True])
def test_mmse_gives_the_llrs_of_sionnas_lmmse(diagonal):
    _, (y, h, s) = link((40,), 1.0)
    s = s * torch.eye(4) if diagonal else s
    theirs = LinearDetector("lmmse", "bit", "app", "qam", 4)(y, h, s)
    ours = LangevinDetector("bit", 4, method="mmse")(y, h, s)
    torch.testing.assert_close(ours.clamp(-20, 20), theirs.clamp(-20, 20), rtol=0.02, atol=0.02)


def test_llrs_carry_the_information_of_exact_inference():
    sent, inputs = link((2000,), 0.3)
    exact = MaximumLikelihoodDetector("bit", "app", 2, "qam", 4)(*inputs)
    ours = LangevinDetector("bit", 4)(*inputs)
    assert 0.6 < information(exact, sent) < information(ours, sent) + 0.01 < 0.95


@pytest.mark.parametrize("output", ["bit", "symbol"])
def test_soft_output_is_extrinsic_and_hard_output_includes_the_prior(output):
    sent, inputs = link((2000,), 1.0)
    prior = 2 * (2 * sent - 1) + 2 * torch.randn_like(sent)
    exact = MaximumLikelihoodDetector("bit", "app", 2, "qam", 4)(*inputs, prior)
    given = prior if output == "bit" else phy.mapping.LLRs2SymbolLogits(4)(prior)
    soft, hard = (LangevinDetector(output, 4, hard)(*inputs, given) for hard in (False, True))
    if output == "symbol":
        soft = phy.mapping.SymbolLogits2LLRs("app", 4)(soft)
        hard = phy.mapping.SymbolInds2Bits(4)(hard)
    assert information(soft, sent) == pytest.approx(information(exact - prior, sent), abs=0.01)
    assert information(soft + prior, sent) == pytest.approx(information(exact, sent), abs=0.01)
    assert (hard != (exact > 0)).float().mean() < 0.02


def test_a_certain_prior_that_broadcasts():
    _, inputs = link((3, 5), 10.0)
    labels = torch.tensor([7, 12], dtype=torch.int32)
    logits = torch.nn.functional.one_hot(labels.long(), 16).float().log()
    decided = LangevinDetector("symbol", 4, True)(*inputs, prior=logits)
    assert torch.equal(decided, labels.expand(3, 5, 2))


@pytest.mark.parametrize(
    "constellation",
    [
        phy.mapping.Constellation("pam", 1),
        phy.mapping.Constellation("pam", 3),
        phy.mapping.Constellation("custom", 4, 7 * phy.mapping.qam(4)[::-1].copy()),
    ],
    ids=["bpsk", "8-pam", "scaled"],
)
def test_other_constellations(constellation):
    bits = constellation.num_bits_per_symbol
    sent, inputs = link((50,), 1e-3, bits, constellation=constellation)
    detector = LangevinDetector("bit", constellation=constellation)
    assert torch.equal(detector(*inputs) > 0, sent > 0)


@pytest.mark.parametrize(
    ("batch", "channels"), [((), ()), ((0, 3), (0, 3)), ((6,), ()), ((2, 3, 4), (2, 1, 4))]
)
def test_batch_axes_broadcast(batch, channels):
    sent, inputs = link(batch, 1e-4, channels=channels)
    assert torch.equal(LangevinDetector("bit", 4, hard_out=True)(*inputs), sent)


def test_vectors_that_share_a_channel_are_factorised_once(monkeypatch):
    _, (_, h, s) = link((3,), 0.5)
    h, s = h[[0, 0, 0, 1, 2, 2, 0, 2, 2]], s[[0, 0, 0, 1, 2, 2, 0, 1, 2]]
    h[8, 1, 0] += 1
    y = gaussian(9, 4)
    detector = LangevinDetector("bit", 4, method="mmse")
    one_by_one = torch.stack([detector(*inputs) for inputs in zip(y, h, s, strict=True)])

    runs, detect = [], langevin.Detector.detect

    def counting(self, H, y, *args, **options):
        runs.extend([y.shape[1]] * len(H))
        return detect(self, H, y, *args, **options)

    monkeypatch.setattr(langevin.Detector, "detect", counting)
    torch.testing.assert_close(detector(y, h, s), one_by_one, rtol=1e-3, atol=1e-3)
    assert sorted(runs) == [1, 1, 1, 2, 4]


@pytest.mark.parametrize("diagonal", [False, True])
def test_nan_costs_only_its_vector_and_the_inputs_stay_as_they_were(diagonal):
    sent, (y, h, s) = link((4,), 1e-4)
    s = s * torch.eye(4) if diagonal else s
    y[0, 0] = h[1, 0, 0] = s[2, 0, 0] = torch.nan
    before = copy.deepcopy((y, h, s))
    llr = LangevinDetector("bit", 4)(y, h.requires_grad_(), s)
    assert not llr[:3].any()
    assert torch.equal(llr[3] > 0, sent[3] > 0)
    torch.testing.assert_close((y, h, s), before, equal_nan=True)


def test_a_used_detector_can_be_copied_and_compiled():
    _, inputs = link((5,), 1e-2)
    detector = LangevinDetector("bit", 4, hard_out=True)
    expected = detector(*inputs)
    assert torch.equal(torch.compile(copy.deepcopy(detector), backend="eager")(*inputs), expected)


def test_mistakes_are_named():
    _, (y, h, s) = link((5,), 1.0)
    for inputs, message in [
        ((y, h.mT, s), r"h \[5, 2, 4\]"),
        ((y[:3], h, s), r"y is \[3, 4\]"),
        ((y, h, 0 * s), "variance of 0"),
        ((y, h, torch.ones(4, 4) - 0.5 * torch.eye(4)), "eigenvalue of -0.5"),
        ((y, h, s, torch.zeros(5, 2, 16)), r"prior is \[5, 2, 16\], but must be \[5, 2, 4\]"),
        ((y, h, s, torch.full((5, 2, 4), torch.nan)), "NaN"),
    ]:
        with pytest.raises(ValueError, match=message):
            LangevinDetector("bit", 4)(*inputs)
    with pytest.raises(ValueError, match="'bit' or 'symbol'"):
        LangevinDetector("bits", 4)
    circle = phy.mapping.Constellation("custom", 3, np.exp(2j * np.pi * np.arange(8) / 8))
    with pytest.raises(ValueError, match="rectangular grid"):
        LangevinDetector("bit", constellation=circle)


def test_the_example_loses_fewer_blocks_than_lmmse(repository, capsys):
    runpy.run_path(repository / "examples/sionna/pusch.py", run_name="__main__")
    lmmse, ours = map(int, re.findall(r"(\d+) of", capsys.readouterr().out))
    assert ours < 0.7 * lmmse


def test_the_manuals_code_runs(repository):
    (code,) = re.findall(r"```py\n(.*?)```", (repository / "docs/sionna.md").read_text(), re.S)
    variables = {}
    exec(code, variables)
    assert torch.equal(variables["llr"] > 0, variables["bits"] > 0)
