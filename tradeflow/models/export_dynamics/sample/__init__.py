"""From a panel and the user's tables to arrays.

Which firm-years count, and the moments that they give.
"""
