# SPDX-License-Identifier: GPL-3.0-or-later
import numpy as np
import pytest
from air_link import Link, slotted
from gnuradio.langevin import Constellation, receiver
from gnuradio.langevin.coding import Ldpc, PacketFormat, receive


class PacketLink(Link):
    """Every user fills its packets with random bytes."""

    def load(self, packets):
        self.packets = packets
        _, symbols, subcarriers, users = self.labels.shape
        vectors = symbols * subcarriers
        shape = (vectors // packets.stride, users, packets.max_payload)
        self.payloads = self.rng.integers(256, size=shape, dtype=np.uint8)
        labels = [packets.encode(self.payloads[:, user], user, vectors) for user in range(users)]
        self.labels = np.transpose(labels).reshape(self.labels.shape)
        self.waves = receiver.modulate(self.layout, Constellation("16qam").points[self.labels])
        self.frame = self.samples()[0]
        return self

    def detect(self, soft=False, **options):
        made = receiver.Receiver(
            self.layout, self.antennas, packets=self.packets, threads=1, **options
        )
        out = made.detect(self.frame, soft)
        assert np.array_equal(out.packets.payloads[out.packets.ok], self.payloads[out.packets.ok])
        return out


@pytest.mark.parametrize("options", [{}, {"soft": True}, {"passes": 1}, {"method": "mmse"}])
@pytest.mark.parametrize("packets", [PacketFormat.pdu(960, 4, 0.75), PacketFormat.agora(48, 16, 2)])
def test_packets_arrive_and_an_absent_user_has_none(packets, options):
    link = PacketLink(slotted(4, 2), noise=0.2, user_gain=[1, 0, 1, 1]).load(packets)
    ok = link.detect(**options).packets.ok
    assert ok.all(axis=0).tolist() == ok.any(axis=0).tolist() == [True, False, True, True]


def test_feedback_saves_packets_and_leaves_the_decisions():
    link = PacketLink(slotted(12), antennas=14, noise=1.45).load(PacketFormat.pdu(480, 4, 0.5))
    out = link.detect()
    assert out.packets.ok.all()
    assert link.detect(passes=1).packets.ok.mean() < 0.6
    plain = receiver.Receiver(link.layout, link.antennas, threads=1).detect(link.frame)
    assert np.array_equal(out.indices, plain.indices)
    assert np.array_equal(out.estimated_ser, plain.estimated_ser)


def test_decoded_packets_sharpen_the_estimate_for_the_rest():
    sharpened = unsharpened = 0
    for seed in range(24):
        link = PacketLink(slotted(8), noise=4.0, seed=seed).load(PacketFormat.pdu(480, 4, 0.5))
        sharpened += link.detect().packets.ok.sum()
        frame = link.receive(link.frame)
        options = {"code": Ldpc(960, 1920, 4), "labelling": "gray", "threads": 1}
        unsharpened += receive(frame.H, frame.y, 1.0, **options).ok.sum()
    assert sharpened > unsharpened + 1


@pytest.mark.parametrize("value", [0, np.nan, "noise"])
def test_a_frame_without_signal_has_no_good_packet(value, rng):
    link = PacketLink().load(PacketFormat.pdu(480, 4, 0.25))
    link.frame[:] = rng.normal(size=link.frame.shape) if value == "noise" else value
    assert not link.detect().packets.ok.any()


def test_a_format_that_does_not_suit_is_named():
    with pytest.raises(ValueError, match=r"960 vectors.*480"):
        receiver.Receiver(slotted(4), 8, packets=PacketFormat.pdu(960, 4, 0.5))
    with pytest.raises(ValueError, match=r"6 bits.*4"):
        receiver.Receiver(slotted(4), 8, packets=PacketFormat.pdu(480, 6, 0.5))
