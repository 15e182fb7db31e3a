"""Customs files to a Panel, with an account of every row.

`reading` finds what the columns mean, `passes` does the work, and `side_tables` joins the user's tables.
"""
