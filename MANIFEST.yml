title: gr-langevin
version: 0.2.0
brief: Massive-MIMO detection by annealed Langevin dynamics
tags:
  - sdr
  - massive MIMO
  - detection
  - OFDM
  - RENEW
author:
  - The gr-langevin developers
copyright_owner:
  - The gr-langevin developers
license: GPL-3.0-or-later
gr_supported_version:
  - "3.10"
description: |-
  Near-maximum-likelihood detection of many users on many antennas, as a C++ sync block and as a
  NumPy function, with hard decisions or bit LLRs. Includes an OFDM uplink receiver, replay of
  RENEW and Agora captures, and linear and tree-search detectors to compare with.
file_format: 1
