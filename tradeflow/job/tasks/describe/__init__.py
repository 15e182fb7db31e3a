"""The task `describe`: what a panel holds, its indicators, and the models that can run on it.

These modules make its exhibits; `moments` counts.
"""
