"""Files whose cells have types: workbooks, Stata, SAS, SPSS, dBase, Parquet, and dataframes.

Each offers the `RawTable` that text files do.
"""
