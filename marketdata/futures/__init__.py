"""Futures: contract codes, specifications, settlement prices and convenience-yield curves."""
