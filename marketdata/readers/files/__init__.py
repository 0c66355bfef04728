"""File formats. Each gives grids of text."""
