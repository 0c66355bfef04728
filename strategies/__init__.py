"""Rules that decide. Instruments book what they decide.

A product names one module here, whose `build(table, code)` turns a deal's [strategy] table into a rule
and gives back the table with its defaults filled in.
"""
