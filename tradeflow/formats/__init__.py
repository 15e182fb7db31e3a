"""Files to rows of text and numbers. Knows nothing of trade.

Here: opening files, side tables, dates and numbers. `text` and `binary` have the formats.
"""
