# SPDX-License-Identifier: GPL-3.0-or-later
"""The receiver's deadline, on a clock that moves on each time that it is read."""

import itertools

import numpy as np
import pytest
from air_link import ROOM, Link, gaussian
from gnuradio.langevin.coding import PacketFormat
from gnuradio.langevin.receiver import Receiver


def detect(link, samples, ticks, **options):
    """The frame after a deadline of so many readings, and how many there were."""
    made = Receiver(link.layout, link.antennas, threads=1, deadline=ticks, **options)
    clock = itertools.count()
    made._clock = lambda: next(clock)
    return made.detect(samples), next(clock)


def test_time_to_spare_changes_nothing():
    link = Link(**ROOM, doppler=8e-6)
    samples = link.samples()[0]
    frame, _ = detect(link, samples, 1e8)
    assert not frame.cut_short
    np.testing.assert_equal(vars(frame), vars(link.detect(samples)))


def test_answers_improve_with_the_time_given():
    link = Link(**ROOM, doppler=8e-6)
    samples = link.samples()[0]
    frames = [detect(link, samples, ticks)[0] for ticks in (1, 20, 1e8)]
    errors = [link.error_rates(frame).mean() for frame in frames]
    assert [frame.cut_short for frame in frames] == [True, True, False]
    assert frames[0].refinements == 0 < frames[1].refinements < frames[2].refinements
    assert 0.5 > errors[0] > errors[1] >= errors[2]
    assert frames[0].estimated_ser.mean() > errors[0] / 5


def test_a_clean_frame_is_right_with_no_time_at_all():
    link = Link()
    frame, _ = detect(link, link.samples()[0], 1)
    assert frame.cut_short
    assert not link.error_rates(frame).any()


def test_packets_that_cannot_decode_are_given_up_on_time(rng):
    link = Link(**ROOM | {"noise": 3})
    samples = link.samples()[0] + 0.01 * gaussian(rng, *link.samples()[0].shape)
    packets = PacketFormat.pdu(960, 4, 0.75)
    whole = detect(link, samples, 1e8, packets=packets)[1]
    frame, readings = detect(link, samples, 10, packets=packets)
    assert frame.cut_short and not frame.packets.ok.any()
    assert readings < whole


@pytest.mark.parametrize("deadline", [0, -1, np.nan, np.inf])
def test_a_deadline_that_is_no_time_is_refused(deadline):
    with pytest.raises(ValueError, match=f"deadline must be a positive .* not {deadline}"):
        Receiver(ROOM["layout"], 4, deadline=deadline)
