# SPDX-License-Identifier: GPL-3.0-or-later
"""Links with nothing faulty about them, on which rules for listed scenarios once failed."""

import numpy as np
import pytest
from air_link import Link, gaussian, slotted
from gnuradio import langevin
from gnuradio.langevin.coding import PacketFormat
from gnuradio.langevin.receiver import FrameLayout, Receiver, TonePlan, modulate
from grid_layouts import GRIDS, cover


def textbook_errors(link, samples, method):
    """Nominal windows, least-squares pilots, and a detector that is told the noise."""
    layout, bins = link.layout, link.layout.tones.data_bins
    symbols = samples[..., 160:-160].reshape(*samples.shape[:2], -1, 64 + layout.cp_len)
    spectra = np.fft.fft(symbols[..., layout.cp_len :])[..., bins]
    H = (spectra[:-1].mean(axis=2) / layout.tones.training[bins]).T
    y = spectra[-1].transpose(2, 1, 0)
    result = langevin.detect(H, y, 64 * link.noise, modulation=link.modulation, method=method)
    return np.mean(result.indices.swapaxes(0, 1) != link.labels[0])


def compare(method, seeds, **settings):
    """Our frames, our error rates [seed, user], and the textbook's mean error rate."""
    links = [Link(**settings, seed=seed) for seed in range(seeds)]
    samples = [link.samples()[0] for link in links]
    made = Receiver(links[0].layout, links[0].antennas, links[0].modulation, threads=1)
    frames = [made.detect(each) for each in samples]
    ours = np.array([link.error_rates(frame) for link, frame in zip(links, frames, strict=True)])
    pairs = zip(links, samples, strict=True)
    return frames, ours, np.mean([textbook_errors(*pair, method) for pair in pairs])


@pytest.mark.parametrize("paths", [(0, 8), (0, 13), (13, 0), tuple(range(16))], ids=str)
def test_echoes_inside_the_prefix_cost_nothing(paths):
    settings = {"antennas": 8, "modulation": "64qam", "noise": 0.016}
    _, ours, textbook = compare("mmse", 6, paths=paths, **settings)
    assert ours.mean() < textbook


def test_no_user_of_a_square_flat_link_is_dropped():
    frames, ours, textbook = compare(
        "langevin", 80, antennas=4, modulation="qpsk", noise=0.2, paths=(0,)
    )
    assert all(frame.valid.all() for frame in frames)
    assert ours.mean() < 1.1 * textbook


def test_many_antennas_lose_no_user_far_below_the_noise():
    _, ours, textbook = compare("mmse", 12, antennas=64, modulation="qpsk", noise=31)
    assert ours.max() < 0.5
    assert ours.mean() < textbook


def test_without_tracking_tones_no_phase_slips():
    training = TonePlan.ieee80211(centred=True).training
    layout = FrameLayout.slotted("P" * 8 + "U", TonePlan(training, np.flatnonzero(training)))
    frames, ours, textbook = compare("langevin", 40, layout=layout, antennas=8, noise=0.04)
    assert ours.mean() < textbook
    assert (ours < np.maximum(0.05, 3 * np.array([f.estimated_ser for f in frames]))).all()


def test_errors_from_slow_fading_are_expected():
    for seed in range(8):
        link = Link(slotted(2, data_slots=20), antennas=2, noise=0.01, doppler=6e-6, seed=seed)
        frame = link.detect()
        assert link.error_rates(frame).mean() < max(0.03, 3 * frame.estimated_ser.mean())


@pytest.mark.parametrize("place, lost", [(163, 508), (300, 364), (426, 148)])
def test_samples_lost_within_a_pilot_do_not_pass_unnoticed(place, lost):
    link = Link(slotted(2), antennas=4, noise=0.002, paths=(0,))
    samples = link.samples()[0]
    # All that follows the gap comes early, and so does the frame as the later pilot shows it.
    samples[0, :, lost : place + lost] = samples[0, :, :place].copy()
    samples[0, :, :lost] = 0.045 * gaussian(link.rng, 4, lost)
    frame = link.detect(samples)
    is_wrong = frame.valid & (link.error_rates(frame) > 0.1)
    assert frame.notes or (frame.estimated_ser[is_wrong] > 0.02).all()


