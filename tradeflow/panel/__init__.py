"""The Panel: clean records summed to flows, and how it is stored, partitioned and exported.

Models and moments need this package, and nothing of `records`, which makes panels.
"""
