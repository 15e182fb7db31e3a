"""The paper's equations, on arrays alone.

Nothing here reads a file, a table or an option.
"""
