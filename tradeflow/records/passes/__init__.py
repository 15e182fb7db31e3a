"""The three passes over the rows (`scan`, `cleaning`, `buckets`), which `building` runs in turn.

Work that grows with the records belongs here, with its `coding` of labels and its `account` of rows.
"""
