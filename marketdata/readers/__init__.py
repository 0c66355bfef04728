"""Readers that turn users' files into tables and series.

`files` gives a grid of text from any format, `layout` finds the table within it, `cells` reads numbers and dates,
and `columns` sorts and names the columns. `series` runs those steps for time series, and `records` for a table that
a deal names. No step knows any one vendor's file.
"""
