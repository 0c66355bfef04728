"""The times at which a pool's credits default and its commodities trigger, joined by a copula."""
