# SPDX-License-Identifier: GPL-3.0-or-later
id: variable_langevin_capture
label: Capture
category: '[Langevin]'
flags: [show_id, python]

parameters:
-   id: path
    label: File
    dtype: file_open
-   id: users
    label: Users (.mat only)
    dtype: int
    default: '0'
    hide: ${ 'none' if users else 'part' }
-   id: modulation
    label: Modulation
    dtype: raw
    default: None
    options: [None, "'bpsk'", "'qpsk'", "'16qam'", "'64qam'", "'256qam'"]
    option_labels: [From the file, BPSK, QPSK, 16-QAM, 64-QAM, 256-QAM]
    hide: ${ 'none' if modulation else 'part' }
-   id: frame_layout
    label: Layout (SigMF, raw)
    dtype: raw
    default: None
    hide: ${ 'none' if frame_layout else 'part' }
-   id: frames
    label: Frames
    dtype: raw
    default: None
    hide: ${ 'none' if frames else 'part' }
-   id: antennas
    label: Antennas
    dtype: raw
    default: None
    hide: ${ 'none' if antennas else 'part' }
-   id: cell
    label: Cell
    dtype: int
    default: '0'
    hide: part
-   id: other_parts
    label: Other Parts
    dtype: raw
    default: '[]'
    hide: part
-   id: truth
    label: Truth Files
    dtype: raw
    default: '[]'
    hide: part

value: >-
    ${ captures.open_capture([path, *other_parts], users=users or None, modulation=modulation,
    frames=frames, antennas=antennas, cell=cell, truth=truth, layout=frame_layout or None) }

asserts:
- ${ len(path) > 0 }
- ${ users >= 0 }
- ${ cell >= 0 }
- ${ frames is None or isinstance(frames, slice) }

templates:
    imports: from gnuradio.langevin import captures
    var_make: |-
        self.${id} = ${id} = captures.open_capture(
            [${path}, *${other_parts}], users=${users} or None, modulation=${modulation},
            frames=${frames}, antennas=${antennas}, cell=${cell}, truth=${truth},
            layout=${frame_layout} or None)

documentation: |-
    Opens a Sounder or Agora HDF5 capture, SigMF or raw samples, a .mat recording, or a file of H and y, as a variable. Give it to Capture Source, and size the other blocks from its attributes:

    layout, num_antennas, num_users, num_symbols, num_subcarriers, num_vectors, sample_type, modulation, labelling.

    Companion cannot use an attribute in a setting that changes while the flowgraph runs; copy it to a plain Variable first.

    Users: a .mat recording does not say how many it has.
    Layout: a Frame Layout variable, a schedule such as 'BGGPPUG', or the name of a layout file. The recording is searched for its frames when it is opened.
    Frames: a slice, such as slice(100, 200); None is all.
    Antennas: their numbers, such as range(32); None is all.
    Other Parts: the remaining files of a capture that is split by antenna.
    Truth Files: ul_data_f files or a .npy. By default the truth is sought in and beside the capture.

    If this block turns red, "gr-langevin info FILE" says why the file cannot be read.

file_format: 1
