# SPDX-License-Identifier: GPL-3.0-or-later
id: variable_langevin_frame_layout
label: Frame Layout
category: '[Langevin]'
flags: [show_id, python]

parameters:
-   id: schedule
    label: Schedule
    dtype: string
    default: GPPPPUG
-   id: tones
    label: Tone Plan
    dtype: raw
    default: None
    hide: part
-   id: cp_len
    label: Cyclic Prefix
    dtype: int
    default: '16'
    hide: part
-   id: prefix
    label: Idle Samples Before
    dtype: int
    default: '160'
    hide: part
-   id: postfix
    label: Idle Samples After
    dtype: int
    default: '160'
    hide: part
-   id: slot_len
    label: Samples per Slot
    dtype: int
    default: '1120'
    hide: part

value: >-
    ${ receiver.FrameLayout.slotted(schedule, tones, cp_len=cp_len,
    prefix=prefix, postfix=postfix, slot_len=slot_len) }

asserts:
- ${ 'P' in schedule and 'U' in schedule }
- ${ min(cp_len, prefix, postfix) >= 0 }
- ${ slot_len > prefix + postfix }

templates:
    imports: from gnuradio.langevin import receiver
    var_make: |-
        self.${id} = ${id} = receiver.FrameLayout.slotted(${schedule}, ${tones}, cp_len=${cp_len},
            prefix=${prefix}, postfix=${postfix}, slot_len=${slot_len})

documentation: |-
    Describes a frame of equal slots, for the Frame Synchroniser, the OFDM Front End and the Channel Estimator. The defaults are those of RENEW's Sounder.

    Schedule: a letter per slot. The k-th P is the pilot of user k, U is data from all users, and other letters are skipped.
    Tone Plan: a receiver.TonePlan; None is the 64 bins of 802.11a.

    Size other blocks from its attributes: num_users, num_symbols, num_subcarriers, num_vectors, frame_len.

file_format: 1
