"""What the records themselves show to be wrong with them: totals, rows that are no exports, odd years.

A `survey` gathers the evidence as the rows are cleaned. The rest turn it into warnings, and change nothing.
"""
