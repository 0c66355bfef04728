"""Historical simulation of a futures market: past daily changes, applied to today's curves."""
