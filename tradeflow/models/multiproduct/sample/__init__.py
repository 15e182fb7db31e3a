"""From a Panel and the user's side tables to the arrays that the estimator reads.

The sample rules are in `rules`.
"""
