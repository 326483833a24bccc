# SPDX-License-Identifier: GPL-3.0-or-later
"""Sionna's 5G NR uplink with our detector in its PUSCH receiver, beside Sionna's LMMSE."""

import torch
from gnuradio.langevin.sionna import LangevinDetector
from sionna import phy
from sionna.phy.channel import tr38901

USERS, ANTENNAS, SLOTS = 8, 12, 24
BITS, MCS = 4, 15  # 16-QAM at rate 0.6
FREQUENCY = 3.5e9
STREAMS = phy.mimo.StreamManagement(torch.ones(1, USERS).numpy(), 1)


def make_transmitter() -> phy.nr.PUSCHTransmitter:
    """Four resource blocks, and a pilot port for each user."""
    return phy.nr.PUSCHTransmitter(
        [
            phy.nr.PUSCHConfig(
                phy.nr.CarrierConfig(subcarrier_spacing=30, n_size_grid=4),
                phy.nr.PUSCHDMRSConfig(
                    config_type=2,
                    length=2,
                    additional_position=1,
                    num_cdm_groups_without_data=3,
                    dmrs_port_set=[user],
                ),
                phy.nr.TBConfig(mcs_index=MCS),
                n_rnti=user + 1,
            )
            for user in range(USERS)
        ]
    )


def send(transmitter: phy.nr.PUSCHTransmitter, snr_db: float) -> tuple[torch.Tensor, ...]:
    """Bits, received slots and noise variance in an urban microcell. The SNR is of all users."""
    cell = tr38901.UMi(
        FREQUENCY,
        o2i_model="low",
        ut_array=tr38901.AntennaArray(1, 1, "single", "V", "omni", FREQUENCY),
        bs_array=tr38901.AntennaArray(1, ANTENNAS // 2, "dual", "cross", "38.901", FREQUENCY),
        direction="uplink",
        enable_pathloss=False,
        enable_shadow_fading=False,
    )
    walking = {"min_ut_velocity": 0, "max_ut_velocity": 1}
    cell.set_topology(*phy.channel.gen_single_sector_topology(SLOTS, USERS, "umi", **walking))
    air = phy.channel.OFDMChannel(cell, transmitter.resource_grid, normalize_channel=True)
    noise_var = torch.tensor(USERS * 10 ** (-snr_db / 10))
    slots, bits = transmitter(SLOTS)
    return bits, air(slots, noise_var), noise_var


def lost_blocks(
    transmitter: phy.nr.PUSCHTransmitter, detector: phy.Block, sent: tuple[torch.Tensor, ...]
) -> int:
    bits, received, noise_var = sent
    on_the_grid = phy.ofdm.OFDMDetector(detector, "bit", transmitter.resource_grid, STREAMS)
    receiver = phy.nr.PUSCHReceiver(
        transmitter, mimo_detector=on_the_grid, stream_management=STREAMS
    )
    return int((receiver(received, noise_var) != bits).any(dim=-1).sum())


def main() -> None:
    phy.config.seed = 1
    transmitter = make_transmitter()
    sent = send(transmitter, snr_db=14)
    for name, detector in {
        "LMMSE": phy.mimo.LinearDetector("lmmse", "bit", "maxlog", "qam", BITS),
        "Langevin": LangevinDetector("bit", BITS),
    }.items():
        print(f"{name}: {lost_blocks(transmitter, detector, sent)} of {SLOTS * USERS} blocks lost")


if __name__ == "__main__":
    main()
