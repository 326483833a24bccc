# SPDX-License-Identifier: GPL-3.0-or-later
"""Simulated channels, error-rate sweeps and the paper's experiments."""
