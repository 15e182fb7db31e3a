"""Customs files to a Panel: columns, cleaning, product codes, storage."""
