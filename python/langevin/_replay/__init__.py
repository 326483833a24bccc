# SPDX-License-Identifier: GPL-3.0-or-later
"""Runs a capture through a flowgraph, and stores, scores and draws the decisions."""
