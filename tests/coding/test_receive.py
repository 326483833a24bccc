# SPDX-License-Identifier: GPL-3.0-or-later
import numpy as np
import pytest
from gnuradio.langevin import Constellation, detect
from gnuradio.langevin.coding import Ldpc, receive
from gnuradio.langevin.simulation._coding import Coding
from gnuradio.langevin.simulation._trial import Contender, Link
from gnuradio.langevin.simulation.channels import ChannelModel

CODE = Ldpc(600, 960, 4)
POINTS = Constellation("16qam", "nr").points


def gaussian(rng, *shape):
    return rng.normal(size=(*shape, 2)).view(complex)[..., 0] / 2**0.5


class Frame:
    """Rayleigh channels, each for 8 symbols."""

    def __init__(self, snr_db, antennas=12, users=12, blocks=2, points=POINTS, code=CODE, seed=0):
        rng = np.random.default_rng(seed)
        width = code.bits_per_symbol
        self.bits = rng.integers(2, size=(users, blocks, code.k))
        labels = code.encode(self.bits).reshape(users, -1, 8, width) @ (1 << np.arange(width)[::-1])
        self.x = points[labels].transpose(1, 2, 0)
        self.H = gaussian(rng, len(self.x), antennas, users) / antennas**0.5
        self.noise_var = users / antennas / 10 ** (snr_db / 10)
        self.noise = self.noise_var**0.5 * gaussian(rng, len(self.x), 8, antennas)
        self.code = code

    @property
    def y(self):
        return self.x @ self.H.transpose(0, 2, 1) + self.noise

    def receive(self, y=None, **options):
        options = {"noise_var": self.noise_var, "code": self.code, "threads": 1} | options
        out = receive(self.H, self.y if y is None else y, **options)
        assert np.array_equal(out.bits[out.ok], self.bits[out.ok])
        return out


def test_feedback_decodes_what_its_rivals_lose():
    frame = Frame(13)
    assert frame.receive().ok.all()
    assert frame.receive(method="ep").ok.all()
    assert frame.receive(passes=1).ok.mean() < 0.5
    assert frame.receive(method="mmse").ok.mean() < 0.5


def test_mmse_gains_from_feedback_too():
    frame = Frame(15.5)
    assert frame.receive(method="mmse").ok.all()
    assert frame.receive(method="mmse", passes=1).ok.mean() < 0.5


@pytest.mark.parametrize("method", ["langevin", "mmse", "ep"])
def test_one_pass_is_soft_detection_then_decoding(method):
    frame = Frame(14.5)
    llr = detect(frame.H, frame.y, frame.noise_var, method=method, labelling="nr", soft=True).llr
    plain = CODE.decode(llr.reshape(-1, 12, 4).swapaxes(0, 1).reshape(12, 2, -1))
    out = frame.receive(method=method, passes=1)
    assert out.passes == 1
    assert np.mean(out.bits == plain.bits) > 0.99
    assert np.mean(out.ok == plain.ok) > 0.9


def test_stops_when_all_have_decoded_or_nothing_improves():
    assert Frame(35).receive().passes == 1
    hopeless = Frame(3).receive(passes=100)
    assert not hopeless.ok.any()
    assert hopeless.passes <= 5


def test_all_passes_share_the_budget():
    frame = Frame(13, antennas=24, users=24, blocks=1, code=Ldpc(720, 960, 4))
    assert frame.receive().trajectory_steps > 3000
    assert frame.receive(budget=3000).trajectory_steps <= 3000


def test_threads_do_not_change_the_result():
    frame = Frame(12)
    assert np.array_equal(frame.receive().bits, frame.receive(threads=3).bits)


@pytest.mark.parametrize("noise_var", [None, "per-antenna", "covariance"])
def test_noise_is_estimated(noise_var):
    assert Frame(9, antennas=24).receive(noise_var=noise_var).ok.all()


def test_a_covariance_nulls_an_interferer(rng):
    frame = Frame(11, antennas=24)
    direction = 3 * gaussian(rng, 24)
    frame.noise += gaussian(rng, len(frame.H), 8, 1) * direction
    covariance = frame.noise_var * np.eye(24) + np.outer(direction, direction.conj())
    assert frame.receive(noise_var=covariance).ok.all()
    assert not frame.receive().ok.any()


def test_distortion_stays_when_its_user_is_subtracted(rng):
    frame = Frame(40)
    frame.H[..., :6] *= 30
    frame.x = frame.x + 0.04**0.5 * gaussian(rng, *frame.x.shape)
    assert frame.receive(distortion=0.04).ok.all()


@pytest.mark.parametrize(
    ("points", "snr_db"),
    [
        (Constellation("bpsk").points, 2),
        (Constellation("qpsk").points, 7),
        (Constellation("256qam", "agora").points, 30),
        (3 * POINTS, 5),
        (POINTS[np.random.default_rng(0).permutation(16)], 19),  # Bits depend on both axes.
    ],
)
def test_any_constellation(points, snr_db):
    width = len(points).bit_length() - 1
    frame = Frame(snr_db, 8, 7, points=points, code=Ldpc(150 * width, 240 * width, width))
    assert frame.receive(modulation=Constellation.from_points(points, normalise=False)).ok.all()


@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_any_scale_and_no_noise(scale):
    frame = Frame(200, antennas=10)
    frame.H *= scale
    assert frame.receive(frame.x @ frame.H.transpose(0, 2, 1), noise_var=0).ok.all()


def test_absent_and_silent_users_are_never_good():
    frame = Frame(25, antennas=16, code=Ldpc(200, 960, 4))
    frame.H[..., 0] = 0
    frame.x[..., 1] = 0
    assert frame.receive().ok.tolist() == [[False] * 2] * 2 + [[True] * 2] * 10


@pytest.mark.parametrize("detector", ["fast", "kbest"])
def test_feedback_does_not_talk_itself_into_wrong_short_blocks(detector):
    link, coding = Link(ChannelModel("kronecker", 64, 8), -12, ("qpsk",), symbols=10), Coding(0.25)
    for seed in range(3):
        (H,), (y,), (bits,) = link.transmit_coded(np.random.default_rng(seed), coding, 1)
        out = Contender(detector).make_receiver(link, coding)(H, y)
        assert not np.any(out.ok[:, 0] & np.any(out.bits[:, 0] != bits, axis=1))


def test_invalid_vectors_are_erasures():
    frame = Frame(25)
    y = frame.y
    y[3], y[4, 2, 5] = 0, np.nan
    y[30:] = np.inf
    assert frame.receive(y).ok.tolist() == [[True, False]] * 12


@pytest.mark.parametrize(
    ("options", "error", "named"),
    [
        ({"code": Ldpc(500, 1000, 4)}, ValueError, "60 x 8 symbols of 4 bits.*n = 1000"),
        ({"modulation": "qpsk"}, ValueError, "bits_per_symbol=4.*2 bits"),
        ({"modulation": ["16qam", "qpsk"] * 6}, ValueError, "4 bits.*2"),
        ({"passes": 0}, ValueError, "passes.*not 0"),
        ({"noise_var": -1}, ValueError, "-1"),
        ({"preset": "paper"}, ValueError, "no prior"),
        ({"code": 0.5}, TypeError, "Ldpc"),
    ],
)
def test_bad_arguments_are_named(options, error, named):
    with pytest.raises(error, match=named):
        Frame(40).receive(**options)
