"""Tranches of credits and commodities, under the conventions of Chang, Wang and Shyu's paper."""
