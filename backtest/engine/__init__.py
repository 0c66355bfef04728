"""The loop, its timeline and its saved state."""
