"""The three passes over the rows, on the workers: scan, clean and shuffle, sum.

Work that grows with the records belongs here.
"""
