"""A module for each task, which checks a job's options and opens its inputs.

Each returns a `Plan` for the runner, but for `simulate` and `moments`, which only write a file.
"""
