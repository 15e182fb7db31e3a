"""The user's tables that ingest joins to the records: rates, firms, concordances.

They are small, and are read whole on the driver, by `formats.table`.
"""
