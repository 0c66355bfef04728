"""Which series a table holds, and what they are called."""
