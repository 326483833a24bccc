# SPDX-License-Identifier: GPL-3.0-or-later
import pickle

import numpy as np
import pytest
from gnuradio.langevin.coding import Ldpc

# Both graphs, fillers, the shortest and longest blocks, a cut core, and repetition.
SIZES = [
    (12, 48, 2),
    (100, 400, 2),
    (100, 1200, 4),
    (600, 1000, 2),
    (1440, 1920, 4),
    (3840, 5400, 2),
    (8000, 8700, 6),
    (8448, 30000, 8),
]


def through_noise(code, blocks, snr_db, seed=0):
    """Bits, and their LLRs after BPSK with this SNR per real sample."""
    rng = np.random.default_rng(seed)
    bits = rng.integers(2, size=(blocks, code.k), dtype=np.uint8)
    snr = 10 ** (snr_db / 10)
    received = 2.0 * code.encode(bits) - 1 + rng.normal(size=(blocks, code.n)) / snr**0.5
    return bits, 2 * snr * received


def test_words_are_sionnas(test_data):
    with np.load(test_data / "nr-ldpc/sionna_words.npz") as words:
        names = [name[5:] for name in words if name.startswith("bits_")]
        assert names
        for name in names:
            code = Ldpc(*map(int, name.split("_")))
            assert np.array_equal(code.encode(words[f"bits_{name}"]), words[f"code_{name}"])


@pytest.mark.parametrize("sizes", SIZES)
def test_corrects_errors_3_db_from_capacity(sizes):
    code = Ldpc(*sizes)
    shannon = 10 * np.log10(4 ** (code.k / code.n) - 1)
    bits, llr = through_noise(
        code, 20, shannon + 3 + 16 / code.k**0.5 + 2 * (code.k > 0.9 * code.n)
    )
    assert np.any((llr > 0) != code.encode(bits))
    out = code.decode(llr, soft=True)
    assert out.ok.all()
    assert np.array_equal(out.bits, bits)
    assert np.array_equal(llr + out.llr > 0, code.encode(bits))


def test_a_block_does_not_depend_on_its_neighbours():
    code = Ldpc(100, 300, 2)
    _, llr = through_noise(code, 30, -1.5)
    together = code.decode(llr.reshape(5, 6, -1), soft=True)
    assert 0 < together.ok.sum() < 30
    for index, block in enumerate(llr):
        alone = code.decode(block, soft=True)
        assert alone.ok == together.ok.flat[index]
        assert np.array_equal(alone.llr, together.llr.reshape(30, -1)[index])


def test_soft_output_is_calibrated():
    code = Ldpc(960, 1920, 4)
    bits, llr = through_noise(code, 40, 1)
    extrinsic = code.decode(llr, 3, soft=True).llr
    wrong = (extrinsic > 0) != code.encode(bits)
    assert wrong.mean() == pytest.approx(np.mean(1 / (1 + np.exp(abs(extrinsic)))), rel=0.1)


@pytest.mark.parametrize("scale", [1, 4, 1e3, np.inf])
def test_clean_words_of_any_scale_are_good(scale):
    code = Ldpc(1440, 1920, 4)
    bits = np.random.default_rng(1).integers(2, size=(3, code.k))
    bits[0] = 0
    out = code.decode(scale * (2.0 * code.encode(bits) - 1))
    assert out.ok.all()
    assert np.array_equal(out.bits, bits)


@pytest.mark.parametrize("value", [0, -1e-3, -0.05, np.nan])
def test_no_information_is_no_good_block(value):
    for sizes in SIZES:
        assert not Ldpc(*sizes).decode(np.full(sizes[1], value)).ok


def test_one_nan_spoils_its_block_only():
    code = Ldpc(100, 400, 2)
    _, llr = through_noise(code, 3, 10)
    llr[1, 7] = np.nan
    assert code.decode(llr).ok.tolist() == [True, False, True]


@pytest.mark.parametrize("scale", [0.3, 2, 20])
def test_noise_is_no_good_block_of_a_short_code(scale):
    code = Ldpc(24, 48, 2)
    llr = scale * np.random.default_rng(2).normal(size=(3000, code.n))
    assert code.decode(llr).ok.sum() <= 2


def test_amplitude_bits_alone_do_not_prove_the_word_of_zeros():
    code = Ldpc(200, 1920, 4)
    llr = np.random.default_rng(3).normal(size=(20, 480, 4)) * 0.2 - [0, 0, 12, 12]
    out = code.decode(llr.reshape(20, -1))
    assert not out.bits.any(axis=1).all()
    assert not out.ok.any()


@pytest.mark.parametrize(
    ("sizes", "named"),
    [
        ((8449, 20000, 2), "8449"),
        ((5, 20, 2), "5"),
        ((500, 400, 2), "400"),
        ((500, 1001, 2), "1001"),
        ((4000, 20000, 2), "4000"),
        ((500, 1000, 0), "bits_per_symbol"),
        ((2**40, 1000, 2), "k is out of range"),
    ],
)
def test_sizes_that_fit_no_block_are_named(sizes, named):
    with pytest.raises(ValueError, match=named):
        Ldpc(*sizes)


def test_bad_arrays_are_named():
    code = pickle.loads(pickle.dumps(Ldpc(100, 400, 2)))
    with pytest.raises(ValueError, match=r"k = 100.*\[2, 99\]"):
        code.encode(np.zeros((2, 99)))
    with pytest.raises(ValueError, match="0 or 1, not 2"):
        code.encode(np.full(100, 2))
    with pytest.raises(ValueError, match=r"n = 400.*\[100\]"):
        code.decode(np.zeros(100))
    assert code.decode(np.zeros((0, 400))).bits.shape == (0, 100)
