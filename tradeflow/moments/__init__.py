"""A Panel to small arrays, on Dask dataframes."""
