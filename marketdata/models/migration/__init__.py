"""Correlated rating migration: Lamb, Peretyatkin and Perraudin (2005), sections 2.1 and 2.2."""
