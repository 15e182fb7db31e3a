"""The numba loops: each kind of entry's likelihood with its derivatives, and what the two share."""
