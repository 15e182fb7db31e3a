"""The compiled loops: over firms' histories, and of the simplex method.

They see arrays alone.
"""
