"""Text files: encodings, lines, separators and fixed widths.

Whatever must be guessed from bytes before there are cells belongs here.
"""
