"""A run folder while a driver has it: the lock, the status, progress, and resuming.

What a finished run writes there is in `results`.
"""
