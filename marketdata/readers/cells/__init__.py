"""What a cell holds, and how a column of cells is read as numbers or dates."""
