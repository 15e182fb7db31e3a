"""The driver as a job in a batch queue: submitting, requeueing and cancelling it.

The queues' commands, and the workers' jobs, are in `cluster.queues`.
"""
