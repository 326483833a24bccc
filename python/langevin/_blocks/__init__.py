# SPDX-License-Identifier: GPL-3.0-or-later
"""GNU Radio blocks that are written in Python, since they touch a frame only once."""
