"""What the reader sees: tables, figures, checks and warnings.

The summary, the method and the conventions are in `text`.
"""
