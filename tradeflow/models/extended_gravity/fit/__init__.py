"""From the sample to bounds on the costs, and to what entries show without them.

Profits, deviations, the estimated set, the moments' covariances and the confidence intervals.
"""
