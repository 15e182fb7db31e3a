"""The paper's economy: its parameters and equations, its steady states and the path between two.

It sees arrays alone.
"""
