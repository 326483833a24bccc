# SPDX-License-Identifier: GPL-3.0-or-later
id: langevin_timed_client
label: Timed Client
category: '[Langevin]'
flags: [python]

parameters:
-   id: layout
    label: Layout
    dtype: raw
    default: layout
-   id: user
    label: User
    dtype: int
    default: '0'
-   id: packets
    label: Packet Format
    dtype: raw
    default: packets
-   id: modulation
    label: Modulation
    dtype: raw
    default: "'16qam'"
    options: ["'bpsk'", "'qpsk'", "'16qam'", "'64qam'", "'256qam'"]
    option_labels: [BPSK, QPSK, 16-QAM, 64-QAM, 256-QAM]
-   id: labelling
    label: Labelling
    dtype: string
    default: gray
    options: [gray, nr, agora, renew]
    option_labels: [Gray, 5G NR, Agora, RENEW]
    hide: part
-   id: amplitude
    label: Amplitude
    dtype: real
    default: '0.2'
    hide: part
-   id: sample_rate
    label: Sample Rate
    dtype: real
    default: samp_rate
-   id: lead
    label: Lead (s)
    dtype: real
    default: '0.02'
-   id: advance
    label: Advance (s)
    dtype: real
    default: '0'

inputs:
-   label: heard
    dtype: complex
-   domain: message
    id: packets

outputs:
-   label: bursts
    dtype: complex

asserts:
- ${ hasattr(layout, 'tones') }
- ${ min(layout.slot_times) >= 576 }
- ${ 0 <= user < layout.num_users }
- ${ hasattr(packets, 'max_payload') }
- ${ amplitude > 0 }
- ${ sample_rate >= 1 }
- ${ 0 <= lead <= 10 }

templates:
    imports: from gnuradio import langevin
    make: |-
        langevin.timed_client(
            ${layout}, ${user}, ${packets}, ${modulation}, sample_rate=${sample_rate},
            lead=${lead}, advance=${advance}, labelling=${labelling}, amplitude=${amplitude})
    callbacks:
    - set_advance(${advance})

documentation: |-
    One user's transmitter, which takes its time and carrier from the base station's Beacon Source. It sends only while it hears the beacon and has PDUs.

    heard: what the client's radio receives, with its rx_time tags.
    packets: PDUs of bytes. One longer than a packet is split, and the Uplink Receiver joins it.
    bursts: for the same radio, tagged tx_time, tx_sob and tx_eob. Leave a USRP Sink's TSB tag name empty.

    Lead: from a beacon to the burst that it allows. It must cover the way from the radio through the flowgraph and back.
    Advance: how early to send, for the round trip and the radios' own delays.
    The other parameters are those of the Uplink Client.

    A Function Probe can call locked() and totals().

file_format: 1
