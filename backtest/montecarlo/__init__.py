"""Deals on simulated paths: where those start, the seeded blocks that run them, and their sums."""
