"""All that computes an estimate: criterion, optimiser, bootstrap, variants and diagnostics.

It returns numbers, and `report` presents them.
"""
