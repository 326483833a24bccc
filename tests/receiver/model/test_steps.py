# SPDX-License-Identifier: GPL-3.0-or-later
"""Each step of the link's model by itself, against the plain statement or against the truth."""

from types import SimpleNamespace

import numpy as np
import plain_link
import pytest
from air_link import Link, gaussian, slotted
from gnuradio import langevin
from gnuradio.langevin import _native
from gnuradio.langevin.receiver import Receiver
from grid_layouts import GRIDS

TRAINING = ["known residual", "first channel", "noise", *["channel", "noise"] * 3]
OPENING = ["match", "linear", "acquire", "believe"]


class Steps:
    """One frame in the product's hands. Arrays come out in the order of `plain_link`."""

    def __init__(self, link, samples=None):
        samples = np.ascontiguousarray(link.samples()[0] if samples is None else samples, "c8")
        constellation = langevin.Constellation(link.modulation)
        self.link, self.samples, self.points = link, samples, constellation.points
        self._bound = _native.link_steps(link.layout, link.antennas, constellation._bound, samples)
        plan = _native.front_end(link.layout, link.antennas, 1).plan()
        self.known, self.is_data = (plan[name].swapaxes(1, 2) for name in ("known", "data"))
        self.times, self.repeats = np.transpose(plan["rows"])
        self.data_rows = self.is_data.any(axis=(1, 2))
        self.anchor_rows = np.max(plan["anchors"])
        self.frequencies = plan["frequencies"]
        self.responses = np.exp(-2j * np.pi * np.outer(self.frequencies, np.arange(34)) / 128)
        positions = plan["positions"][:, : len(self.frequencies)]
        points = link.points[0].reshape(-1, link.layout.num_users)
        self.sent = np.where(self.is_data, points[positions], self.known)

    def run(self, *steps):
        for step in steps:
            self._bound.run(step)
        state = self._bound.state()
        state["orders"] = len(state["channel"])
        state["H"] = state.pop("channel")[0].transpose(2, 1, 0)
        turned = {k: v.swapaxes(1, 2) for k, v in state.items() if np.ndim(v) == 3 and k != "H"}
        return SimpleNamespace(**state | turned)

    def true_channel(self, state):
        """By regression on all that was really sent."""
        return plain_link.fit_channel(state.samples, self.sent, self.repeats, self.responses)[0]


def power(values):
    return np.mean(abs(values) ** 2)


def test_the_residual_is_what_the_beliefs_leave(simd_target):
    steps = Steps(
        Link(antennas=5, noise=0.1, paths=(0, 1, 2, 4), carrier_offset=[1e-4, 0, -5e-5, 0])
    )
    state = steps.run(*TRAINING, *OPENING, "points residual")
    sent = state.gain * np.where(steps.is_data, state.mean, steps.known)
    expected = plain_link.residual(state.samples, state.H, sent)
    np.testing.assert_allclose(state.residual, expected, atol=1e-4)
    state = steps.run("channel")
    assert state.orders == 1
    expected = plain_link.residual(state.samples, state.H, sent)
    np.testing.assert_allclose(state.residual, expected, atol=1e-4)


@pytest.mark.parametrize("layout", [slotted(3), GRIDS["cover"], GRIDS["shifts"]], ids=range(3))
def test_sweeps_over_the_users_equal_one_joint_regression(layout, simd_target):
    steps = Steps(Link(layout=layout, antennas=6, noise=0.05, paths=(0, 2, 7)))
    state = steps.run(*TRAINING)
    known = steps.known * (np.arange(len(steps.times)) < steps.anchor_rows)[:, None, None]
    H, noise, _ = plain_link.fit_channel(state.samples, known, steps.repeats, steps.responses)
    true = steps.true_channel(state)
    assert power(state.H - true) < 1.25 * power(H - true)
    assert power(state.H - H) < 0.5 * power(H - true)
    assert np.mean(state.noise) == pytest.approx(noise, rel=0.25)


def test_the_channel_states_its_own_error():
    ratios = []
    for seed in range(6):
        link = Link(antennas=8, noise=0.3, seed=seed)
        steps = Steps(link)
        state = steps.run(*TRAINING)
        link.noise = 0
        clean = Steps(link).run(*TRAINING)
        true = clean.H * (state.scales / clean.scales)[:, None]
        stated = state.channel_errors.mean() * state.noise.mean()
        ratios.append(power(state.H - true) / stated)
    assert 0.7 < np.median(ratios) < 1.5


@pytest.mark.parametrize("users", [1, 3, 6])
def test_users_are_separated_as_by_a_dense_solve(users, simd_target):
    steps = Steps(Link(layout=slotted(users), antennas=7, noise=0.3))
    steps.run(*TRAINING)
    for stage in (["match", "linear"], ["acquire", "believe", "separate"]):
        state = steps.run(*stage)
        rows = steps.data_rows
        noise = np.outer(state.row_noise + state.channel_errors.sum(), state.noise)[rows]
        seen, seen_var = plain_link.separate(
            state.samples[rows], state.H, noise, state.site_mean[rows], state.site_var[rows]
        )
        assert power(state.seen[rows] - seen) < 1e-3 * seen_var.mean()
        np.testing.assert_allclose(state.seen_var[rows], seen_var, rtol=0.05)


