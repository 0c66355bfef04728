"""Figures drawn from the loop's records."""
