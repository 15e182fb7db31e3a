"""Files to rows of text and numbers. Knows nothing of trade.

Here: finding and opening files, and reading dates and numbers. `text` and `binary` have the formats.
"""
