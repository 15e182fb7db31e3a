"""From replications to intervals: resampling schemes, intervals, coverage, and a user's own statistic.

`replication` runs the replications, and knows nothing of what they compute.
"""