@pytest.mark.parametrize("modulation", ["bpsk", "qpsk", "16qam", "256qam"])
@pytest.mark.parametrize("noise", [0.01, 0.3, 10])
def test_beliefs_weigh_every_point(modulation, noise, simd_target):
    steps = Steps(Link(layout=slotted(2), antennas=4, noise=noise, modulation=modulation))
    state = steps.run(*TRAINING, *OPENING)
    data = steps.is_data
    gain = np.where(data, state.gain, 1)
    spread = state.seen_var / abs(gain) ** 2 + state.gain_var[:, None]
    mean, variance = plain_link.believe((state.seen / gain)[data], spread[data], steps.points)
    np.testing.assert_allclose(state.mean[data], mean, atol=2e-3)
    np.testing.assert_allclose(state.variance[data], variance, atol=2e-3)


@pytest.mark.parametrize("fault", [{"carrier_offset": [1e-4, -6e-5]}, {"phase_noise": 4e-3}])
def test_phases_follow_as_a_gaussian_process_would(fault):
    steps = Steps(Link(layout=slotted(2, data_slots=4), antennas=4, noise=0.05, **fault))
    state = steps.run(*TRAINING, *OPENING, "gains", "separate", "believe", "gains")
    rows = steps.data_rows
    phases = np.unwrap(np.angle(state.gain[rows].mean(axis=1)), axis=0)
    turns, information = plain_link.phase_measurements(
        state.seen[rows] / state.gain[rows], steps.sent[rows], state.seen_var[rows]
    )
    for user in range(2):
        measured = phases[:, user] + turns[:, user]
        expected = plain_link.follow(
            steps.times[rows] / 64, measured, information[:, user], [1e-2], [0, 1e-5, 1e-4, 1e-3]
        )
        assert power(phases[:, user] - expected) < 0.3 * np.mean(1 / information[:, user])


def test_a_link_without_faults_is_given_none():
    steps = Steps(Link(noise=0.05))
    before = steps.run(*TRAINING, *OPENING)
    everything = ["gains", "errors", "points residual", "noise", "bends", "phases", "images"]
    state = steps.run(*everything, "clips", "channel")
    assert not state.distortion.any() and state.bend is None and not state.has_sources
    assert state.orders == 1
    np.testing.assert_array_equal(state.samples, before.samples)
    np.testing.assert_array_equal(state.row_noise, 1)


def test_noise_is_found_by_antenna_and_by_row(rng):
    levels = np.geomspace(0.01, 0.1, 8)
    link = Link(layout=slotted(2, data_slots=4), antennas=8, noise=levels)
    samples = link.samples()[0]
    samples[-1] += np.sqrt(3 * levels[:, None]) * gaussian(rng, *samples[-1].shape)
    state = Steps(link, samples).run(*TRAINING, *OPENING, *["points residual", "noise"] * 2)
    np.testing.assert_allclose(state.noise / state.scales**2, 64 * levels, rtol=0.2)
    np.testing.assert_allclose(state.row_noise[2:], np.repeat([1, 1, 1, 4], 10), rtol=0.45)


def test_a_transmitters_image_becomes_its_bend():
    steps = Steps(Link(layout=slotted(2), antennas=8, noise=0.003, image=0.08))
    steps.run(*TRAINING, *OPENING, "gains", "errors", "separate", "joint residual", "noise")
    state = steps.run("match", "separate", "believe", "errors", "bends")
    rows = steps.data_rows
    true = 0.08 * np.exp(1j * np.arange(2)) * steps.sent[rows, ::-1].conj()
    assert state.distortion[-1] == pytest.approx([0.08**2] * 2, rel=0.3)
    assert power(state.bend[rows] - true) < 0.05 * power(true)


def with_images(link):
    samples = link.samples()[0]
    return samples + 0.06 * np.exp(1j * np.arange(link.antennas))[:, None] * samples.conj()


@pytest.mark.parametrize(
    "step, fault, spoil",
    [
        ("phases", {"antenna_phase_noise": 2e-3}, None),
        ("images", {}, with_images),
        ("clips", {"clip": 2.0}, None),
    ],
)
def test_an_antennas_fault_leaves_the_samples_and_the_residual(step, fault, spoil):
    link = Link(layout=slotted(2), antennas=8, noise=0.001, modulation="qpsk", **fault)
    steps = Steps(link, spoil and spoil(link))
    before = steps.run(*TRAINING, *OPENING, "points residual", "noise")
    state = steps.run(*[step] * 3)
    rows = steps.data_rows
    assert power(state.residual[rows]) < 0.5 * power(before.residual[rows])
    np.testing.assert_allclose(
        state.samples - state.residual, before.samples - before.residual, atol=1e-4
    )


def test_the_whole_loop_gives_the_plain_statements_channel():
    link = Link(layout=slotted(3), antennas=6, noise=0.1)
    steps = Steps(link)
    state = steps.run()
    H, noise = plain_link.receive(
        state.samples, steps.known, steps.is_data, steps.repeats, steps.responses, steps.points
    )
    frame = Receiver(link.layout, link.antennas, threads=1).process(steps.samples)
    tones = np.searchsorted(steps.frequencies, (link.layout.tones.data_bins + 32) % 64 - 32)
    ours = frame.channel * state.scales[:, None]
    assert power(ours - H[tones]) < 0.01 * noise
    assert np.mean(frame.noise_var * state.scales**2) == pytest.approx(noise, rel=0.1)
