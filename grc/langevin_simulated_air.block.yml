# SPDX-License-Identifier: GPL-3.0-or-later
id: langevin_simulated_air
label: Simulated Air
category: '[Langevin]'
flags: [python, throttle]

parameters:
-   id: num_antennas
    label: Antennas
    dtype: int
    default: '4'
-   id: sample_rate
    label: Sample Rate
    dtype: real
    default: samp_rate
-   id: carrier_offsets
    label: Carrier Offsets (Hz)
    dtype: real_vector
    default: '[1e4, -1e4]'
-   id: clock_offsets
    label: Clock Offsets (ppm)
    dtype: real_vector
    default: '[20, -20]'
-   id: snr_db
    label: SNR (dB)
    dtype: real
    default: '25'
-   id: speed
    label: Speed
    dtype: real
    default: '0.05'
-   id: amplitude
    label: Amplitude
    dtype: real
    default: '0.2'
    hide: part
-   id: seed
    label: Seed
    dtype: int
    default: '0'
    hide: part

inputs:
-   label: beacon
    dtype: complex
-   label: bursts
    dtype: complex
    multiplicity: ${ len(carrier_offsets) }

outputs:
-   label: array
    dtype: complex
    vlen: ${ num_antennas }
-   label: heard
    dtype: complex
    multiplicity: ${ len(carrier_offsets) }

asserts:
- ${ 1 <= num_antennas <= 1024 }
- ${ 1 <= len(carrier_offsets) == len(clock_offsets) }
- ${ speed > 0 }

templates:
    imports: from gnuradio import langevin
    make: |-
        langevin.simulated_air(
            ${num_antennas}, ${sample_rate}, ${carrier_offsets}, ${clock_offsets}, ${snr_db},
            amplitude=${amplitude}, speed=${speed}, seed=${seed})

documentation: |-
    Stands in for the radios of a base station and its Timed Clients, and for the air between them: static Rayleigh paths and noise. It waits for no client, and drops a burst that comes too late. GNU Radio allows no loops, so it needs a flowgraph of its own.

    beacon, array: what the base station sends and receives.
    bursts, heard: the same for each client.

    Carrier Offsets, Clock Offsets: how far each client's radio is above the base station's.
    SNR: at an antenna, while all clients send at the Amplitude.
    Speed: the share of real time at which it runs, at most.

file_format: 1
