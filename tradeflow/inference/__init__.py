"""Replications, resampling schemes and intervals."""
