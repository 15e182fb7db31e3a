"""What a file's columns mean: which holds each field, and how its cells are to be read.

It decides on the driver, from the heads of files and from summaries of whole columns.
"""
