# SPDX-License-Identifier: GPL-3.0-or-later
"""What `gr-langevin pusch` does: recordings of the 5G uplink, to transport blocks and a report."""
