"""What a run found: its estimates and exhibits as data, and saving and loading them.

`rendering` draws them, and `release` decides which may leave an enclave. Neither knows any model.
"""
