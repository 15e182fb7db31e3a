"""A Dask client from settings; batch queues; the dashboard page."""
