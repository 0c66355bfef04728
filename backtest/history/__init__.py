"""Deals on market history: the data as a user gives it, replays, and a deal's state on a date."""
