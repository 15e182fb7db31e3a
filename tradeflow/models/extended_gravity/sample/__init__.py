"""From a panel and the user's tables to arrays.

Which firms, years and countries count, and an account of the flows that do not.
"""
