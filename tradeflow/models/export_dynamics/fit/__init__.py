"""From the data's moments to parameters.

The choice of targets, the calibration, its repeats in resamples of firms, and its diagnostics.
"""
