# SPDX-License-Identifier: GPL-3.0-or-later
"""The simulated capture, measured with h5py and NumPy alone."""

import h5py
import numpy as np
import pytest
from capture_files import sounder
from gnuradio.langevin.simulation.capture import CaptureSettings


def spectra(group, name, late=0):
    """[frame, slot, antenna, symbol, centred bin]"""
    samples = group[name][:, 0].astype(float).view(complex)[..., 160 + late : 960 + late]
    return np.fft.fftshift(np.fft.fft(samples.reshape(*samples.shape[:3], 10, 80)[..., 16:]), -1)


def test_zero_forcing_recovers_the_side_files(tmp_path):
    sounder(tmp_path / "a.hdf5", snr_db=40, timing_offset=[-40], frames=2, payload_frames=2)
    with h5py.File(tmp_path / "a.hdf5") as file:
        group = file["Data"]
        assert (group["UplinkData"].dtype, group["UplinkData"].chunks[:4]) == (">i2", (1, 1, 1, 1))
        bins, pilot = group.attrs["OFDM_DATA_SC"], group.attrs["OFDM_PILOT_F"].view(complex)
        H = spectra(group, "Pilot_Samples", -40)[1][..., bins].mean(axis=2) / pilot[bins]
        y = spectra(group, "UplinkData", -40)[1, 0][..., bins]
        sent = [np.fromfile(tmp_path / name, "<c8") for name in group.attrs["TX_FD_DATA_FILENAMES"]]
    equalized = np.linalg.pinv(H.T) @ y.transpose(2, 0, 1)
    expected = np.reshape(sent, (2, 2, 10, 64))[:, 1][..., bins].transpose(2, 0, 1)
    np.testing.assert_allclose(equalized, expected, atol=0.05)


def test_snr_and_carrier_offsets_are_as_asked(tmp_path):
    sounder(tmp_path / "a.hdf5", antennas=32, frames=8, snr_db=10, cfo=[400, -250])
    with h5py.File(tmp_path / "a.hdf5") as file:
        pilots, data = (spectra(file["Data"], name) for name in ("Pilot_Samples", "UplinkData"))
    noise, total = (np.mean(abs(data[..., bins]) ** 2) for bins in (slice(5), slice(6, 32)))
    assert 10 * np.log10(total / noise - 1) == pytest.approx(10, abs=0.4)
    turn = np.angle((pilots[..., 5:, :] * pilots[..., :5, :].conj()).sum(axis=(0, 2, 3, 4)))
    assert turn / (2 * np.pi) * 5e6 / 400 == pytest.approx([400, -250], abs=15)


def test_the_truth_of_another_capture_is_not_overwritten(tmp_path):
    other = tmp_path / "ul_data_f_16QAM_52_64_10_1_1_A_1.bin"
    other.write_bytes(b"from a real run")
    with pytest.raises(ValueError, match="another capture's truth"):
        sounder(tmp_path / "a.hdf5")
    assert [each.read_bytes() for each in tmp_path.iterdir()] == [b"from a real run"]


@pytest.mark.parametrize(
    "setting",
    [{"users": 0}, {"snr_db": np.nan}, {"cfo": [1, 2]}, {"timing_offset": [200]}],
    ids=str,
)
def test_bad_settings_are_named(setting):
    with pytest.raises(ValueError, match=next(iter(setting))):
        CaptureSettings(**setting)
