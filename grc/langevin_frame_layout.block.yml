# SPDX-License-Identifier: GPL-3.0-or-later
id: variable_langevin_frame_layout
label: Frame Layout
category: '[Langevin]'
flags: [show_id, python]

parameters:
-   id: source
    label: Described By
    dtype: enum
    default: slots
    options: [slots, grid, file]
    option_labels: [Schedule, Grid, File]
    hide: part
-   id: schedule
    label: Schedule
    dtype: string
    default: GPPPPUG
    hide: ${ 'none' if source == 'slots' else 'all' }
-   id: known
    label: Known Values
    dtype: raw
    default: None
    hide: ${ 'none' if source == 'grid' else 'all' }
-   id: data
    label: Data Elements
    dtype: raw
    default: None
    hide: ${ 'none' if source == 'grid' else 'all' }
-   id: path
    label: File
    dtype: file_open
    default: ''
    hide: ${ 'none' if source == 'file' else 'all' }
-   id: tones
    label: Tone Plan
    dtype: raw
    default: None
    hide: ${ 'part' if source == 'slots' else 'all' }
-   id: cp_len
    label: Cyclic Prefix
    dtype: int
    default: '16'
    hide: ${ 'all' if source == 'file' else 'part' }
-   id: guard
    label: Idle Samples
    dtype: int
    default: '96'
    hide: ${ 'part' if source == 'grid' else 'all' }
-   id: prefix
    label: Idle Samples Before
    dtype: int
    default: '160'
    hide: ${ 'part' if source == 'slots' else 'all' }
-   id: postfix
    label: Idle Samples After
    dtype: int
    default: '160'
    hide: ${ 'part' if source == 'slots' else 'all' }
-   id: slot_len
    label: Samples per Slot
    dtype: int
    default: '1120'
    hide: ${ 'part' if source == 'slots' else 'all' }
-   id: comb
    label: Users per Pilot Slot
    dtype: int
    default: '1'
    hide: ${ 'part' if source == 'slots' else 'all' }
-   id: num_users
    label: Users (0 fills the slots)
    dtype: int
    default: '0'
    hide: ${ 'part' if source == 'slots' else 'all' }
-   id: known_values
    label: Known Symbols
    dtype: raw
    default: None
    hide: ${ 'part' if source == 'slots' else 'all' }

value: >-
    ${ receiver.FrameLayout.load(path) if source == 'file' else
    receiver.FrameLayout.from_grid(known, data, cp_len, guard) if source == 'grid' else
    receiver.FrameLayout.slotted(schedule, tones, cp_len=cp_len, prefix=prefix, postfix=postfix,
    slot_len=slot_len, comb=comb, num_users=num_users or None, known_values=known_values) }

asserts:
- ${ source != 'slots' or ('P' in schedule and 'U' in schedule) }
- ${ min(cp_len, guard, prefix, postfix, num_users) >= 0 }
- ${ source != 'slots' or slot_len > prefix + postfix }
- ${ comb >= 1 }

templates:
    imports: from gnuradio.langevin import receiver
    var_make: |-
        % if source == 'file':
        self.${id} = ${id} = receiver.FrameLayout.load(${path})
        % elif source == 'grid':
        self.${id} = ${id} = receiver.FrameLayout.from_grid(${known}, ${data}, ${cp_len}, ${guard})
        % else:
        self.${id} = ${id} = receiver.FrameLayout.slotted(${schedule}, ${tones}, cp_len=${cp_len},
            prefix=${prefix}, postfix=${postfix}, slot_len=${slot_len}, comb=${comb},
            num_users=(${num_users}) or None, known_values=${known_values})
        % endif

documentation: |-
    Describes a frame, for the synchroniser, the receiver's blocks and the clients.

    By a schedule of equal slots, whose defaults are those of RENEW's Sounder:
    Schedule: a letter per slot. The k-th P is the pilot of user k, U is data from all users, and other letters are skipped.
    Tone Plan: a receiver.TonePlan; None is the 64 bins of 802.11a.
    Users per Pilot Slot: they share it on a comb of subcarriers.
    Known Symbols: complex [symbol, user, bin], sent in place of the first data symbols.

    By a grid, whose bins rise in frequency with DC in the middle:
    Known Values: complex [user, symbol, bin], 0 where a user sends nothing known.
    Data Elements: boolean [symbol, bin].

    By a file: what FrameLayout.save wrote.

    Size other blocks from its attributes: num_users, num_symbols, num_subcarriers, num_vectors, frame_len.

file_format: 1
