"""The one engine that runs every replication: seeds, batches, checkpoints and their draws.

Replication r of a stage depends on the seed, the stage's name and r alone.
"""
