# SPDX-License-Identifier: GPL-3.0-or-later
id: langevin_frame_synchronizer
label: Frame Synchroniser
category: '[Langevin]'
flags: [python]

parameters:
-   id: layout
    label: Layout
    dtype: raw
    default: layout
-   id: num_antennas
    label: Antennas
    dtype: int
    default: '4'
-   id: sample_type
    label: Sample Type
    dtype: raw
    default: "'fc32'"
    options: ["'fc32'", "'sc16'"]
    option_labels: [Complex float32, Complex int16]
    hide: part
-   id: sample_rate
    label: Sample Rate
    dtype: real
    default: '0'
    hide: part

inputs:
-   label: antenna
    dtype: ${ 'sc16' if sample_type == 'sc16' else 'complex' }
    multiplicity: ${ num_antennas }

outputs:
-   label: frames
    dtype: ${ 'sc16' if sample_type == 'sc16' else 'complex' }
    vlen: ${ layout.num_slots * num_antennas * layout.slot_len }

asserts:
- ${ hasattr(layout, 'tones') }
- ${ 1 <= num_antennas <= 1024 }
- ${ sample_type in ('fc32', 'sc16') }

templates:
    imports: from gnuradio.langevin import receiver
    make: |-
        receiver.frame_synchronizer(
            ${layout}, ${num_antennas}, ${sample_type}, sample_rate=${sample_rate})

documentation: |-
    Finds frames by their pilots in one sample stream per antenna, as UHD and Soapy sources give them. Lost samples cost only the frames next to the gap. The streams must stay aligned with one another.

    frames: [slot][antenna][sample], for the Uplink Receiver. The tag "frame_start" holds the number of the input sample at which the first slot begins, and "rx_time" its time, if the first stream has such tags. Other tags go to the frame in which they lie, or else to the next.

    Layout: a Frame Layout variable.
    Sample Rate: for rx_time. With 0, the rx_rate tags give it; those are wrong behind a resampler.

    A Function Probe can call frames() and relocks().

file_format: 1
