"""Exhibits as people see them: HTML, LaTeX, Excel and figures.

It computes nothing, and a user's text stays text in every medium.
"""
