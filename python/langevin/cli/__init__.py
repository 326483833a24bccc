# SPDX-License-Identifier: GPL-3.0-or-later
"""The gr-langevin command. Nothing here is meant to be imported."""
