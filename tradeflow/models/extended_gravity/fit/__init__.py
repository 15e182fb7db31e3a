"""From the sample to bounds on the costs.

Profits, deviations, the estimated set, the moments' covariances and the confidence intervals.
"""
