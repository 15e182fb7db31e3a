"""What a file's columns mean: which holds each field, and how its cells are to be read.

What can be told from the heads of files belongs here; what needs whole columns, in `passes.coding`.
"""
