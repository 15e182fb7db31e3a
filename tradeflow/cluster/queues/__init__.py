"""Batch queues: job scripts, the commands that submit and cancel jobs, and what the queue says of each."""

FOLDER = "queue"
"""In a run folder: scripts, logs and the numbers of the run's jobs."""
ORDERS_FILE = "orders.json"
DRIVER_JOB = "TRADEFLOW_DRIVER_JOB"
"""The environment variable that holds the job's number, in a driver that `submit` queued."""
WORKER_MEMORY = "4GB"
