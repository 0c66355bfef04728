"""Find the table within a grid: its notes, its header, its rows and its footer."""
