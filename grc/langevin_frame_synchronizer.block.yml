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

inputs:
-   label: antenna
    dtype: complex
    multiplicity: ${ num_antennas }

outputs:
-   label: frames
    dtype: complex
    vlen: ${ layout.num_slots * num_antennas * layout.slot_len }

asserts:
- ${ hasattr(layout, 'tones') }
- ${ 1 <= num_antennas <= 1024 }

templates:
    imports: from gnuradio.langevin import receiver
    make: receiver.frame_synchronizer(${layout}, ${num_antennas})

documentation: |-
    Finds frames by their pilots in one sample stream per antenna, as UHD and Soapy sources give them. Each frame is searched for anew, so lost samples cost only the frames next to the gap. The streams must stay aligned with one another.

    frames: complex [slot][antenna][sample], for the OFDM Front End. The tag "frame_start" holds the number of the input sample at which the first slot begins.

    Layout: a Frame Layout variable.

    A Function Probe can call frames() and relocks().

file_format: 1
