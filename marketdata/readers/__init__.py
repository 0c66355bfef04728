"""Readers that turn users' files into tables and series.

`files` gives a grid of text from any format, `layout` finds the table within it, `cells` reads numbers and dates,
and `series` names the columns. No step knows any one vendor's file.
"""
