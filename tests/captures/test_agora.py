# SPDX-License-Identifier: GPL-3.0-or-later
"""Every kind of configuration that Agora's recorder writes."""

import numpy as np
import pytest
from capture_files import agora, edit, editing, rewrite_samples
from gnuradio import langevin
from gnuradio.langevin.captures import open_capture
from gnuradio.langevin.receiver import Receiver

COMB = {"freq_orthogonal_pilot": True}
CONFIGURATIONS = {
    "plain": {},
    "no known symbols": {"client_ul_pilot_syms": 0},
    "off centre": {"ofdm_data_num": 100, "cp_size": 8},
    "own start": {"ofdm_data_start": 3},
    "comb": {"schedule": "BPGUUU", "users": 4, "antennas": 12, **COMB},
    "repeated comb": {"schedule": "PPPGUU", "users": 3, **COMB},
    "comb of one": {"schedule": "PUU", "users": 1, **COMB},
    "later users": {"ue_ant_offset": 5, "schedule": "PPUUUU", "client_ul_pilot_syms": 2},
    "calibrating": {"schedule": "BGCLGPPGUUGDD"},
    "spectra": {"freq_domain_channel": True},
    "half floats": {"fft_in_rru": True},
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "agora.hdf5"


def decide(path, frame=1):
    with open_capture(path) as capture:
        receiver = Receiver(
            capture.layout,
            capture.num_antennas,
            capture.modulation,
            labelling=capture.labelling,
            threads=1,
        )
        return receiver.detect(capture.read(frame)), capture


@pytest.mark.parametrize("name", CONFIGURATIONS)
def test_configurations(path, name):
    sent = agora(path, **CONFIGURATIONS[name])
    frame, capture = decide(path)
    np.testing.assert_allclose(frame.symbols, sent, atol=1e-6)
    np.testing.assert_allclose(capture.truth.payloads[0], sent, atol=1e-6)
    assert (capture.notes, frame.notes) == ([], {})


def test_labels_are_agoras(path):
    sent = agora(path)
    labels = decide(path)[0].indices
    levels = np.array([1, 3, -1, -3]) / np.sqrt(10)
    in_phase = levels[(labels >> 2 & 2) | (labels >> 1 & 1)]
    quadrature = levels[(labels >> 1 & 2) | (labels & 1)]
    np.testing.assert_allclose(in_phase + 1j * quadrature, sent, atol=1e-6)


def test_spectra_that_start_at_dc(path):
    sent = agora(path, freq_domain_channel=True)
    rewrite_samples(path, lambda samples: np.fft.fftshift(samples, axes=-1))
    np.testing.assert_allclose(decide(path)[0].symbols, sent, atol=1e-6)


def test_what_the_attributes_lack_is_taken_from_the_configuration(path):
    data = np.random.default_rng(0).choice(langevin.Constellation("64qam").points, (1, 96, 2))
    agora(path, data=data, ofdm_data_start=5, ul_mcs={"mcs_index": 17})
    edit(path, **dict.fromkeys(["OFDM_PILOT_F", "OFDM_DATA_START", "CL_MODULATION", "CL_NUM"]))
    np.testing.assert_allclose(decide(path)[0].symbols, data, atol=1e-6)


@pytest.mark.parametrize("degrees", [60, 100, 170])
def test_known_symbols_anchor_a_phase_that_turned_since_the_pilot(path, degrees):
    sent = agora(path, "PPGGGGUUU", client_ul_pilot_syms=2)
    with editing(path) as group:
        pilots = group["Pilot_Samples"][()].astype(float).view(complex)
        pilots *= np.exp(1j * np.radians([degrees, -degrees]))[:, None, None]
        group["Pilot_Samples"][...] = np.rint(pilots.view(float))
    np.testing.assert_allclose(decide(path)[0].symbols, sent, atol=1e-6)


def test_users_who_take_turns(path):
    sent = agora(path, "PPPUUU", users=3, frames=3, spatial_streams=2)
    frame, _ = decide(path, 2)
    assert frame.valid.tolist() == [True, False, True]
    np.testing.assert_allclose(frame.symbols[..., ::2], sent[..., ::2], atol=1e-6)


@pytest.mark.parametrize(
    ("attributes", "cause"),
    [
        ({"CL_NUM": 9}, "9 users overlap on a comb of 8"),
        ({"CONFIG": '{"freq_orthogonal_pilot": false}'}, "2 users overlap in 1 pilot slots"),
        ({"OFDM_DATA_START": 40}, "96 subcarriers from number 40 do not fit"),
        ({"UL_PILOT_SLOTS": 2}, "pilot-only"),
        ({"CONFIG": '{"ue_ant_offset": "x"}'}, "ue_ant_offset in CONFIG is 'x'"),
    ],
    ids=str,
)
def test_refusals(path, attributes, cause):
    agora(path, "PUU", **COMB)
    edit(path, **attributes)
    with pytest.raises(ValueError, match=cause):
        open_capture(path)
