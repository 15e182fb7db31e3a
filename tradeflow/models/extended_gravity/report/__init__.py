"""What a reader sees: the tables, the figures and the prose.

Only `estimate` imports it.
"""