@pytest.mark.parametrize("name", GRIDS)
@pytest.mark.parametrize("refinements", [0, 8])
def test_any_pattern_of_known_values_decodes(name, refinements):
    layout = GRIDS[name]
    offsets = np.linspace(3e-5, -2e-5, layout.num_users)
    link = Link(layout, antennas=8, modulation="64qam", noise=0.003, carrier_offset=offsets)
    frame = link.detect(refinements=refinements)
    assert not link.error_rates(frame).any()
    assert not frame.notes


def test_known_values_need_not_be_orthogonal(rng):
    known, data = cover(3)
    known[:, :3] = (known[:, :3] != 0) * np.exp(2j * np.pi * rng.random(known[:, :3].shape))
    link = Link(FrameLayout.from_grid(known, data), antennas=6, noise=0.003)
    assert not link.error_rates(link.detect()).any()


@pytest.mark.parametrize("antennas, users, modulation", [(1, 1, "64qam"), (2, 3, "qpsk")])
def test_one_antenna_and_more_users_than_antennas(antennas, users, modulation):
    layout = FrameLayout.from_grid(*cover(users))
    link = Link(layout, antennas=antennas, modulation=modulation, noise=1e-4)
    assert not link.error_rates(link.detect()).any()


def test_the_antennas_own_images_are_removed():
    errors = []
    for seed in range(3):
        link = Link(slotted(8, data_slots=2), noise=0.1, seed=seed)
        samples = link.samples()[0]
        samples += 0.125 * np.exp(1j * np.arange(16))[:, None] * samples.conj()
        errors.append(link.error_rates(link.detect(samples)))
    assert np.mean(errors) < 3e-4


def test_asking_for_llrs_changes_no_packet():
    packets = PacketFormat.pdu(480, 4, 0.75)
    made = Receiver(slotted(8), 8, packets=packets, threads=1)
    arrived = []
    for seed in range(10):
        link = Link(slotted(8), antennas=8, noise=0.4, seed=seed)
        labels = [packets.encode([link.rng.bytes(20)], user, 480) for user in range(8)]
        points = langevin.Constellation("16qam").points[np.transpose(labels)]
        link.waves = modulate(link.layout, points.reshape(link.points.shape))
        samples = link.samples()[0]
        hard, soft = made.detect(samples), made.detect(samples, soft=True)
        np.testing.assert_array_equal(hard.packets.ok, soft.packets.ok)
        np.testing.assert_array_equal(hard.indices, soft.indices)
        np.testing.assert_array_equal(hard.estimated_ser, soft.estimated_ser)
        arrived.append(hard.packets.ok)
    assert 0.1 < np.mean(arrived) < 0.95


@pytest.mark.radio
def test_connecting_the_equalized_port_changes_no_other(run_flowgraph):
    from gnuradio import blocks, gr
    from gnuradio.langevin.receiver import uplink_receiver

    frames = Link(slotted(8), antennas=8, modulation="qpsk", noise=0.6, frames=6).samples()

    def run(ports):
        outputs = ("labels", "estimated_ser", "equalized")
        block = uplink_receiver(slotted(8), 8, "16qam", outputs=outputs, threads=1)
        sinks = [blocks.vector_sink_b(3840), blocks.vector_sink_f(8), blocks.vector_sink_c(3840)]
        top = gr.top_block()
        top.connect(blocks.vector_source_c(frames.ravel(), False, frames[0].size), block)
        for port in range(ports):
            top.connect((block, port), sinks[port])
        run_flowgraph(top)
        return sinks[0].data(), sinks[1].data(), block.totals()["noted_frames"]

    assert run(2) == run(3)
