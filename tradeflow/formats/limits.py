"""Bounds that sit far above real files, so that a damaged or hostile one is refused quickly."""

LINE_BYTES = 4 * 2**20
"""The longest line, or quoted record."""
COLUMNS = 20_000
"""Excel stops at 16,384."""
EXPANSION = 250
"""How many times its size an archive may expand. Customs files shrink 5 to 50 times."""
FREE_EXPANSION_BYTES = 256 * 2**20
"""What any archive may expand to."""
TITLE_LINES = 200
"""How far down the column names are looked for."""
