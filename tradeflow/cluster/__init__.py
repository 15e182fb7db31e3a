"""A Dask client from settings: local workers, a running scheduler, or the jobs of a batch queue.

It also has the dashboard's tab, and knows nothing of trade.
"""
