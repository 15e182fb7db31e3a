"""A Panel to small arrays, on Dask dataframes.

What several models measure alike belongs here: percentiles, indicators, regressions, supports.
"""
